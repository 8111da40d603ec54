"""The values by which detectors, above all Dectris's, mark their gaps and bad pixels.

They are -1 and -2, which in unsigned integers are the two largest values.
"""

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array

_LARGEST_INTEGERS = (2**32 - 1, 2**31 - 1, 2**16 - 1)
# Saturated pixels are the top of a slope, so those around them hold at least this share as much.
_APPROACHED = 0.25
# Noise does not give one value this many times in a line.
_SHORTEST_GAP = 16
_FEWEST_IN_A_TAIL = 10


def coded_pixels(frames: Array, valid: Array) -> Array:
    """The `valid` pixels that hold a code. The last two axes are the detector's."""
    coded = np.zeros(frames.shape, bool)
    if frames.dtype.kind not in "iuf":
        return coded
    # Views, so that what is marked in them is marked in `coded`.
    shape = (-1, *(1, *frames.shape[1:])[-2:])
    planes, usable, found = (array.reshape(shape) for array in (frames, valid, coded))
    top = _largest(planes, usable)
    for code in (*_LARGEST_INTEGERS, *[255] * (frames.dtype == np.uint8)):
        # Single precision rounds the 32-bit codes up by one.
        if top in (code - 1, code, float(np.float32(code))):
            _mark_unapproached(planes, usable & ~found, code, found)
            top = _largest(planes, usable & ~found)
    if frames.dtype.kind != "u" and top > 0 and (negative := usable & (planes < 0)).any():
        found |= _negative_codes(planes, usable & ~found, negative)
    return coded


def _largest(values: Array, valid: Array) -> float:
    return float(values.max() if valid.all() else values.max(where=valid, initial=0))


def _mark_unapproached(planes: Array, usable: Array, code: int, found: Array) -> None:
    """Each patch at the code is a flag, unless the light climbs up to it: that is saturation."""
    earlier = None
    for plane, good, marks in zip(planes, usable, found, strict=True):
        at_code = good & (plane >= np.float64(code - 1))
        if earlier is None or not np.array_equal(at_code, earlier):
            patches, count = scipy.ndimage.label(at_code)
            nearby = scipy.ndimage.grey_dilation(patches, footprint=_cross())
            earlier = at_code
        rim = (nearby > 0) & good & ~at_code
        light = np.bincount(nearby[rim], plane[rim], count + 1)
        is_flag = light <= _APPROACHED * code * np.bincount(nearby[rim], minlength=count + 1)
        marks |= at_code & is_flag[patches]


def _cross() -> Array:
    return scipy.ndimage.generate_binary_structure(2, 1)


def _negative_codes(planes: Array, usable: Array, negative: Array) -> Array:
    minus_one, minus_two = negative & (planes == -1), negative & (planes == -2)
    coded = minus_one | minus_two
    if not coded.any():
        return coded
    gaps = _in_lines(minus_one) | _in_lines(minus_two)
    if (negative & ~coded).any():
        return gaps
    is_noise = _is_tail_of_noise(planes, usable & ~gaps, minus_one & ~gaps, minus_two & ~gaps)
    return gaps if is_noise else coded


def _in_lines(pixels: Array) -> Array:
    lines = np.zeros(pixels.shape, bool)
    for axis in (1, 2):
        if pixels.shape[axis] >= _SHORTEST_GAP:
            size = _SHORTEST_GAP + 1
            cores = scipy.ndimage.minimum_filter1d(pixels, size, axis, mode="constant")
            lines |= scipy.ndimage.maximum_filter1d(cores, size, axis, mode="constant")
    return lines


def _is_tail_of_noise(planes: Array, usable: Array, minus_one: Array, minus_two: Array) -> bool:
    """What a dark frame's subtraction leaves thins out below 0, and lies where the zeros do."""
    zeros = usable & (planes == 0)
    ones, twos, nothing = map(np.count_nonzero, (minus_one, minus_two, zeros))
    if not max(_FEWEST_IN_A_TAIL, twos, nothing / 100) <= ones <= 2 * nothing:
        return False
    lit = usable & (planes >= 0)
    level = np.log1p(np.where(lit, planes, 0), dtype=np.float32)
    ring = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], np.float32)
    around = scipy.ndimage.correlate(level, ring)
    around /= np.maximum(scipy.ndimage.correlate(lit.astype(np.float32), ring), 1)
    # Bad pixels take no notice of the light, so it is as bright around them as anywhere.
    at_codes = around[minus_one | minus_two]
    halfway = (around[zeros].mean() + around[usable].mean()) / 2
    return bool(at_codes.mean() <= halfway + 2 * at_codes.std() / np.sqrt(at_codes.size))
