"""Windows at any fraction of a pixel, and the eight ways in which a detector can lie."""

import numpy as np

from napari_phasecut.model.checks import Array, Shape

#: A window is interpolated from so many pixels along each axis, of which `BEFORE` lie before it.
TAPS, BEFORE = 8, 3
#: Up to so many cycles a pixel, its error is 0.3% RMS.
BAND = 1 / 3
_NUDGE = 1e-4
_PLACES = np.arange(TAPS) - BEFORE
_INVERSE = np.linalg.inv(np.sinc(2 * BAND * np.subtract.outer(_PLACES, _PLACES)))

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
    """For each, along a new last axis, those with the least squared error within the `BAND`."""
    weights = np.sinc(2 * BAND * (_PLACES - fractions[..., None])) @ _INVERSE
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
