"""PhaseCut's low-rank factor over every observation, held as r images.

With U = VV* and V eliminated, PhaseCut at rank r is min Σ (‖(AX)_i‖ − b_i)² over r images X.
The variable is Z = sqrt(Σ|I_s|²)∘X, for which the operator Q has orthonormal columns.
At rank 1 this is least squares on the amplitudes.
"""

import math
from collections.abc import Iterator

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense import least_squares
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting import lbfgs

# The energy of a new image, as a share of the objective that it is meant to lower.
_SEED_ENERGY = 0.1


class Factor:
    """`real` restricts the images to real values, which is the paper's PhaseCutR."""

    def __init__(self, problem: Problem, *, real: bool) -> None:
        self.problem, self.real = problem, real
        self.dtype = (
            problem.real_dtype if real and problem.has_real_masks else problem.complex_dtype
        )
        self.images = np.zeros((0, *problem.shape), self.dtype)
        self.objective = problem.energy

    @staticmethod
    def memory(problem: Problem, rank: int, *, real: bool) -> float:
        widening = 2 if problem.is_hermitian and not real else 1
        images = rank * (lbfgs.ARRAYS + 2) + len(problem.data.masks)
        arrays = problem.bytes_for(images=images, spectra=1)
        return widening * (arrays + problem.bytes_for_transform(rank))

    @property
    def rank(self) -> int:
        return len(self.images)

    def assign(self, images: Array) -> None:
        if len(images) != self.rank:
            self.transform = self.problem.new_transform(self.dtype, len(images), normalised=True)
            self.target = self.problem.target_for(self.transform)
        self.images = np.array(images.real if self.real else images, self.dtype, order="C")
        self.objective = least_squares.evaluate(self.transform, self.target, self.images, None)

    def start_from(self, image: Array) -> None:
        self.assign((image * np.sqrt(self.problem.exposure))[None])

    def noise(self, count: int, energy: float) -> Array:
        """Random images of this factor's kind, with so much energy in all."""
        shape, rng = (count, *self.problem.shape), self.problem.rng
        values: Array = rng.standard_normal(shape, self.problem.real_dtype)
        if not self.real:
            values = values + 1j * rng.standard_normal(shape, self.problem.real_dtype)
        values = (values * self.problem.lit).astype(self.dtype)
        values *= math.sqrt(energy / lbfgs.dot(lbfgs.flat(values), lbfgs.flat(values)))
        return values

    def grow(self, rank: int) -> None:
        """Add faint random images: descent amplifies them if the present rank is too low."""
        if rank > self.rank:
            added = self.noise(rank - self.rank, _SEED_ENERGY * self.objective)
            self.assign(np.concatenate([self.images, added]))

    def descend(self, tolerance: float, *, nonnegative: bool = False) -> Iterator[float]:
        """L-BFGS steps, until ten of them gain less than `tolerance` of the objective."""
        plateau = lbfgs.Plateau(tolerance)
        for objective in lbfgs.descend(self._evaluate, self.images, nonnegative=nonnegative):
            self.objective = objective
            yield objective
            if plateau.reached(objective):
                return

    def _evaluate(self, images: Array, gradient: Array) -> float:
        objective = least_squares.evaluate(self.transform, self.target, images, gradient)
        self.restrict(gradient)
        return objective

    def restrict(self, images: Array) -> None:
        if self.real and np.iscomplexobj(images):
            images.imag[...] = 0

    def principal(self) -> tuple[Array, Array]:
        """The eigenvalues of ZZ*, largest first, and its leading component."""
        rows = self.images.reshape(self.rank, -1)
        gram = np.einsum("ip,jp->ij", rows, rows.conj())
        values, vectors = np.linalg.eigh(gram.real if self.real else gram)
        leading = np.einsum("i,i...->...", vectors[:, -1].conj(), self.images)
        return np.maximum(values[::-1], 0), leading

    def leading_image(self) -> Array:
        return self.principal()[1] * np.sqrt(self.problem.inverse_exposure)
