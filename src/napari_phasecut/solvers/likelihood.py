"""The Poisson likelihood of an image, with a prior, over a chosen share of the detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.operator import reciprocal
from napari_phasecut.solvers import fourier_kernels, lbfgs
from napari_phasecut.solvers.priors import PRIORS
from napari_phasecut.solvers.problem import Problem

# Photons added to both the counts and the model. The estimate stays unbiased, and the logarithm
# no longer walls off the zeros of the model, which would trap phases.
_SHIFT = 0.02


@dataclass(frozen=True)
class Counts:
    """Shifted intensities and their weights, in the transform's layout."""

    values: Array
    weights: Array


class Likelihood:
    """Σ (m − n − n·log(m/n)) + weight·prior(x), with n = b² and m = |Ax|² + background.

    The background is one number, fitted with the image: without it, stray light and clipped
    read-out noise would be explained by noise in the image. A *point* holds the image times
    sqrt(Σ|I_s|²) and, last, the root of the background's energy, so all are scaled alike.
    """

    def __init__(self, problem: Problem, photon: float) -> None:
        self.problem = problem
        self._shift = _SHIFT * photon
        self._transform = problem.new_transform(problem.dtype, normalised=True)
        self._to_image = np.sqrt(problem.inverse_exposure)
        self._slopes = np.zeros((self._transform.shape[0], 1))
        #: The root mean square of any image that fits.
        self.level = math.sqrt(problem.energy / float(problem.exposure.sum(dtype=np.float64)))

    def counts(self, used: Array) -> Counts:
        """The pixels where `used` is true. A Hermitian pair adds its counts."""
        problem, fold = self.problem, self._transform.fold
        amplitudes = (problem.data.amplitudes / np.float64(problem.unit)).astype(problem.real_dtype)
        weights = fold(used.astype(problem.real_dtype))
        return Counts(fold(amplitudes**2 * used) * reciprocal(weights) + self._shift, weights)

    def point(self, image: Array) -> Array:
        scaled = image * np.sqrt(self.problem.exposure)
        root = math.sqrt(self._shift * self.problem.energy / 10)
        return np.append(scaled, root).astype(self.problem.dtype)

    def image(self, point: Array) -> Array:
        return self._pixels(point) * self._to_image

    def background(self, point: Array) -> float:
        return float(point[-1].real) ** 2 / self.problem.energy

    def deviance(self, point: Array, counts: Counts) -> float:
        background = np.array([self.background(point) + self._shift], self.problem.real_dtype)
        self._transform.expose(self._pixels(point))
        self._transform.sweep(
            fourier_kernels.sweep_poisson, counts.values, counts.weights, background, self._slopes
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
            gradient[-1] = self._transform.total(self._slopes) * trial[-1] / problem.energy
            if weight:
                penalty, slope = self.penalty(trial, prior)
                value += weight * penalty
                self._pixels(gradient)[...] += weight * slope
            if problem.signal != "complex" and not problem.is_hermitian:
                gradient.imag[...] = 0
            return value

        return lbfgs.descend(objective, point, nonnegative=problem.signal == "nonnegative")

    def _pixels(self, point: Array) -> Array:
        return point[:-1].reshape(self.problem.shape)
