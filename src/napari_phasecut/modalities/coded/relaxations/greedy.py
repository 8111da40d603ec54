"""Coordinate descent in the phases of every observation, without M.

A change of one phase changes x = A†y by a plane wave. Plane waves factor along the axes, so
the descent can sum the object over one axis, treat a whole slice of frequencies on what is
left, and only then carry the change back. The result is that of one phase at a time.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.arrays import unit_phases
from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import IterativeMethod, Outcome, Steps
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.kernels.jit import kernel
from napari_phasecut.modalities.coded.relaxations.base import require_at_most

_STAGE = "GreedyPhase"
_PRODUCTS_PER_STEP = 2**24
# A sweep of this many takes about a minute.
_MOST_PRODUCTS = 2**34
_FREE = -1.0


@dataclass(frozen=True, kw_only=True)
class GreedyPhase(IterativeMethod):
    """The paper's descent on one phase at a time: never goes uphill, but slow and easily trapped.

    min u*Mu over |u_i| = 1, where M = diag(b)(I − AA†)diag(b), by u_i ← −Σ_{j≠i} M_ij u_j,
    normalised. The image is A†(b∘u). The object counts as complex, and the signal's constraint
    acts only on the result. Invalid pixels are free in modulus too (Fogel, Waldspurger and
    d'Aspremont, algorithm 3).

    Parameters
    ----------
    iterations : int, default 200
        The most sweeps over all the phases.
    tolerance : float, default 1e-5
        Stop when the misfit, or a sweep's relative gain, is below this. 0 runs every iteration.
    """

    iterations: int = parameter(200, "The most sweeps over all the phases.", minimum=1)
    tolerance: float = parameter(
        1e-5,
        "Stop when the misfit, or a sweep's relative gain, is below this. 0 runs every iteration.",
        maximum=1,
    )

    def _check(self, problem: Problem) -> None:
        shape, detector = problem.shape, problem.data.detector_shape
        products = sum(
            math.prod(detector[: axis + 1]) * math.prod(shape[axis:]) for axis in range(len(shape))
        )
        products *= len(problem.data.masks)
        remedy = "Lower the size, or use GerchbergSaxton, which lowers the same objective."
        require_at_most(products, _MOST_PRODUCTS, _STAGE, "products a sweep", remedy)

    def _memory(self, problem: Problem) -> float:
        data = problem.data
        return 80 * data.amplitudes.size + 32 * data.masks.size + 128 * math.prod(problem.shape)

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        phases = _Phases(problem)
        for _ in phases.start_from(problem.random_image() if start is None else start):
            yield Step(_STAGE, 0, self.iterations)
        for done in range(1, self.iterations + 1):
            previous, work = phases.objective, 0
            for products in phases.sweep():
                if (work := work + products) >= _PRODUCTS_PER_STEP:
                    work = 0
                    yield Step(_STAGE, done - 1, self.iterations)
            objective, image = phases.objective, problem.constrain(phases.image.copy())
            yield Step(_STAGE, done, self.iterations, image, None, problem.absolute(objective))
            if not self.tolerance:
                continue
            if objective <= self.tolerance**2 * problem.energy:
                return Outcome(image, "converged", True)
            if previous - objective <= self.tolerance * objective:
                return Outcome(image, "the objective stopped falling", True)
        return Outcome(image, "reached the iteration limit", False)


class _Phases:
    """y = b∘u, and x = A†y."""

    def __init__(self, problem: Problem) -> None:
        self._operator, valid = problem.operator, problem.data.valid
        self._moduli = problem.amplitudes
        if valid is not None:
            self._moduli = np.where(valid, self._moduli, _FREE)
        self._values = np.empty(self._moduli.shape, np.complex128)
        self.image = np.zeros(problem.shape, np.complex128)

    def start_from(self, image: Array) -> Iterator[None]:
        for index, moduli in enumerate(self._moduli):
            given = self._operator.pattern(index, image)
            self._values[index] = np.where(moduli == _FREE, given, moduli * unit_phases(given))
            yield
        self.image = self._operator.pseudo_inverse(self._values)

    @property
    def objective(self) -> float:
        """u*Mu = ‖y‖² − ‖Ax‖²."""
        kept = np.vdot(self.image, self._operator.exposure * self.image)
        return max(0.0, float((np.vdot(self._values, self._values) - kept).real))

    def sweep(self) -> Iterator[int]:
        """Yields the number of products that each piece of work took."""
        for index, mask in enumerate(self._operator.masks):
            dual = self._operator.dual_masks[index]
            share = np.ascontiguousarray((mask * dual).real)
            change = yield from _descend(
                mask * self.image, share, self._values[index], self._moduli[index]
            )
            self.image += dual * change


def _descend(
    seen: Array, share: Array, values: Array, moduli: Array
) -> Generator[int, None, Array]:
    """Update one block of y in place, and return the inverse transform of its change.

    `seen` transforms to that block of AA†y, and gains `share` times whatever is returned.
    """
    change = np.zeros_like(seen)
    count = len(values)
    turn = np.exp(-2j * np.pi / count * np.arange(len(seen)))
    wave = np.full(len(seen), count**-0.5, np.complex128)
    if seen.ndim == 1:
        stride = max(1, _PRODUCTS_PER_STEP // len(seen))
        for first in range(0, count, stride):
            line = values[first : first + stride], moduli[first : first + stride]
            _descend_line(seen, share, change, wave, turn, *line, share.sum() / count)
            yield len(line[0]) * len(seen)
        return change

    summed_share = share.sum(axis=0) / count
    rows = [array.reshape(len(seen), -1) for array in (seen, share, change)]
    for frequency in range(count):
        summed = (wave @ rows[0]).reshape(seen.shape[1:])
        inner = yield from _descend(summed, summed_share, values[frequency], moduli[frequency])
        _carry_back(*rows, wave, inner.reshape(-1))
        wave *= turn
        yield seen.size
    return change


@kernel
def _carry_back(seen: Array, share: Array, change: Array, wave: Array, inner: Array) -> None:
    for i in range(len(wave)):
        back = wave[i].conjugate()
        for j in range(len(inner)):
            added = back * inner[j]
            change[i, j] += added
            seen[i, j] += share[i, j] * added


@kernel
def _descend_line(
    seen: Array,
    share: Array,
    change: Array,
    wave: Array,
    turn: Array,
    values: Array,
    moduli: Array,
    diagonal: float,
) -> None:
    """`diagonal` is that of AA†. Where it is 1 the phases do not interact, and nothing moves."""
    for q in range(len(values)):
        others = np.dot(wave, seen) - diagonal * values[q]
        step = 0j
        if moduli[q] == _FREE:
            if diagonal < 1 - 1e-9:
                step = others * (1 / (1 - diagonal)) - values[q]
        elif abs(others) > 1e-12 * moduli[q]:
            step = others * (moduli[q] / abs(others)) - values[q]
        values[q] += step
        for i in range(len(wave)):
            added = wave[i].conjugate() * step
            change[i] += added
            seen[i] += share[i] * added
            wave[i] *= turn[i]
