"""Short sequences of methods, from which Auto and PoissonML make their way."""

import math
from itertools import islice

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers import untruncated
from napari_phasecut.solvers.factor import Factor
from napari_phasecut.solvers.method import SHOW_EVERY, Outcome, Step, Steps
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.projections import HIO, RAAR, OverRelaxation

_POLISH_STEPS = 300
_RELAXATION_RANK = 2
_HOP_ITERATIONS = 300
_LONG_HOP_ITERATIONS = 5000
_LONG_HOP_EVERY = 12
_MOST_HOPS = 240
# Hops times detector pixels: some seconds' work. Large problems rarely need any.
_HOP_BUDGET = 2**20


def sprint(problem: Problem, start: Array | None, tolerance: float) -> Steps:
    """The quickest way through clean data: HIO finds the basin, and over-relaxation descends it."""
    if start is None:
        search = HIO(beta=1.2, iterations=10, tolerance=tolerance)
        start = (yield from search._run(problem, None)).image
    descent = OverRelaxation(iterations=2000, tolerance=tolerance, patience=20)
    end = yield from descent._run(problem, start)
    if end.stopped_because == "converged":
        return end
    return (yield from settle(problem, end.image, tolerance))


def settle(problem: Problem, start: Array, tolerance: float) -> Steps:
    return RAAR(beta=0.75, iterations=2000, tolerance=tolerance, patience=30)._run(problem, start)


def explore(problem: Problem, start: Array | None, tolerance: float, iterations: int) -> Steps:
    """A nearly undamped RAAR, which leaves local minima, and then the descent."""
    roam = RAAR(beta=0.99, iterations=iterations, tolerance=tolerance)
    return (yield from settle(problem, (yield from roam._run(problem, start)).image, tolerance))


def hop(problem: Problem, best: Array, tolerance: float) -> Steps:
    """Start again and again from shifts and twins of the best image.

    Coarse masks barely tell those apart, so each is a deep local minimum.
    """
    least = problem.misfit(best)
    axes = tuple(range(best.ndim))
    hops = max(1, min(_MOST_HOPS, _HOP_BUDGET // problem.data.amplitudes.size))
    for number in range(1, hops + 1):
        if number % _LONG_HOP_EVERY:
            start = np.flip(best).conj() if problem.rng.random() < 0.5 else best
            start = np.roll(start, problem.rng.integers(-1, 2, best.ndim), axes)
            image = (yield from explore(problem, start, tolerance, _HOP_ITERATIONS)).image
        else:
            # Shifts by a fraction of a pixel lie along a shallow valley, which HIO drifts down.
            length = _LONG_HOP_ITERATIONS
            drift = HIO(beta=0.5, iterations=length, patience=length, tolerance=tolerance)
            image = (yield from drift._run(problem, best)).image
            image = (yield from settle(problem, image, tolerance)).image
        if (misfit := problem.misfit(image)) < least:
            best, least = image, misfit
        if least <= tolerance:
            break
    return Outcome(best, "ran its hops", least <= tolerance)


def relax(problem: Problem) -> Steps:
    """Untruncated PhaseCut from a random start. Slower, but noise does not mislead it."""
    return untruncated.solve(
        problem,
        None,
        real=problem.signal != "complex",
        rank=_RELAXATION_RANK,
        max_rank=_RELAXATION_RANK,
        iterations=400,
    )


def relax_memory(problem: Problem) -> float:
    return untruncated.memory(problem, real=problem.signal != "complex", max_rank=_RELAXATION_RANK)


def polish(problem: Problem, start: Array) -> Steps:
    """The nearest minimum of the misfit, by L-BFGS."""
    factor = Factor(problem, real=problem.signal != "complex")
    factor.start_from(start)
    descent = factor.descend(1e-4, nonnegative=problem.signal == "nonnegative")
    for done, objective in enumerate(islice(descent, _POLISH_STEPS)):
        image = None if done % SHOW_EVERY else problem.constrain(factor.leading_image())
        misfit = math.sqrt(objective / problem.energy)
        yield Step("Least squares", done, _POLISH_STEPS, image, misfit)
    return Outcome(problem.constrain(factor.leading_image()), "the misfit stopped falling", True)
