"""The primal-dual method of Helmberg, Rendl, Vanderbei and Wolkowicz (1996).

The dual is max Σy with Z = M − diag(y) ⪰ 0, y being constant in each group. Both sides stay
strictly feasible, so Tr(ZU) bounds the distance from the optimum. Because the constraints
touch only the diagonal, Newton's system for ZU = μI is the entrywise product Z⁻¹∘Uᵀ.
"""

from collections.abc import Generator

import numpy as np
import scipy.linalg

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.modalities.coded.relaxations.lifted import (
    CONVERGED,
    ITERATION_LIMIT,
    Lifted,
    Solution,
    Solving,
)
from napari_phasecut.modalities.coded.relaxations.program import Program

# The method gains a digit in about two iterations, so it has no use for more.
_MOST_ITERATIONS = 100
_PRODUCTS_PER_STEP = 2**29
_SHRINK = 0.7
_TRIES = 40


def solve(program: Program, *, iterations: int, tolerance: float) -> Solving:
    matrix, width, total = program.matrix, program.width, min(iterations, _MOST_ITERATIONS)
    identity = np.eye(len(matrix), dtype=matrix.dtype)
    primal = identity / width
    # M ⪰ 0, so any negative y is strictly feasible.
    slack = matrix + program.problem.energy / len(matrix) * identity
    value, centring = program.value(primal), 0.5
    for done in range(total):
        gap = float(np.vdot(slack, primal).real)
        if program.is_within(gap, value, tolerance):
            return Solution(Lifted(primal), value, done, CONVERGED)
        waiting = Step(program.stage, done, total)
        try:
            mu = centring * gap / len(matrix)
            primal_step, dual_step = yield from _newton(primal, slack, mu, width, waiting)
            primal_length = yield from _step_length(primal, primal_step, waiting)
            dual_length = yield from _step_length(slack, dual_step, waiting)
        except np.linalg.LinAlgError:
            return Solution(Lifted(primal), value, done, "reached the limit of double precision")
        primal = primal + primal_length * primal_step
        slack = slack + dual_length * dual_step
        centring = max(0.2, 1 - min(primal_length, dual_length))
        value = program.value(primal)
        yield from program.report(done + 1, total, value, Lifted(primal) if done % 2 else None)
    return Solution(Lifted(primal), value, total, ITERATION_LIMIT)


def _newton(
    primal: Array, slack: Array, mu: float, width: int, waiting: Step
) -> Generator[Step, None, tuple[Array, Array]]:
    """The changes of U and of Z, with Mehrotra's second-order correction."""
    count = len(primal) // width
    factor = scipy.linalg.cho_factor(slack, check_finite=False)
    inverse = scipy.linalg.cho_solve(factor, np.eye(len(slack)), check_finite=False)
    yield waiting
    system = (inverse * primal.conj()).real.reshape(count, width, count, width).sum(axis=(1, 3))
    factored = scipy.linalg.cho_factor(system)

    def dual_change(shortfall: Array) -> Array:
        wanted = 1 - shortfall.real.reshape(count, width).sum(axis=1)
        return np.repeat(scipy.linalg.cho_solve(factored, wanted), width)[:, None]

    # The predictor aims straight at μ = 0.
    predicted = dual_change(np.zeros(len(primal)))
    aimed = yield from _hermitian_product(inverse, predicted * primal, waiting)
    second_order = predicted * (aimed - primal)
    change = dual_change(mu * inverse.diagonal() + np.einsum("ij,ji->i", inverse, second_order))
    step = yield from _hermitian_product(inverse, change * primal + second_order, waiting)
    return step + mu * inverse - primal, np.diag(-change[:, 0])


def _hermitian_product(left: Array, right: Array, waiting: Step) -> Generator[Step, None, Array]:
    product = np.empty_like(left)
    height = max(1, _PRODUCTS_PER_STEP // left.size)
    for top in range(0, len(left), height):
        yield waiting
        product[top : top + height] = left[top : top + height] @ right
    return (product + product.conj().T) / 2


def _step_length(point: Array, step: Array, waiting: Step) -> Generator[Step, None, float]:
    """A length up to 1 that keeps the point well inside the cone."""
    for tries in range(_TRIES):
        yield waiting
        length = _SHRINK**tries
        try:
            scipy.linalg.cholesky(point + 1.05 * length * step, overwrite_a=True)
        except np.linalg.LinAlgError:
            continue
        return length
    raise np.linalg.LinAlgError("No step stays positive definite.")
