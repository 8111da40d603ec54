"""The Poisson likelihood of an image and of the instrument's numbers, on chosen pixels."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.arrays import reciprocal
from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.kernels import sweep_kernels

# Photons added to both the counts and the model. The estimate stays unbiased, and the logarithm
# no longer walls off the zeros of the model, which would trap phases.
_FITTING_SHIFT = 0.02
# To compare models the shift is larger, or stray photons in dark pixels would decide.
_SCORING_SHIFT = 0.2
# Keeps the logarithm finite on data without noise.
_FAINTEST_PHOTON = 1e-12

#: An instrument's parts in the problem's units, with gains as logarithms and blur as variances.
Numbers = dict[str, Array]


@dataclass(frozen=True)
class Estimate:
    image: Array
    numbers: Numbers


@dataclass(frozen=True)
class Counts:
    """Shifted intensities and their weights, laid out as their likelihood reads them."""

    values: Array
    weights: Array
    shift: float


def photon_of(problem: Problem, misfit: float) -> float:
    """α in the problem's units. Unknown, it comes from an amplitude's variance, α/4."""
    given = problem.data.poisson
    return max(given / problem.absolute(1.0) if given else 4 * misfit**2, _FAINTEST_PHOTON)


class Likelihood(ABC):
    """The deviance Σ (m − n − n·log(m/n)) of the intensities n = b² from a model m."""

    #: The parts of `Numbers` that a descent may change.
    free: tuple[str, ...]

    def __init__(self, problem: Problem, photon: float) -> None:
        self.problem, self.photon = problem, photon
        amplitudes = (problem.data.amplitudes / np.float64(problem.unit)).astype(problem.real_dtype)
        self._intensities = np.square(amplitudes, out=amplitudes)
        self._measured = problem.data.valid_or_all

    def all_counts(self) -> Counts:
        return self._counts(self._measured, _FITTING_SHIFT * self.photon)

    def split_counts(self, share: float) -> tuple[Counts, Counts]:
        """Pixels to fit, and a random `share` held out to judge the fit."""
        held = self.problem.rng.random(self._measured.shape, np.float32) < share
        return (
            self._counts(self._measured & ~held, _FITTING_SHIFT * self.photon),
            self._counts(self._measured & held, _SCORING_SHIFT * self.photon),
        )

    def score(self, estimate: Estimate, counts: Counts) -> float:
        return self.evaluate(estimate, counts, None)[0]

    def exposure(self, numbers: Numbers) -> Array:
        """About half the deviance's curvature in each pixel of the image."""
        return self.problem.exposure * self.problem.lit

    @abstractmethod
    def _counts(self, used: Array, shift: float) -> Counts: ...

    @abstractmethod
    def evaluate(
        self, estimate: Estimate, counts: Counts, gradient: Array | None
    ) -> tuple[float, Numbers]:
        """The deviance, and its derivatives by the instrument's free parameters.

        Half its gradient by the image goes into `gradient`. With None, only the deviance holds.
        """

    @abstractmethod
    def curvatures(self, estimate: Estimate, counts: Counts) -> Numbers:
        """The diagonal preconditioner: about half the second derivative by each free parameter."""


class IdealLikelihood(Likelihood):
    """m = |Ax|² + background, in one fused sweep.

    Each pattern's background is one number, fitted with the image: without it, stray light and
    clipped read-out noise would be explained by noise in the image.
    """

    def __init__(self, problem: Problem, photon: float) -> None:
        super().__init__(problem, photon)
        self.free = ("backgrounds",) if problem.may_fit_background else ()
        self._transform = problem.transform
        self._by_background = np.zeros(self._transform.shape[0])

    def estimate(self, image: Array) -> Estimate:
        return Estimate(image, {"backgrounds": np.zeros(len(self.problem.data.masks))})

    def _counts(self, used: Array, shift: float) -> Counts:
        """A Hermitian pair adds its counts."""
        fold = self._transform.fold
        weights = fold(used.view(np.uint8).astype(self.problem.real_dtype))
        return Counts(fold(self._intensities * used) * reciprocal(weights) + shift, weights, shift)

    def evaluate(
        self, estimate: Estimate, counts: Counts, gradient: Array | None
    ) -> tuple[float, Numbers]:
        transform, backgrounds = self._transform, estimate.numbers["backgrounds"]
        added = np.repeat(backgrounds + counts.shift, len(self._by_background) // len(backgrounds))
        transform.expose(estimate.image)
        transform.sweep(
            sweep_kernels.sweep_poisson,
            *(
                counts.values,
                counts.weights,
                added.astype(self.problem.real_dtype),
                self._by_background,
            ),
        )
        if gradient is not None:
            transform.collect(gradient)
        return transform.swept_sum(), {"backgrounds": transform.pattern_totals(self._by_background)}

    def curvatures(self, estimate: Estimate, counts: Counts) -> Numbers:
        by_plane = np.asarray(np.sum(counts.weights / counts.values, axis=1, dtype=np.float64))
        return {"backgrounds": self._transform.pattern_totals(by_plane) / 2}


def level_of(exposure: Array, problem: Problem) -> float:
    """The root mean square of any image that fits."""
    return math.sqrt(problem.energy / float(exposure.sum(dtype=np.float64)))
