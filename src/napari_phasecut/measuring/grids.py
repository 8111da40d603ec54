"""A user's mask or labels, brought to the pixels of a phase map."""

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, Shape, finite_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.measuring.blocks import enlarged


def on_grid(values: ArrayLike, shape: Shape, name: str) -> Array:
    """`values` cover the same field, with pixels a whole number of times larger or smaller."""
    array = finite_array(values, name)
    given = array.shape
    array = array.squeeze() if array.ndim > 2 else array
    if array.shape == shape:
        return array
    if array.ndim == 2:
        coarser, finer = shape[0] // len(array), len(array) // shape[0]
        if np.array_equal(np.multiply(array.shape, coarser), shape):
            return enlarged(array, coarser, shape)
        if np.array_equal(np.multiply(shape, finer), array.shape):
            return array[finer // 2 :: finer, finer // 2 :: finer]
    raise InputError(
        f"{name} must be one plane that covers the phase map's {format_shape(shape)} pixels, on "
        f"the same grid or one a whole number of times coarser or finer, not {format_shape(given)}."
    )
