"""A blurred pattern made sharp enough for the search to find the right object."""

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array
from napari_phasecut.model.faults import blur_taps

_ITERATIONS = 40


def deblurred(intensity: Array, sigmas: Array) -> Array:
    """By Richardson and Lucy's iteration, which keeps each pixel's noise near to it.

    `intensity` must have its gaps filled. `sigmas` are in pixels, one for each axis.
    """
    taps = {int(axis): blur_taps(sigmas[axis] ** 2)[0] for axis in np.flatnonzero(sigmas)}

    def blurred(values: Array) -> Array:
        for axis, weights in taps.items():
            values = scipy.ndimage.correlate1d(values, weights, axis, mode="wrap")
        return values

    sharp = intensity.copy()
    for _ in range(_ITERATIONS):
        model = blurred(sharp)
        sharp *= blurred(np.divide(intensity, model, out=np.zeros_like(model), where=model > 0))
    return sharp
