"""What a frame's own values suggest: its saturation and its quantity."""

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.detector.centre import is_computed, local_mean

_COUNTER_LIMITS = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 15, 16, 20, 24, 31, 32))
# Symmetry alone can make four neighbouring pixels equal.
_SMALLEST_PLATEAU = 5
_NEAR_TOP = 0.99
# Between its 20th and 80th percentiles, speckle has a visibility of 0.46 in amplitude and 0.76 in
# intensity. Rings have 0.51 and 0.81.
_CONTRAST_BETWEEN = 0.6


def saturation_level(frame: Array, valid: Array) -> float | None:
    """The value at which the detector seems to clip, if pixels pile up at the largest one."""
    values = frame.ravel() if valid.all() else frame[valid]
    top = float(values.max())
    # Only the brightest matter, and a volume has millions of others.
    bright = values[values >= np.float64(top / 2)]
    values = (bright if np.any(bright < _NEAR_TOP * top) else values).astype(float)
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
        is_piled = at_top >= _SMALLEST_PLATEAU and 3 * at_top > next_down
        is_clipped = is_piled and _is_plateau(valid & (frame == top))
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


def is_counted_when_squared(values: Array) -> bool:
    """Whether these are the roots of counts, and not counts themselves."""
    level = values / np.float64(values.max())
    return bool(values.min() >= 0 and not _is_counted(values) and _is_counted(level**2))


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
