"""The paper's block coordinate descent, on the whole of U or on a factor of U = VV*."""

import math

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels.jit import kernel
from napari_phasecut.modalities.coded.relaxations.lifted import (
    CONVERGED,
    CYCLE_LIMIT,
    RANK_LIMIT,
    Lifted,
    Solution,
    Solving,
)
from napari_phasecut.modalities.coded.relaxations.program import Program

_PRODUCTS_PER_STEP = 2**25
# Rounding costs about as much as this many products for each detector pixel.
_PRODUCTS_PER_PIXEL = 32
# Without some noise the rank could never rise above that of the start.
_START_NOISE = 0.1


def solve_whole(program: Program, *, nu: float, cycles: int, tolerance: float) -> Solving:
    """A row of U and its column at a time.

    With c the i-th column of M off the diagonal and x = Uc: U_i ← −sqrt((1 − ν)/(x*c))·x.
    """
    matrix = program.matrix
    lifted = np.eye(len(matrix), dtype=matrix.dtype)
    stride = max(1, _PRODUCTS_PER_STEP // matrix.size)
    # Below this, M's entries are the rounding errors of its FFTs.
    negligible = (1e-14 * program.kept.energy / len(matrix)) ** 2
    settling = _Settling(program, tolerance)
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


def solve_low_rank(
    program: Program, phases: Array | None, *, rank: int, cycles: int, tolerance: float
) -> Solving:
    """A row of V at a time, from a random factor or from near the given phases."""
    matrix, width, count = program.matrix, program.width, len(program.kept)
    factor = _first_factor(program, phases, min(rank, len(matrix)))
    groups = np.arange(count)
    blocks = matrix.reshape(count, width, count, width)[groups, :, groups, :]
    shifts = np.ascontiguousarray(np.linalg.eigvalsh(blocks)[:, -1])

    products = matrix.size * len(factor)
    stride = max(1, count * _PRODUCTS_PER_STEP // products)
    rounding = _PRODUCTS_PER_PIXEL * program.problem.data.amplitudes.size
    show_every = max(5, math.ceil(5 * rounding / products)) if stride >= count else 1
    settling = _Settling(program, tolerance)
    value = math.inf
    for done in range(1, cycles + 1):
        previous, value = value, 0.0
        for first in range(0, count, stride):
            if first:
                yield from program.report(done - 1, cycles, previous if done > 1 else None)
            value += _update_rows(matrix, factor, shifts, first, min(first + stride, count))
        shown = Lifted(factor, is_factor=True) if done % show_every == 0 else None
        yield from program.report(done, cycles, value, shown)
        if settling.reached(value):
            final = Lifted(factor, is_factor=True)
            # No objective is below 0, whatever the rank.
            solved = final.has_spare_rank or program.is_within(value, value, tolerance)
            return Solution(final, value, done, CONVERGED if solved else RANK_LIMIT)
    return Solution(Lifted(factor, is_factor=True), value, cycles, CYCLE_LIMIT)


def _first_factor(program: Program, phases: Array | None, rank: int) -> Array:
    factor = program.problem.rng.standard_normal((rank, 2 * len(program.kept))).view(np.complex128)
    if phases is not None:
        factor *= _START_NOISE
        factor[0] = phases
    factor /= np.linalg.norm(factor, axis=0)
    return factor.view(program.matrix.dtype)


@kernel
def _update_rows(matrix: Array, factor: Array, shifts: Array, first: int, last: int) -> float:
    """V_i ← (σ_i V_i − (MV)_i), normalised, where σ_i is the norm of M's diagonal block.

    That is the exact minimum for a block of one, and never a rise for a block of two.
    Returns these rows' share of Tr(MU), which counts each pair of rows at the later one.
    """
    rank, size = factor.shape
    width = size // len(shifts)
    earlier = np.empty((width, rank), matrix.dtype)
    direction = np.empty((width, rank), matrix.dtype)
    value = 0.0
    for group in range(first, last):
        top = group * width
        length = 0.0
        for i in range(width):
            row = matrix[top + i]
            for r in range(rank):
                earlier[i, r] = np.dot(row[:top], factor[r, :top])
                later = np.dot(row[top:], factor[r, top:])
                direction[i, r] = shifts[group] * factor[r, top + i] - earlier[i, r] - later
                length += direction[i, r].real ** 2 + direction[i, r].imag ** 2
        if length > 1e-200:
            for i in range(width):
                for r in range(rank):
                    factor[r, top + i] = direction[i, r] * (1 / math.sqrt(length))
        for i in range(width):
            for r in range(rank):
                product = 2 * earlier[i, r]
                for j in range(width):
                    product += matrix[top + i, top + j] * factor[r, top + j]
                value += (product * factor[r, top + i].conjugate()).real
    return value


class _Settling:
    """Tells when a descent has converged, from its value after each cycle."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self._program, self._tolerance = program, tolerance
        self._previous, self._cycles = np.inf, 0

    def reached(self, value: float) -> bool:
        self._cycles += 1
        # Descent slows down, so allow for as many cycles again at the present pace.
        to_come = self._cycles * (self._previous - value)
        self._previous = value
        return self._program.is_within(to_come, value, self._tolerance)
