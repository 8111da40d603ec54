"""PhaseLift's objective, on X = Σ xx* given by a stack of images x, and its two solvers."""

import math
from typing import Any

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import SHOW_EVERY, Step
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting import lbfgs
from napari_phasecut.modalities.coded.relaxations import conic
from napari_phasecut.modalities.coded.relaxations.lifted import (
    CONVERGED,
    ITERATION_LIMIT,
    RANK_LIMIT,
    Lifted,
    Solution,
    Solving,
)
from napari_phasecut.modalities.coded.relaxations.matrix import complex_form
from napari_phasecut.modalities.coded.relaxations.observations import PREPARING

# Added to each intensity's variance, as a share of the mean intensity. It stands for read noise,
# and keeps a pixel that counted nothing from weighing without limit.
_VARIANCE_FLOOR = 0.1
_START_NOISE = 0.1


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


def by_descent(
    program: LiftProgram, start: Array | None, *, rank: int, iterations: int, tolerance: float
) -> Solving:
    """L-BFGS on a factor of X (Burer and Monteiro, 2003)."""
    problem = program.problem
    # In the variable sqrt(Σ|I_s|²)∘x the operator has orthonormal columns.
    to_image = np.sqrt(problem.inverse_exposure, dtype=np.float64)
    factor = problem.rng.standard_normal((rank, *problem.shape))
    if not program.real:
        factor = factor + 1j * problem.rng.standard_normal(factor.shape)
    factor *= problem.lit
    factor *= math.sqrt(problem.energy) / np.linalg.norm(factor)
    if start is not None:
        factor *= _START_NOISE
        factor[0] += (start.real if program.real else start) * np.sqrt(problem.exposure)

    def evaluate(point: Array, gradient: Array) -> float:
        value = program.value(point * to_image, gradient)
        gradient *= to_image
        return value

    def lifted() -> Lifted:
        return Lifted((factor * to_image).reshape(rank, -1), is_factor=True)

    yield PREPARING
    plateau = lbfgs.Plateau(tolerance / 10)
    for done, value in enumerate(lbfgs.descend(evaluate, factor)):
        yield program.step(done, iterations, value, None if done % SHOW_EVERY else lifted())
        if plateau.reached(value):
            break
        if done == iterations:
            return Solution(lifted(), value, done, ITERATION_LIMIT)
    final = lifted()
    return Solution(final, value, done, CONVERGED if final.has_spare_rank else RANK_LIMIT)


def by_cvxpy(program: LiftProgram, *, iterations: int, tolerance: float) -> Solving:
    """Over the lit pixels. A complex X is the real lifting of (Re x₁, Im x₁, Re x₂, …)."""
    yield PREPARING
    problem = program.problem
    lit = np.flatnonzero(problem.lit)
    model, variable = _model(program, lit)
    images = np.zeros((1, math.prod(problem.shape)))
    value = program.value(images.reshape(-1, *problem.shape))
    for chunk in conic.chunks(model, variable, iterations=iterations, tolerance=tolerance):
        if chunk.value is None:
            yield Step("PhaseLift", chunk.done, iterations)
            continue
        values, vectors = np.linalg.eigh(chunk.value if program.real else complex_form(chunk.value))
        images = np.zeros((len(lit), images.shape[1]), vectors.dtype)
        images[:, lit] = (vectors * np.sqrt(np.maximum(values, 0) * _unit(program))).T
        value = program.value(images.reshape(-1, *problem.shape))
        yield program.step(chunk.done, iterations, value, Lifted(images, is_factor=True))
    return Solution(Lifted(images, is_factor=True), value, chunk.done, chunk.stopped_because)


def _unit(program: LiftProgram) -> float:
    """A pixel's mean square, which is X's unit in the model."""
    return program.problem.energy / float(program.problem.operator.exposure.sum())


def _model(program: LiftProgram, lit: Array) -> tuple[Any, Any]:
    import cvxpy

    problem = program.problem
    points = np.zeros((len(lit), math.prod(problem.shape)))
    points[np.arange(len(lit)), lit] = math.sqrt(_unit(program))
    columns = [problem.operator.forward(point.reshape(problem.shape)) for point in points]
    measured = program.weights > 0
    rows = np.stack(columns, axis=-1)[measured]
    if not program.real:
        rows = np.stack([rows, 1j * rows], axis=-1).reshape(len(rows), -1)
    roots = np.sqrt(program.weights[measured])
    sensing = (rows[:, :, None] * rows[:, None].conj()).real.reshape(len(rows), -1) * roots[:, None]
    # Conjugate pairs and oversampling repeat many rows, which slows SCS.
    left, sizes, right = np.linalg.svd(sensing, full_matrices=False)
    independent = sizes > 1e-9 * sizes[0]
    sizes, right = sizes[independent], right[independent]
    wanted = left[:, independent].T @ (roots * program.intensities[measured])

    variable = cvxpy.Variable((rows.shape[1],) * 2, PSD=True)
    seen, trace = right @ cvxpy.vec(variable, order="C"), cvxpy.trace(variable)
    if program.exact:
        return cvxpy.Problem(cvxpy.Minimize(trace), [seen == wanted / sizes]), variable
    loss = cvxpy.sum_squares(cvxpy.multiply(sizes, seen) - wanted)
    objective = loss + program.trace_weight * _unit(program) * trace
    return cvxpy.Problem(cvxpy.Minimize(objective / np.median(sizes) ** 2)), variable
