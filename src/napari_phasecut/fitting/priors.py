"""Priors: penalties on a block of unknowns, and ways to set their weights.

A weight is set in one of three ways, by what is known:

- From a known width σ, as the residual's variance over σ²: the pupil's modes and the LEDs' gains.
- By the evidence (MacKay, 1992), with `determined`, where a fit is too slow to try several
  weights: the smoothness of a scan's object and of a bead's pupil, and the scatter of positions.
- By cross-validation on held-out pixels, where a fit is quick: `PoissonML`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.fitting.lbfgs import dot, flat
from napari_phasecut.kernels import prior_kernels

# Total variation is rounded off below this step, in units of the image's root mean square.
_CORNER = 0.02
# The most frequency shells over which a learned prior averages the image's power.
_SHELLS = 40
# A shell's power counts as at least this share of the largest, so that its inverse is finite.
_FAINTEST = 1e-14


class Prior(ABC):
    """A penalty. As everywhere in `fitting`, gradients and curvatures are half the true ones."""

    @abstractmethod
    def add(self, values: Array, gradient: Array) -> float:
        """Add the penalty's gradient at `values` to `gradient`, and return the penalty."""

    def curvature(self, axes: int) -> Array | float:
        """What it adds to the diagonal preconditioner of values with so many axes."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Gaussian(Prior):
    """Σ weight·|x − mean|². The weight is one number, or one for each value."""

    weight: Array | float
    mean: Array | None = None

    def add(self, values: Array, gradient: Array) -> float:
        departure = np.ascontiguousarray(values if self.mean is None else values - self.mean)
        own = np.multiply(departure, self.weight, dtype=departure.dtype)
        gradient += own.reshape(values.shape)
        return dot(flat(own), flat(departure))

    def curvature(self, axes: int) -> Array | float:
        return np.asarray(self.weight).real


@dataclass(frozen=True)
class Roughness(Prior):
    """weight·Σ|∇x|², the squared differences between neighbouring pixels."""

    weight: float

    def add(self, values: Array, gradient: Array) -> float:
        total = 0.0
        for axis in range(values.ndim):
            steps, before = np.ascontiguousarray(np.diff(values, axis=axis)), (slice(None),) * axis
            total += dot(flat(steps), flat(steps))
            steps *= float(self.weight)
            gradient[*before, 1:] += steps
            gradient[*before, :-1] -= steps
        return self.weight * total

    def curvature(self, axes: int) -> float:
        return 2 * axes * self.weight


@dataclass(frozen=True)
class Smoothness(Prior):
    """weight·`smoothness`(x)."""

    weight: float

    def add(self, values: Array, gradient: Array) -> float:
        penalty, own = smoothness(values)
        gradient += float(self.weight) * own
        return self.weight * penalty


@dataclass(frozen=True)
class TotalVariation(Prior):
    """weight·`total_variation`(x / level), where `level` is the typical size of the values."""

    weight: float
    level: float = 1.0

    def add(self, values: Array, gradient: Array) -> float:
        penalty, own = total_variation(values * float(1 / self.level))
        gradient += float(self.weight / self.level) * own
        return self.weight * penalty


@dataclass(frozen=True)
class Negativity(Prior):
    """weight·Σ min(Re x, 0)²: a soft bound, for a basis in which pixels cannot be clipped."""

    weight: float

    def add(self, values: Array, gradient: Array) -> float:
        below = np.minimum(values.real, 0)
        gradient += float(self.weight) * below
        return self.weight * dot(below.ravel(), below.ravel())


def determined(of_data: Array | float, of_prior: Array | float) -> Array:
    """How far the data, and not the prior, determine each unknown: from 0 to 1, by curvatures.

    The likeliest weight of a Gaussian prior is that at which its penalty equals the sum of these,
    times the residual's variance (MacKay, 1992).
    """
    return np.divide(of_data, np.add(of_data, of_prior))


def _three_axes(image: Array) -> Array:
    return image.reshape((1, 1, *image.shape)[-3:])


def smoothness(image: Array) -> tuple[float, Array]:
    """x*(−∇²)³x, the energy of third derivatives, and its gradient.

    Lower orders blur the signal of a density more for the same noise removed.
    """
    gradient = image = np.ascontiguousarray(image)
    for _ in range(3):
        gradient, source = np.empty_like(image), gradient
        prior_kernels.laplacian(_three_axes(source), _three_axes(gradient))
    return float(np.sum((image.conj() * gradient).real, dtype=np.float64)), gradient


def total_variation(image: Array) -> tuple[float, Array]:
    """Σ|∇x|, which keeps edges, and its gradient."""
    image = np.ascontiguousarray(image)
    gradient, corner = np.empty_like(image), np.array([_CORNER], image.real.dtype)
    return prior_kernels.variation(_three_axes(image), corner, _three_axes(gradient)), gradient


def laplacian_spectrum(shape: Shape) -> Array:
    """The eigenvalues of −∇², whose eigenvectors are the cosines of the DCT."""
    return reduce(np.add.outer, (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape))


def learned_weights(image: Array) -> Array:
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


#: The prior that `learned_weights` makes from an earlier image.
LEARNED = "learned-smoothness"
PRIORS = {"smoothness": smoothness, "total-variation": total_variation}
