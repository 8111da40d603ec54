"""Arrays that start on a cache line."""

import math

import numpy as np

from napari_phasecut.base.checks import Array, Shape

_CACHE_LINE = 64


def aligned_zeros(shape: Shape, dtype: np.dtype) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
