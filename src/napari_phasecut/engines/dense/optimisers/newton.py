"""Damped Gauss-Newton steps with a dense matrix, for small problems that are ill-conditioned.

Masks that barely tell an image from its shifts leave a long, curved valley in the misfit, along
which projections and L-BFGS creep. The residual r = w·(|Ax|² − b²)/2 is quadratic, so its second
derivative along a step is known exactly, and the step can bend with the valley (geodesic
acceleration; Transtrum and Sethna, 2012). With w ≈ 1/b, r is close to |Ax| − b.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.linalg

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import Outcome, Steps
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting.lbfgs import Plateau

# Detector pixels times unknowns. A step then takes a fraction of a second.
_MOST_ENTRIES = 2**22
_MOST_STEPS = 300
_LEAST_GAIN = 0.05  # the share of the cost that ten steps must remove
# The error can be 1e5 times the misfit, so the descent goes on far below any usual tolerance.
_NEGLIGIBLE_MISFIT = 1e-10
_ROUNDING_MISFIT = 1e-7  # of data that were once held in single precision
_DARK = 1e-3  # an amplitude below which the weight stops growing
# Levenberg-Marquardt damping, relative to the largest diagonal entry of JᵀJ.
_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-13
_MOST_DAMPING = 1e2


def is_affordable(problem: Problem) -> bool:
    return _entries(problem) <= _MOST_ENTRIES


def memory(problem: Problem) -> float:
    """The complex matrix, the Jacobian and the temporaries that make them."""
    return 48 * _entries(problem)


def _entries(problem: Problem) -> int:
    unknowns = np.count_nonzero(problem.lit) * (2 if problem.signal == "complex" else 1)
    return int(unknowns) * problem.data.amplitudes.size


def solve(problem: Problem, start: Array) -> Steps:
    """The minimum at the end of the valley that `start` lies in.

    It counts as converged only if it fits exactly, but for rounding.
    """
    residual, plateau = _Residual(problem), Plateau(_LEAST_GAIN)
    image, misfit = start, math.inf
    descent = _descend(residual, residual.unknowns(start), problem.signal == "nonnegative")
    for done, (x, cost) in enumerate(islice(descent, _MOST_STEPS), 1):
        image, misfit = residual.image(x), math.sqrt(cost / problem.energy)
        yield Step("Gauss-Newton", done, _MOST_STEPS, image)
        if misfit < _NEGLIGIBLE_MISFIT or plateau.reached(cost):
            break
    return Outcome(image, "the misfit stopped falling", misfit < _ROUNDING_MISFIT)


class _Residual:
    """r over the valid detector pixels. The unknowns are real: two for each complex lit pixel."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._is_complex = problem, problem.signal == "complex"
        valid = ... if problem.data.valid is None else problem.data.valid
        self._b = problem.amplitudes[valid].ravel()
        self._w = 1 / np.hypot(self._b, _DARK)
        columns: list[Array] = []
        for pixel in np.flatnonzero(problem.lit):
            point = np.zeros(problem.shape)
            point.flat[pixel] = 1
            column = problem.operator.forward(point)[valid].ravel()
            columns += [column, 1j * column] if self._is_complex else [column]
        self._columns = np.array(columns)

    def unknowns(self, image: Array) -> Array:
        values = image[self._problem.lit].astype(complex)
        return values.view(float) if self._is_complex else values.real

    def image(self, x: Array) -> Array:
        image = np.zeros(self._problem.shape, self._problem.dtype)
        image[self._problem.lit] = x.view(complex) if self._is_complex else x
        return image

    def quadratic(self, x: Array) -> Array:
        """r(x + v) = r(x) + J·v + quadratic(v)."""
        return self._w * np.abs(x @ self._columns) ** 2 / 2

    def at(self, x: Array) -> Array:
        return self.quadratic(x) - self._w * self._b**2 / 2

    def jacobian(self, x: Array) -> Array:
        """The transposed Jacobian Jᵀ, with a row for each unknown."""
        y = self._w * (x @ self._columns)
        return self._columns.real * y.real + self._columns.imag * y.imag


def _descend(residual: _Residual, x: Array, nonnegative: bool) -> Iterator[tuple[Array, float]]:
    """Each better point and its ‖r‖², until no damping finds one."""
    r, damping = residual.at(x), _FIRST_DAMPING
    while True:
        jacobian = residual.jacobian(x)
        if nonnegative:
            jacobian[(x <= 0) & (jacobian @ r > 0)] = 0
        normal = jacobian @ jacobian.T
        scale = np.diag(normal).max() or 1.0
        while True:
            system = scipy.linalg.lu_factor(normal + damping * scale * np.eye(len(x)))
            step = scipy.linalg.lu_solve(system, jacobian @ r)
            trial = x - step - scipy.linalg.lu_solve(system, jacobian @ residual.quadratic(step))
            trial = np.maximum(trial, 0) if nonnegative else trial
            if (new := residual.at(trial)) @ new < r @ r:
                break
            if (damping := 3 * damping) > _MOST_DAMPING:
                return
        x, r, damping = trial, new, max(damping / 4, _LEAST_DAMPING)
        yield x, float(r @ r)
