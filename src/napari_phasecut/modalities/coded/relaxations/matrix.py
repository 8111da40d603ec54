"""M = diag(b)(I − AA†)diag(b) on the kept observations, from shifted kernels.

(AA†) between frequency q of mask s and q' of mask l is F(I_s∘I'_l) at q − q'. For a real
image the projection is y ↦ A·Re(A†y), whose conjugate half is F(I_s∘conj I'_l) at q + q'.
"""

import math
from collections.abc import Generator
from itertools import combinations_with_replacement

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.method import Step
from napari_phasecut.kernels.jit import kernel
from napari_phasecut.modalities.coded.relaxations.observations import PREPARING, Observations

_BLOCK_ENTRIES = 2**20


def build_matrix(kept: Observations) -> Generator[Step, None, Array]:
    """Hermitian M, or for a real image the paper's M₂ on (Re u₁, Im u₁, Re u₂, …)."""
    operator, shape = kept.operator, kept.operator.detector_shape
    width = 2 if kept.real else 1
    matrix = np.empty((width * len(kept),) * 2, np.float64 if kept.real else np.complex128)
    frequencies = np.pad(kept.frequencies, ((0, 0), (3 - len(shape), 0)))
    opposites = -frequencies % (1, 1, *shape)[-3:]
    scales = kept.weights * kept.amplitudes / math.sqrt(width * math.prod(shape))

    for first, second in combinations_with_replacement(np.unique(kept.patterns), 2):
        mask, dual = operator.masks[first], operator.dual_masks[second]
        direct = conjugate = yield from _spectrum(mask * dual, shape)
        if kept.real and np.iscomplexobj(dual):
            conjugate = yield from _spectrum(mask * dual.conj(), shape)
        own, columns = kept.of_pattern(first), kept.of_pattern(second)
        height = max(1, _BLOCK_ENTRIES // (columns.stop - columns.start))
        for top in range(own.start, own.stop, height):
            rows = slice(top, min(top + height, own.stop))
            left = (frequencies[rows], -scales[rows])
            block = _shifted(direct, *left, frequencies[columns], scales[columns])
            if kept.real:
                twin = _shifted(conjugate, *left, opposites[columns], scales[columns])
                block = real_form(block, twin)
            down, across = (slice(width * s.start, width * s.stop) for s in (rows, columns))
            matrix[down, across] = block
            if first != second:
                np.conjugate(block.T, out=matrix[across, down])
            yield PREPARING
    matrix.flat[:: len(matrix) + 1] += np.repeat(kept.weights * kept.amplitudes**2, width)
    return matrix


def real_form(direct: Array, conjugate: Array | float = 0.0) -> Array:
    """The map u ↦ direct·u + conjugate·conj(u), on real and imaginary parts side by side."""
    plus, minus = direct + conjugate, direct - conjugate
    form = np.empty((2 * direct.shape[0], 2 * direct.shape[1]))
    form[0::2, 0::2], form[0::2, 1::2] = plus.real, -minus.imag
    form[1::2, 0::2], form[1::2, 1::2] = plus.imag, minus.real
    return form


def complex_form(lifted: Array) -> Array:
    """uu* from vvᵀ, where v holds the real and imaginary parts of u side by side."""
    return lifted[0::2, 0::2] + lifted[1::2, 1::2] + 1j * (lifted[1::2, 0::2] - lifted[0::2, 1::2])


def _spectrum(values: Array, shape: Shape) -> Generator[Step, None, Array]:
    for axis, length in enumerate(shape):
        values = scipy.fft.fft(values, length, axis)
        yield PREPARING
    return np.ascontiguousarray(values).reshape((1, 1, *shape)[-3:])


@kernel
def _shifted(
    spectrum: Array, rows: Array, row_scales: Array, columns: Array, column_scales: Array
) -> Array:
    block = np.empty((len(rows), len(columns)), np.complex128)
    for i in range(len(rows)):
        q0, q1, q2 = rows[i, 0], rows[i, 1], rows[i, 2]
        for j in range(len(columns)):
            # A negative index counts from the end, which is the periodic shift.
            value = spectrum[q0 - columns[j, 0], q1 - columns[j, 1], q2 - columns[j, 2]]
            block[i, j] = value * (row_scales[i] * column_scales[j])
    return block
