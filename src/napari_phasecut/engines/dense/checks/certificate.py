"""A lower bound on the objective of every image, from PhaseCut's dual.

For any factor Z, let a_i = ‖(QZ)_i‖ and let t be the largest eigenvalue of Q* diag(b/a) Q.
Then ‖|Ax| − b‖² ≥ ‖b‖² − t·Σ a_i b_i for every x. The better Z solves PhaseCut, the higher it is.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.linalg

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.method import Step
from napari_phasecut.core.result import Certificate
from napari_phasecut.engines.dense.optimisers.factor import Factor
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting.lbfgs import add_scaled, dot, flat
from napari_phasecut.kernels import sweep_kernels

# The ranks of the factor Z, which are tried in turn until the bound is tight.
_RANKS = (2, 4, 8)
# The limits, at each rank, of the descent on Z and of the search for the eigenvalue t.
_DESCENT_STEPS = 300
_DESCENT_TOLERANCE = 1e-7
_LANCZOS_STEPS = 300
# Fewer steps could settle on a lower eigenvalue before the largest has shown itself.
_FEWEST_LANCZOS_STEPS = 40
# Stop once the bound is within this share of the relaxation's objective.
_GAP = 5e-4
# An image with this misfit is as close to the trivial bound, 0, as anyone needs.
_NEGLIGIBLE_MISFIT = 2e-5


def check(problem: Problem) -> None:
    if problem.data.has_gaps:
        raise InputError(
            "The certificate needs every pixel, but these data have invalid ones. Turn certify off."
        )


def memory(problem: Problem) -> float:
    needed = Factor.memory(problem, _RANKS[-1], real=problem.signal != "complex")
    return (needed + problem.own_memory) * 8 / problem.real_dtype.itemsize


def steps(problem: Problem, image: Array, misfit: float) -> Generator[Step, None, Certificate]:
    """Bound the objective of all real images or, for a complex signal, of all images."""
    # The bound is a small difference of large numbers.
    exact = Problem(problem.data, replace(problem.settings, precision="double"), problem.team)
    factor = Factor(exact, real=problem.signal != "complex")
    factor.start_from(image)
    bound, done = 0.0, 0
    total = len(_RANKS) * (_DESCENT_STEPS + _LANCZOS_STEPS)
    for rank in _RANKS if misfit > _NEGLIGIBLE_MISFIT else ():
        factor.grow(rank)
        for _ in islice(factor.descend(_DESCENT_TOLERANCE), _DESCENT_STEPS):
            yield Step("Certificate", done := done + 1, total)
        for latest in lower_bounds(factor):  # noqa: B007
            yield Step("Certificate", done := done + 1, total)
        bound = max(bound, latest)
        if factor.objective - bound <= _GAP * factor.objective:
            break
    best_misfit = math.sqrt(bound / exact.energy)
    return Certificate(exact.absolute(bound), best_misfit, max(0.0, misfit - best_misfit))


def lower_bounds(factor: Factor) -> Iterator[float]:
    """The bound after each Lanczos step. Only the last can be relied on."""
    problem, b = factor.problem, factor.target.amplitudes
    a = np.empty_like(b)
    factor.transform.expose(factor.images)
    factor.transform.sweep(sweep_kernels.sweep_intensity, a)
    np.sqrt(a, out=a)
    overlap = factor.transform.total(a * b)
    # Z's own Rayleigh quotient, which t cannot be below.
    least_t = overlap / factor.transform.total(a * a)
    for done, (ritz, residual) in enumerate(_lanczos(factor, b / a), 1):
        # Lanczos approaches t from below, so its residual is added.
        yield problem.energy - (max(ritz, least_t) + residual) * overlap
        if done >= _FEWEST_LANCZOS_STEPS and residual * overlap < _GAP / 10 * factor.objective:
            return


def _lanczos(factor: Factor, gains: Array) -> Iterator[tuple[float, float]]:
    """The largest Ritz value of Q* diag(gains) Q and its residual, holding three images only."""
    transform = factor.problem.new_transform(factor.dtype, normalised=True)
    vector = factor.noise(1, 1.0)
    previous, product = np.zeros_like(vector), np.empty_like(vector)
    diagonal: list[float] = []
    beside: list[float] = []
    for step in range(_LANCZOS_STEPS):
        transform.expose(vector)
        transform.sweep(sweep_kernels.sweep_filter, gains)
        transform.collect(product)
        factor.restrict(product)
        add_scaled(flat(product), -beside[-1] if beside else 0.0, flat(previous))
        diagonal.append(dot(flat(product), flat(vector)))
        add_scaled(flat(product), -diagonal[-1], flat(vector))
        norm = math.sqrt(dot(flat(product), flat(product)))
        values, vectors = scipy.linalg.eigh_tridiagonal(
            diagonal, beside, select="i", select_range=(step, step)
        )
        yield float(values[0]), norm * abs(float(vectors[-1, 0]))
        if norm < 1e-12 * abs(values[0]):
            return
        beside.append(norm)
        product /= norm
        previous, vector, product = vector, product, previous
