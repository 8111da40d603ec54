"""A microscope's pupil from a bead stack, in one call."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import warn
from napari_phasecut.core.data import Data
from napari_phasecut.core.driver import retrieve
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method, finished
from napari_phasecut.core.result import Result
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.modalities.psf.checks import PupilVerdict
from napari_phasecut.modalities.psf.field import FATES, BeadField, FittedBeads, Member, measuring
from napari_phasecut.modalities.psf.model import BeadMeasurements, Recording
from napari_phasecut.modalities.psf.pupil_function import PupilFunction
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.optics.microscope import Microscope
from napari_phasecut.validation.verdict import Verdict

if TYPE_CHECKING:
    from napari_phasecut.modalities.psf.quality.check import BeadCheck


@dataclass(frozen=True, eq=False)
class Bead:
    """A bead that was found in the stack. A number that was not fitted is NaN.

    Attributes
    ----------
    row, column : float
        Its position, in the stack's pixels.
    left_out : str
        Why it was left out of the common pupil's fit. Empty if it was used.
    z : float
        Its best focus, in nm, on the scale of `Pupil.z`.
    brightness : float
        Its total counts in one plane, without the background.
    missed : float
        The share of its point spread function, from 0 to 1, that a fit to it alone leaves
        unexplained. NaN where only one bead was fitted.
    zernike : ndarray of shape (45,), or None
        Zernike coefficients fitted to it alone, in radians, by ANSI index. Piston, tilt and
        defocus are the common pupil's. None if it was left out before the fit.
    """

    row: float
    column: float
    left_out: str = ""
    z: float = np.nan
    brightness: float = np.nan
    missed: float = np.nan
    zernike: Array | None = field(default=None, repr=False)


def first_bead(data: Data, image: Array, instrument: Instrument) -> Member:
    """The data, pupil and instrument of a single bead, or of a field's first fitted one."""
    if isinstance(data, BeadField):
        return next(data.members(image, instrument))
    assert isinstance(data, BeadMeasurements)
    return data, image, instrument


class Pupil(PupilFunction):
    """A microscope's pupil, as `retrieve_pupil` returns it.

    It has all the members of `PupilFunction`, such as `zernike`, `phase`, `strehl` and `psf`.

    Parameters
    ----------
    result : Result
        A run on a stack of beads.

    Attributes
    ----------
    result : Result
        That run, with its verdict and warnings. Once it is saved, `load(path).pupil` restores
        the pupil.
    beads : tuple of Bead
        Every bead that was found, with those that were fitted first.
    spread : ndarray of shape (45,)
        The standard deviation of each Zernike coefficient among the fitted beads, in radians.
        NaN if there is only one.
    """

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
        own, pixel_size = FittedBeads.of(instrument), self.microscope.pixel_size
        gains = instrument.numbers("gains", data.patterns_shape)
        # Each bead's z, row and column, and its gain, are known relative to the first one's.
        places = np.array([(one.framing.reference, *one.framing.centre) for one in data.beads])
        places += np.roll(own.places, 1, axis=1) / (1, pixel_size, pixel_size)
        light = np.array([gains[data.patterns_of(index)].mean() for index in range(len(places))])
        first = own.fates.argmin()
        places += self.position - places[first]
        light *= self.brightness / light[first]
        fitted = (
            Bead(row, column, FATES[fate], z, counts, missed, self.zernike + departure)
            for (z, row, column), fate, counts, missed, departure in zip(
                places.tolist(),
                own.fates,
                light.tolist(),
                own.missed.tolist(),
                own.departures,
                strict=True,
            )
        )
        others = (Bead(*one) for one in data.left_out)
        return (*sorted(fitted, key=lambda one: bool(one.left_out)), *others)

    @property
    def spread(self) -> Array:
        """Each coefficient's standard deviation among the beads, in radians. NaN for one bead."""
        own = np.array([one.zernike for one in self.beads if not one.left_out])
        return own.std(axis=0, ddof=1) if len(own) > 1 else np.full_like(self.zernike, np.nan)

    def _beads(self) -> Iterable[PupilFunction]:
        result = self.result
        if not isinstance(result.data, BeadField):
            return [self]
        return (PupilFunction(*one) for one in result.data.members(result.image, result.instrument))

    def __repr__(self) -> str:
        return f"<Pupil: {self.rms:.2f} rad RMS, Strehl ratio {self.strehl:.2f}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedResult(Result):
    """The `Result` of any run on beads.

    Attributes
    ----------
    check : BeadCheck
        The beads' widths against theory, and the report.
    """

    #: Its verdict names what it is about, so that no one takes it for a verdict on the objective.
    verdict_type: ClassVar[type[Verdict]]

    def __post_init__(self) -> None:
        if self.verdict is not None:
            object.__setattr__(self, "verdict", self.verdict_type(**vars(self.verdict)))

    @cached_property
    def check(self) -> "BeadCheck":
        from napari_phasecut.modalities.psf.quality.check import check_of  # which needs this file

        return check_of(self)


class BeadResult(CheckedResult):
    """The `Result` of a run on a stack of beads, whose `image` is the complex pupil.

    Attributes
    ----------
    pupil : Pupil
        The aberrations and the point spread function that follow from it.
    """

    verdict_type = PupilVerdict

    @cached_property
    def pupil(self) -> Pupil:
        return Pupil(self)


def pupil_of(result: Result | None) -> Pupil | None:
    """The pupil of a run on beads, and None for any other kind of run."""
    return result.pupil if isinstance(result, BeadResult) else None


@one_blas_thread
def retrieve_pupil(
    stack: ArrayLike,
    microscope: Microscope,
    z: ArrayLike,
    *,
    point: ArrayLike | None = None,
    exclude: ArrayLike = (),
    bead_diameter: float = 0,
    method: Method | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Pupil:
    """Recover the pupil, and with it the aberrations, from a through-focus stack of beads.

    Parameters
    ----------
    stack : array_like of shape (planes, rows, columns)
        Raw widefield intensities, with planes on both sides of the focus. The camera's offset,
        the background, bleaching, blur and lateral drift are fitted.
    microscope : Microscope
        The wavelength, numerical aperture, refractive index and pixel size.
    z : float or array_like of shape (planes,)
        The signed step between planes, or each plane's position, in nm. The Zernike coefficients
        are those at z = 0, which is the best focus if only a step is given.
    point : (float, float), optional
        The row and column of the one bead to use. By default one pupil is fitted to all good ones.
    exclude : array_like of shape (beads, 2), optional
        The rows and columns of beads to leave out. Ignored if `point` is given.
    bead_diameter : float, default 0
        In nm. The pupil's `psf` then leaves the bead's size out.
    method : Method, optional
        Finds the pupil that the fit starts from. By default `Auto()`.
    seed : int, default 0
        Seeds the method's random choices.
    threads : int, optional
        The most threads to use. By default one for each core.

    Returns
    -------
    Pupil
        The pupil's amplitude and phase, its Zernike coefficients and its point spread function.

    Raises
    ------
    InputError
        If the stack is not a real 3D array, `z` does not match its planes, or no bead is found.

    Notes
    -----
    Each of `pupil.result.warnings` is also issued as a Python warning.
    """
    diameter = CheckSettings(bead_diameter=bead_diameter).bead_diameter
    recording = Recording(stack, microscope, z, bead_diameter=diameter)
    data = finished(measuring(recording, point, exclude))
    result = retrieve(data, method, seed=seed, threads=threads)
    for warning in result.warnings:
        warn(warning)
    return Pupil(result)
