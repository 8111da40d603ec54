"""Short sequences of methods, from which Auto and PoissonML make their way."""

import math
from itertools import islice

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import SHOW_EVERY, Step
from napari_phasecut.engines.dense.method import Outcome, Steps
from napari_phasecut.engines.dense.methods.projections import (
    HIO,
    RAAR,
    GerchbergSaxton,
    OverRelaxation,
)
from napari_phasecut.engines.dense.optimisers import untruncated
from napari_phasecut.engines.dense.optimisers.factor import Factor
from napari_phasecut.engines.dense.problem import Problem

_POLISH_STEPS = 300  # the most of L-BFGS on the misfit
_RELAXATION_RANK = 2  # the least at which PhaseCut is more than least squares


def hio_then_over_relaxation(problem: Problem, start: Array | None, tolerance: float) -> Steps:
    """The quickest way through clean data: HIO finds the basin, and over-relaxation descends it."""
    if start is None:
        search = HIO(beta=1.2, iterations=10, tolerance=tolerance)
        start = (yield from search.steps_for(problem, None)).image
    descent = OverRelaxation(iterations=2000, tolerance=tolerance, patience=20)
    end = yield from descent.steps_for(problem, start)
    if end.stopped_because == "converged":
        return end
    return (yield from settle(problem, end.image, tolerance))


def hio_then_raar(problem: Problem, start: Array | None, tolerance: float) -> Steps:
    """HIO and then a damped RAAR, for noisy data, on which over-relaxation does not settle."""
    if start is None:
        start = (yield from HIO(iterations=10, tolerance=tolerance).steps_for(problem, None)).image
    return (yield from settle(problem, start, tolerance))


def brief_projections(problem: Problem) -> Steps:
    """A short try, enough to tell whether some image would fit."""
    start = (yield from HIO(iterations=20).steps_for(problem, None)).image
    start = (yield from RAAR(beta=0.8, iterations=40).steps_for(problem, start)).image
    return (yield from GerchbergSaxton(iterations=10).steps_for(problem, start))


def settle(problem: Problem, start: Array, tolerance: float) -> Steps:
    """A damped RAAR, which converges to a nearby minimum."""
    return RAAR(beta=0.75, iterations=2000, tolerance=tolerance, patience=30).steps_for(
        problem, start
    )


def explore(problem: Problem, start: Array | None, tolerance: float, iterations: int) -> Steps:
    """A nearly undamped RAAR, which leaves local minima, and then a damped one."""
    roam = RAAR(beta=0.99, iterations=iterations, tolerance=tolerance)
    return (
        yield from settle(problem, (yield from roam.steps_for(problem, start)).image, tolerance)
    )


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
