"""The finest ripple of a frame, which measures its noise."""

import math

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array

_RIPPLE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)


def ripple_of(values: Array) -> Array:
    """Keeps the energy of white noise, and little of anything smooth."""
    for axis in _long_axes(values):
        values = scipy.ndimage.correlate1d(values, _RIPPLE, axis, mode="wrap")
    return values


def _long_axes(values: Array) -> list[int]:
    return [axis for axis, length in enumerate(values.shape) if length >= len(_RIPPLE)][-2:]


def clear_of_gaps(valid: Array) -> Array:
    """Where `ripple_of` reads valid pixels only."""
    size = [len(_RIPPLE) if axis in _long_axes(valid) else 1 for axis in range(valid.ndim)]
    return scipy.ndimage.minimum_filter(valid, size, mode="wrap")
