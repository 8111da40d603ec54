"""Gaps, beamstops and padding that are stored as zeros.

A pattern is band-limited, so it fades to darkness and cannot fall off a cliff. Zeros are therefore
unmeasured only where the pixels right beside them are far above the faintest light that the
detector tells from none: one photon, a threshold, or the noise.
"""

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array

# Beside a dark fringe w pixels wide, the intensity is at most ((w + 1)/(w − 1))² of the faintest.
_WIDTHS_AND_CLIFFS = ((2, 10.0), (4, 3.0))
# The sum of log(light / cliff) along an edge that chance does not reach, round a whole patch of
# zeros and along a part of one.
_ENCLOSED, _OPEN = 15.0, 40.0
_FEWEST_LIT = 20
_FEWEST_HONEST_ZEROS = 20
_MOST_SAMPLED = 20_000


def unmeasured_zeros(frame: Array, valid: Array, *, is_sum: bool = False) -> Array:
    """The zeros among the `valid` pixels that are not darkness.

    In the sum of many frames chance leaves no zero amid light, so lone dead pixels show too.
    """
    zeros = valid & (frame == 0)
    lit = valid & (frame > 0)
    if frame.ndim < 2 or not zeros.any() or not lit.any():
        return np.zeros(frame.shape, bool)
    faintest = _faintest(frame, zeros, lit)
    found = _bands(frame, zeros, lit, faintest)
    for width, cliff in _WIDTHS_AND_CLIFFS:
        found |= _patches(frame, zeros & ~found, valid & ~zeros, width, cliff * faintest)
    if is_sum:
        bright = valid & (frame > 2 * _WIDTHS_AND_CLIFFS[0][1] * faintest)
        found |= zeros & ~_touching(valid & ~bright & ~zeros) & _touching(bright)
    return found


def _faintest(frame: Array, zeros: Array, lit: Array) -> float:
    """The smallest value, or where noise was clipped at 0, the size of that noise."""
    light = frame[lit]
    smallest = float(light.min())
    if np.count_nonzero(light == light.min()) > light.size / 100:
        return smallest
    lone = zeros & ~_solid(zeros, 2)
    if np.count_nonzero(lone) < _FEWEST_HONEST_ZEROS:
        return smallest
    beside = frame[lit & _touching(lone)]
    return (
        float(np.quantile(beside[:: 1 + beside.size // _MOST_SAMPLED], 0.4))
        if beside.size
        else smallest
    )


def _bands(frame: Array, zeros: Array, lit: Array, faintest: float) -> Array:
    """Whole lines, or planes of a volume, up to which the light goes on undimmed."""
    found = np.zeros(frame.shape, bool)
    for axis, length in enumerate(frame.shape):
        lines, is_lit, is_zero, marks = (
            np.moveaxis(array, axis, 0) for array in (frame, lit, zeros, found)
        )
        others = tuple(range(1, frame.ndim))
        is_empty = ~is_lit.any(axis=others) & is_zero.any(axis=others)
        bands = [cut for (cut,) in scipy.ndimage.find_objects(scipy.ndimage.label(is_empty)[0])]
        for band in bands:
            sides = [(band.start - 1, band.start - 2), (band.stop, band.stop + 1)]
            sides = [pair for pair in sides if min(pair) >= 0 and max(pair) < length]
            counts = [np.count_nonzero(is_lit[near]) for near, _ in sides]
            if not sides or min(counts) < min(_FEWEST_LIT, lines[0].size / 2):
                continue
            near, far = (
                sum(np.log1p(lines[index][is_lit[index]] / faintest).sum() for index in indices)
                for indices in zip(*sides, strict=True)
            )
            if band.stop - band.start > 1:
                is_gap = near > 0.6 * far
            else:
                # A box has such lines too, but many, and the light dips towards them.
                is_level = far - near < 0.3 * sum(counts) and near > 0.8 * far
                is_gap = is_level and len(sides) == 2 and len(bands) <= max(2, length / 32)
            if is_gap:
                marks[band] = is_zero[band]
    return found


def _patches(frame: Array, zeros: Array, measured: Array, width: int, cliff: float) -> Array:
    """Patches of zeros at least `width` across, as far as they border on light above `cliff`."""
    found = np.zeros(frame.shape, bool)
    solid = _solid(zeros, width)
    if not solid.any():
        return found
    steep = solid & _touching(measured & (frame > cliff))
    if _log_heights(frame, measured, steep, cliff).clip(min=0).sum() < _ENCLOSED:
        return found
    edge = solid & _touching(measured)
    heights = np.zeros(frame.shape, np.float32)
    heights[edge] = _log_heights(frame, measured, edge, cliff)
    found = _with_evidence(solid, heights, _ENCLOSED)
    # A beamstop's arm leads out into the dark, where its zeros join the honest ones.
    if (cliffs := _with_evidence((heights > 0) & ~found, heights, _OPEN)).any():
        (box,) = scipy.ndimage.find_objects((solid & ~found).view(np.uint8))
        nearest = scipy.ndimage.distance_transform_edt(
            ~(edge & ~found)[box], return_distances=False, return_indices=True
        )
        found[box] |= solid[box] & cliffs[box][tuple(nearest)]
    # The tips of a round patch are too thin to be solid.
    return found | (zeros & ~solid & _touching(found))


def _log_heights(frame: Array, measured: Array, where: Array, cliff: float) -> Array:
    """log(the mean of the measured neighbours / cliff) for each of the pixels `where`."""
    points = np.unravel_index(np.flatnonzero(where), where.shape)
    total, count = np.zeros((2, len(points[0])))
    for axis, length in enumerate(frame.shape):
        for step in (-1, 1):
            moved = (*points[:axis], (points[axis] + step).clip(0, length - 1), *points[axis + 1 :])
            total += np.where(measured[moved], frame[moved], 0)
            count += measured[moved]
    return np.log(np.maximum(total / np.maximum(count, 1) / cliff, 0.01))


def _with_evidence(pixels: Array, evidence: Array, enough: float) -> Array:
    """The connected parts of `pixels` over which `evidence` adds up to `enough`."""
    parts, count = scipy.ndimage.label(pixels, np.ones((3,) * pixels.ndim))
    told = pixels & (evidence != 0)
    is_shown = np.bincount(parts[told], evidence[told], count + 1) >= enough
    return is_shown[parts] if is_shown.any() else np.zeros(pixels.shape, bool)


def _solid(pixels: Array, width: int) -> Array:
    """Those that lie in a square or cube of them that is `width` wide. SciPy's opening is slow."""
    solid = pixels.copy()
    for axis in range(solid.ndim):
        lines = np.moveaxis(solid, axis, 0)
        for _ in range(width - 1):
            lines[:-1] &= lines[1:]
            lines[-1] = False
    for axis in range(solid.ndim):
        lines = np.moveaxis(solid, axis, 0)
        for _ in range(width - 1):
            lines[1:] |= lines[:-1]
    return solid


def _touching(pixels: Array) -> Array:
    """Those that share a side with one of `pixels`."""
    touching = np.zeros(pixels.shape, bool)
    for axis in range(pixels.ndim):
        lines, marks = np.moveaxis(pixels, axis, 0), np.moveaxis(touching, axis, 0)
        marks[1:] |= lines[:-1]
        marks[:-1] |= lines[1:]
    return touching
