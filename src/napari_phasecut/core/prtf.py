"""The phase retrieval transfer function: how well independent starts agree at each frequency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.arrays import unit_phases
from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.validation.shells import NYQUIST, shells

THRESHOLD = 1 / math.e


@dataclass(frozen=True, eq=False)
class PRTF:
    """The phase retrieval transfer function: |mean of the starts' phase factors|, by frequency.

    Where the pixel's size differs by axis, the shells are spheres in physical frequency, and the
    pixel is the largest.

    Attributes
    ----------
    frequency : ndarray, shape (shells,)
        The middle of each shell, in cycles per object pixel.
    transfer : ndarray, shape (shells,)
        The mean over each shell, from 0 to 1. It is 1 where all starts agree.
    chance : float
        What as many random phases would give: a few starts always seem to agree a little.
    """

    frequency: Array
    transfer: Array
    chance: float

    @property
    def threshold(self) -> float:
        """1/e of the way from chance to full agreement."""
        return self.chance + THRESHOLD * (1 - self.chance)

    @property
    def resolution(self) -> float:
        """The full period, in object pixels, at which the curve first falls below `threshold`."""
        below = np.flatnonzero(self.transfer < self.threshold)
        return 1 / (float(self.frequency[below[0]]) if len(below) else NYQUIST)


def prtf(aligned: Sequence[Array], data: Data) -> PRTF:
    """Of images that are already aligned, over the valid pixels."""
    detector = data.patterns_shape[1:]
    shell, centres = shells(detector, data.spacing, max(detector) // 4)
    count = len(centres)
    sums, counts = np.zeros(count), np.zeros(count)
    for index, fields in enumerate(zip(*map(data.fields, aligned), strict=True)):
        phases = sum(map(unit_phases, fields))
        used = (shell < count) & (True if data.valid is None else data.valid[index])
        sums += np.bincount(shell[used], np.abs(phases)[used] / len(aligned), count)
        counts += np.bincount(shell[used], minlength=count)
    seen = counts > 0
    # The mean length of a random walk of n unit steps is about sqrt(πn)/2.
    chance = math.sqrt(math.pi / len(aligned)) / 2
    return PRTF(centres[seen], sums[seen] / counts[seen], chance)
