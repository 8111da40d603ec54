"""Users' pictures as objects to simulate."""

from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, finite_array, loaded, numeric_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import MAX_AXES, format_shape

# The share of red, green and blue in luminance (ITU-R BT.709).
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])


def as_object(values: Any, *, rgb: bool = False) -> Array:
    """A finite floating-point copy of `values`, with 1 to 3 axes and none of length one.

    Values keep their scale. With `rgb` the last axis holds colours, which become luminance;
    transparent pixels count as empty.
    """
    array = loaded(values, "The image", 16, "Crop it, or take one slice or a coarser level.")
    if rgb:
        array = grey(array)
    if array.ndim == 0:
        raise InputError("The image is a single number. Give an array with 1 to 3 axes.")
    array = np.atleast_1d(array.squeeze())
    if array.ndim > MAX_AXES:
        raise InputError(
            f"The image has shape {format_shape(array.shape)}, but an object has 1 to "
            f"{MAX_AXES} axes. Take one slice of it."
        )
    single = array.dtype.kind in "fc" and np.finfo(array.dtype).bits <= 32
    unit = 1j if np.iscomplexobj(array) else 1.0
    dtype = np.result_type(np.float32 if single else np.float64, unit)
    return finite_array(np.array(array, dtype, order="C"), "The image")


def grey(colours: Array) -> Array:
    """The luminance of RGB or RGBA values, times their opacity."""
    if colours.ndim < 2 or colours.shape[-1] not in (3, 4) or np.iscomplexobj(colours):
        raise InputError(
            f"The image has shape {format_shape(colours.shape)}, but a colour image needs 3 or 4 "
            "real values along its last axis. Treat it as grey."
        )
    luminance = colours[..., :3] @ _LUMINANCE
    if colours.shape[-1] == 4:
        opacity = colours[..., 3]
        luminance *= opacity / (opacity.max() or 1)
    return luminance


def with_phase(amplitude: Any, phase: Any) -> Array:
    """amplitude·e^{i·phase}, with the phase in radians."""
    modulus, angle = as_object(amplitude), as_object(phase)
    if modulus.shape != angle.shape:
        raise InputError(
            f"The amplitude has shape {format_shape(modulus.shape)} and the phase "
            f"{format_shape(angle.shape)}. Choose two images of one shape."
        )
    if np.iscomplexobj(modulus) or np.iscomplexobj(angle):
        raise InputError("The amplitude and the phase must be real. Use a complex image by itself.")
    return modulus * np.exp(1j * angle)


def signal_of(image: Array) -> str:
    """The strongest of "nonnegative", "real" and "complex" that is true of `image`."""
    values = numeric_array(image, "The image")
    if np.iscomplexobj(values) and values.imag.any():
        return "complex"
    return "real" if values.real.min() < 0 else "nonnegative"
