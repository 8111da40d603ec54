"""A microscope's pupil from a bead stack, in one call."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import warn
from napari_phasecut.core.data import Data
from napari_phasecut.core.driver import retrieve
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method, finished
from napari_phasecut.core.result import Result
from napari_phasecut.modalities.psf.field import (
    DEPARTURES,
    FATE,
    FATES,
    MISSED,
    PLACES,
    BeadField,
    Member,
    measuring,
)
from napari_phasecut.modalities.psf.model import BeadMeasurements, Recording
from napari_phasecut.modalities.psf.pupil_function import PupilFunction
from napari_phasecut.optics.microscope import Microscope


@dataclass(frozen=True, eq=False)
class Bead:
    """One that was found. NaN stands for what was not fitted."""

    row: float
    column: float
    left_out: str = ""  # why, if it was
    z: float = np.nan  # of its focus, in nm
    brightness: float = np.nan  # its counts in a plane
    missed: float = np.nan  # the share of its PSF that its own fit misses
    #: Fitted to it alone. Piston, tilt and defocus are the common pupil's.
    zernike: Array | None = field(default=None, repr=False)


def first_bead(data: Data, image: Array, instrument: Instrument) -> Member:
    """A lone bead, or the first of a field that was fitted."""
    if isinstance(data, BeadField):
        return next(data.members(image, instrument))
    assert isinstance(data, BeadMeasurements)
    return data, image, instrument


class Pupil(PupilFunction):
    """A retrieved pupil, with the `result` that it comes from."""

    def __init__(self, result: Result) -> None:
        super().__init__(*first_bead(result.data, result.image, result.instrument))
        self.result = result

    @cached_property
    def beads(self) -> tuple[Bead, ...]:
        """Every bead that was found, with those that were fitted first."""
        data, instrument = self.result.data, self.result.instrument
        z, *pixel = self.position
        if not isinstance(data, BeadField):
            return (Bead(pixel[0], pixel[1], "", z, self.brightness, zernike=self.zernike),)
        own, pixel_size = instrument.own, self.microscope.pixel_size
        gains = instrument.numbers("gains", data.patterns_shape)
        # Each bead's z, row and column, and its gain, are known relative to the first one's.
        places = np.array([(one.framing.reference, *one.framing.centre) for one in data.beads])
        places += np.roll(own[PLACES], 1, axis=1) / (1, pixel_size, pixel_size)
        light = np.array([gains[data.patterns_of(index)].mean() for index in range(len(places))])
        first = own[FATE].argmin()
        places += self.position - places[first]
        light *= self.brightness / light[first]
        fitted = (
            Bead(row, column, FATES[fate], z, counts, missed, self.zernike + departure)
            for (z, row, column), fate, counts, missed, departure in zip(
                places.tolist(),
                own[FATE],
                light.tolist(),
                own[MISSED].tolist(),
                own[DEPARTURES],
                strict=True,
            )
        )
        others = (Bead(*one) for one in data.left_out)
        return (*sorted(fitted, key=lambda one: bool(one.left_out)), *others)

    @property
    def spread(self) -> Array:
        """The standard deviation of each of `zernike` among the beads. NaN for a lone one."""
        own = np.array([one.zernike for one in self.beads if not one.left_out])
        return own.std(axis=0, ddof=1) if len(own) > 1 else np.full_like(self.zernike, np.nan)

    def _beads(self) -> Iterable[PupilFunction]:
        result = self.result
        if not isinstance(result.data, BeadField):
            return [self]
        return (PupilFunction(*one) for one in result.data.members(result.image, result.instrument))

    def __repr__(self) -> str:
        return f"<Pupil: {self.rms:.2f} rad RMS, Strehl ratio {self.strehl:.2f}>"


class BeadResult(Result):
    @cached_property
    def pupil(self) -> Pupil:
        return Pupil(self)


def pupil_of(result: Result | None) -> Pupil | None:
    """None for any other kind of run."""
    return result.pupil if isinstance(result, BeadResult) else None


def retrieve_pupil(
    stack: ArrayLike,
    microscope: Microscope,
    z: ArrayLike,
    *,
    point: ArrayLike | None = None,
    exclude: ArrayLike = (),
    method: Method | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Pupil:
    """Recover the pupil, and with it the aberrations, from a through-focus stack of beads.

    stack: raw intensities of shape (planes, rows, columns).
    z: each plane's position in nm, or the one step between them.
    point: the row and column of the one bead to use. By default all good ones are.
    exclude: the rows and columns of beads to leave out.
    method: finds the pupil that the fit starts from. By default `Auto()`.
    """
    data = finished(measuring(Recording(stack, microscope, z), point, exclude))
    result = retrieve(data, method, seed=seed, threads=threads)
    for warning in result.warnings:
        warn(warning)
    return Pupil(result)
