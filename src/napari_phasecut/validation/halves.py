"""Half-data reconstructions: the one procedure, and the ways to split data for it.

The data are split into two halves whose noise is independent, each half is reconstructed, and the
two images are compared with each other and with the result (`frc.Repeat`).
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator
from typing import Generic, TypeVar

import numpy as np
import scipy.spatial

from napari_phasecut.base.arrays import mirrored
from napari_phasecut.base.checks import Array
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.shells import Spacing

# Beyond so many photons a pixel, parting them makes no difference.
_MOST_PHOTONS = 1e15


Half = TypeVar("Half")
Report = TypeVar("Report")


class HalfData(ABC, Generic[Half, Report]):
    """A modality supplies how its data are split, and how its solver takes one half.

    Parameters
    ----------
    whole : ndarray
        The image from all of the data.
    spacing : tuple of float or None
        Its pixel size along each axis, in Å.
    lit : ndarray of bool, optional
        For an object that fills the field: where the image means anything. None is an isolated one.
    """

    #: False where the data hold no noise to split, so that both halves get all of them.
    is_split = True

    def __init__(self, whole: Array, spacing: Spacing, lit: Array | None = None) -> None:
        self.whole, self.spacing, self.lit = whole, spacing, lit

    @abstractmethod
    def split(self) -> Iterable[Half]:
        """The two halves, in whatever form `reconstruct` takes."""

    @abstractmethod
    def reconstruct(self, half: Half, number: int) -> Generator[Report, None, Array]:
        """The image of half 0 or 1, in the units of `whole` and laid over it.

        It reports as it goes, so that Stop can act.
        """

    def run(self) -> Generator[Report, None, Repeat]:
        images = []
        for number, half in enumerate(self.split()):
            images.append((yield from self.reconstruct(half, number)))
        if self.lit is None:
            return Repeat.of(self.whole, np.stack(images), self.spacing, from_halves=self.is_split)
        return Repeat.of_field(self.whole, np.stack(images), self.lit, self.spacing)


def split_photons(amplitudes: Array, photon: float, rng: np.random.Generator) -> Array:
    """Two stacks of patterns, each scaled to the whole's brightness.

    Each photon goes to either by the toss of a coin. Values that are not whole photons are parted
    in the same proportion as the nearest whole number, which gives them the same variance.
    """
    parted = np.empty((2, *amplitudes.shape), amplitudes.dtype)
    for index, pattern in enumerate(amplitudes):
        lit = pattern > 0
        counts = np.clip(np.square(pattern[lit] / np.sqrt(photon)).round(), 1, _MOST_PHOTONS)
        share = np.zeros(pattern.shape)
        share[lit] = rng.binomial(counts.astype(np.int64), 0.5) / counts
        if np.array_equal(pattern, mirrored(pattern)):
            # It has been made symmetric, so q and −q hold the same photons.
            order = np.arange(pattern.size).reshape(pattern.shape)
            share = np.where(order < mirrored(order), share, mirrored(share))
        parted[:, index] = pattern * np.sqrt([2 * share, 2 - 2 * share])
    return parted


def split_positions(corners: Array, frames: Array) -> tuple[Array, Array]:
    """Two sets of the `frames`, each of which covers the object. `corners` are their places.

    Each frame goes to the half that has fewer of its nearest neighbours.
    """
    count, sides = min(len(frames), 7), np.zeros(len(frames))
    distances, neighbours = scipy.spatial.KDTree(corners[frames]).query(corners[frames], count)
    for index, (apart, near) in enumerate(zip(distances, neighbours, strict=True)):
        sides[index] = -1 if sides[near] @ (apart + 1e-3) ** -4 > 0 else 1
    return frames[sides > 0], frames[sides < 0]


def split_pixels(frames: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Two copies of the frames, each with NaN at a random half of the pixels."""
    sides = rng.integers(2, size=frames.shape, dtype=np.uint8)
    return (np.where(sides == side, frames, np.nan) for side in range(2))
