"""What a single pattern tells of its object's extent."""

import itertools

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array

_THRESHOLD = 0.02
_ABOVE_NOISE = 4


def autocorrelation_support(amplitudes: Array, valid: Array | None = None) -> Array:
    """A convex region in the middle of the picture that has room for the whole object.

    `amplitudes` has zero frequency at index 0. The autocorrelation is twice as wide as the object,
    and the convex hull of its support holds the object when their middles coincide.
    """
    level = (amplitudes / amplitudes.max()).astype(np.float32, copy=False)
    if valid is None or valid.all():
        level **= 2
    else:
        # The edges of a hole ring over the whole picture. They ring least when the hole is filled
        # and the amplitudes stand in for the intensities, whose transform has the same extent.
        level = np.fft.ifftshift(_filled(np.fft.fftshift(level), np.fft.fftshift(valid)))
    spread = scipy.fft.fftshift(np.abs(scipy.fft.ifftn(level)))
    # Fine texture puts a spike at zero offset, which must not set the scale.
    spike = tuple(slice(n // 2, n // 2 + 1) for n in spread.shape)
    spread[spike] = 0
    spread[spike] = spread.max() or 1
    spread = scipy.ndimage.gaussian_filter(spread, 1.0, mode="wrap")
    floor = _ABOVE_NOISE * np.quantile(spread, 0.1)
    if floor > spread.max() / 4:
        return np.ones(spread.shape, bool)
    return convex_cover(spread > max(_THRESHOLD * spread.max(), floor), margin=1)


def _filled(values: Array, valid: Array) -> Array:
    """With the nearest valid value in each hole. The search is slow, so it is kept to the holes."""
    box = box_of(valid)
    margins = [(cut.start, n - cut.stop) for cut, n in zip(box, valid.shape, strict=True)]
    values, holes = values[box].copy(), ~valid[box]
    if holes.any():
        near = box_of(holes, 1)
        nearest = scipy.ndimage.distance_transform_edt(
            holes[near], return_distances=False, return_indices=True
        )
        values[near] = values[near][tuple(nearest)]
    return np.pad(values, margins, mode="edge")


def convex_cover(region: Array, margin: float = 0) -> Array:
    """The convex hull of `region`, from outside, as a polygon with a fixed set of directions."""
    whole = np.zeros(region.shape, bool)
    box = box_of(region, int(margin))
    region, cover = region[box], whole[box]
    cover[...] = True
    grids: tuple[Array, ...] = np.indices(region.shape, sparse=True)
    steps = range(-2, 3) if region.ndim < 3 else range(-1, 2)
    for direction in itertools.product(steps, repeat=region.ndim):
        if np.gcd.reduce(direction) in (1, -1):
            reach = np.asarray(sum(map(np.multiply, direction, grids)))
            cover &= reach <= reach[region].max() + margin * np.linalg.norm(direction)
    return whole
