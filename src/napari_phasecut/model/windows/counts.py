"""Many frames in the type in which they were stored, and corrected a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_phasecut.model.checks import Array, Shape

_BATCH_VALUES = 2**20
# A frame with less than this share of the median one's light had no beam.
_BLANK = 1e-2


@dataclass(frozen=True, eq=False)
class Counts:
    """The intensity is (value − dark)·scale. A scale of NaN marks a pixel that is never valid."""

    values: Array
    scale: Array
    dark: Array
    #: Values from this one up are invalid, and so is NaN.
    saturation: float
    #: Whether the frames are alike in brightness, so that one which is all but dark is a fault.
    are_alike: bool = True

    @property
    def shape(self) -> Shape:
        return self.values.shape

    def intensities(self, frames: Array | slice) -> Array:
        """In single precision, never negative, and NaN where a pixel is invalid."""
        stored = self.values[frames]
        light = np.subtract(stored, self.dark, dtype=np.float32)
        light *= self.scale
        light[stored >= self.saturation] = np.nan
        return np.maximum(light, 0, out=light)

    def batches(self) -> Iterator[slice]:
        return batches(self.shape)

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        energies, total, count = np.zeros(self.shape[0]), *np.zeros((2, *self.shape[1:]))
        for batch in self.batches():
            light = self.intensities(batch)
            is_valid = ~np.isnan(light)
            np.fmax(light, 0, out=light)
            energies[batch] = light.sum(axis=(1, 2))
            total += light.sum(axis=0)
            count += is_valid.sum(axis=0)
        return energies, np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)

    @property
    def energies(self) -> Array:
        """Each frame's light on its valid pixels."""
        return self._totals[0]

    @property
    def mean(self) -> Array:
        """Of the frames, with NaN where none is valid."""
        return self._totals[1]

    @cached_property
    def unit(self) -> float:
        return float(np.nanmean(self.mean))

    @cached_property
    def lit(self) -> Array:
        """The indices of the frames that are not blank."""
        usual = np.median(self.energies[self.energies > 0]) if self.energies.any() else 0
        return np.flatnonzero(self.energies > _BLANK * usual * self.are_alike)


def batches(shape: Shape) -> Iterator[slice]:
    size = max(1, _BATCH_VALUES // (shape[-2] * shape[-1]))
    return (slice(first, first + size) for first in range(0, shape[0], size))
