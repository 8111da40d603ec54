"""A scan as measurements, and the light that an object and a probe give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
import scipy.spatial

from napari_phasecut.model.checks import Array, Shape, finite_array
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.instrument import IDEAL, POSITIONS, PROBE, Instrument
from napari_phasecut.model.limits import format_shape, require_memory
from napari_phasecut.model.modality import SCAN, Data
from napari_phasecut.model.windows import shifts
from napari_phasecut.model.windows.counts import Counts
from napari_phasecut.model.windows.gauge import laid_over
from napari_phasecut.model.windows.survey import Layout

#: Among an instrument's own numbers: the index in `TURNS` of how the frames were taken; the matrix
#: that takes (row, column, 1) to its common correction, in pixels; and each pixel's background.
TURN, POSE, BACKGROUND = "turn", "pose", "background"
# Room for corrections: a share of the scan's extent, and pixels.
_ROOM, _LEAST_ROOM = 0.07, 10
_LIT = 0.05  # of the usual illumination


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Data):
    """A far field has zero frequency at index 0. The object's axes are those of the positions."""

    counts: Counts
    layout: Layout
    positions: Array  # as given
    #: The object's pixels for one unit of the positions, along rows and columns.
    scale: tuple[float, float]
    pixel_sizes: tuple[float, ...] | None = None
    #: Of a near field: wavelength × distance, in square pixels.
    fresnel: float | None = None
    probe: Array | None = None  # to start from, with the axes of the frames
    holds_probe: bool = False
    modes: int | None = None
    #: Whether a file gave the positions, and with them the orientation.
    is_from_file: bool = False
    poisson: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_simulated: bool = False

    @property
    def modality(self) -> str:
        return SCAN

    @property
    def patterns_shape(self) -> Shape:
        return self.counts.shape

    @property
    def window(self) -> Shape:
        return self.counts.shape[1:]

    @property
    def spacing(self) -> tuple[float, ...] | None:
        return self.pixel_sizes

    @cached_property
    def _room(self) -> Array:
        return np.ceil(_ROOM * np.ptp(self.positions * self.scale, axis=0).max() + _LEAST_ROOM)

    @cached_property
    def origin(self) -> Array:
        """The position, in pixels, of the image's first pixel."""
        least = (self.positions * self.scale).min(axis=0)
        return np.floor(least - self._room - np.floor_divide(self.window, 2))

    @cached_property
    def object_shape(self) -> Shape:
        extent = np.ptp(self.positions * self.scale, axis=0) + 2 * self._room
        return tuple(
            int(length) + n + shifts.MARGIN for length, n in zip(extent, self.window, strict=True)
        )

    def corners(self, positions: Array) -> Array:
        """Of the windows in the image."""
        return positions * self.scale - self.origin - np.floor_divide(self.window, 2)

    def positions_of(self, corners: Array) -> Array:
        return (corners + self.origin + np.floor_divide(self.window, 2)) / self.scale

    @cached_property
    def step(self) -> float:
        """The usual distance from one position to its nearest other, in pixels."""
        places = np.unique(self.positions * self.scale, axis=0)
        return float(np.median(scipy.spatial.KDTree(places).query(places, [2])[0]))

    @cached_property
    def contrast(self) -> float:
        """The share of the frames' energy by which they differ from the mean frame."""
        lit = self.counts.lit
        sample = np.sqrt(self.counts.intensities(lit[:: 1 + len(lit) // 32]))
        return float(np.nansum((sample - np.sqrt(self.counts.mean)) ** 2) / np.nansum(sample**2))

    @cached_property
    def transfer(self) -> Array | None:
        if self.fresnel is None:
            return None
        squares = np.add.outer(*(np.fft.fftfreq(length) ** 2 for length in self.window))
        return np.exp(-1j * np.pi * self.fresnel * squares).astype(np.complex64)

    def propagated(self, waves: Array, *, back: bool = False) -> Array:
        if self.transfer is None:
            return (scipy.fft.ifft2 if back else scipy.fft.fft2)(waves, norm="ortho")
        transfer = self.transfer.conj() if back else self.transfer
        return scipy.fft.ifft2(scipy.fft.fft2(waves) * transfer)

    def fields(self, image: Array) -> Iterator[Array]:
        raise InputError("A scan's light depends on its probe too. Use result.predict.")

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        gains = instrument.numbers("gains", self.patterns_shape)
        for position, gain in zip(instrument.own[POSITIONS], gains, strict=True):
            yield self.light(image, instrument, self.corners(position), gain)

    def light(self, image: Array, instrument: Instrument, corner: Array, gain: float = 1) -> Array:
        own = instrument.own
        fields = self.propagated(own[PROBE] * shifts.window(image, corner, self.window))
        light = np.sum(np.abs(fields) ** 2, axis=0)
        return gain * shifts.turned(light, shifts.undone(int(own[TURN].item()))) + own[BACKGROUND]

    def seen_and_modelled(self, image: Array, instrument: Instrument, frames: Array) -> Array:
        """The intensities of these frames, with NaN where they are invalid."""
        gains = instrument.numbers("gains", self.patterns_shape)[frames]
        pairs = zip(self.corners(instrument.own[POSITIONS][frames]), gains, strict=True)
        model = [self.light(image, instrument, corner, gain) for corner, gain in pairs]
        return np.array([self.counts.intensities(frames), model])

    def predict(self, image: Array, instrument: Instrument, places: Any) -> Array:
        corners = self.corners(checked_positions(places))
        corners += np.column_stack([corners, np.ones(len(corners))]) @ instrument.own[POSE]
        size = len(corners) * math.prod(self.layout.raw_shape)
        require_memory(16 * size, "The prediction", "Ask for fewer positions.")
        return self.layout.restored(np.stack([self.light(image, instrument, at) for at in corners]))

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        lit, squares = set(self.counts.lit.tolist()), 0.0
        for index, model in enumerate(self.intensities(image, instrument)):
            seen = self.counts.intensities(slice(index, index + 1))[0]
            squares += np.nansum((np.sqrt(model) - np.sqrt(seen)) ** 2) * (index in lit)
        return math.sqrt(squares / self.counts.energies.sum())

    def lit(self, instrument: Instrument = IDEAL) -> Array:
        """Where the object was well lit. With no probe known, where the positions are."""
        own = instrument.own
        if PROBE in own:
            power = np.sum(np.abs(own[PROBE]) ** 2, axis=0)
        else:
            offsets = np.indices(self.window).T - np.floor_divide(self.window, 2)
            power = np.exp(-np.sum(offsets**2, axis=-1).T / (2 * max(self.step, 2) ** 2))
        light = illumination(
            self.object_shape, self.corners(own.get(POSITIONS, self.positions)), power
        )
        return scipy.ndimage.binary_fill_holes(light > _LIT * np.sum(light**2) / light.sum())

    def aligned(self, image: Array, reference: Array, instrument: Instrument) -> Array:
        return laid_over(image, reference, self.lit(instrument))

    def __repr__(self) -> str:
        frames, image = map(format_shape, (self.patterns_shape, self.object_shape))
        return f"<Scan: {frames} of a {image} object>"


def resampled(probes: Array, shape: Shape) -> Array:
    """For far fields that are cropped or padded to `shape`, and as bright on each pixel."""
    spectra = np.fft.fft2(np.fft.ifftshift(probes, (1, 2)), norm="ortho")
    lengths = np.minimum(shape, probes.shape[1:])
    rows, columns = np.ix_(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in lengths))
    new = np.zeros((len(probes), *shape), np.complex64)
    new[:, rows, columns] = spectra[:, rows, columns]
    return np.fft.fftshift(np.fft.ifft2(new, norm="ortho"), (1, 2))


def histogram(shape: Shape, corners: Array, weights: Array | None = None) -> Array:
    pixels = np.ravel_multi_index(tuple(corners.round().astype(int).T), shape, mode="clip")
    return np.bincount(pixels, weights, math.prod(shape)).reshape(shape).astype(np.float32)


def illumination(shape: Shape, corners: Array, power: Array, weights: Array | None = None) -> Array:
    """The sum of `power` over windows with these corners."""
    light = scipy.signal.fftconvolve(histogram(shape, corners, weights), power.astype(np.float32))
    return np.maximum(light[: shape[0], : shape[1]], 0)


def checked_positions(positions: Any, name: str = "The positions") -> Array:
    places = np.atleast_2d(finite_array(positions, name).squeeze())
    if places.shape[-1] != 2 or np.iscomplexobj(places):
        raise InputError(
            f"{name} have shape {format_shape(places.shape)}, but must be a row and a column for "
            "each frame."
        )
    return places.reshape(-1, 2).astype(float)
