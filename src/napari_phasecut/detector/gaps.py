"""Gaps, beamstops and padding that are stored as zeros.

A pattern is band-limited, so it fades to darkness and cannot fall off a cliff. Zeros are therefore
unmeasured only where the pixels right beside them are far above the faintest light that the
detector tells from none: one photon, a threshold, or the noise.
"""

from collections.abc import Iterable

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array, Shape

# Beside a dark fringe w pixels wide, the intensity is at most ((w + 1)/(w − 1))² of the faintest.
_WIDTHS_AND_CLIFFS = ((2, 10.0), (4, 3.0))
# The sum of log(light / cliff) along an edge, which chance does not reach.
_ENOUGH_EVIDENCE = 20.0
_ALONG_AN_EDGE = 7  # pixels over which its height is averaged, to bridge the dark fringes
_FEWEST_LIT = 20
_FEWEST_HONEST_ZEROS = 20
_MOST_SAMPLED = 2**20


def unmeasured_zeros(frame: Array, valid: Array, *, is_sum: bool = False) -> Array:
    """The zeros among the `valid` pixels that are not darkness.

    In the sum of many frames chance leaves no zero amid light, so lone dead pixels show too.
    """
    zeros = valid & (frame == 0)
    lit = valid & (frame > 0)
    if frame.ndim < 2 or not zeros.any() or not lit.any():
        return np.zeros(frame.shape, bool)
    faintest = _faintest(frame, zeros, lit)
    bands = _bands(frame, zeros, lit, faintest)
    others = zeros & ~bands
    found = _central_hole(frame, others, lit, _WIDTHS_AND_CLIFFS[-1][1] * faintest)
    # A hot pixel or a cosmic ray in the dark is a cliff too, but a narrow one.
    broad = np.where(_solid(~zeros, 3), frame, 0)
    for width, cliff in _WIDTHS_AND_CLIFFS:
        found |= _patches(broad, others, valid & ~zeros, width, cliff * faintest)
    if found.any():
        # The tips of a round patch are too thin to be solid.
        found |= others & ~_solid(others, 2) & _touching(found)
    found |= bands
    if is_sum:
        found |= zeros & (_expected(frame) > _WIDTHS_AND_CLIFFS[0][1] * faintest)
    return found


def _expected(frame: Array) -> Array:
    """What a pixel's neighbours predict for it, also where two dark fringes cross."""
    padded = np.pad(frame, 1)
    above, level, below = padded[:-2], padded[1:-1], padded[2:]
    upright = np.minimum(above[:, 1:-1], below[:, 1:-1])
    across = np.minimum(level[:, :-2], level[:, 2:])
    corners = (above[:, :-2] + above[:, 2:] + below[:, :-2] + below[:, 2:]) / 4
    lesser, greater = np.minimum(upright, across), np.maximum(upright, across)
    return lesser * np.divide(greater, corners, out=np.ones(frame.shape), where=corners > greater)


