"""The fit of an image under the search's prior, with or without a blur of the pattern."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense import least_squares
from napari_phasecut.fitting import lbfgs
from napari_phasecut.fitting.priors import total_variation
from napari_phasecut.modalities.cdi.support_search.levels import Level
from napari_phasecut.modalities.cdi.support_search.supports import typical

_WIDEST_BLUR = 9.0  # the largest variance of the pattern's blur, in pixels²
#: A blur is fitted, held as it is, or undone in the pattern, which is far quicker and less exact.
Blur = Literal["fitted", "held", "undone"]


class RegularisedFit:
    """Iterating it lowers ‖|Ax| − b‖² + Σ penalty·|x|² + weight·Σ|∇x|/level, inside `support`.

    One vector holds the blur's variances, each scaled by its curvature, and then the image.
    """

    def __init__(
        self,
        level: Level,
        image: Array,
        support: Array,
        prior: tuple[Array, float],
        coherence: Array,
        blur: Blur,
    ) -> None:
        self._level, self._typical, problem = level, typical(np.abs(image)), level.inner
        (penalty, self._weight), self._fits_blur, self._axes = prior, blur == "fitted", image.ndim
        is_modelled = self._fits_blur or (blur == "held" and coherence.any())
        self._target = None if is_modelled else level.sharp_target(coherence)
        root = np.sqrt(problem.exposure + penalty) + ~support
        self._scale = (support / root).astype(problem.dtype)  # NumPy is slow to mix two types
        self._stiffness = (penalty * self._scale**2).astype(problem.dtype)
        self._nudges = level.blurred.scales(image, coherence) if self._fits_blur else 1.0
        parts = [coherence / self._nudges, lbfgs.flat(problem.working(image * root * support))]
        self._vector = np.concatenate(parts, dtype=problem.real_dtype)

    def __iter__(self) -> Iterator[float]:
        bounded = slice(None if self._level.inner.signal == "nonnegative" else self._axes)
        return lbfgs.descend(self._objective, self._vector, nonnegative=bounded)

    def estimate(self) -> tuple[Array, Array]:
        """The image, and the blur's variances."""
        return self._pixels(self._vector) * self._scale, self._coherence(self._vector)

    def _pixels(self, vector: Array) -> Array:
        return vector[self._axes :].view(self._level.inner.dtype).reshape(self._scale.shape)

    def _coherence(self, vector: Array) -> Array:
        return np.minimum(vector[: self._axes] * self._nudges, _WIDEST_BLUR, dtype=float)

    def _objective(self, vector: Array, slopes: Array) -> float:
        problem, point, gradient = self._level.inner, self._pixels(vector), self._pixels(slopes)
        image, pull = point * self._scale, self._stiffness * point
        slopes[: self._axes] = 0
        if self._target is None:
            blurred, coherence = self._level.blurred, self._coherence(vector)
            value, by_blur = blurred.evaluate(image, coherence, gradient, self._fits_blur)
            slopes[: self._axes] = by_blur * self._nudges
        else:
            value = least_squares.evaluate(problem.transform, self._target, image, gradient)
        variation, slope = total_variation(image * (1 / self._typical))
        gradient += self._weight / self._typical * slope
        gradient *= self._scale
        gradient += pull
        if problem.signal != "complex" and not problem.is_hermitian:
            gradient.imag[...] = 0
        return value + self._weight * variation + lbfgs.dot(lbfgs.flat(point), lbfgs.flat(pull))
