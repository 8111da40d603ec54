"""Basin hopping among shifts and twins, which are deep local minima under coarse masks."""

import math

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import relative_error
from napari_phasecut.engines.dense.method import Outcome, Steps
from napari_phasecut.engines.dense.methods import sequences
from napari_phasecut.engines.dense.optimisers import newton
from napari_phasecut.engines.dense.problem import Problem

_HOP_ITERATIONS = 300  # of nearly undamped RAAR, after each hop
_LONGEST_SHIFT = 1.5  # of a hop, in pixels along each axis
# A chain soon settles among one family of minima, so several short ones beat a long one.
_CHAIN_LENGTH = 40
_MOST_HOPS_PER_RESTART = 64
# Hops times detector pixels, for each restart. Large problems rarely need any.
_HOP_BUDGET = 2**17
# Two chains whose images differ by less than this relative error have found the same one.
_SAME_IMAGE = 1e-2


def search(
    problem: Problem, best: Array, tolerance: float, restarts: int, *, with_newton: bool
) -> Steps:
    """Chains of hops, the first from `best` and the others from noise.

    A wrong image can fit within the tolerance here. The search therefore ends early only on a fit
    that is exact to rounding, or on one within the tolerance that a second chain finds again.
    """
    each = min(_MOST_HOPS_PER_RESTART, _HOP_BUDGET / problem.data.amplitudes.size)
    hops = math.ceil(restarts * each)
    for done in range(0, hops, _CHAIN_LENGTH):
        start = None if done else best
        end = yield from _chain(problem, start, tolerance / 10, min(_CHAIN_LENGTH, hops - done))
        candidates = [best, end.image]
        if with_newton:
            end = yield from newton.solve(problem, end.image)
            candidates.append(end.image)
        earlier, best = best, min(candidates, key=problem.misfit)
        if problem.misfit(best) > tolerance:
            continue
        if end.converged or (done and relative_error(earlier, end.image) < _SAME_IMAGE):
            return Outcome(best, "converged", True)
    return Outcome(best, "ran its hops", False)


def _chain(problem: Problem, best: Array | None, tolerance: float, hops: int) -> Steps:
    """Start again and again from a shift of the best image, or of its twin."""
    if best is None:
        best = (yield from sequences.explore(problem, None, tolerance, _HOP_ITERATIONS)).image
    least = problem.misfit(best)
    for _ in range(hops):
        if least <= tolerance:
            break
        start = np.flip(best).conj() if problem.rng.random() < 0.5 else best
        shift = problem.rng.uniform(-_LONGEST_SHIFT, _LONGEST_SHIFT, best.ndim)
        start = scipy.ndimage.shift(start, shift, mode="grid-wrap")
        image = (yield from sequences.explore(problem, start, tolerance, _HOP_ITERATIONS)).image
        if (misfit := problem.misfit(image)) < least:
            best, least = image, misfit
    return Outcome(best, "ran its hops", least <= tolerance)
