"""Block coordinate descent on a factor of U = VV*, a row of V at a time."""

import math

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.kernels.jit import kernel
from napari_phasecut.solvers.relaxations.lifted import (
    CONVERGED,
    CYCLE_LIMIT,
    RANK_LIMIT,
    Lifted,
    Solution,
    Solving,
)
from napari_phasecut.solvers.relaxations.program import Program, Settling

_PRODUCTS_PER_STEP = 2**25
# Rounding costs about as much as this many products for each detector pixel.
_PRODUCTS_PER_PIXEL = 32
# Without some noise the rank could never rise above that of the start.
_START_NOISE = 0.1


def solve(
    program: Program, phases: Array | None, *, rank: int, cycles: int, tolerance: float
) -> Solving:
    """Descend from a random factor, or from near the given phases."""
    matrix, width, count = program.matrix, program.width, len(program.kept)
    factor = _first_factor(program, phases, min(rank, len(matrix)))
    groups = np.arange(count)
    blocks = matrix.reshape(count, width, count, width)[groups, :, groups, :]
    shifts = np.ascontiguousarray(np.linalg.eigvalsh(blocks)[:, -1])

    products = matrix.size * len(factor)
    stride = max(1, count * _PRODUCTS_PER_STEP // products)
    rounding = _PRODUCTS_PER_PIXEL * program.problem.data.amplitudes.size
    show_every = max(5, math.ceil(5 * rounding / products)) if stride >= count else 1
    settling = Settling(program, tolerance)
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
    pull = np.empty((width, rank), matrix.dtype)
    value = 0.0
    for group in range(first, last):
        top = group * width
        length = 0.0
        for i in range(width):
            row = matrix[top + i]
            for r in range(rank):
                earlier[i, r] = np.dot(row[:top], factor[r, :top])
                later = np.dot(row[top:], factor[r, top:])
                pull[i, r] = shifts[group] * factor[r, top + i] - earlier[i, r] - later
                length += pull[i, r].real ** 2 + pull[i, r].imag ** 2
        if length > 1e-200:
            for i in range(width):
                for r in range(rank):
                    factor[r, top + i] = pull[i, r] * (1 / math.sqrt(length))
        for i in range(width):
            for r in range(rank):
                product = 2 * earlier[i, r]
                for j in range(width):
                    product += matrix[top + i, top + j] * factor[r, top + j]
                value += (product * factor[r, top + i].conjugate()).real
    return value
