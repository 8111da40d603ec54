"""A lifted matrix, whole or as a factor, and what a solver says of it."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step

CONVERGED = "converged"
CYCLE_LIMIT = "reached the cycle limit"
ITERATION_LIMIT = "reached the iteration limit"
RANK_LIMIT = "used its whole rank, so a higher rank may do better"

# Past this order Lanczos is much quicker than a whole decomposition.
_LANCZOS_FROM = 300
# An eigenvalue below this share of the first counts as unused.
_UNUSED = 1e-2


@dataclass(frozen=True, eq=False)
class Lifted:
    """U ⪰ 0 itself or, if `is_factor`, rows v such that U = Σ vv*."""

    array: Array
    is_factor: bool = False

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        """The largest eigenvalues, in falling order, and the first one's vector."""
        if self.is_factor:
            values, vectors = np.linalg.eigh(self.array.conj() @ self.array.T)
            return np.maximum(values[::-1], 0), vectors[:, -1] @ self.array
        if len(self.array) < _LANCZOS_FROM:
            values, vectors = np.linalg.eigh(self.array)
        else:
            from scipy.sparse.linalg import eigsh

            start = np.random.default_rng(0).standard_normal(len(self.array))
            values, vectors = eigsh(self.array, 2, tol=1e-6, v0=start.astype(self.array.dtype))
        order = np.argsort(-values)
        values = np.maximum(values[order], 0)
        return values, np.sqrt(values[0]) * vectors[:, order[0]]

    @property
    def has_spare_rank(self) -> bool:
        """A minimum over factors that leaves some rank unused is the convex problem's minimum."""
        values = self._eigenpairs[0]
        return len(self.array) >= self.array.shape[1] or values[-1] <= _UNUSED * values[0]

    @property
    def leading(self) -> Array:
        """The v for which vv* is nearest to U."""
        return self._eigenpairs[1]

    @property
    def ratio(self) -> float:
        """The second eigenvalue over the first: 0 when the relaxation is tight."""
        values = self._eigenpairs[0]
        return float(values[1] / values[0]) if len(values) > 1 and values[0] else 0.0


@dataclass(frozen=True)
class Solution:
    lifted: Lifted
    value: float
    iterations: int
    stopped_because: str

    @property
    def converged(self) -> bool:
        return self.stopped_because == CONVERGED


Solving = Generator[Step, None, Solution]
