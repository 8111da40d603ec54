"""Object patches at any fraction of a pixel, and the eight orientations of a detector.

As in spline interpolation, the image is prefiltered ("sharpened") once, and each patch then needs
only four taps along each axis.
"""

from collections.abc import Iterator

import numpy as np
import scipy.ndimage
from numpy.polynomial import polynomial

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.kernels.patches.taps import BEFORE, BLUR, TAPS

#: Up to so many cycles a pixel, the interpolation's error is 0.2% RMS.
BAND = 1 / 3
#: Pixels beyond a patch that an image should have.
MARGIN = 8
_SHARPENING_REACH = 12  # pixels on each side of the prefilter's middle
_DEGREE = 5  # of each tap, as a polynomial in the fraction of a pixel

TURNS = (
    "as they are",
    "with their rows reversed",
    "with their columns reversed",
    "turned by a half",
    "transposed",
    "turned by a quarter, from their rows to their columns",
    "turned by a quarter, from their columns to their rows",
    "transposed and turned by a half",
)


def _fitted(blur: tuple[float, ...], band: float) -> Array:
    """The taps with the least squared error within a band, as polynomials in the fraction."""
    fractions = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
    turns = 2j * np.pi * np.linspace(-band, band, 201)[:, None]
    waves = np.exp(turns * (np.arange(TAPS) - BEFORE))
    waves /= (waves[:, : len(blur)] @ blur)[:, None]
    weights = np.linalg.lstsq(waves, np.exp(turns * fractions))[0].real
    return polynomial.polyfit(fractions, (weights / weights.sum(axis=0)).T, _DEGREE)


#: For an image that has been sharpened, and for one that has not: 0.5% off in its narrower band.
FINE, ROUGH = _fitted(BLUR, BAND), _fitted((0, 1, 0), 0.2)
_SHARPENING = np.linalg.inv(
    scipy.ndimage.convolve1d(np.eye(2 * _SHARPENING_REACH + 1), BLUR, mode="wrap")
)[_SHARPENING_REACH]


def taps_and_derivatives(fractions: Array, kind: Array) -> Array:
    """The interpolation's taps and their derivatives by the fraction, on new axes (2, TAPS)."""
    derivatives = np.roll(kind * np.arange(len(kind))[:, None], -1, axis=0)
    both = np.hstack([kind, derivatives])
    powers = np.vander(fractions.ravel(), len(kind), increasing=True)
    return (powers @ both).reshape(*fractions.shape, 2, TAPS)


def patch(image: Array, corner: Array, shape: Shape) -> Array:
    """The object patch that starts at `corner`. The image is continued by its edge values."""
    whole = np.floor(corner).astype(int)
    taps = [np.convolve(one, _SHARPENING) for one in polynomial.polyval(corner - whole, FINE).T]
    first, count = whole - BEFORE - _SHARPENING_REACH, len(taps[0])
    lines = (at + np.arange(n + count - 1) for at, n in zip(first, shape, strict=True))
    part = image[np.ix_(*map(np.clip, lines, (0, 0), np.subtract(image.shape, 1)))]
    for axis, weights in enumerate(taps):
        part = np.lib.stride_tricks.sliding_window_view(part, count, axis) @ weights
    return part


def patches(image: Array, corners: Array, shape: Shape) -> Iterator[Array]:
    """The same as `patch` for each corner, and sooner where they cover the image many times."""
    for axis in (0, 1):
        image = scipy.ndimage.correlate1d(image, _SHARPENING, axis, mode="nearest")
    wholes = np.floor(corners).astype(int)
    taps = taps_and_derivatives(corners - wholes, FINE)[:, :, 0].astype(image.real.dtype)
    for whole, (down, across) in zip(wholes - BEFORE, taps, strict=True):
        rows, columns = (at + np.arange(n + TAPS - 1) for at, n in zip(whole, shape, strict=True))
        part = image.take(rows, 0, mode="clip").take(columns, 1, mode="clip")
        part = sum(tap * part[k : k + shape[0]] for k, tap in enumerate(down))
        yield sum(tap * part[:, k : k + shape[1]] for k, tap in enumerate(across))


def turned(planes: Array, turn: int) -> Array:
    """The last two axes in the way of `TURNS[turn]`. Reversal keeps index 0 where it is."""
    planes = planes.swapaxes(-2, -1) if turn & 4 else planes
    for axis, bit in ((-2, 1), (-1, 2)):
        if turn & bit:
            planes = planes.take(-np.arange(planes.shape[axis]), axis)
    return planes


def turned_vectors(vectors: Array, turn: int) -> Array:
    """Rows and columns along the last axis, as `turned` moves them."""
    vectors = vectors[..., ::-1] if turn & 4 else vectors
    return vectors * (-1 if turn & 1 else 1, -1 if turn & 2 else 1)


def undone(turn: int) -> int:
    return {5: 6, 6: 5}.get(turn, turn)
