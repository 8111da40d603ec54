"""What tells a right support from a wrong one, where the misfit cannot.

A looser support always fits better, since it fits the noise too. It does not predict pixels that
were left out of the fit any better (Favre-Nicolin, Leake and Chushkin, 2020).
"""

from functools import reduce

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.cdi.data import proposal_of

# Neighbours in an oversampled pattern predict a single pixel, so whole islands are left out.
_ISLAND_WIDTH = 3
_ONE_IN = 20  # one island in so many is held out
# An island with more of the light than this is needed for the fit, and would dominate the score.
_BRIGHTEST_SHARE = 0.01
_NEARLY_ALL = 0.75  # a ball round zero frequency is behind the beamstop if this share is invalid


def is_bare(problem: Problem) -> bool:
    """Whether the one mask is only a support, so that the pattern is the object's own."""
    masks, lit = problem.data.masks, problem.lit
    return len(masks) == 1 and not np.any(lit & (masks[0] != masks.flat[lit.argmax()]))


def held_out_islands(data: Measurements) -> Array:
    """A number from 1 for each held-out pixel, shared by an island and its mirror; 0 elsewhere.

    They are spread evenly from bright to dark, and depend on the data alone, so that the scores
    of different starts compare. In 3D an island runs through every frame: a detector pixel makes
    the same error in all of them, which the other frames would predict.
    """
    light = np.square(data.amplitudes / data.amplitudes.max()).sum(axis=0, dtype=np.float32)
    if light.ndim == 3:
        light = light.sum(axis=0)
    blocks = []
    for axis, length in enumerate(light.shape):
        block = (np.fft.fftfreq(length, 1 / length) / _ISLAND_WIDTH).round().astype(int)
        reach = int(np.abs(block).max())
        blocks.append(block + reach)
        summed = np.zeros((2 * reach + 1, *np.delete(light.shape, axis)), np.float32)
        for index, layer in zip(blocks[-1], np.moveaxis(light, axis, 0), strict=True):
            summed[index] += layer
        light = np.moveaxis(summed, 0, axis)
    pairs = (light.ravel() + light.ravel()[::-1])[: light.size // 2]
    ranked = np.argsort(-pairs, kind="stable")
    chosen = ranked[pairs[ranked] <= _BRIGHTEST_SHARE * light.sum()][_ONE_IN // 4 :: _ONE_IN]
    numbers = np.zeros(light.size, np.int32)
    numbers[chosen] = numbers[-1 - chosen] = np.arange(1, len(chosen) + 1)
    return np.broadcast_to(numbers.reshape(light.shape)[np.ix_(*blocks)], data.detector_shape)


def hidden_speckles(problem: Problem) -> float:
    """About how many speckles a beamstop covers, for an object half as wide as the mask."""
    data = problem.data
    if data.valid is None or not is_bare(problem) or data.valid.flat[0]:
        return 0.0
    squares = (np.fft.fftfreq(length).astype(np.float32) ** 2 for length in data.detector_shape)
    shells = (np.sqrt(reduce(np.add.outer, squares)) * max(data.detector_shape)).astype(int).ravel()
    within, hidden = (np.cumsum(np.bincount(shells, w)) for w in (None, ~data.valid[0].ravel()))
    # The widest ball round zero frequency that is nearly all hidden.
    pixels = hidden[hidden >= _NEARLY_ALL * within].max(initial=0)
    proposal = proposal_of(data)
    room = proposal if proposal is not None and problem.lit.all() else problem.lit
    return float(pixels / shells.size * np.count_nonzero(room) / 2 ** len(problem.shape))
