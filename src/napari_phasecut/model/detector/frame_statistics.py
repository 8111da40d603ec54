"""What a frame's own values suggest: its saturation, its quantity, and a crop and a bin."""

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.model.checks import Array
from napari_phasecut.model.detector.centre import is_computed, local_mean
from napari_phasecut.model.detector.support import autocorrelation_support

_COUNTER_LIMITS = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 15, 16, 20, 24, 31, 32))
# Symmetry alone can make four neighbouring pixels equal.
_SMALLEST_PLATEAU = 5
_NEAR_TOP = 0.99
# Between its 20th and 80th percentiles, speckle has a visibility of 0.46 in amplitude and 0.76 in
# intensity. Rings have 0.51 and 0.81.
_CONTRAST_BETWEEN = 0.6
_WANTED_OVERSAMPLING = 5
_LARGEST_EASY_FRAME = 256
_FEWEST_BINS = 64


def saturation_level(frame: Array, valid: Array) -> float | None:
    """The value at which the detector seems to clip, if pixels pile up at the largest one."""
    values = frame[valid].astype(float)
    top = float(values.max())
    below = values[values < _NEAR_TOP * top]
    if top <= 0 or not below.size:
        return None
    at_top = int(np.count_nonzero(values == top))
    near_top = values.size - below.size
    if top in _COUNTER_LIMITS and at_top > 1:
        is_clipped = True
    else:
        # A smooth peak has ten times as many pixels in the next tenth as in its top hundredth.
        next_down = int(np.sum(below >= min(0.9 * top, below.max())))
        is_clipped = 3 * at_top > next_down and _is_plateau(valid & (frame == top))
    if not is_clipped:
        return None
    # Corrections made in the camera spread the clipped values a little.
    is_spread = near_top - at_top > max(_SMALLEST_PLATEAU, int(np.sum(below > 0.95 * top)))
    return _NEAR_TOP * top if is_spread else top


def _is_plateau(pixels: Array) -> bool:
    # A whole line of equal values is the pattern of a flat object.
    if any(pixels.all(axis).any() for axis in range(pixels.ndim)):
        return False
    neighbours = np.ones((3,) * pixels.ndim)
    return any(
        np.bincount(scipy.ndimage.label(view, neighbours)[0][view]).max() >= _SMALLEST_PLATEAU
        for view in (pixels, np.fft.fftshift(pixels))
    )


def padding(frame: Array) -> Array:
    """Bands of whole lines of zeros beside well-lit lines: no detector was there."""
    padded = np.zeros(frame.shape, bool)
    if frame.ndim < 2:
        return padded
    for axis in range(frame.ndim):
        lines = np.moveaxis(frame, axis, 0)
        lit_share = np.count_nonzero(lines.reshape(len(lines), -1), axis=1) / lines[0].size
        for (band,) in scipy.ndimage.find_objects(scipy.ndimage.label(lit_share == 0)[0]):
            beside = lit_share.take([band.start - 1, band.stop], mode="wrap")
            # A single line of zeros can be a fringe, and a sparse neighbour means few photons.
            if band.stop - band.start > 1 and beside.max() > 0.5:
                np.moveaxis(padded, axis, 0)[band] = True
    return padded


def quantity_of(frames: list[Array], valids: list[Array]) -> str:
    """Intensity, unless most frames behave as the square root of one does."""
    votes = [_is_amplitude(*pair) for pair in zip(frames, valids, strict=True) if pair[1].any()]
    return "amplitude" if 2 * sum(votes) > len(votes) else "intensity"


def _is_amplitude(frame: Array, valid: Array) -> bool:
    values = frame[valid]
    if values.min() < 0 or _is_counted(values):
        return False
    level = np.where(valid, frame / values.max(), 0)
    if _is_counted(level[valid] ** 2):
        return True
    if valid.all() and (is_computed(level) or is_computed(level**2)):
        return not is_computed(level)
    return _contrast(level, valid) < _CONTRAST_BETWEEN


def _is_counted(values: Array) -> bool:
    """Whether the values are whole multiples of one step, as counts of photons are."""
    if values.dtype.kind in "biu" or (values.max() < 2**23 and not np.any(values % 1)):
        return True
    positive = values[values > 0]
    if not positive.size:
        return True
    steps = positive[positive < 100 * positive.min()] / positive.min()
    return bool(
        np.ptp(steps) > 1.5 and steps.size > 20 and np.abs(steps - steps.round()).max() < 1e-3
    )


def _contrast(level: Array, valid: Array) -> float:
    """The visibility of the fringes in the bright part of the frame."""
    envelope = local_mean(level, valid, max(2.0, max(level.shape) / 32))
    bright = valid & (envelope >= np.quantile(envelope[valid], 0.85)) & (envelope > 0)
    low, high = np.quantile(level[bright] / envelope[bright], (0.2, 0.8))
    return float((high - low) / (high + low)) if high else 1.0


def crop_and_bin(
    intensity: Array, valid: Array, centre: tuple[float, ...]
) -> tuple[int | None, int]:
    """For a large frame, a square that holds the signal and bins that keep the fringes."""
    side = min(intensity.shape)
    if side <= _LARGEST_EASY_FRAME:
        return None, 1
    amplitude = np.sqrt(np.maximum(intensity, 0))
    room = autocorrelation_support(np.fft.ifftshift(amplitude), np.fft.ifftshift(valid))
    (box,) = scipy.ndimage.find_objects(room.astype(np.uint8))
    oversampling = min(
        2 * n / (cut.stop - cut.start) for n, cut in zip(room.shape, box, strict=True)
    )
    width = min(int(oversampling / _WANTED_OVERSAMPLING), side // _FEWEST_BINS)
    if width < 2:
        return None, 1
    reach = _signal_radius(intensity, valid, centre, width)
    wanted = scipy.fft.next_fast_len(max(2 * reach // width, _FEWEST_BINS), real=True)
    return min(wanted, scipy.fft.prev_fast_len(side // width, real=True)) * width, width


def _signal_radius(intensity: Array, valid: Array, centre: tuple[float, ...], width: int) -> int:
    """The radius of the last ring in which a bin stands above its noise."""
    grids: tuple[Array, ...] = np.indices(intensity.shape, sparse=True)
    radius = np.sqrt(sum((grid - point) ** 2 for grid, point in zip(grids, centre, strict=True)))
    # The fringes are many pixels wide, so two neighbours differ mostly by their noise.
    paired = valid[1:] & valid[:-1]
    ring = (radius[1:][paired] // width).astype(np.intp)
    count = np.maximum(np.bincount(ring), 1)
    signal = np.bincount(ring, intensity[1:][paired]) / count
    noise = np.sqrt(np.bincount(ring, np.diff(intensity, axis=0)[paired] ** 2) / (2 * count))
    clear = np.flatnonzero(signal * width ** (intensity.ndim / 2) > 2 * noise)
    return (int(clear.max(initial=0)) + 1) * width
