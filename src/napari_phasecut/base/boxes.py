"""The box round a region of an array."""

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array

Box = tuple[slice, ...]


def box_of(region: Array, margin: int = 0) -> Box:
    """The smallest box round `region`, and `margin` more. An empty one gets the whole array."""
    tight = scipy.ndimage.find_objects((region | ~region.any()).view(np.uint8))[0]
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, length in zip(tight, region.shape, strict=True)
    )


def extent(region: Array) -> Array:
    return np.array([part.stop - part.start for part in box_of(region)])
