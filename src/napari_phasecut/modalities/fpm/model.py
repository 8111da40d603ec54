"""The images of an LED array as measurements, and the light that an object and a pupil give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.ndimage

from napari_phasecut.base.boxes import Box
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_memory
from napari_phasecut.core.instrument import IDEAL, POSITIONS, Instrument
from napari_phasecut.detector.response import LINEAR, Response
from napari_phasecut.engines.patches.gauge import laid_over
from napari_phasecut.engines.patches.positions import checked_positions
from napari_phasecut.engines.patches.result import PatchData
from napari_phasecut.modalities.fpm.tiles import Tiling
from napari_phasecut.optics.directions import sines, tangents
from napari_phasecut.optics.microscope import Microscope

LED_ARRAY = "led_array"

#: Among an instrument's own numbers: the matrix that takes a direction's (tangents, 1) to the
#: fitted ones; 1 over the array's height; whether pixels integrate; the object outside the field.
POSE, NEARNESS, INTEGRATES, SURROUND = "pose", "nearness", "integrates", "surround"
#: And for each tile: its pupil's numbers; what it adds to all directions; and its misfit's square
#: and its energy, which is 0 until it is finished.
PUPILS, LEANS, SQUARES = "pupils", "leans", "squares"
#: Also for each tile: the squares beyond the noise that its fit leaves, in so many blocks along
#: each axis; and the squares that the object adds.
EXCESS, BLOCKS, CONTRASTS = "excess", 4, "contrasts"
#: How the images were read: the response's gamma and white; by how many LEDs they are late; and
#: the indices of those that are left out.
RESPONSE, LAG, LEFT_OUT = "response", "lag", "left_out"
_FADE = 6  # pixels
_ENOUGH_DETAIL = 0.25  # of the most that a tile has


@dataclass(frozen=True, eq=False, repr=False)
class LedImages(PatchData):
    """`images` are the user's own and not a copy. Their light is given by the camera's response."""

    images: Array
    microscope: Microscope
    directions: Array
    fineness: int
    exposures: Array
    dark: Array  # with NaN for a pixel that is never valid
    response: Response = LINEAR
    #: Whether the response is only a first guess, which the fit may overrule.
    finds_response: bool = False
    saturation: float = math.inf
    height: float | None = None  # of the array, in mm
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
        found = instrument.own.get(RESPONSE)
        return self.response if found is None else Response(*found.tolist())

    def directions_under(self, instrument: Instrument) -> Array:
        """As they were given, for each image as late as it was found to be."""
        return np.roll(self.directions, lag_of(instrument), axis=0)

    def _corrected(self, stored: Array, dark: Array, response: Response) -> Array:
        light = response.light(stored)
        light -= response.light(dark)
        light[stored >= self.saturation] = np.nan
        return np.maximum(light, 0, out=light)

    def surrounded(self, image: Array, instrument: Instrument) -> Array:
        """With the rest of the outer tiles' periods round it."""
        whole = np.pad(image.astype(np.complex64, copy=False), self.padding, mode="edge")
        if SURROUND in instrument.own:
            whole[self.outside] = instrument.own[SURROUND]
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
        """In the surrounded image."""
        first, size = corner * self.fineness, self.tiling.period * self.fineness
        return tuple(map(slice, first, first + size))

    def period_at(self, whole: Array, corner: Array, nearness: float) -> Array:
        """One tile's, as it is lit. Where other tiles go on, it fades to its mean."""
        part = whole[self.period_box(corner)]
        if len(self.tiling.corners) > 1:
            depths = np.minimum(np.arange(len(part)), np.arange(len(part))[::-1]) + 0.5
            fade = np.sin(np.pi / 2 * np.minimum(depths / (_FADE * self.fineness), 1), dtype="f4")
            part = part.mean() + (part - part.mean()) * np.outer(fade, fade) ** 2
        return part * self.tiling.wavefront(nearness)

    def fields(self, image: Array) -> Iterator[Array]:
        raise InputError("An LED array's light depends on the pupil too. Use result.predict.")

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        return iter(self._modelled(image, instrument, slice(None)))

    def seen_and_modelled(self, image: Array, instrument: Instrument, frames: Array) -> Array:
        seen = self._corrected(self.images[frames], self.dark, self.response_under(instrument))
        return np.array([seen, self._modelled(image, instrument, frames)])

    def _modelled(self, image: Array, instrument: Instrument, frames: Array | slice) -> Array:
        gains, offsets = (
            one[frames, None, None] for one in instrument.responses(self.patterns_shape)
        )
        light = self._light(image, instrument, instrument.own[POSITIONS][frames])
        light *= gains
        light += offsets
        return light

    def predict(self, image: Array, instrument: Instrument, places: Any) -> Array:
        given = tangents(checked_directions(places))
        fitted = np.column_stack([given, np.ones(len(given))]) @ instrument.own[POSE]
        return self._light(image, instrument, sines(fitted)) * np.float32(np.median(self.exposures))

    def _light(self, image: Array, instrument: Instrument, directions: Array) -> Array:
        tiling, own, shape = self.tiling, instrument.own, (len(directions), *self.images.shape[1:])
        require_memory(4 * math.prod(shape), "The prediction", "Ask for fewer directions.")
        whole, light = self.surrounded(image, instrument), np.zeros(shape, np.float32)
        samplers = tiling.samplers(bool(own[INTEGRATES].item()))
        nearness = own[NEARNESS].item()
        for corner, numbers, lean in zip(tiling.corners, own[PUPILS], own[LEANS], strict=True):
            here = directions_at(directions, tiling.off_axis(corner), nearness) + lean
            period = self.period_at(whole, corner, nearness)
            spectrum = tiling.spectrum(period, tiling.spectrum_length(here))
            probes, weights = tiling.pupil(numbers) * samplers, tiling.weights(corner)
            parts = tiling.light(spectrum, probes, tiling.windows(here, len(spectrum)))
            for frame, part in zip(light, parts, strict=True):
                frame[tiling.box(corner)] += weights * part
        return light

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        squares = total = 0.0
        response, left_out = self.response_under(instrument), left_out_of(instrument)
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
        """On the camera's pixels, the share of the sample's contrast that the fit misses there."""
        tiling, found = self.tiling, np.zeros(self.images.shape[1:], np.float32)
        zoom = np.divide(tiling.side, BLOCKS)
        for corner, blocks in zip(tiling.corners, missed_shares(instrument), strict=True):
            shares = scipy.ndimage.zoom(blocks, zoom, order=1, mode="nearest", grid_mode=True)
            found[tiling.box(corner)] += tiling.weights(corner) * shares
        return np.maximum(found, 0)

    def aligned(self, image: Array, reference: Array, instrument: Instrument) -> Array:
        return laid_over(image, reference, np.ones(image.shape, bool))

    def __repr__(self) -> str:
        frames, image = map(format_shape, (self.patterns_shape, self.object_shape))
        return f"<LedImages: {frames} of a {image} object>"


