"""Windows at any fraction of a pixel, and the eight ways in which a detector can lie."""

import numpy as np

from napari_phasecut.model.checks import Array, Shape

#: A window is interpolated from so many pixels along each axis, of which `BEFORE` lie before it.
TAPS, BEFORE = 8, 3
_TAPER = 3.0  # Kaiser's β. The error is under 2% up to 0.37 cycles a pixel.
_NUDGE = 1e-4

TURNS = (
    "as they are",
    "with their rows reversed",
    "with their columns reversed",
    "turned by a half",
    "transposed",
    "transposed, with their rows reversed",
    "transposed, with their columns reversed",
    "transposed and turned by a half",
)


def taps(fractions: Array) -> Array:
    """A tapered sinc for each, along a new last axis."""
    apart = np.arange(TAPS) - BEFORE - fractions[..., None]
    squares = _TAPER**2 / 4 * (1 - (apart / (TAPS / 2)) ** 2)
    weights = np.sinc(apart) * np.polyval([1 / 14400, 1 / 576, 1 / 36, 1 / 4, 1, 1], squares)
    return weights / weights.sum(axis=-1, keepdims=True)


def taps_and_slopes(fractions: Array) -> tuple[Array, Array]:
    before, after = taps(fractions - _NUDGE), taps(fractions + _NUDGE)
    return (before + after) / 2, (after - before) / (2 * _NUDGE)


def window(image: Array, corner: Array, shape: Shape) -> Array:
    """From `corner` on. Past its edges, the image goes on as it is there."""
    whole = np.floor(corner).astype(int)
    lines = (at - BEFORE + np.arange(n + TAPS - 1) for at, n in zip(whole, shape, strict=True))
    part = image[np.ix_(*map(np.clip, lines, (0, 0), np.subtract(image.shape, 1)))]
    for axis, weights in enumerate(taps(corner - whole)):
        part = np.lib.stride_tricks.sliding_window_view(part, TAPS, axis) @ weights
    return part


def turned(planes: Array, turn: int) -> Array:
    """The last two axes in the way of `TURNS[turn]`. Reversal keeps index 0 where it is."""
    planes = planes.swapaxes(-2, -1) if turn & 4 else planes
    for axis, bit in ((-2, 1), (-1, 2)):
        if turn & bit:
            planes = planes.take(-np.arange(planes.shape[axis]), axis)
    return planes


def undone(turn: int) -> int:
    return {5: 6, 6: 5}.get(turn, turn)
