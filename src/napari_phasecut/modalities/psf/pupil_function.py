"""A retrieved pupil's aberrations, Strehl ratio and point spread function (PSF)."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array, real_number, whole_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.modalities.psf.beads.crop import span
from napari_phasecut.modalities.psf.model import BeadMeasurements, Drift
from napari_phasecut.modalities.psf.quality.theory import bead_variance
from napari_phasecut.optics.microscope import Microscope, PupilGrid
from napari_phasecut.optics.wavefront import Modes
from napari_phasecut.optics.zernike import DEFOCUS, PLACEMENT, TILT_X, TILT_Y

UNITS = ("radians", "waves", "nm")
_WIDEST_PUPIL = 1024  # pixels; a PSF that would need a wider pupil grid is refused


class PupilFunction:
    """A complex pupil, with its aberrations and its point spread function (PSF).

    Lengths are in nm and phases in radians. z = 0 is the origin of the planes' positions or, if
    only a step was given, the best focus.

    Parameters
    ----------
    data : BeadMeasurements
        The bead's planes.
    image : ndarray of shape (n, n)
        The complex pupil that was fitted to them.
    instrument : Instrument
        The gains, blur and drift that were fitted with it.

    Attributes
    ----------
    amplitude : ndarray of shape (n, n)
        The pupil's modulus, with a peak of 1. The row is k_y and the column k_x, with k = 0 in
        the middle. The aperture fills the array.
    phase : ndarray of shape (n, n)
        The unwrapped phase at the best focus, without piston and tilt. 0 outside the aperture.
    zernike : ndarray of shape (45,)
        Coefficients of the unit-RMS Zernike modes through the eighth order, by ANSI index, at
        z = 0. Tilt counts from the stack's middle pixel, and piston is 0.
    rms : float
        The root mean square of `phase` over the lit part of the aperture.
    strehl : float
        The Strehl ratio, from 0 to 1.
    position : (float, float, float)
        The z of the bead's best focus in nm, then its row and column in the stack's pixels.
        In a field of beads, those of the first one.
    brightness : float
        That bead's total counts in one plane, without the background.
    z : ndarray of shape (planes,)
        The positions of the stack's planes.
    drift : ndarray of shape (2,)
        The image's lateral drift along y and x, in nm for each nm of z.
    microscope : Microscope
        The one that took the stack.
    """

    def __init__(self, data: BeadMeasurements, image: Array, instrument: Instrument) -> None:
        self._framing = framing = data.framing
        self._modes = Modes(framing.grid)
        gain = instrument.numbers("gains", data.amplitudes.shape).mean()
        #: The pupil at the reference plane, scaled to give the stack's counts.
        self._field = image * math.sqrt(gain) / framing.microscope.fineness
        self._blur = instrument.numbers("pattern_blur", data.amplitudes.shape)
        self.drift = Drift.of(instrument).drift
        self._weights = self._modes.weights(image)

    @property
    def microscope(self) -> Microscope:
        return self._framing.microscope

    @property
    def amplitude(self) -> Array:
        """The pupil's modulus, with a peak of 1 and with k = 0 in the middle."""
        amplitude = np.abs(self._field) * self._framing.grid.aperture
        return amplitude / (amplitude.max() or 1)

    @cached_property
    def phase(self) -> Array:
        """The aberration: the unwrapped phase at the best focus, less piston and tilt."""
        placement = np.zeros(DEFOCUS + 1)
        placement[list(PLACEMENT)] = self._placement(self._focus)[list(PLACEMENT)]
        return (self._phase_at(self._focus) - self._modes.phase(placement)) * self._modes.inside

    @cached_property
    def zernike(self) -> Array:
        """The Zernike coefficients of the pupil at z = 0, in radians, by ANSI index."""
        coefficients = self._coefficients(self._origin)
        framing = self._framing
        off_middle = np.subtract(framing.centre, np.array(framing.shape) // 2)
        coefficients[[TILT_Y, TILT_X]] += off_middle * self._tilt_of_a_pixel
        coefficients[0] = 0  # a common phase changes no intensity
        return coefficients

    @cached_property
    def zernike_at_focus(self) -> Array:
        """The aberrations at the best focus, wherever z = 0 is. The first modes only place it."""
        return self._coefficients(self._focus)

    @property
    def rms(self) -> float:
        """The wavefront error: the root mean square of `phase`, in radians."""
        return math.sqrt(np.average(self.phase**2, weights=self._weights))

    @property
    def strehl(self) -> float:
        """The intensity at the focus, over that of the same amplitude without aberration."""
        amplitude = self.amplitude
        return abs(np.sum(amplitude * np.exp(1j * self.phase)) / (amplitude.sum() or 1)) ** 2

    @property
    def z(self) -> Array:
        """The positions of the stack's planes, in nm."""
        return np.array(self._framing.z) - self._origin

    @property
    def position(self) -> tuple[float, float, float]:
        """The z of the bead's best focus in nm, then its row and column in the stack."""
        row, column = self._framing.centre + self._displacement
        return self._focus - self._origin, float(row), float(column)

    @property
    def brightness(self) -> float:
        """The bead's counts in a plane."""
        return float(np.sum(np.abs(self._field * self._framing.grid.aperture) ** 2))

    @property
    def dark_share(self) -> float:
        """The share of the aperture that passes too little light for its phase to be known."""
        return 1 - float(self._weights.sum() / self._framing.grid.aperture.sum())

    @cached_property
    def is_torn(self) -> bool:
        """Whether the unwrapped phase jumps, as it must beside a vortex."""
        lit = self._modes.lit(self._field)
        rest = np.where(lit, self._unwrapped - self._modes.phase(self._trend), np.nan)
        jumps = sum(np.sum(np.abs(np.diff(rest, axis=axis)) > np.pi) for axis in (0, 1))
        return bool(jumps > len(rest) / 4)

    def per_radian(self, unit: str) -> float:
        """The factor that converts radians to `unit`: "radians", "waves" or "nm"."""
        waves = 1 / (2 * math.pi)
        return {"radians": 1, "waves": waves, "nm": waves * self.microscope.wavelength}[unit]

    def summary(self, unit: str = UNITS[0]) -> str:
        """The wavefront error in `unit` and the Strehl ratio, as a line of text."""
        error = f"{self.rms * self.per_radian(unit):.{0 if unit == 'nm' else 2}f} {unit}"
        return f"Strehl ratio {self.strehl:.2f}, wavefront error {error} RMS."

    def predict(self, z: ArrayLike) -> Array:
        """Model the fitted beads on the stack's own pixels.

        Parameters
        ----------
        z : float or array_like of shape (planes,)
            The positions of the planes to model, in nm, on the scale of the attribute `z`.

        Returns
        -------
        ndarray of float32, of shape (planes, rows, columns)
            Intensities in the stack's counts, with the blur and the drift but no background.

        Raises
        ------
        InputError
            If a plane is so far from the focus that its image is too wide to compute.
        """
        depths = np.atleast_1d(finite_array(z, "z"))
        if depths.ndim > 1 or np.iscomplexobj(depths):
            raise InputError("z must be a number or a list of numbers, in nm.")
        shape = (len(depths), *self._framing.shape)
        require_array(shape, 4, "The prediction", "Ask for fewer planes.")
        volume = np.zeros(shape, np.float32)
        for one in self._beads():
            one._add_light(volume, depths + self._origin)
        return volume

    def _beads(self) -> Iterable["PupilFunction"]:
        return [self]

    def _add_light(self, volume: Array, z: Array) -> None:
        framing, pixel = self._framing, self.microscope.pixel_size
        radius = self._period_for(z, 0) // 2
        rows, columns = map(span, framing.centre, (radius, radius), framing.shape)
        y, x = (rows - framing.centre[0]) * pixel, (columns - framing.centre[1]) * pixel
        volume[:, rows[:, None], columns] += self._render(z, y, x, self._blur, 0, self.drift)

    def psf(
        self,
        planes: int | None = None,
        size: int | None = None,
        *,
        step: float | None = None,
        pixel_size: float | None = None,
        blur: bool = True,
    ) -> Array:
        """Compute a noise-free point spread function (PSF), for deconvolution.

        Parameters
        ----------
        planes : int, optional
            The number of planes. By default an odd number that spans the fitted planes.
        size : int, optional
            The number of rows and of columns. By default an odd number that spans the region
            fitted round the bead.
        step : float, optional
            The distance between planes, in nm. By default the stack's median step.
        pixel_size : float, optional
            In the sample, in nm. By default the stack's.
        blur : bool, default True
            Whether to keep the fitted blur. The bead's own size is a part of that, and is left
            out if its diameter was given.

        Returns
        -------
        ndarray of float32, of shape (planes, size, size)
            Intensities with a sum of 1, without drift. The best focus is at index n // 2 of each
            axis of length n, and the planes run in the same direction as the stack's.

        Raises
        ------
        InputError
            If `step` or `pixel_size` is under 1 nm, or the PSF is too large to compute.
        """
        step, pixel = self.psf_spacing(step, pixel_size)
        framing, usual = self._framing, self.psf_shape(step, pixel)
        planes, size = usual[0] if planes is None else planes, usual[1] if size is None else size
        planes, size = whole_number(planes, "planes"), whole_number(size, "size")
        require_array((planes, size, size), 8, "The PSF", "Ask for a smaller one.")
        direction = -1 if framing.z[-1] < framing.z[0] else 1
        z = self._focus + direction * step * (np.arange(planes) - planes // 2)
        across = pixel * (np.arange(size) - size // 2)
        y, x = (across + off * self.microscope.pixel_size for off in self._displacement)
        width = 2 * max(np.abs(y).max(), np.abs(x).max()) / self.microscope.pixel_size
        volume = self._render(z, y, x, self._blur_of_a_point * blur, width + 1)
        return volume / (volume.sum() or 1)

    def psf_shape(self, step: float, pixel_size: float) -> tuple[int, int]:
        """The default `planes` and `size` of `psf`, for a step and a pixel size in nm."""
        framing = self._framing
        width = framing.period * self.microscope.pixel_size / pixel_size - 1
        return round(np.ptp(framing.defocus) / step) // 2 * 2 + 1, round(width) // 2 * 2 + 1

    def psf_spacing(
        self, step: float | None = None, pixel_size: float | None = None
    ) -> tuple[float, float]:
        """The step and the pixel size of `psf`, in nm, with the stack's in place of None."""
        if step is None:
            step = float(np.median(np.diff(np.unique(self._framing.z))))
        if pixel_size is None:
            pixel_size = self.microscope.pixel_size
        # Less than 1 is surely in µm.
        return real_number(step, "step, in nm,", 1), real_number(
            pixel_size, "pixel_size, in nm,", 1
        )

    @property
    def _blur_of_a_point(self) -> Array:
        scope = self.microscope
        bead = bead_variance(self._framing.bead_diameter * scope.fineness / scope.pixel_size)
        return np.sqrt(np.maximum(self._blur**2 - bead, 0))

    @cached_property
    def _unwrapped(self) -> Array:
        return self._modes.unwrapped(self._field)

    def _phase_at(self, z: float) -> Array:
        framing = self._framing
        return self._unwrapped + framing.grid.defocus * (z - framing.reference)

    def _coefficients(self, z: float) -> Array:
        return self._modes.coefficients(self._phase_at(z), self._weights)

    def _placement(self, z: float) -> Array:
        """Coefficients for tilt and defocus. With vortices, they come from the phase gradient."""
        if not self.is_torn:
            return self._coefficients(z)
        return Modes(self._framing.grid, 2).trend(
            np.abs(self._field) * np.exp(1j * self._phase_at(z))
        )

    @cached_property
    def _trend(self) -> Array:
        return self._modes.trend(self._field)

    @cached_property
    def _focus(self) -> float:
        """The z at which the pupil has no defocus."""
        framing = self._framing
        slope = self._modes.coefficients(framing.grid.defocus, self._weights)[DEFOCUS]
        return framing.reference - float(self._placement(framing.reference)[DEFOCUS] / slope)

    @property
    def _origin(self) -> float:
        return 0.0 if self._framing.has_origin else self._focus

    @property
    def _tilt_of_a_pixel(self) -> float:
        return -math.pi / self.microscope.spot

    @property
    def _displacement(self) -> Array:
        """The bead's offset from the crop's centre, in pixels."""
        return self._placement(self._focus)[[TILT_Y, TILT_X]] / self._tilt_of_a_pixel

    def _period_for(self, z: Array, width: float) -> int:
        """An FFT period, in pixels, that holds `width` and the defocused bead at every z."""
        framing = self._framing
        both = (framing.defocus, z - framing.reference)
        fitted, asked = (self.microscope.beam_radius(one).max() for one in both)
        return math.ceil(max(width, framing.period + 2 * max(asked - fitted, 0)))

    def _render(
        self, z: Array, y: Array, x: Array, blur: Array, width: float, drift: ArrayLike = (0, 0)
    ) -> Array:
        framing, scope, period = self._framing, self.microscope, self._period_for(z, width)
        if 2 * period / scope.spot > _WIDEST_PUPIL:
            raise InputError(
                f"That PSF would span {period * scope.pixel_size / 1000:.3g} µm, and the most is "
                f"{_WIDEST_PUPIL / 2 / scope.cutoff / 1000:.3g} µm. Ask for planes nearer to the "
                "focus, or for a narrower grid."
            )
        grid, field = framing.grid, self._field
        if period > framing.period:
            grid = PupilGrid(scope, period)
            field = self._resampled(grid)
        return grid.intensities(field, z - framing.reference, y, x, blur, drift)

    def _resampled(self, finer: PupilGrid) -> Array:
        """The pupil on a finer grid. A steep phase interpolates badly, so modes carry it over."""
        grid, trend = self._framing.grid, self._trend
        rest = self._field * np.exp(-1j * self._modes.phase(trend))
        nearest_inside = scipy.ndimage.distance_transform_edt(
            ~self._modes.inside, return_distances=False, return_indices=True
        )
        at = finer.axis * grid.radius + len(grid.axis) // 2
        rest = scipy.ndimage.map_coordinates(
            rest[tuple(nearest_inside)], np.meshgrid(at, at, indexing="ij"), mode="nearest"
        )
        return rest * np.exp(1j * Modes(finer).phase(trend)) * (grid.period / finer.period)