def missed_shares(instrument: Instrument) -> Array:
    """For each tile's blocks. An empty tile is held against the contrast of the whole field."""
    if EXCESS not in instrument.own:
        raise InputError("This run was saved before tiles were judged. Continue it to judge them.")
    contrasts = instrument.own[CONTRASTS]
    usual = contrasts.sum() / max(np.count_nonzero(contrasts), 1)
    return instrument.own[EXCESS] / np.maximum(contrasts, usual or 1)[:, None, None]


def lag_of(instrument: Instrument) -> int:
    return int(np.sum(instrument.own.get(LAG, 0)))


def left_out_of(instrument: Instrument) -> tuple[int, ...]:
    return tuple(map(int, instrument.own.get(LEFT_OUT, ())))


def directions_at(on_axis: Array, off_axis: Array, nearness: float) -> Array:
    """As a place that is so many mm off the axis sees them."""
    return sines(tangents(on_axis) + off_axis * nearness)


def checked_directions(directions: Any) -> Array:
    found = checked_positions(directions, "The directions")
    if (longest := np.linalg.norm(found, axis=1).max()) >= 1:
        raise InputError(
            f"A direction has a sine of {longest:.3g}, but none can reach 1. Give sines, and not "
            "angles, wave numbers or the LEDs' places."
        )
    return found
