"""Where the patches lie, and how well they cover the object."""

import math
from typing import Any

import numpy as np
import scipy.signal

from napari_phasecut.base.checks import Array, Shape, finite_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape


def histogram(shape: Shape, corners: Array, weights: Array | None = None) -> Array:
    pixels = np.ravel_multi_index(tuple(corners.round().astype(int).T), shape, mode="clip")
    return np.bincount(pixels, weights, math.prod(shape)).reshape(shape).astype(np.float32)


def illumination(shape: Shape, corners: Array, power: Array, weights: Array | None = None) -> Array:
    """The probe's `power`, summed over the object patches that have these corners."""
    light = scipy.signal.fftconvolve(histogram(shape, corners, weights), power.astype(np.float32))
    return np.maximum(light[: shape[0], : shape[1]], 0)


def checked_positions(positions: Any, name: str = "The positions") -> Array:
    places = np.atleast_2d(finite_array(positions, name).squeeze())
    if places.shape[-1] != 2 or np.iscomplexobj(places):
        raise InputError(
            f"{name} have shape {format_shape(places.shape)}, but must be a row and a column for "
            "each frame."
        )
    return places.reshape(-1, 2).astype(float)
