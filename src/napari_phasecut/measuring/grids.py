"""A user's mask or labels, brought to the pixels of a phase map."""

import math

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, Shape, finite_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.measuring.blocks import enlarged


def covers(given: Shape, shape: Shape) -> bool:
    """Whether a plane of the `given` shape is a whole number of times coarser or finer."""
    if len(given) < 2 or math.prod(given[:-2]) != 1:
        return False
    small, large = sorted((tuple(given[-2:]), tuple(shape)))
    return np.array_equal(np.multiply(small, large[0] // small[0]), large)


def on_grid(values: ArrayLike, shape: Shape, name: str) -> Array:
    """`values` cover the same field, with pixels a whole number of times larger or smaller."""
    array = finite_array(values, name)
    if not covers(array.shape, shape):
        raise InputError(
            f"{name} must be one plane that covers the phase map's {format_shape(shape)} pixels, "
            "on the same grid or on one a whole number of times coarser or finer, not "
            f"{format_shape(array.shape)}."
        )
    array = array.reshape(array.shape[-2:])
    if finer := len(array) // shape[0]:
        return array[finer // 2 :: finer, finer // 2 :: finer]
    return enlarged(array, shape[0] // len(array), shape)
