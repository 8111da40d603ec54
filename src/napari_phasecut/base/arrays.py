"""Small steps on arrays that many layers take."""

import math

import numpy as np

from napari_phasecut.base.checks import Array


def reciprocal(values: Array) -> Array:
    """1/values for nonnegative values, and 0 where that is not representable."""
    usable = values > np.finfo(values.dtype).tiny
    return np.divide(1, values, out=np.zeros_like(values), where=usable)


def unit_phases(values: Array) -> Array:
    """The phase factors values/|values|.

    Parameters
    ----------
    values : ndarray
        Real or complex, of any shape.

    Returns
    -------
    ndarray
        Complex numbers of modulus 1, in the same shape. A value of 0 gives 1.
    """
    return np.exp(1j * np.angle(values))


def mirrored(array: Array) -> Array:
    """The array at minus each index: f(−q) of a pattern, or an object turned through its origin."""
    return np.roll(np.flip(array), 1, axis=tuple(range(array.ndim)))


def blur_taps(variance: float) -> tuple[Array, Array]:
    """A sampled Gaussian whose own variance is `variance`, and its derivative by that.

    The usual kernel of a given σ has too little variance below half a pixel, and none of the
    derivative at 0 that a fit needs to get away from there.
    """
    if variance < 1e-6:
        derivative = np.array([0.5, -1, 0.5])
        return np.array([0, 1, 0]) + variance * derivative, derivative
    reach = max(2, math.ceil(4 * math.sqrt(variance)))
    squares = np.arange(-reach, reach + 1.0) ** 2
    decay = min(1 / (2 * variance), math.log(2 / variance + 2))
    for _ in range(50):
        taps = np.exp(-decay * squares)
        taps /= taps.sum()
        mean = taps @ squares
        spread = taps @ (squares - mean) ** 2
        if abs(mean - variance) < 1e-13 * variance:
            break
        decay += math.log(mean / variance) * mean / spread
    return taps, taps * (squares - mean) / spread


def lean_of(heights: Array) -> float:
    """From −1, if all that stands out lies under 0, to 1 if it all lies above."""
    cubes = heights * heights * heights
    return float(cubes.sum() / (np.abs(cubes).sum() or 1))
