"""Hot pixels and cosmic rays: lone peaks, which no oversampled speckle can make."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from napari_phasecut.base.checks import Array

# Against Gaussian noise this makes a threshold of six standard deviations.
_TOWERS = 3.0
# A track covers at most so many neighbours, and this share of those that are known.
_TRACK, _TRACK_SHARE = 4, 0.2
# More than this share of a pattern are no accidents: the model or the sampling is at fault.
_MOST = 0.01
_SAMPLE = 2**14


def lone_peaks(excesses: Iterable[Array], valid: Array | None, track: int = _TRACK) -> Array:
    """Rows of (pattern, *pixel) where an amplitude's excess towers over those round it.

    The excess is over a fitted model or, before there is one, over 0. Up to `track` neighbours may
    be as high, so that a cosmic ray still counts as lone.
    """
    found = []
    for index, excess in enumerate(excesses):
        pixels = _peaks_of(excess, None if valid is None else valid[index], track)
        found.append(np.insert(pixels, 0, index, axis=1))
    return np.concatenate(found)


def _peaks_of(excess: Array, valid: Array | None, track: int) -> Array:
    size = np.abs(excess) if valid is None else np.where(valid, np.abs(excess), np.nan)
    positive = excess[excess > 0 if valid is None else (excess > 0) & valid]
    if len(positive) < 2 or min(excess.shape) < 5:
        return np.empty((0, excess.ndim), int)
    typical = float(np.median(positive[:: 1 + len(positive) // _SAMPLE]))
    pixels = np.argwhere((excess > _TOWERS * typical) & (size > 0))
    bar = excess[tuple(pixels.T)] / _TOWERS - typical
    reach = 6 if excess.ndim == 1 else 2
    offsets = [one for one in product(range(-reach, reach + 1), repeat=excess.ndim) if any(one)]
    higher, known = np.zeros((2, len(pixels)), int)
    for offset in sorted(offsets, key=np.linalg.norm):
        neighbour = size[tuple(((pixels + offset) % excess.shape).T)]
        higher += neighbour >= bar
        known += ~np.isnan(neighbour)
        # Most candidates are ordinary speckle, and drop out after a few neighbours.
        left = higher <= track
        pixels, bar, higher, known = pixels[left], bar[left], higher[left], known[left]
    pixels = pixels[(higher <= _TRACK_SHARE * known) & (2 * known > len(offsets))]
    # Zero frequency can be a true spike, such as the unscattered beam.
    pixels = pixels[pixels.any(axis=1)]
    return pixels if len(pixels) <= _MOST * excess.size else pixels[:0]
