"""What a single pattern tells of its object's extent."""

import itertools

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.model.checks import Array

DEFAULT_THRESHOLD = 0.04


def autocorrelation_support(
    amplitudes: Array, valid: Array | None = None, threshold: float = DEFAULT_THRESHOLD
) -> Array:
    """A convex region in the middle of the picture that has room for the whole object.

    `amplitudes` has zero frequency at index 0. The autocorrelation is twice as wide as the object,
    and the convex hull of its support holds the object when their middles coincide.
    """
    intensity = np.square(amplitudes / amplitudes.max(), dtype=float)
    if valid is not None:
        intensity *= valid
    spread = scipy.fft.fftshift(np.abs(scipy.fft.ifftn(intensity)))
    # Noise and sharp edges put a spike at zero offset, which must not set the scale.
    spread = scipy.ndimage.gaussian_filter(spread, 1.0, mode="wrap")
    floor = np.median(spread) if np.median(spread) < threshold * spread.max() else 0
    return convex_cover(spread > max(threshold * spread.max(), 2 * floor), margin=1)


def convex_cover(region: Array, margin: float = 0) -> Array:
    """The convex hull of `region`, from outside, as a polygon with a fixed set of directions."""
    cover = np.ones(region.shape, bool)
    grids = np.indices(region.shape, sparse=True)
    steps = range(-2, 3) if region.ndim < 3 else range(-1, 2)
    for direction in itertools.product(steps, repeat=region.ndim):
        if np.gcd.reduce(direction) in (1, -1):
            reach = sum(step * grid for step, grid in zip(direction, grids, strict=True))
            cover &= reach <= reach[region].max() + margin * np.linalg.norm(direction)
    return cover
