"""Finding zero frequency in a pattern.

A real object's pattern is symmetric through zero frequency (Friedel's law). The point is sought at
which the valid pixels correlate best with their mirror images, so a beamstop, gaps and saturation
do no harm. Other objects lack that symmetry, and keep the middle pixel.
"""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.model.checks import Array
from napari_phasecut.model.limits import require_array

# A point is tried only if this share of the pattern's variation has a mirror image about it.
_LEAST_OVERLAP = 0.25
_FEWEST_PAIRS = 16
# The fringes must correlate this well, and leave this share of the middle pixel's asymmetry.
_CONVINCING = 0.8
_ASYMMETRY_LEFT = 0.5
# With weaker fringes the envelope decides, but only about offsets above this share of the frame:
# the envelope of a complex object is itself a little off centre.
_LARGE_OFFSET = 1 / 16


def middle(shape: tuple[int, ...]) -> tuple[float, ...]:
    """Where fftshift puts zero frequency."""
    return tuple(float(length // 2) for length in shape)


def origin_of(amplitude: Array, valid: Array) -> str:
    """Whether the light gathers at the "corner", which wraps round to all four, or the "centre"."""
    for share in (8, 4):
        reach = [max(1, length // share) for length in amplitude.shape]
        about_middle = np.ix_(
            *(
                np.arange(n // 2 - r, n // 2 + r + 1) % n
                for n, r in zip(valid.shape, reach, strict=True)
            )
        )
        corners = [
            tuple(
                slice(-r, None) if far else slice(r + 1)
                for r, far in zip(reach, sides, strict=True)
            )
            for sides in np.ndindex((2,) * valid.ndim)
        ]
        windows = [about_middle, *corners]
        if all(valid[window].mean() > 0.2 for window in windows):
            break
    at_middle, *at_corners = (
        amplitude[window].sum(where=valid[window]) / max(1, valid[window].sum())
        for window in windows
    )
    # A beam that merely strikes near one corner leaves the others dim.
    is_shared = np.median(at_corners) > 0.1 * max(at_corners) and np.median(at_corners) > at_middle
    return "corner" if is_shared and np.mean(at_corners) > 1.1 * at_middle else "centre"


def find_centre(amplitude: Array, valid: Array) -> tuple[float, ...]:
    """To half a pixel. `amplitude` is 0 where it is not `valid`."""
    require_array(valid.shape, 80 * 2**valid.ndim, "Finding the centre", "Give the centre.")
    nominal = tuple(2 * (length // 2) for length in amplitude.shape)
    # Compressed, so that a few bright pixels do not outvote the rest.
    level = np.sqrt(amplitude / (amplitude.max() or 1))
    width = max(2.0, max(level.shape) / 64)
    whole = _symmetry(level, valid)
    fringes = _symmetry((level - local_mean(level, valid, width)) * valid, valid)

    best = np.unravel_index(np.argmax(whole + fringes), whole.shape)
    if fringes[best] > _CONVINCING and _improves(fringes, best, nominal):
        return tuple(float(index) / 2 for index in best)
    is_far = any(
        abs(index - usual) / 2 > _LARGE_OFFSET * length
        for index, usual, length in zip(best, nominal, level.shape, strict=True)
    )
    if is_far and whole[best] > 0.5 and _improves(whole, best, nominal):
        return tuple(float(index) / 2 for index in best)
    return middle(level.shape)


def _improves(symmetry: Array, best: tuple, nominal: tuple[int, ...]) -> bool:
    return bool(1 - symmetry[best] + 1e-9 < _ASYMMETRY_LEFT * (1 - symmetry[nominal]))


def local_mean(values: Array, valid: Array, width: float) -> Array:
    """A smooth average of the valid pixels, with a standard deviation of about `width` pixels."""
    size = 2 * round(width) + 1
    total, weight = values * valid, valid.astype(float)
    for _ in range(3):
        total = scipy.ndimage.uniform_filter(total, size, mode="constant")
        weight = scipy.ndimage.uniform_filter(weight, size, mode="constant")
    return total / np.maximum(weight, 1e-9)


def _symmetry(values: Array, valid: Array) -> Array:
    """At index 2c, the correlation of f(q) with f(2c − q) over the pairs that are both valid."""
    full = [2 * length - 1 + (length % 2 == 0) for length in values.shape]
    padded = [scipy.fft.next_fast_len(length, real=True) for length in full]
    window = tuple(slice(length) for length in full)
    of_valid = scipy.fft.rfftn(valid.astype(float), padded)

    def convolved(first: Array, second: Array) -> Array:
        return scipy.fft.irfftn(first * second, padded, overwrite_x=True)[window]

    centred = (values - values.sum() / valid.sum()) * valid
    of_values = scipy.fft.rfftn(centred, padded)
    pairs = np.maximum(convolved(of_valid, of_valid), 1)
    chance = convolved(of_values, of_valid) ** 2 / pairs
    variation = convolved(scipy.fft.rfftn(centred**2, padded), of_valid) - chance
    enough = variation > max(_LEAST_OVERLAP * np.sum(centred**2), 1e-12)
    enough &= pairs >= max(min(_FEWEST_PAIRS, valid.sum() / 2), math.prod(values.shape) / 100)
    shared = convolved(of_values, of_values) - chance
    return np.divide(shared, variation, out=np.zeros_like(shared), where=enough)
