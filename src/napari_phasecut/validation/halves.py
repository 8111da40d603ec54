"""Counts parted at random into two halves, whose noise is independent."""

import numpy as np

from napari_phasecut.base.arrays import mirrored
from napari_phasecut.base.checks import Array

# Beyond so many photons a pixel, parting them makes no difference.
_MOST_PHOTONS = 1e15


def halves(amplitudes: Array, photon: float, rng: np.random.Generator) -> Array:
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
