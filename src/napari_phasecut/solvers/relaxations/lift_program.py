"""PhaseLift's objective, on X = Σ xx* given by a stack of images x."""

import numpy as np
import scipy.fft

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.method import Step
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.relaxations.lifted import Lifted

# Added to each intensity's variance, as a share of the mean intensity. It stands for read noise,
# and keeps a pixel that counted nothing from weighing without limit.
_VARIANCE_FLOOR = 0.1


class LiftProgram:
    """Σ w (𝒜(X) − b²)² + λ Tr X or, if `exact`, Tr X alone.

    With w = 1/(4b² + floor), a term is close to the squared error of its amplitude. The problem
    is then as well conditioned as PhaseCut, although intensities span many decades.
    """

    def __init__(self, problem: Problem, trace_weight: float, exact: bool) -> None:
        self.problem, self.exact = problem, exact
        # Relative to the light on a pixel, so that it means the same under any masks.
        self.trace_weight = trace_weight * float(problem.exposure[problem.lit].mean())
        self.real = problem.signal != "complex"
        self.intensities = problem.amplitudes**2
        self.weights = 0.25 / (self.intensities + _VARIANCE_FLOOR)
        if problem.data.valid is not None:
            self.weights *= problem.data.valid

    def value(self, images: Array, gradient: Array | None = None) -> float:
        """Half the gradient goes into `gradient`, if there is one."""
        trace = float(np.vdot(images, images).real)
        if self.exact:
            return trace
        operator = self.problem.operator
        axes = list(enumerate(zip(operator.object_shape, operator.detector_shape, strict=True), 2))
        spectra = images[:, None] * operator.masks
        for axis, (_, length) in axes:
            spectra = scipy.fft.fft(spectra, length, axis, "ortho", overwrite_x=True)
        residuals = -self.intensities
        for spectrum in spectra:
            residuals += spectrum.real**2 + spectrum.imag**2
        weighted = self.weights * residuals
        if gradient is not None:
            spectra *= 2 * weighted
            for axis, (length, _) in reversed(axes):
                spectra = scipy.fft.ifft(spectra, None, axis, "ortho", overwrite_x=True)
                spectra = spectra[(slice(None),) * axis + (slice(length),)]
            back = np.sum(spectra * operator.masks.conj(), axis=1)
            gradient[...] = (back.real if self.real else back) + self.trace_weight * images
        return float(np.vdot(weighted, residuals)) + self.trace_weight * trace

    def absolute(self, value: float) -> float:
        return value * self.problem.image_unit**2 if self.exact else self.problem.absolute(value)

    def image(self, lifted: Lifted) -> Array:
        return self.problem.constrain(lifted.leading.reshape(self.problem.shape))

    def step(self, done: int, total: int, value: float, shown: Lifted | None) -> Step:
        image = None if shown is None else self.image(shown)
        return Step("PhaseLift", done, total, image, None, self.absolute(value))
