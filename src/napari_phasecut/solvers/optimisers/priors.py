"""Penalties on an image. Each returns its value and half its gradient."""

import numpy as np

from napari_phasecut.model.checks import Array

# Total variation is rounded off below this step, in units of the image's root mean square.
_CORNER = 0.02


def _differences(image: Array) -> list[Array]:
    """Forward differences along each axis, 0 at the far edge."""
    differences = []
    for axis in range(image.ndim):
        difference = np.zeros_like(image)
        along, out = image.swapaxes(0, axis), difference.swapaxes(0, axis)
        np.subtract(along[1:], along[:-1], out=out[:-1])
        differences.append(difference)
    return differences


def _differences_adjoint(differences: list[Array]) -> Array:
    image = np.zeros_like(differences[0])
    for axis, difference in enumerate(differences):
        along, out = difference.swapaxes(0, axis), image.swapaxes(0, axis)
        out[1:] += along[:-1]
        out[:-1] -= along[:-1]
    return image


def smoothness(image: Array) -> tuple[float, Array]:
    """x*(−∇²)³x, the energy of third derivatives.

    Lower orders blur the signal of a density more for the same noise removed.
    """
    slope = image
    for _ in range(3):
        slope = _differences_adjoint(_differences(slope))
    return float(np.sum((image.conj() * slope).real, dtype=np.float64)), slope


def total_variation(image: Array) -> tuple[float, Array]:
    """Σ|∇x|, which keeps edges."""
    differences = _differences(image)
    length = np.sqrt(sum(np.abs(difference) ** 2 for difference in differences) + _CORNER**2)
    slope = _differences_adjoint([difference / (2 * length) for difference in differences])
    return float(np.sum(length - _CORNER, dtype=np.float64)), slope


PRIORS = {"smoothness": smoothness, "total-variation": total_variation}
