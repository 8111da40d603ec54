"""The paper's block coordinate descent on the whole of U, a row and its column at a time."""

import math

import numpy as np

from napari_phasecut.solvers.relaxations.lifted import (
    CONVERGED,
    CYCLE_LIMIT,
    Lifted,
    Solution,
    Solving,
)
from napari_phasecut.solvers.relaxations.program import Program, Settling

_PRODUCTS_PER_STEP = 2**25


def solve(program: Program, *, nu: float, cycles: int, tolerance: float) -> Solving:
    """With c the i-th column of M off the diagonal and x = Uc: U_i ← −sqrt((1 − ν)/(x*c))·x."""
    matrix = program.matrix
    lifted = np.eye(len(matrix), dtype=matrix.dtype)
    stride = max(1, _PRODUCTS_PER_STEP // matrix.size)
    # Below this, M's entries are the rounding errors of its FFTs.
    negligible = (1e-14 * program.kept.energy / len(matrix)) ** 2
    settling = Settling(program, tolerance)
    value = program.value(lifted)
    for done in range(1, cycles + 1):
        for i in range(len(matrix)):
            column = matrix[i].conj()
            column[i] = 0
            direction = lifted @ column
            gamma = np.vdot(direction, column).real
            # Other updates can leave this column closer to the boundary than ν allows, and the
            # printed step would then go uphill.
            present = (lifted[i] @ column).real
            if gamma > negligible and (lowered := -math.sqrt((1 - nu) * gamma)) < present:
                direction *= lowered / gamma
                direction[i] = 1
                lifted[:, i], lifted[i] = direction, direction.conj()
                value += 2 * (lowered - present)
            if (i + 1) % stride == 0:
                yield from program.report(done - 1, cycles, value)
        shown = Lifted(lifted) if done % 10 == 1 or stride < len(matrix) else None
        yield from program.report(done, cycles, value, shown)
        if settling.reached(value):
            return Solution(Lifted(lifted), value, done, CONVERGED)
    return Solution(Lifted(lifted), value, cycles, CYCLE_LIMIT)
