"""Checks of the numbers and arrays that users hand over."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array

Array = NDArray[Any]
Shape = tuple[int, ...]


def whole_number(value: Any, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def real_number(value: Any, name: str, minimum: float = 0.0) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not minimum <= value < math.inf:
        raise InputError(f"{name} must be a finite number of at least {minimum:g}, not {value!r}.")
    return float(value)


def numeric_array(values: ArrayLike, name: str) -> Array:
    """`values` as a non-empty array of numbers, without a copy where it is one already."""
    shape = None if isinstance(values, np.ndarray) else getattr(values, "shape", None)
    # A lazy array is refused before it is computed. It gives NaN for a length that it lacks.
    if shape is not None and all(isinstance(length, int | np.integer) for length in shape):
        size = getattr(getattr(values, "dtype", None), "itemsize", 1)
        require_array(shape, size, name, "Take a part of it.")
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be one array, with all its parts of one shape.") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not values of type {array.dtype}.")
    if array.size == 0:
        raise InputError(f"{name} must not be empty.")
    return array


def finite_array(values: ArrayLike, name: str) -> Array:
    array = numeric_array(values, name)
    if bad := array.size - np.count_nonzero(np.isfinite(array)):
        raise InputError(
            f"{name} must be finite, but {bad:,} of the values are NaN or infinite. "
            "Replace them, for example with 0."
        )
    return array


def loaded(values: Any, name: str, bytes_per_value: float, remedy: str) -> Array:
    """`values` in memory. The size of a lazy array is checked before any of it is computed."""
    shape = getattr(values, "shape", None)
    # A lazy array may not know its lengths yet, and gives NaN for them.
    if shape is not None and all(isinstance(length, int | np.integer) for length in shape):
        require_array(shape, bytes_per_value, name, remedy)
    return numeric_array(values, name)
