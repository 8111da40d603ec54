"""Frames of a bright-field microscope: a z-stack, or differential phase contrast (DPC).

Frame k records  shading_k · (T + P_k ∗ ψ).  P_k is the weak-object transfer function of its
defocus or of its half of the condenser (`transfer.py`). T is the share of the light that the
sample and the camera's dust pass. ψ is the phase φ as the light feels it, ∇²ψ = ∇·(T·∇φ)
(Teague, J. Opt. Soc. Am. 73, 1434, 1983). The model is linear in the light rather than in its
logarithm: it then conserves the light that a thick cell bends, and with it the cell's mass.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import Data
from napari_phasecut.core.fitted import Fitted
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.modalities.brightfield import transfer
from napari_phasecut.modalities.brightfield.frames import Shading, without_spikes
from napari_phasecut.modalities.brightfield.inversion.grid import Grid
from napari_phasecut.optics.microscope import Microscope

BRIGHT_FIELD = "bright field"
_ANGSTROMS_PER_NM = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class BrightFieldFit(Fitted):
    """What a run finds besides the image.

    Attributes
    ----------
    phase : ndarray, shape (rows, columns)
        Unwrapped, in radians.
    condenser_na : float
        As it was given or found.
    sign : int
        1 if z rises along the light, and −1 if against it. It is 1 for DPC.
    has_background : bool
        False for a confluent layer.
    largest_size : float
        In nm: the width of the largest object whose phase the data hold.
    scale_error : float
        The relative standard uncertainty that the model leaves in the phase's scale.
    focus : float
        In nm, on the scale of the planes' z.
    stretch : float
        By what factor the planes seem further apart than stated. It is reported, and not used.
    drift : ndarray, shape (planes, 2), or None
        Each plane's shift along rows and columns, in pixels.
    directions : ndarray, shape (4,), or None
        For DPC, the angle in radians towards which each frame's light leans, from the columns'
        axis to the rows'.
    """

    phase: Array
    condenser_na: float
    sign: int
    has_background: bool
    largest_size: float
    scale_error: float
    focus: float = 0.0
    stretch: float = 1.0
    drift: Array | None = None
    directions: Array | None = None


@dataclass(frozen=True, eq=False)
class BrightField(Data):
    """A z-stack or four DPC frames, as `prepare_brightfield` and `prepare_dpc` return them.

    Attributes
    ----------
    frames : ndarray, shape (frames, rows, columns)
        As they were recorded.
    microscope : Microscope
    z : ndarray, shape (frames,), or None
        Each plane's position in nm. None for DPC.
    condenser_na : float or None
        As it was given.
    inner_na : float
        Of DPC's half rings.
    dark : float
        The camera's value without light.
    seen : ndarray of bool, shape (rows, columns)
        Inside the field stop, where every frame holds light.
    notes, warnings : tuple of str
        What was found in the frames.
    """

    frames: Array = field(repr=False)
    microscope: Microscope
    z: Array | None
    condenser_na: float | None
    seen: Array = field(repr=False)
    inner_na: float = 0.0
    dark: float = 0.0
    #: As in `BrightFieldFit`, where an earlier run has settled them. A sign of 0 is open.
    sign: int = 0
    directions: tuple[float, ...] | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    is_simulated: bool = False

    modality = BRIGHT_FIELD

    @property
    def object_shape(self) -> Shape:
        return self.frames.shape[1:]

    @property
    def patterns_shape(self) -> Shape:
        return self.frames.shape

    @property
    def spacing(self) -> tuple[float, ...]:
        return (_ANGSTROMS_PER_NM * self.microscope.pixel_size,) * 2

    def lit(self, instrument: Instrument = IDEAL) -> Array | bool:
        return bool(self.seen.all()) or self.seen

    def calibrated_like(self, result: Any) -> "BrightField":
        """Take the condenser, the sign and the halves' directions from an earlier run.

        Use it for the other times and positions of one experiment, so that their masses compare.
        The focus, the drift and the shading are still found anew.

        Parameters
        ----------
        result : Result
            Of frames from the same microscope, in the same order.

        Returns
        -------
        BrightField
            The same frames, for `retrieve`.
        """
        fit = BrightFieldFit.find(result.instrument)
        if fit is None or (fit.directions is None) != (self.z is not None):
            raise InputError("The calibration must come from a finished run of the same kind.")
        directions = None if fit.directions is None else tuple(fit.directions.tolist())
        return replace(self, condenser_na=fit.condenser_na, sign=fit.sign, directions=directions)

    @cached_property
    def shading(self) -> Shading:
        return Shading.of(self.frames, self.dark, self.seen)

    def contrast(self, index: int, box: tuple[slice, ...] = np.s_[:, :]) -> Array:
        """A frame over its shading, less 1. It is 0 outside the field stop."""
        values = np.subtract(self.frames[index][box], self.dark, dtype=np.float32)
        values /= self.shading.light(index, box)
        values = without_spikes(values) - 1
        values *= self.seen[box]
        return values

    def grid(self, condenser_na: float) -> Grid:
        highest = transfer.band_limit(self.microscope, condenser_na)
        return Grid.of(self.object_shape, self.microscope.spot, highest)

    def half_transfer(self, grid: Grid, condenser_na: float, direction: float) -> Array:
        """P over the grid's spectrum, for the half that is lit from this angle in radians."""
        table = transfer.half_condenser(self.microscope, condenser_na, self.inner_na, grid.nodes)
        angle = np.arctan2(*grid.axes) - np.float32(direction)
        pairs = zip(transfer.HARMONICS.tolist(), table.T, strict=True)
        terms = (grid.radial(one) * np.cos(m * angle) for m, one in pairs)
        return np.complex64(1j) * reduce(np.add, terms)

    def fields(self, image: Array) -> Iterator[Array]:
        raise InputError(
            "A condenser's light has no one phase on the camera. Use phase_map(result) for the "
            "sample's phase."
        )

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        fit, passed = BrightFieldFit.of(instrument), np.abs(image) ** 2
        grid = self.grid(fit.condenser_na)
        # Mirrored, so that the frame's edge is no step in the phase.
        widths = [
            ((n - m) // 2, (n - m + 1) // 2) for n, m in zip(grid.fine, image.shape, strict=True)
        ]
        phase = np.roll(np.pad(fit.phase, widths, "symmetric"), [-w for w, _ in widths], (0, 1))
        spectrum = grid.spectrum(phase)
        for index, factor in enumerate(self._transfers(grid, fit)):
            contrast = grid.image(spectrum * factor)
            yield self.shading.light(index) * np.maximum(passed * (1 + contrast), 0)

    def _transfers(self, grid: Grid, fit: BrightFieldFit) -> Iterator[Array]:
        if fit.directions is not None:
            return (self.half_transfer(grid, fit.condenser_na, one) for one in fit.directions)
        assert self.z is not None
        assert fit.drift is not None
        defocus = fit.sign * (self.z - fit.focus)
        table = transfer.through_focus(self.microscope, fit.condenser_na, grid.nodes, defocus)[1]
        return (grid.radial(p) * grid.ramp(s) for p, s in zip(table.T, fit.drift, strict=True))

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        """What the model leaves of the frames, over their contrast. Nothing is held out here."""
        left = whole = 0.0
        for index, modelled in enumerate(self.intensities(image, instrument)):
            contrast = self.contrast(index)[self.seen]
            left += np.sum(((modelled / self.shading.light(index))[self.seen] - 1 - contrast) ** 2)
            whole += np.sum(contrast**2)
        return float(np.sqrt(left / whole))
