"""Many frames in the type in which they were stored, and corrected a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.detector.response import LINEAR, Response
from napari_phasecut.engines.patches import screening

# Pixels that are corrected at once, which bounds the temporaries.
_BATCH_VALUES = 2**20
# A sample has at most so many frames and so many pixels, but aims for at least `FEWEST` frames.
SAMPLED_FRAMES = 128
_SAMPLED_VALUES = 2**24
FEWEST = 8


@dataclass(frozen=True, eq=False)
class Counts:
    """The intensity is (value − dark)·scale, of the light that the `response` gives for each.

    A scale of NaN marks a pixel that is never valid.
    """

    values: Array
    scale: Array
    dark: Array
    #: Values from this one up are invalid, and so is NaN.
    saturation: float
    #: Whether the frames are alike in shape, as a scan's are, so that an unlike one may be a fault.
    are_alike: bool = True
    response: Response = LINEAR

    @property
    def shape(self) -> Shape:
        return self.values.shape

    def intensities(self, frames: Array | slice) -> Array:
        """In single precision, never negative, and NaN where a pixel is invalid."""
        stored = self.values[frames]
        light = self.response.light(stored)
        light -= self.response.light(self.dark)
        light *= self.scale
        light[stored >= self.saturation] = np.nan
        return np.maximum(light, 0, out=light)

    def frame(self, index: int) -> Array:
        return self.intensities(slice(index, index + 1))[0]

    def batches(self) -> Iterator[slice]:
        return batches(self.shape)

    @cached_property
    def _survey(self) -> tuple[Array, Array, Array, Array]:
        """Each frame's energy, and whether it is blank, far too bright or suspect."""
        energies, likenesses = np.zeros((2, self.shape[0]))
        if not self.are_alike:
            for batch in self.batches():
                energies[batch] = np.fmax(self.intensities(batch), 0).sum(axis=(1, 2))
            return energies, energies <= 0, *np.zeros((2, len(energies)), bool)
        odds = screening.beam_odds(self.intensities(sampled(self.shape)))
        for batch in self.batches():
            light = np.fmax(self.intensities(batch), 0)
            energies[batch], likenesses[batch] = screening.energies_and_likenesses(light, odds)
        return energies, *screening.sorted_out(energies, likenesses)

    @property
    def energies(self) -> Array:
        """Each frame's light on its valid pixels."""
        return self._survey[0]

    @property
    def blank(self) -> Array:
        """The indices of the frames that had no beam."""
        return np.flatnonzero(self._survey[1])

    @property
    def too_bright(self) -> Array:
        return np.flatnonzero(self._survey[2])

    @property
    def suspects(self) -> Array:
        """Those among the `lit` that may be garbage."""
        return np.flatnonzero(self._survey[3])

    @cached_property
    def lit(self) -> Array:
        """The indices of the frames that are neither blank nor far too bright."""
        return np.flatnonzero(~(self._survey[1] | self._survey[2]))

    @cached_property
    def sound(self) -> Array:
        return np.setdiff1d(self.lit, self.suspects)

    @cached_property
    def mean(self) -> Array:
        """Of the frames, with NaN where none is valid. Of a scan's, only the sound ones count."""
        frames, weights = np.arange(self.shape[0]), np.ones(self.shape[0], np.float32)
        if self.are_alike and len(self.sound):
            frames, weights = self.sound, screening.capped(self.energies, self.sound).astype("f4")
        total, count = np.zeros((2, *self.shape[1:]))
        for batch in batches((len(frames), *self.shape[1:])):
            light = self.intensities(frames[batch])
            count += np.sum(~np.isnan(light), axis=0)
            total += np.einsum("k,kij->ij", weights[frames[batch]], np.fmax(light, 0, out=light))
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)

    @cached_property
    def unit(self) -> float:
        return float(np.nanmean(self.mean))


def sampled(shape: Shape) -> Array:
    """The indices of a few frames, from the first to the last."""
    count = np.clip(_SAMPLED_VALUES // (shape[-2] * shape[-1]), FEWEST, SAMPLED_FRAMES)
    return np.unique(np.linspace(0, shape[0] - 1, count).astype(int))


def batches(shape: Shape) -> Iterator[slice]:
    size = max(1, _BATCH_VALUES // (shape[-2] * shape[-1]))
    return (slice(first, first + size) for first in range(0, shape[0], size))