def _faintest(frame: Array, zeros: Array, lit: Array) -> float:
    """The light beside scattered zeros, which are honest, or else the smallest value."""
    # A volume has a million of them, and a few of its planes tell as much.
    step = 1 + frame.size // _MOST_SAMPLED if frame.ndim == 3 else 1
    planes = (slice(len(frame) // 2 % step, None, step),)
    axes = tuple(range(frame.ndim))[-2:]
    solid = _solid(zeros[planes], 2, axes)
    lone = zeros[planes] & ~solid & ~_touching(solid, axes)
    beside = frame[planes][lit[planes] & _touching(lone, axes)]
    if beside.size >= 2 * _FEWEST_HONEST_ZEROS:
        return float(np.quantile(beside, 0.3))
    light, rim = frame[lit], frame[lit & _touching(zeros)]
    # Over a background, the light does not fade towards the zeros, and none of them is darkness.
    fades = not rim.size or light.size < zeros.sum() or np.mean(light < np.median(rim)) < 0.25
    return float(light.min()) / (1 if fades or beside.size > _FEWEST_HONEST_ZEROS / 2 else 30)


def _bands(frame: Array, zeros: Array, lit: Array, faintest: float) -> Array:
    """Whole lines, or planes of a volume, up to which the light goes on undimmed."""
    found = np.zeros(frame.shape, bool)
    for axis in range(frame.ndim):
        lines, is_lit, is_zero, marks = (
            np.moveaxis(array, axis, 0) for array in (frame, lit, zeros, found)
        )
        others = tuple(range(1, frame.ndim))
        is_empty = ~is_lit.any(axis=others) & is_zero.any(axis=others)
        bands = [cut for (cut,) in scipy.ndimage.find_objects(scipy.ndimage.label(is_empty)[0])]
        shown = [band for band in bands if _is_undimmed(band, lines, is_lit, faintest)]
        lone = [band.start for band in bands if band.stop - band.start == 1]
        if any(band.start in lone for band in shown) and _are_fringes(lines, is_lit):
            shown = [band for band in shown if band.start not in lone]
        for band in shown:
            marks[band] = is_zero[band]
    return found


def _is_undimmed(band: slice, lines: Array, is_lit: Array, faintest: float) -> bool:
    sides = [(band.start - 1, band.start - 2), (band.stop, band.stop + 1)]
    sides = [pair for pair in sides if min(pair) >= 0 and max(pair) < len(lines)]
    if len(sides) < (2 if band.stop - band.start == 1 else 1):
        return False
    if min(is_lit[near].sum() for near, _ in sides) < min(_FEWEST_LIT, lines[0].size / 2):
        return False
    near, far = (
        sum(np.log1p(lines[index][is_lit[index]] / faintest).sum() for index in indices)
        for indices in zip(*sides, strict=True)
    )
    return bool(near > 0.6 * far)


def _are_fringes(lines: Array, is_lit: Array) -> bool:
    """Whether single empty lines are those of a box, whose dark lines come in mirrored pairs."""
    light = np.where(is_lit, lines, 0).reshape(len(lines), -1).sum(axis=1, dtype=float)
    is_dip = np.zeros(len(light), bool)
    is_dip[1:-1] = light[1:-1] < np.minimum(light[:-2], light[2:]) / 4
    centre = np.average(np.arange(len(light)), weights=light)
    dips = np.flatnonzero(is_dip)
    mirrored = np.abs(dips[:, None] + dips - 2 * centre) < 1.5
    np.fill_diagonal(mirrored, False)
    return bool(mirrored.any())


def _patches(frame: Array, zeros: Array, measured: Array, width: int, cliff: float) -> Array:
    """Patches of zeros at least `width` across, as far as they border on light above `cliff`."""
    found = np.zeros(frame.shape, bool)
    solid = _solid(zeros, width)
    if not solid.any():
        return found
    steep = solid & _touching(measured & (frame > cliff))
    if _log_heights(frame, measured, steep, cliff).clip(min=0).sum() < _ENOUGH_EVIDENCE:
        return found
    edge = solid & _touching(measured)
    heights = np.zeros(frame.shape, np.float32)
    heights[edge] = _log_heights(frame, measured, edge, cliff)
    # A cliff is followed on for as long as it keeps 1/e of the height that proves it.
    cliffs = edge & (scipy.ndimage.uniform_filter(heights + edge, _ALONG_AN_EDGE) > 0)
    proof = cliffs & (scipy.ndimage.uniform_filter(heights, _ALONG_AN_EDGE) > 0)
    stretches, count = scipy.ndimage.label(cliffs, np.ones((3,) * frame.ndim))
    evidence = np.bincount(stretches[proof], heights[proof], count + 1)
    cliffs = (evidence >= _ENOUGH_EVIDENCE)[stretches]
    if not cliffs.any():
        return found
    # A beamstop's arm leads out into the dark, where its zeros join the honest ones.
    nearest = scipy.ndimage.distance_transform_edt(
        ~edge, return_distances=False, return_indices=True
    )
    patches, count = scipy.ndimage.label(solid)
    walls, edges = (np.bincount(patches[part], minlength=count + 1) for part in (cliffs, edge))
    return solid & ((walls > edges * 2 / 3)[patches] | cliffs[tuple(nearest)])


def _central_hole(frame: Array, zeros: Array, lit: Array, cliff: float) -> Array:
    """A beamstop whose edge is dim or lies in a dark ring: the light is all around it."""
    hole = np.zeros(frame.shape, bool)
    centre = np.round(scipy.ndimage.center_of_mass(np.where(lit, frame, 0))).astype(int)
    reach = max(4, min(frame.shape) // 4)
    box = tuple(slice(max(0, index - reach), index + reach + 1) for index in centre)
    if not zeros[tuple(slice(max(0, index - 2), index + 3) for index in centre)].any():
        return hole
    grids = np.ogrid[tuple(slice(length) for length in frame[box].shape)]

    def distance_from(point: Iterable[int]) -> Array:
        return np.sqrt(sum((grid - index) ** 2 for grid, index in zip(grids, point, strict=True)))

    depth = scipy.ndimage.distance_transform_edt(~lit[box]) * zeros[box]
    depth[distance_from(centre - [cut.start for cut in box]) > depth + 1] = 0
    radius, distance = depth.max(), distance_from(np.unravel_index(depth.argmax(), depth.shape))
    ring = (distance >= radius) & (distance <= 2 * radius) & (lit | zeros)[box]
    if radius >= 2 and np.quantile(frame[box][ring], 0.6) > cliff:
        hole[box] = zeros[box] & (distance <= 1.5 * radius)
    return hole


def _log_heights(frame: Array, measured: Array, where: Array, cliff: float) -> Array:
    """log(the mean of the measured neighbours / cliff), within bounds, at the pixels `where`."""
    points = np.unravel_index(np.flatnonzero(where), where.shape)
    total, count = np.zeros((2, len(points[0])))
    for axis, length in enumerate(frame.shape):
        for step in (-1, 1):
            moved = (*points[:axis], (points[axis] + step).clip(0, length - 1), *points[axis + 1 :])
            total += np.where(measured[moved], frame[moved], 0)
            count += measured[moved]
    return np.log(np.clip(total / np.maximum(count, 1) / cliff, 0.1, 100))


def _solid(pixels: Array, width: int, axes: Shape = ()) -> Array:
    """Those that lie in a square or cube of them that is `width` wide. SciPy's opening is slow."""
    solid = pixels.copy()
    for axis in axes or range(solid.ndim):
        lines = np.moveaxis(solid, axis, 0)
        for _ in range(width - 1):
            lines[:-1] &= lines[1:]
            lines[-1] = False
    for axis in axes or range(solid.ndim):
        lines = np.moveaxis(solid, axis, 0)
        for _ in range(width - 1):
            lines[1:] |= lines[:-1]
    return solid


def _touching(pixels: Array, axes: Shape = ()) -> Array:
    """Those that share a side with one of `pixels`."""
    touching = np.zeros(pixels.shape, bool)
    for axis in axes or range(pixels.ndim):
        lines, marks = np.moveaxis(pixels, axis, 0), np.moveaxis(touching, axis, 0)
        marks[1:] |= lines[:-1]
        marks[:-1] |= lines[1:]
    return touching
