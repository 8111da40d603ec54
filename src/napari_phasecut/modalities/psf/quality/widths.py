"""The record of a stack's widths, which goes into saved runs. Lengths are in nm."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.special

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.quality.origin import Origin
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.modalities.psf.quality.theory import Theory, theory_of, without_bead
from napari_phasecut.optics.microscope import Microscope

AXES = "xyz"
_ARRAYS = ("centres", "fwhm", "r2", "peaks", "mean_bead")
_PREFIX = "widths_"
# Dividing out the bead's own spectrum raises the noise by at most half the reciprocal of this.
_WIENER = 0.1


@dataclass(frozen=True)
class Shift:
    """How far the beads lie in the `second` channel from where they are in the `first`."""

    first: str
    second: str
    beads: int  # that both have
    median: tuple[float, ...]  # along x, y and z
    spread: tuple[float, ...]  # the standard deviation among the beads


@dataclass(frozen=True, eq=False, kw_only=True)
class Widths:
    """Each array but the last has a row for each bead, with NaN for what was not measured."""

    microscope: Microscope
    settings: CheckSettings
    origin: Origin
    shape: tuple[int, ...]  # the stack's planes, rows and columns
    step: float  # the median distance between planes
    left_out: tuple[str, ...]  # for each bead, why it is not used; empty if it is
    doubts: tuple[str, ...] = ()  # about the measurement
    notes: tuple[str, ...] = ()  # worth a warning, though the widths hold
    shifts: tuple[Shift, ...] = ()  # between all channels of the stack's position and time
    centres: Array  # z, and the row and column in pixels
    fwhm: Array  # along x, y and z, as measured
    r2: Array
    peaks: Array  # above the background, in counts
    mean_bead: Array  # on the stack's voxels, centred, with a peak of 1

    @cached_property
    def theory(self) -> Theory:
        return theory_of(self.microscope, self.settings.kind, self.settings.excitation)

    @property
    def is_used(self) -> Array:
        return np.array([not why for why in self.left_out])

    @property
    def corrected(self) -> Array:
        return without_bead(self.fwhm, self.settings.bead_diameter)

    @property
    def ratios(self) -> Array:
        return self.corrected / self.theory.fwhm

    @property
    def asymmetries(self) -> Array:
        """The smaller of the widths along x and y over the larger."""
        return self.fwhm[:, :2].min(axis=1) / self.fwhm[:, :2].max(axis=1)

    @property
    def limits(self) -> Array:
        return np.array([*[self.settings.lateral_limit] * 2, self.settings.axial_limit])

    @property
    def voxel(self) -> Array:
        """Along x, y and z."""
        return np.array([*[self.microscope.pixel_size] * 2, self.step])

    @property
    def positions(self) -> Array:
        """Of each bead, along x, y and z in nm."""
        return self.centres[:, ::-1] * (*self.voxel[:2], 1)

    def typical(self, values: Array) -> Any:
        """The median over the beads that are used."""
        return medians(values[self.is_used])

    def spread(self, values: Array) -> Any:
        """The standard deviation over the beads that are used."""
        return deviations(values[self.is_used])

    def psf(self) -> Array:
        """The mean bead with a sum of 1, and with the bead's own size divided out."""
        volume, diameter = self.mean_bead, self.settings.bead_diameter
        if diameter:
            axes = np.ix_(*map(scipy.fft.fftfreq, volume.shape, self.voxel[::-1]))
            turns = np.maximum(np.pi * diameter * np.sqrt(sum(k**2 for k in axes)), 1e-6)
            sphere = 3 * scipy.special.spherical_jn(1, turns) / turns
            inverse = sphere / (sphere**2 + _WIENER**2)
            volume = scipy.fft.ifftn(scipy.fft.fftn(volume) * inverse).real
        volume = np.maximum(volume, 0)
        return (volume / (volume.sum() or 1)).astype(np.float32)

    def parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What JSON can hold, and arrays."""
        values = asdict(self)
        return values, {_PREFIX + name: values.pop(name) for name in _ARRAYS}

    @classmethod
    def from_parts(cls, record: Mapping[str, Any], arrays: Mapping[str, Array]) -> "Widths":
        values = _with_tuples(record) | {
            "microscope": Microscope(**record["microscope"]),
            "settings": CheckSettings(**record["settings"]),
            "origin": Origin(**record["origin"]),
            "shifts": tuple(Shift(**_with_tuples(one)) for one in record["shifts"]),
        }
        return cls(**values | {name: arrays[_PREFIX + name] for name in _ARRAYS})


def medians(values: Array) -> Any:
    """Along the first axis, of the values that are not NaN."""
    return np.apply_along_axis(_of_known, 0, values, np.median, 1)[()]


def deviations(values: Array) -> Any:
    """The same for the standard deviation, which is NaN for fewer than two values."""
    return np.apply_along_axis(_of_known, 0, values, partial(np.std, ddof=1), 2)[()]


def _of_known(values: Array, statistic: Callable[[Array], Any], fewest: int) -> float:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if len(known) >= fewest else np.nan


def _with_tuples(record: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(one) if isinstance(one, list) else one for name, one in record.items()}
