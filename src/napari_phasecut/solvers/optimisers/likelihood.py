"""The Poisson likelihood of an image, with a prior, over a chosen share of the detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.operator import reciprocal
from napari_phasecut.solvers.kernels import sweep_kernels
from napari_phasecut.solvers.optimisers import lbfgs
from napari_phasecut.solvers.optimisers.priors import PRIORS
from napari_phasecut.solvers.problem import Problem

# Photons added to both the counts and the model. The estimate stays unbiased, and the logarithm
# no longer walls off the zeros of the model, which would trap phases.
_FITTING_SHIFT = 0.02
# To compare models the shift is larger, or stray photons in dark pixels would decide.
SCORING_SHIFT = 1.0


@dataclass(frozen=True)
class Counts:
    """Shifted intensities and their weights, in the transform's layout."""

    values: Array
    weights: Array
    shift: float


class Likelihood:
    """Σ (m − n − n·log(m/n)) + weight·prior(x), with n = b² and m = |Ax|² + background.

    Each pattern's background is one number, fitted with the image: without it, stray light and
    clipped read-out noise would be explained by noise in the image. A *point* holds the image
    times sqrt(Σ|I_s|²) and then the root of each background's energy, so all are scaled alike.
    """

    def __init__(self, problem: Problem, photon: float) -> None:
        self.problem = problem
        self._photon = photon
        self._transform = problem.new_transform(problem.dtype, normalised=True)
        self._to_image = np.sqrt(problem.inverse_exposure)
        self._slopes = np.zeros(self._transform.shape[0])
        self._patterns = len(problem.data.masks)
        self._pattern_pixels = math.prod(problem.data.detector_shape)
        #: The root mean square of any image that fits.
        self.level = math.sqrt(problem.energy / float(problem.exposure.sum(dtype=np.float64)))

    def counts(self, used: Array, photons_added: float = _FITTING_SHIFT) -> Counts:
        """The pixels where `used` is true. A Hermitian pair adds its counts."""
        problem, fold = self.problem, self._transform.fold
        amplitudes = (problem.data.amplitudes / np.float64(problem.unit)).astype(problem.real_dtype)
        weights = fold(used.astype(problem.real_dtype))
        shift = photons_added * self._photon
        return Counts(fold(amplitudes**2 * used) * reciprocal(weights) + shift, weights, shift)

    def point(self, image: Array) -> Array:
        scaled = image * np.sqrt(self.problem.exposure)
        root = math.sqrt(_FITTING_SHIFT * self._photon * self._pattern_pixels / 10)
        return np.append(scaled, [root] * self._patterns).astype(self.problem.dtype)

    def image(self, point: Array) -> Array:
        return self._pixels(point) * self._to_image

    def backgrounds(self, point: Array) -> Array:
        return point[-self._patterns :].real ** 2 / self._pattern_pixels

    def deviance(self, point: Array, counts: Counts) -> float:
        background = np.repeat(
            self.backgrounds(point) + counts.shift, len(self._slopes) // self._patterns
        )
        self._transform.expose(self._pixels(point))
        self._transform.sweep(
            sweep_kernels.sweep_poisson, counts.values, counts.weights, background, self._slopes
        )
        return self._transform.swept_sum()

    def penalty(self, point: Array, prior: str) -> tuple[float, Array]:
        """In the units of the deviance, whatever the prior, so that weights have none."""
        value, slope = PRIORS[prior](self.image(point) / self.level)
        return value * self.level**2, slope * self.level * self._to_image

    def descend(self, point: Array, counts: Counts, prior: str, weight: float) -> Iterator[float]:
        problem = self.problem

        def objective(trial: Array, gradient: Array) -> float:
            value = self.deviance(trial, counts)
            self._transform.collect(self._pixels(gradient))
            slopes = self._transform.pattern_totals(self._slopes) / self._pattern_pixels
            gradient[-self._patterns :] = slopes * trial[-self._patterns :]
            if weight:
                penalty, slope = self.penalty(trial, prior)
                value += weight * penalty
                self._pixels(gradient)[...] += weight * slope
            if problem.signal != "complex" and not problem.is_hermitian:
                gradient.imag[...] = 0
            return value

        return lbfgs.descend(objective, point, nonnegative=problem.signal == "nonnegative")

    def _pixels(self, point: Array) -> Array:
        return point[: -self._patterns].reshape(self.problem.shape)
