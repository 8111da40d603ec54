"""Penalties on an image. Each returns its value and half its gradient."""

from functools import reduce

import numpy as np

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.solvers.kernels import prior_kernels

#: Total variation is rounded off below this step, in units of the image's root mean square.
CORNER = 0.02


def _three_axes(image: Array) -> Array:
    return image.reshape((1, 1, *image.shape)[-3:])


def smoothness(image: Array) -> tuple[float, Array]:
    """x*(−∇²)³x, the energy of third derivatives.

    Lower orders blur the signal of a density more for the same noise removed.
    """
    slope = image = np.ascontiguousarray(image)
    for _ in range(3):
        slope, source = np.empty_like(image), slope
        prior_kernels.laplacian(_three_axes(source), _three_axes(slope))
    return float(np.sum((image.conj() * slope).real, dtype=np.float64)), slope


def total_variation(image: Array) -> tuple[float, Array]:
    """Σ|∇x|, which keeps edges."""
    image = np.ascontiguousarray(image)
    slope, corner = np.empty_like(image), np.array([CORNER], image.real.dtype)
    return prior_kernels.variation(_three_axes(image), corner, _three_axes(slope)), slope


def laplacian_spectrum(shape: Shape) -> Array:
    """The eigenvalues of −∇², whose eigenvectors are the cosines of the DCT."""
    return reduce(np.add.outer, (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape))


PRIORS = {"smoothness": smoothness, "total-variation": total_variation}
