"""How far a pattern can be cropped and binned without losing what it shows."""

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.boxes import extent
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.detector.support import autocorrelation_support, convex_cover

_WANTED_OVERSAMPLING = 5  # binning leaves at least this oversampling along each axis
_LARGEST_EASY_FRAME = 256  # pixels a side; a frame up to this is neither cropped nor binned
_FEWEST_BINS = 64  # the fewest pixels a side that a reduced frame keeps
_NARROWEST_RING = 8  # pixels; the least width of the rings in which fringes are looked for
_SURE = 5  # standard errors by which neighbouring pixels correlate in a ring that has fringes
_LARGEST_EASY_VOLUME = 64**3  # voxels; a 3D pattern up to this is not cropped
_SHORTEST_CROP = 32  # pixels along each axis of a 3D pattern
# The share of light that a 3D crop may lose: a crystal's streaks have no last fringe to crop at.
_LOST_ALONG_AN_AXIS = 0.002


def crop_and_bin(
    intensity: Array, valid: Array, centre: tuple[float, ...]
) -> tuple[int | Shape | None, int]:
    """For a large frame, a square that holds the signal and bins that keep the fringes."""
    if intensity.ndim == 3:
        return _volume_crop(intensity, valid, centre), 1
    side = min(intensity.shape)
    if side <= _LARGEST_EASY_FRAME:
        return None, 1
    amplitude = np.sqrt(np.maximum(intensity, 0))
    # Holes are filled in, but what lies beyond the last of the light is better left dark.
    known = valid if valid.all() else valid | ~convex_cover(intensity > 0)
    room = autocorrelation_support(np.fft.ifftshift(amplitude), np.fft.ifftshift(known))
    oversampling = min(2 * np.divide(room.shape, extent(room)))
    width = max(min(int(oversampling / _WANTED_OVERSAMPLING), side // _FEWEST_BINS), 1)
    reach = _signal_radius(intensity, valid, centre, max(width, _NARROWEST_RING))
    wanted = scipy.fft.next_fast_len(max(2 * reach // width, _FEWEST_BINS), real=True)
    if width == 1:
        return (wanted if 2 * wanted**2 <= intensity.size and wanted <= side else None), 1
    return min(wanted, scipy.fft.prev_fast_len(side // width, real=True)) * width, width


def _signal_radius(intensity: Array, valid: Array, centre: tuple[float, ...], width: int) -> int:
    """The radius of the last ring in which neighbours are alike, as in fringes and not in noise."""
    grids: tuple[Array, ...] = np.indices(intensity.shape, sparse=True)
    radius = np.sqrt(sum((grid - point) ** 2 for grid, point in zip(grids, centre, strict=True)))
    paired = valid[1:] & valid[:-1]
    ring = (radius[1:][paired] // width).astype(np.intp)
    count = np.maximum(np.bincount(ring), 1)
    pairs = (one[paired] for one in (intensity[1:], intensity[:-1]))
    first, second = (one - (np.bincount(ring, one) / count)[ring] for one in pairs)
    shared, own = (np.bincount(ring, first * one) for one in (second, first))
    clear = np.flatnonzero(shared * np.sqrt(count) > _SURE * own)
    return (int(clear.max(initial=0)) + 1) * width


def _volume_crop(intensity: Array, valid: Array, centre: tuple[float, ...]) -> Shape | None:
    """The box about the centre that holds nearly all the light above the background."""
    if intensity.size <= _LARGEST_EASY_VOLUME:
        return None
    crop = []
    for axis, (length, point) in enumerate(zip(intensity.shape, centre, strict=True)):
        others = tuple({0, 1, 2} - {axis})
        counts = np.count_nonzero(valid, others)
        level = intensity.sum(others)[counts > 0] / counts[counts > 0]
        # The median takes out the line of a hot pixel.
        light = scipy.ndimage.median_filter(level, 3, mode="mirror") - np.quantile(level, 0.1)
        distance = np.abs(np.flatnonzero(counts) - point).round().astype(np.intp)
        within = np.cumsum(np.bincount(distance, light))
        reach = int(np.argmax(within >= (1 - _LOST_ALONG_AN_AXIS) * within[-1]))
        wanted = max(_SHORTEST_CROP, -(-2 * reach // 16) * 16)
        fast = scipy.fft.next_fast_len(wanted, real=True)
        crop.append(fast if fast <= length else scipy.fft.prev_fast_len(length, real=True))
    return tuple(crop)
