"""The values by which detectors, above all Dectris's, mark their gaps and bad pixels.

They are -1 and -2, which in unsigned integers are the two largest values.
"""

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array

_LARGEST_INTEGERS = (2**32 - 1, 2**31 - 1, 2**16 - 1)
# Saturated pixels are the top of a slope, so those around them hold at least this share as much.
_APPROACHED = 0.25
_FEWEST_IN_A_TAIL = 10
_CROSS = scipy.ndimage.generate_binary_structure(2, 1)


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
            nearby = scipy.ndimage.grey_dilation(patches, footprint=_CROSS)
            earlier = at_code
        rim = (nearby > 0) & good & ~at_code
        light = np.bincount(nearby[rim], plane[rim], count + 1)
        is_flag = light <= _APPROACHED * code * np.bincount(nearby[rim], minlength=count + 1)
        marks |= at_code & is_flag[patches]


def _negative_codes(planes: Array, usable: Array, negative: Array) -> Array:
    coded = negative & ((planes == -1) | (planes == -2))
    if not coded.any():
        return coded
    gaps = coded & (_bands(coded, usable, 1)[:, :, None] | _bands(coded, usable, 2)[:, None])
    if np.array_equal(gaps, coded) or (negative & ~coded).any():
        return gaps
    return gaps if _is_tail_of_noise(planes, usable & ~gaps, coded & ~gaps) else coded


def _bands(coded: Array, usable: Array, axis: int) -> Array:
    """For each plane, its runs of whole rows or columns of codes that end abruptly."""
    along = 3 - axis
    share = coded.sum(along) / np.maximum(usable.sum(along), 1)
    runs, count = scipy.ndimage.label(share == 1, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    beside = scipy.ndimage.grey_dilation(runs, (1, 3))
    is_soft = np.bincount(beside[(share > 0.5) & (runs == 0)], minlength=count + 1) > 0
    return (runs > 0) & ~is_soft[runs] & (coded.shape[along] > 1)


def _is_tail_of_noise(planes: Array, usable: Array, coded: Array) -> bool:
    """What a dark frame's subtraction leaves thins out below 0, and lies where the zeros do."""
    zeros = usable & (planes == 0)
    count, ones, nothing = (int(part.sum()) for part in (coded, coded & (planes == -1), zeros))
    # No detector has so many bad pixels, but too large an offset leaves them.
    if count > usable.sum() / 3 and min(ones, nothing) > 0:
        return True
    if ones < max(_FEWEST_IN_A_TAIL, count / 2, nothing / 100) or nothing < _FEWEST_IN_A_TAIL:
        return False
    lit = usable & (planes >= 0)
    ring = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], np.float32)
    neighbours = scipy.ndimage.correlate(lit.astype(np.float32), ring)
    around = scipy.ndimage.correlate(np.log1p(np.where(lit, planes, 0), dtype=np.float32), ring)
    around /= np.maximum(neighbours, 1)
    # Bad pixels take no notice of the light, so it is as bright around them as anywhere.
    at_codes = around[coded & (neighbours > 0)]
    if not at_codes.size:
        return False
    halfway = (around[zeros].mean() + around[lit].mean()) / 2
    return bool(at_codes.mean() <= halfway + 2 * at_codes.std() / np.sqrt(at_codes.size))
