"""Penalties on an image of three axes, of which any may have length 1.

Differences are forward ones, and 0 at the far edge.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels.jit import kernel

_ZERO = np.float32(0)
_HALF = np.float32(0.5)
_CHUNK = 2048


@kernel
def laplacian(x: Array, out: Array) -> None:
    """out ← D*D x, which is −∇²x."""
    n0, n1, n2 = x.shape
    for i in range(n0):
        for j in range(n1):
            row, o = x[i, j], out[i, j]
            a, b = x[max(i - 1, 0), j], x[min(i + 1, n0 - 1), j]
            c, d = x[i, max(j - 1, 0)], x[i, min(j + 1, n1 - 1)]
            for k in range(n2):
                o[k] = (row[k] - a[k]) + (row[k] - b[k]) + (row[k] - c[k]) + (row[k] - d[k])
            following, later = row[1:], o[1:]
            for k in range(n2 - 1):
                o[k] += row[k] - following[k]
            for k in range(n2 - 1):
                later[k] += following[k] - row[k]


@kernel
def variation(x: Array, corner: Array, out: Array) -> float:
    """Σ (sqrt(|Dx|² + c²) − c) with c = corner[0], and half its gradient in `out`."""
    n0, n1, n2 = x.shape
    c, total = corner[0], 0.0
    along, share = np.zeros(n2, x.dtype), np.empty(n2, corner.dtype)
    out[:] = 0
    for i in range(n0):
        for j in range(n1):
            i1, j1 = min(i + 1, n0 - 1), min(j + 1, n1 - 1)
            row, a, b, following = x[i, j], x[i1, j], x[i, j1], x[i, j, 1:]
            for k in range(n2 - 1):
                along[k] = following[k] - row[k]
            partial = _ZERO * c
            for k in range(n2):
                u, v, w = a[k] - row[k], b[k] - row[k], along[k]
                square = u.real * u.real + v.real * v.real + w.real * w.real
                square += u.imag * u.imag + v.imag * v.imag + w.imag * w.imag
                length = np.sqrt(square + c * c)
                partial += length - c
                share[k] = _HALF / length
            total += partial
            o, oa, ob, later = out[i, j], out[i1, j], out[i, j1], out[i, j, 1:]
            for k in range(n2):
                o[k] -= share[k] * ((a[k] - row[k]) + (b[k] - row[k]) + along[k])
            for k in range(n2):
                oa[k] += share[k] * (a[k] - row[k])
            for k in range(n2):
                ob[k] += share[k] * (b[k] - row[k])
            for k in range(n2 - 1):
                later[k] += share[k] * along[k]
    return total


def convolved(values: Array, taps: Sequence[Array | None]) -> Array:
    """Along each axis that has taps, with zeros beyond the ends. SciPy takes five times as long."""
    values = np.ascontiguousarray(values)
    for axis, weights in enumerate(taps):
        if weights is not None:
            stride = math.prod(values.shape[axis + 1 :])
            rows, values = values.reshape(-1, values.shape[axis] * stride), np.empty_like(values)
            _convolve(rows, stride, weights.astype(values.dtype), values.reshape(rows.shape))
    return values


@kernel
def _convolve(x: Array, stride: int, taps: Array, out: Array) -> None:
    """Each row of the matrix `x` with `taps` that lie `stride` apart."""
    length = x.shape[1]
    for i in range(len(x)):
        for first in range(0, length, _CHUNK):
            last = min(first + _CHUNK, length)
            out[i, first:last] = 0
            for number in range(len(taps)):
                offset, tap = (number - len(taps) // 2) * stride, taps[number]
                begin = max(first, -offset)
                source, target = x[i, begin + offset :], out[i, begin:last]
                for k in range(min(len(source), len(target))):
                    target[k] += tap * source[k]
