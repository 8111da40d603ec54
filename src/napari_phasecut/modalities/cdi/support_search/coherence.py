"""The misfit of one pattern that partial coherence, or the detector, has blurred."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense.natural_transform import NaturalTransform
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.kernels.detector_kernels import FAINTEST, amplitude_misfit

_NUDGE = 0.05  # the finite-difference step in the blur's variance, in pixels²


class BlurredMisfit:
    """Σ (sqrt(blur(|Ax|²)) − b)² over the valid pixels, with the blur's variance for each axis."""

    def __init__(self, problem: Problem) -> None:
        data, real = problem.data, problem.real_dtype
        self._natural = NaturalTransform(
            problem.shape, data.detector_shape, problem.dtype, problem.team
        )
        self._amplitudes = problem.amplitudes.ravel().astype(real)
        self._used = data.valid_or_all.ravel().astype(real)
        self._by_light = np.empty_like(self._used)

    def amplitudes(self, image: Array, variances: Array) -> Array:
        self._natural.focus(variances)
        return np.sqrt(self._natural.light(image) + FAINTEST)

    def evaluate(
        self, image: Array, variances: Array, gradient: Array, by_blur: bool = True
    ) -> tuple[float, Array]:
        """The misfit and half its derivative by each variance. Half the gradient is stored."""
        self._natural.focus(variances)
        light = self._natural.light(image)
        value = amplitude_misfit(light, self._amplitudes, self._used, self._by_light)
        return value, self._natural.backpropagate(self._by_light, gradient, by_blur=by_blur) / 2

    def curvatures(self, image: Array, variances: Array) -> Array:
        """The diagonal preconditioner of the variances, by finite differences."""
        base, nudges = self.amplitudes(image, variances), _NUDGE * np.eye(len(variances))
        moved = (self.amplitudes(image, variances + one) - base for one in nudges)
        lengths = np.array([np.linalg.norm(x * self._used) + FAINTEST for x in moved], float)
        return (lengths / _NUDGE) ** 2
