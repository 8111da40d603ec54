"""A search for shifts of the masks by whole pixels, too far for a gradient to find."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.optimisers.joint import JointLikelihood
from napari_phasecut.engines.dense.optimisers.likelihood import Counts, Estimate
from napari_phasecut.engines.dense.optimisers.posterior import Descent
from napari_phasecut.fitting import lbfgs

_STAGE = "Aligning the masks"
# Pixels over which a mask is sought, for an object of so many axes.
_REACH = {1: 8, 2: 4, 3: 2}
_ROUNDS = 4  # the most times that every mask is moved
_ITERATIONS = 30  # of the fit after each round
_OFF_CENTRE = 0.75  # pixels; a larger mean shift of the masks is given to the image instead


def align(
    likelihood: JointLikelihood, estimate: Estimate, counts: Counts
) -> Generator[Step, None, Estimate]:
    """Move the masks and let the image follow, for as long as that fits better."""
    least = likelihood.score(estimate, counts)
    movable = np.flatnonzero(np.logical_not(likelihood.is_uniform))
    for _ in range(_ROUNDS if len(movable) > 1 else 0):
        moves = np.zeros_like(estimate.numbers["mask_shifts"])
        for index in movable:
            moves[index] = yield from _best_move(likelihood, int(index), estimate, counts)
        if not moves.any():
            break
        shifts = estimate.numbers["mask_shifts"] + moves
        # A shift that all masks share only moves the image.
        mean = shifts[movable].mean(axis=0)
        shifts[movable] -= (common := np.round(mean) * (np.abs(mean) > _OFF_CENTRE))
        image = scipy.ndimage.shift(estimate.image, -common, order=0, mode="nearest")
        moved = Estimate(image, estimate.numbers | {"mask_shifts": shifts})
        descent = Descent(likelihood, moved, counts)
        yield from descent.steps(_STAGE, _ITERATIONS, lbfgs.Plateau(0))
        if (score := likelihood.score(moved := descent.estimate(), counts)) >= least:
            break
        estimate, least = moved, score
    return estimate


def _best_move(
    likelihood: JointLikelihood, index: int, estimate: Estimate, counts: Counts
) -> Generator[Step, None, Array]:
    """The shift of one mask that best suits an image fitted to the other patterns.

    An image fitted to its own pattern too would favour the shift that it has already.
    """
    others = counts.weights.copy()
    others[index] = 0
    descent = Descent(likelihood, estimate, replace(counts, weights=others), fixed=True)
    yield from descent.steps(_STAGE, _ITERATIONS // 2, lbfgs.Plateau(0))
    estimate = descent.estimate()
    axes = estimate.image.ndim
    reach, scores = _REACH[axes], []
    for score in likelihood.shifted_scores(index, reach, estimate, counts):
        scores.append(score)
        yield Step(_STAGE, 0, 1)
    return np.subtract(np.unravel_index(np.argmin(scores), (2 * reach + 1,) * axes), reach)
