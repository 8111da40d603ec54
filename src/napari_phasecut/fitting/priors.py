"""Penalties on an image. Each returns its value and half its gradient."""

import math
from functools import reduce

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.kernels import prior_kernels

# Total variation is rounded off below this step, in units of the image's root mean square.
_CORNER = 0.02
# The most frequency shells over which a learned prior averages the image's power.
_SHELLS = 40
# A shell's power counts as at least this share of the largest, so that its inverse is finite.
_FAINTEST = 1e-14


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
    slope, corner = np.empty_like(image), np.array([_CORNER], image.real.dtype)
    return prior_kernels.variation(_three_axes(image), corner, _three_axes(slope)), slope


def laplacian_spectrum(shape: Shape) -> Array:
    """The eigenvalues of −∇², whose eigenvectors are the cosines of the DCT."""
    return reduce(np.add.outer, (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape))


def learned_stiffness(image: Array) -> Array:
    """The weight of each DCT coefficient: 1 over the image's power at about that frequency.

    As a Gaussian prior it says that the object has this power spectrum, which may fall faster
    than any power law.
    """
    power = np.abs(scipy.fft.dctn(image, norm="ortho")).ravel() ** 2
    frequencies = [(np.arange(length) / length) ** 2 for length in image.shape]
    radius = np.sqrt(reduce(np.add.outer, frequencies)).ravel()
    # Shells are narrower near 0, where a spectrum changes fastest.
    place = np.sqrt(radius) * min(_SHELLS, math.sqrt(image.size) / 2)
    shell = place.astype(int)
    used = np.flatnonzero(counts := np.bincount(shell))
    middles, means = (np.bincount(shell, values)[used] / counts[used] for values in (place, power))
    logs = np.log(means + _FAINTEST * means.max() + np.finfo(float).tiny)
    return np.exp(-np.interp(place, middles, logs)).reshape(image.shape)


#: The prior that `learned_stiffness` makes from an earlier image.
LEARNED = "learned-smoothness"
PRIORS = {"smoothness": smoothness, "total-variation": total_variation}
