"""The whole PhaseCut relaxation at low rank, with FFTs only and memory linear in the pixels."""

from collections.abc import Generator

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import SHOW_EVERY, Step
from napari_phasecut.engines.dense.method import Outcome, Steps
from napari_phasecut.engines.dense.optimisers.factor import Factor
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.kernels import sweep_kernels

# A misfit of 1e-5: the relaxation is then solved, since no objective is below 0.
_EXACT_FIT = 1e-10
# Below this ratio of the second eigenvalue to the first, the leading image is tried by itself.
_NEARLY_RANK_ONE = 0.02


def memory(problem: Problem, *, real: bool, max_rank: int) -> float:
    return 1.5 * Factor.memory(problem, max_rank, real=real)


def solve(
    problem: Problem,
    start: Array | None,
    *,
    real: bool,
    rank: int = 2,
    max_rank: int = 8,
    iterations: int = 1000,
    tolerance: float = 1e-3,
) -> Steps:
    """Solve PhaseCut, or PhaseCutR if `real`, and return the rounded image.

    The rank doubles for as long as that lowers the objective by over `tolerance` of itself.
    Invalid pixels are left free.
    """
    factor = Factor(problem, real=real)
    if start is not None:
        factor.start_from(start)
    factor.grow(rank)
    descent = _Descent(factor, iterations, tolerance)
    previous = np.inf
    while True:
        yield from descent.steps()
        gained = previous - factor.objective > tolerance * factor.objective
        values = factor.principal()[0]
        # A minimum that does not use its whole rank is the global one.
        solved = descent.is_exact or not gained or values[-1] < tolerance**2 * values[0]
        if solved or descent.is_spent or factor.rank >= max_rank:
            break
        previous = factor.objective
        factor.grow(min(max_rank, 2 * factor.rank))

    solved = descent.is_exact or (solved and not descent.is_spent)
    limit = "reached the iteration limit" if descent.is_spent else "reached the rank limit"
    rounded, rounded_objective = _round(factor)
    details = {
        "relaxation objective": problem.absolute(factor.objective),
        "rounded objective": problem.absolute(rounded_objective),
        "eigenvalue ratio": values[1] / values[0] if len(values) > 1 else 0.0,
        "rank": factor.rank,
    }
    return Outcome(problem.constrain(rounded), "converged" if solved else limit, solved, details)


class _Descent:
    """Descent at whatever rank the factor has, within one budget of iterations."""

    def __init__(self, factor: Factor, iterations: int, tolerance: float) -> None:
        self._factor, self._iterations, self._tolerance = factor, iterations, tolerance
        self._done = 0
        self._rank_one_ratio = _NEARLY_RANK_ONE

    @property
    def is_exact(self) -> bool:
        return self._factor.objective <= _EXACT_FIT * self._factor.problem.energy

    @property
    def is_spent(self) -> bool:
        return self._done >= self._iterations

    def steps(self) -> Generator[Step, None, None]:
        factor = self._factor
        for _ in factor.descend(self._tolerance / 10):
            yield self._step(factor)
            if self._done % SHOW_EVERY == 0 and factor.rank > 1:
                yield from self._try_rank_one()
            if self.is_exact or self.is_spent:
                return

    def _try_rank_one(self) -> Generator[Step, None, None]:
        """Spare images fade slowly, so test whether the leading one fits exactly by itself."""
        factor = self._factor
        values, leading = factor.principal()
        if values[1] > self._rank_one_ratio * values[0]:
            return
        self._rank_one_ratio = values[1] / values[0] / 10
        single = Factor(factor.problem, real=factor.real)
        single.assign(leading[None])
        for objective in single.descend(0.1):
            if objective <= _EXACT_FIT * factor.problem.energy:
                factor.assign(single.images)
                return
            if self.is_spent:
                return
            yield self._step(single)

    def _step(self, shown: Factor) -> Step:
        self._done += 1
        problem = shown.problem
        image = None if self._done % SHOW_EVERY else problem.constrain(shown.leading_image())
        objective = problem.absolute(self._factor.objective)
        stage = "PhaseCutReal" if shown.real else "PhaseCut"
        return Step(stage, self._done, self._iterations, image, None, objective)


def _round(factor: Factor) -> tuple[Array, float]:
    """x = A†(b∘u) for the phases u of the leading component, and that image's objective."""
    single = Factor(factor.problem, real=factor.real)
    single.assign(factor.principal()[1][None])
    transform, rounded = single.transform, np.empty_like(single.images)
    nothing_carried = np.zeros((0, 0, 0), factor.problem.real_dtype)
    factors = np.zeros(2, factor.problem.real_dtype)
    transform.expose(single.images)
    transform.sweep(
        sweep_kernels.sweep_projection, single.target.amplitudes, nothing_carried, factors
    )
    transform.collect(rounded)
    single.assign(rounded)
    return single.leading_image(), single.objective
