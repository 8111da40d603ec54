"""The forward model of Fourier ptychography, and an LED array's images as measurements.

LED j lights a thin sample with the plane wave exp(2πi·s_j·r/λ). That shifts the sample's spectrum
across the objective's pupil, so the camera records

    I_j(r) = g_j·|F⁻¹[P(k)·O(k − s_j/λ)](r)|² + b_j.

r         Position in the sample, in nm
k         Spatial frequency, in cycles per nm; F⁻¹ is the inverse Fourier transform
λ         The wavelength, in nm
s_j       The illumination's direction sines along rows and columns
O         The Fourier transform of the sample's complex transmission
P         The pupil: Zernike modes of phase and of log amplitude, in an aperture of radius NA/λ,
          where NA is the numerical aperture
g_j, b_j  The image's gain, which includes its exposure, and its background
I_j       The intensity, after the camera's response is undone and the dark frame is subtracted

This is ptychography on the spectrum, with the pupil as the probe. A large field is modelled in
overlapping tiles, each with its own pupil and directions. The LEDs' wavefront curvature is a
quadratic phase on each tile's object. `tiles.Tiling` computes the formula.

References
----------
Zheng, Horstmeyer and Yang (2013), "Wide-field, high-resolution Fourier ptychographic microscopy",
Nature Photonics 7, 739.
Ou, Zheng and Yang (2014), "Embedded pupil function recovery for Fourier ptychographic
microscopy", Optics Express 22, 4960.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.ndimage

from napari_phasecut.base.boxes import Box
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_memory
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.detector.response import LINEAR, Response
from napari_phasecut.engines.patches.gauge import laid_over
from napari_phasecut.engines.patches.positions import checked_positions
from napari_phasecut.engines.patches.result import (
    PatchCalibration,
    PatchData,
    gains_and_backgrounds,
)
from napari_phasecut.modalities.fpm.tiles import Tiling
from napari_phasecut.optics.directions import sines, tangents
from napari_phasecut.optics.microscope import Microscope

LED_ARRAY = "led_array"

BLOCKS = 4  # a tile's fit is judged in this many blocks along each axis
_FADE = 6  # camera pixels over which the object fades at the edge of a tile's period
_ENOUGH_DETAIL = 0.25  # a tile shows the sample if it has this share of the best tile's detail


@dataclass(frozen=True, eq=False, kw_only=True)
class LedCalibration(PatchCalibration):
    """What an LED array's fit finds besides the object, the gains and the backgrounds.

    `probe` is the first tile's pupil, and `positions` are the directions s_j on the optical axis.
    """

    #: The matrix that takes a stated direction's (tangents, 1) to the fitted tangents.
    pose: Array
    #: 1 over the LEDs' apparent distance in mm.
    wavefront_curvature: float = field(metadata={"key": "nearness"})
    #: Whether a camera pixel integrates over its area.
    integrates: bool
    #: The object in the padding round the field.
    surround: Array | None = None
    #: The indices of the images that are left out.
    left_out: Array = field(default_factory=lambda: np.zeros(0, int))
    #: For each tile, its pupil's parameters.
    pupils: Array
    #: For each tile, what it adds to all directions.
    direction_offsets: Array = field(metadata={"key": "leans"})
    #: For each tile, its squared residual and its data's energy, which is 0 until it is finished.
    squares: Array
    #: For each tile, its squared residual beyond the noise in each of its blocks.
    excess: Array | None = None
    #: For each tile, the squared contrast that the object gives its images.
    contrasts: Array | None = None

    @property
    def is_whole(self) -> bool:
        """Whether every tile has been fitted."""
        return bool(self.squares[:, 1].all())

    @property
    def missed_shares(self) -> Array | None:
        """The share of the contrast that each block of each tile misses, if tiles were judged."""
        if self.excess is None or self.contrasts is None:
            return None
        # An empty tile has no contrast of its own, and uses the mean.
        usual = self.contrasts.sum() / max(np.count_nonzero(self.contrasts), 1)
        return self.excess / np.maximum(self.contrasts, usual or 1)[:, None, None]


@dataclass(frozen=True, eq=False, repr=False)
class LedImages(PatchData):
    """An LED array's images as measurements, as `prepare_leds` returns them.

    Attributes
    ----------
    images : ndarray of shape (images, rows, columns)
        The values as the camera stored them. This is a read-only view of the user's array where
        possible, and not a copy.
    microscope : Microscope
        The wavelength, the numerical aperture and the pixel size in the sample.
    directions : ndarray of shape (images, 2)
        The illumination's direction sines along rows and columns, as they were given.
    fineness : int
        The upsampling: the object's pixels in one of the camera's, along each axis.
    exposures : ndarray of shape (images,)
        The exposure times as given, over the shortest. All 1 if none were given.
    dark : ndarray of shape (rows, columns)
        The dark frame in stored values, with NaN for a pixel that is left out of every image.
    response : Response
        The camera's response, which converts stored values to intensities.
    saturation : float
        Stored values from this one up are left out. Infinite if there is no such level.
    height : float or None
        From the LEDs to the sample, in mm, if it is known.
    object_shape : tuple of int
        The shape of a result's image: `fineness` times the rows and the columns.
    spacing : tuple of float
        The size of that image's pixels along each axis, in Å.
    notes, warnings : tuple of str
        What was found in the images, and reasons to doubt them.
    """

    images: Array
    microscope: Microscope
    directions: Array
    fineness: int
    exposures: Array
    dark: Array
    response: Response = LINEAR
    #: Whether the response is only a first guess, which the fit may overrule.
    finds_response: bool = False
    saturation: float = math.inf
    height: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_simulated: bool = False
    #: The number, row by row, of the tile that the optics are found on. None is the middle one.
    first_tile: int | None = None

    @property
    def modality(self) -> str:
        return LED_ARRAY

    @property
    def unit_of_positions(self) -> str:
        return "sine"

    @property
    def patterns_shape(self) -> Shape:
        return self.images.shape

    @property
    def object_shape(self) -> Shape:
        return tuple(length * self.fineness for length in self.images.shape[1:])

    @property
    def spacing(self) -> tuple[float, ...]:
        return (10 * self.microscope.pixel_size / self.fineness,) * 2

    @cached_property
    def tiling(self) -> Tiling:
        return Tiling(self.images.shape[1:], self.microscope, self.fineness, self.first_tile)

    def seen(
        self,
        corner: Array,
        response: Response,
        left_out: tuple[int, ...] = (),
        frames: Array | slice = slice(None),
    ) -> Array:
        """A tile's intensities, with NaN where a pixel is invalid or an image is left out."""
        box = self.tiling.box(corner)
        light = self._corrected(self.images[:, *box][frames], self.dark[box], response)
        light[np.isin(np.arange(len(self.images))[frames], left_out)] = np.nan
        return light

    @cached_property
    def has_detail(self) -> Array:
        """For each tile, whether it shows the sample and not only empty glass."""
        nearest, details = np.argsort(np.linalg.norm(self.directions, axis=1))[:3], []
        for corner in self.tiling.corners:
            light = self.seen(corner, LINEAR, frames=nearest)
            # Two pixels apart are of one colour, and uneven lighting hardly differs between them.
            details.append(np.nansum((light[:, 2:, 2:] - light[:, :-2, :-2]) ** 2))
        return np.array(details) >= _ENOUGH_DETAIL * max(details)

    def response_under(self, instrument: Instrument) -> Response:
        found = LedCalibration.of(instrument).response
        return self.response if found is None else Response(*found.tolist())

    def directions_under(self, instrument: Instrument) -> Array:
        """The directions as given, reordered for any lag found between LEDs and images."""
        return np.roll(self.directions, LedCalibration.of(instrument).lag, axis=0)

    def _corrected(self, stored: Array, dark: Array, response: Response) -> Array:
        light = response.light(stored)
        light -= response.light(dark)
        light[stored >= self.saturation] = np.nan
        return np.maximum(light, 0, out=light)

    def surrounded(self, image: Array, instrument: Instrument) -> Array:
        """The image with the padding that the outer tiles' FFT periods cover."""
        whole = np.pad(image.astype(np.complex64, copy=False), self.padding, mode="edge")
        if (found := LedCalibration.find(instrument)) and found.surround is not None:
            whole[self.outside] = found.surround
        return whole

    @property
    def padding(self) -> list[tuple[int, int]]:
        tiling = self.tiling
        after = tiling.period - tiling.margin - tiling.side
        return (np.column_stack([tiling.margin, after]) * self.fineness).tolist()

    @property
    def outside(self) -> Array:
        return np.pad(np.zeros(self.object_shape, bool), self.padding, constant_values=True)

    def period_box(self, corner: Array) -> Box:
        """Where a tile's FFT period lies in the padded image."""
        first, size = corner * self.fineness, self.tiling.period * self.fineness
        return tuple(map(slice, first, first + size))

    def period_at(self, whole: Array, corner: Array, wavefront_curvature: float) -> Array:
        """One tile's FFT period, times the curved wavefront. Among tiles, its edges fade."""
        part = whole[self.period_box(corner)]
        if len(self.tiling.corners) > 1:
            depths = np.minimum(np.arange(len(part)), np.arange(len(part))[::-1]) + 0.5
            fade = np.sin(np.pi / 2 * np.minimum(depths / (_FADE * self.fineness), 1), dtype="f4")
            part = part.mean() + (part - part.mean()) * np.outer(fade, fade) ** 2
        return part * self.tiling.wavefront(wavefront_curvature)

    def fields(self, image: Array) -> Iterator[Array]:
        raise InputError("An LED array's light depends on the pupil too. Use result.predict.")

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        return iter(self._modelled(image, instrument, slice(None)))

    def seen_and_modelled(self, image: Array, instrument: Instrument, frames: Array) -> Array:
        seen = self._corrected(self.images[frames], self.dark, self.response_under(instrument))
        return np.array([seen, self._modelled(image, instrument, frames)])

    def _modelled(self, image: Array, instrument: Instrument, frames: Array | slice) -> Array:
        gains, offsets = (
            one[frames, None, None]
            for one in gains_and_backgrounds(instrument, self.patterns_shape)
        )
        light = self._light(image, instrument, LedCalibration.of(instrument).positions[frames])
        light *= gains
        light += offsets
        return light

    def predict(self, image: Array, instrument: Instrument, places: Any) -> Array:
        given = tangents(checked_directions(places))
        fitted = np.column_stack([given, np.ones(len(given))]) @ LedCalibration.of(instrument).pose
        light = self._light(image, instrument, sines(fitted))
        light *= np.float32(np.median(self.exposures))
        return self.response_under(instrument).stored(light) if self.finds_response else light

    def _light(self, image: Array, instrument: Instrument, directions: Array) -> Array:
        tiling, found = self.tiling, LedCalibration.of(instrument)
        shape = (len(directions), *self.images.shape[1:])
        require_memory(4 * math.prod(shape), "The prediction", "Ask for fewer directions.")
        whole, light = self.surrounded(image, instrument), np.zeros(shape, np.float32)
        samplers = tiling.samplers(found.integrates)
        wavefront_curvature = found.wavefront_curvature
        for corner, numbers, direction_offset in zip(
            tiling.corners, found.pupils, found.direction_offsets, strict=True
        ):
            here = (
                directions_at(directions, tiling.off_axis(corner), wavefront_curvature)
                + direction_offset
            )
            period = self.period_at(whole, corner, wavefront_curvature)
            spectrum = tiling.spectrum(period, tiling.spectrum_length(here))
            probes, weights = tiling.pupil(numbers) * samplers, tiling.weights(corner)
            parts = tiling.light(spectrum, probes, tiling.patch_corners(here, len(spectrum)))
            for frame, part in zip(light, parts, strict=True):
                frame[tiling.box(corner)] += weights * part
        return light

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        squares = total = 0.0
        response, left_out = self.response_under(instrument), LedCalibration.of(instrument).left_out
        for index, model in enumerate(self.intensities(image, instrument)):
            if index in left_out:
                continue
            seen = self._corrected(self.images[index], self.dark, response).astype(float)
            squares, total = (
                squares + np.nansum((seen**0.5 - model**0.5) ** 2),
                total + np.nansum(seen),
            )
        return math.sqrt(squares / total)

    def unexplained(self, instrument: Instrument) -> Array:
        """Map where the fit is poor.

        Parameters
        ----------
        instrument : Instrument
            The `instrument` of a result of these data.

        Returns
        -------
        ndarray of float32, of shape (rows, columns)
            On the camera's pixels, the share of the sample's contrast that the fit misses: the
            squared residual beyond the noise, over the squared contrast. 0 is a fit to the noise.

        Raises
        ------
        InputError
            If the run was saved by a release that did not judge its tiles.
        """
        if (missed := LedCalibration.of(instrument).missed_shares) is None:
            raise InputError(
                "This run comes from a release that made no such map. Continue it to get one."
            )
        tiling, found = self.tiling, np.zeros(self.images.shape[1:], np.float32)
        zoom = np.divide(tiling.side, BLOCKS)
        for corner, blocks in zip(tiling.corners, missed, strict=True):
            shares = scipy.ndimage.zoom(blocks, zoom, order=1, mode="nearest", grid_mode=True)
            found[tiling.box(corner)] += tiling.weights(corner) * shares
        return np.maximum(found, 0)

    def aligned(self, image: Array, reference: Array, instrument: Instrument) -> Array:
        return laid_over(image, reference, np.ones(image.shape, bool))

    def __repr__(self) -> str:
        frames, image = map(format_shape, (self.patterns_shape, self.object_shape))
        return f"<LedImages: {frames} of a {image} object>"


def directions_at(on_axis: Array, off_axis: Array, wavefront_curvature: float) -> Array:
    """The directions as seen from a point `off_axis` mm from the optical axis."""
    return sines(tangents(on_axis) + off_axis * wavefront_curvature)


def checked_directions(directions: Any) -> Array:
    found = checked_positions(directions, "The directions")
    if (longest := np.linalg.norm(found, axis=1).max()) >= 1:
        raise InputError(
            f"A direction has a sine of {longest:.3g}, but none can reach 1. Give sines, and not "
            "angles, wave numbers or the LEDs' places."
        )
    return found
