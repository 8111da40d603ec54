"""A microscope in the scalar model, and its pupil as a grid of pixels. Lengths are in nm.

h(x, y, z) = |∫ P(k)·exp(2πi(k_x·x + k_y·y + k_z·z)) dk|², k_z = sqrt((index/wavelength)² − k²).
"""

import math
import numbers
from dataclasses import MISSING, dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from napari_phasecut.base.arrays import blur_taps
from napari_phasecut.base.checks import Array, finite_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, parameter

#: The most model pixels to a camera pixel, along each axis.
MOST_FINENESS = 4
# Pixels up to this much over the Nyquist size alias too little light to need a finer grid.
_SPARE_SAMPLING = 0.25
_SHORTEST_WAVELENGTH = 100
_MOST_OVERSAMPLING = 12
# Steeper rays than this sine carry little light, and would need an image without bound.
_STEEPEST_SINE = 0.93
#: Above this NA/index, rays are so steep that the scalar model is only approximate.
SCALAR_LIMIT = 0.87
# A stack must span this share of the depth of focus for its planes to differ.
_LEAST_SPAN = 0.1


@dataclass(frozen=True)
class Microscope(Described):
    """A microscope's light, objective and pixels, for any kind of stack or image that it took.

    Parameters
    ----------
    wavelength : float
        Of the light that forms the image, in vacuum, in nm. For fluorescence, the emission's.
    na : float
        The objective's numerical aperture.
    index : float
        The refractive index of the immersion medium: air 1, water 1.33, oil 1.518.
    pixel_size : float
        In the sample, in nm: the camera's pixel divided by the magnification.

    Raises
    ------
    InputError
        If `na` is above `index`, a length seems to be in µm, or the pixels are far too coarse.
    """

    wavelength: float = parameter(
        MISSING,
        "Of the light that forms the image, in vacuum, in nm. For fluorescence, the emission's.",
    )
    na: float = parameter(MISSING, "The objective's numerical aperture.", minimum=0.01)
    index: float = parameter(
        MISSING,
        "The refractive index of the immersion medium: air 1, water 1.33, oil 1.518.",
        minimum=1,
        maximum=4,
    )
    pixel_size: float = parameter(
        MISSING, "In the sample, in nm: the camera's pixel divided by the magnification."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wavelength < _SHORTEST_WAVELENGTH:
            raise InputError(
                f"A wavelength of {self.wavelength:g} nm is not light. Is it in µm? "
                "Give it in nm, such as 520."
            )
        if self.na > self.index:
            raise InputError(
                f"The NA, {self.na:g}, is above the refractive index, {self.index:g}, which no "
                "objective can reach. Give the index of the immersion medium: water 1.33, "
                "oil 1.518."
            )
        if self.pixel_size * _MOST_OVERSAMPLING < self.nyquist:
            raise InputError(
                f"A pixel size of {self.pixel_size:g} nm is far finer than the "
                f"{self.nyquist:.0f} nm that this NA needs. Is it in µm? Give it in nm, as it is "
                "in the sample, or bin the images."
            )
        if self.fineness > MOST_FINENESS:
            raise InputError(
                f"Pixels of {self.pixel_size:g} nm are too coarse for an NA of {self.na:g}, which "
                f"needs {self.nyquist:.0f} nm and can do with "
                f"{(MOST_FINENESS + _SPARE_SAMPLING) * self.nyquist:.0f}. Divide the camera's "
                "pixel size by the magnification, or take the images with smaller pixels."
            )

    @property
    def cutoff(self) -> float:
        """The pupil's radius, in cycles per nm."""
        return self.na / self.wavelength

    @property
    def nyquist(self) -> float:
        """The largest pixel that samples the intensity in full, λ/(4·NA), in nm."""
        return 1 / (4 * self.cutoff)

    @property
    def fineness(self) -> int:
        """How many model pixels a camera pixel takes along each axis."""
        return max(1, math.ceil(self.pixel_size / self.nyquist - _SPARE_SAMPLING))

    @property
    def spot(self) -> float:
        """λ/NA in pixels, which is about the diameter of a perfect focus."""
        return 1 / (self.cutoff * self.pixel_size)

    @property
    def depth(self) -> float:
        """The defocus, in nm, that turns the pupil's rim by one wave against its centre."""
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def beam_radius(self, defocus: ArrayLike) -> Array:
        """Of a perfect point's image, in pixels, with its first rings."""
        slope = math.tan(math.asin(min(self.na / self.index, _STEEPEST_SINE)))
        return np.abs(defocus) * slope / self.pixel_size + 3 * self.spot


@dataclass(frozen=True)
class PupilGrid:
    """The pupil's pixels for images that repeat every `period` camera pixels."""

    microscope: Microscope
    period: int

    @property
    def radius(self) -> float:
        """Of the aperture, in the pupil's pixels."""
        return self.period / self.microscope.spot

    @cached_property
    def axis(self) -> Array:
        """k_x along a row, or k_y along a column, as a share of the cutoff."""
        half = math.ceil(self.radius - 0.5)
        return np.arange(-half, half + 1) / self.radius

    @cached_property
    def rho(self) -> Array:
        """Of the middle of each pixel's part inside the rim, and 1 for a pixel outside it."""
        return np.minimum(self._distance - (1 - self.aperture) / (2 * self.radius), 1)

    @property
    def _distance(self) -> Array:
        return np.hypot(self.axis[:, None], self.axis)

    @cached_property
    def theta(self) -> Array:
        return np.arctan2(self.axis[:, None], self.axis)

    @cached_property
    def aperture(self) -> Array:
        """The share of each pixel that lies inside the rim."""
        return np.clip(0.5 + (1 - self._distance) * self.radius, 0, 1)

    @cached_property
    def defocus(self) -> Array:
        """The phase 2π·k_z for each nm of z, less its value on the axis."""
        scope = self.microscope
        squared = np.maximum(scope.index**2 - (scope.na * self.rho) ** 2, 0)
        return 2 * np.pi * (np.sqrt(squared) - scope.index) / scope.wavelength

    @cached_property
    def tilts(self) -> Array:
        """The phases that move the image by a nm along y, and along x."""
        along = self.rho * np.stack([np.sin(self.theta), np.cos(self.theta)])
        return -2 * np.pi * self.microscope.cutoff * along

    def masks(self, z: ArrayLike, drift: ArrayLike = (0, 0)) -> Array:
        """The aperture times exp(2πi·k_z·z) for each z, with the image slid by z·drift."""
        rate = self.defocus + np.tensordot(np.asarray(drift), self.tilts, 1)
        return self.aperture * np.exp(1j * np.multiply.outer(z, rate))

    def intensities(
        self, pupil: Array, z: Array, y: Array, x: Array, blur: Array, drift: ArrayLike = (0, 0)
    ) -> Array:
        """h at these z, and on the rows y and columns x, all in nm, and 0 past the grid's period.

        `blur` is the instrument's, for rows and for columns, in model pixels. A plane's sum over a
        whole period of camera pixels is Σ|aperture·pupil|².
        """
        scope = self.microscope
        length = self.period * scope.pixel_size
        size = scipy.fft.next_fast_len(2 * len(self.axis) - 1, real=True)
        k = scipy.fft.fftfreq(size, length / size)

        def synthesis(at: Array, sigma: float) -> Array:
            taps = blur_taps(sigma**2)[0]
            places = (np.arange(len(taps)) - len(taps) // 2) * scope.pixel_size / scope.fineness
            waves = np.exp(2j * np.pi * np.outer(at, k)) * (
                np.cos(2 * np.pi * np.outer(k, places)) @ taps
            )
            return waves * (np.abs(at) <= length / 2)[:, None]

        down, across = synthesis(y, blur[0]), synthesis(x, blur[1]).T
        planes = np.empty((len(z), len(y), len(x)), np.float32)
        for plane, depth in zip(planes, z, strict=True):
            field = scipy.fft.ifft2(pupil * self.masks(depth, drift), (size, size), norm="ortho")
            transfer = scipy.fft.fft2(np.abs(field) ** 2) / self.period**2
            plane[...] = np.maximum((down @ transfer @ across).real, 0)
        return planes


def is_step(z: ArrayLike) -> bool:
    return isinstance(z, numbers.Real) or np.ndim(z) == 0


def plane_positions(z: ArrayLike, planes: int, microscope: Microscope) -> Array:
    """One position for each plane, from those or from one step."""
    given = finite_array(z, "z")
    if given.dtype.kind in "bc" or given.shape not in ((), (planes,)):
        raise InputError(
            f"z has {given.size} values, but the stack has {planes} planes. "
            "Give one position for each plane, or one step, as real numbers in nm."
        )
    positions = given.astype(float) * (np.arange(planes) if is_step(z) else 1)
    if (span := float(np.ptp(positions))) < _LEAST_SPAN * microscope.depth:
        raise InputError(
            f"The planes span {span:g} nm in z, far less than the depth of focus of "
            f"{microscope.depth:.0f} nm. Is z in µm? Give it in nm, for planes on both sides "
            "of the focus."
        )
    return positions
