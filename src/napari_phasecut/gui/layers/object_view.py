"""Which part of a reconstruction is the object, and so worth showing."""

import math

import numpy as np

from napari_phasecut.base.checks import Array

# As shares of the typical amplitude.
_FAINTEST_FRAMED, _FAINTEST_PHASE, _SURFACE = 0.1, 0.2, 0.4
_MARGIN, _LEAST_MARGIN = 0.15, 2  # as a share of the object's width, and in pixels


def typical_amplitude(amplitude: Array) -> float:
    """The mean, weighted by itself: neither empty space nor one hot pixel moves it far."""
    total = amplitude.sum(dtype=float)
    return float(np.vdot(amplitude / total, amplitude)) if total else 0.0


def surface_level(amplitude: Array) -> float:
    """Low enough that the dimmer parts of a crystal leave no holes in it."""
    return _SURFACE * typical_amplitude(amplitude)


def visible_phase(image: Array) -> Array:
    """The phase about its mean, which no pattern fixes; NaN where there is next to no amplitude."""
    is_lit = _is_lit(image, _FAINTEST_PHASE)
    mean = np.angle(image.sum(where=is_lit))
    return np.where(is_lit, np.angle(image * np.exp(-1j * mean)), np.nan)


def close_up(image: Array, *, is_periodic: bool) -> Array:
    """The box that holds the object, with a margin. A periodic one may lie across the edges."""
    is_lit = _is_lit(image, _FAINTEST_FRAMED)
    if not is_lit.any():
        return image
    axes = zip(np.nonzero(is_lit), image.shape, strict=True)
    return image[np.ix_(*(_span(np.unique(lit), length, is_periodic) for lit, length in axes))]


def _is_lit(image: Array, share: float) -> Array:
    amplitude = np.abs(image)
    return amplitude > share * typical_amplitude(amplitude)


def _span(lit: Array, length: int, is_periodic: bool) -> Array:
    if is_periodic:
        after_widest_gap = np.diff(lit, prepend=lit[-1] - length).argmax()
        lit[:after_widest_gap] += length
    first, end = lit.min(), lit.max() + 1
    margin = max(_LEAST_MARGIN, math.ceil(_MARGIN * (end - first)))
    if not is_periodic:
        return np.arange(max(0, first - margin), min(length, end + margin))
    margin = min(margin, (length - (end - first)) // 2)
    return np.arange(first - margin, end + margin) % length
