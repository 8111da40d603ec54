"""PhaseLift, the relaxation in the signal."""

import math
from dataclasses import dataclass

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO, parameter
from napari_phasecut.engines.dense.method import IterativeMethod, Outcome, Steps
from napari_phasecut.engines.dense.methods.projections import HIO
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting import lbfgs
from napari_phasecut.modalities.coded.relaxations.base import (
    REFINE_HELP,
    Relaxation,
    require_at_most,
)
from napari_phasecut.modalities.coded.relaxations.lift_solvers import (
    LiftProgram,
    by_cvxpy,
    by_descent,
)

# Observations times the rank, which the first-order solver transforms in each iteration.
_MOST_VALUES = 2**22
# The entries of X times the observations, which is the size of cvxpy's dense constraints.
_MOST_COEFFICIENTS = 2**20
_MOST_ORDER = 72


@dataclass(frozen=True, kw_only=True)
class PhaseLift(Relaxation):
    """The convex relaxation in the signal, rounded to an image and then refined.

    X ⪰ 0 stands for xx*, so that the intensities 𝒜(X) = diag(AXA*) are linear in it. The form
    that tolerates noise is min Σ w_i (𝒜(X)_i − b_i²)² + λ Tr X, with w the inverse of a Poisson
    variance. The first-order solver runs L-BFGS on a factor of X, with FFTs only. The image is
    X's leading eigenvector (Candès, Strohmer and Voroninski, 2013).

    Parameters
    ----------
    solver : {"auto", "first-order", "cvxpy"}, default "auto"
        "auto" is first-order, or cvxpy if `exact` is on. cvxpy is for a few dozen pixels.
    rank : int, default 3
        Columns of the first-order solver's factor.
    iterations : int, default 1000
        The most iterations to run.
    trace_weight : float, default 1e-4
        λ, relative to the mean light on a pixel. More favours a low rank, and dims the image.
    exact : bool, default False
        Minimise Tr X subject to 𝒜(X) = b² instead. Needs cvxpy and clean data.
    tolerance : float, default 1e-3
        The relative accuracy wanted of the relaxation's objective. 0 runs every iteration.
    refine : IterativeMethod or None, default HIO()
        Improves the rounded image. None returns that image as it is.
    """

    memory_remedy = "Lower the rank, the size, the oversampling or the mask count."

    solver: str = parameter(
        AUTO,
        "Auto is first-order, or cvxpy if exact is on. cvxpy is for a few dozen pixels.",
        choices=(AUTO, "first-order", "cvxpy"),
    )
    rank: int = parameter(3, "Columns of the first-order solver's factor.", minimum=1, maximum=100)
    iterations: int = parameter(1000, "The most iterations to run.", minimum=1)
    trace_weight: float = parameter(
        1e-4,
        "λ. More favours a low rank, and dims the image.",
        maximum=1,
        advanced=True,
    )
    exact: bool = parameter(
        False,
        "Minimise the trace subject to an exact fit, as printed. Needs cvxpy and clean data.",
        advanced=True,
    )
    tolerance: float = parameter(
        1e-3,
        "The relative accuracy wanted of the relaxation's objective. 0 runs every iteration.",
        maximum=1,
        advanced=True,
    )
    refine: IterativeMethod | None = parameter(HIO(), REFINE_HELP)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fill_in("solver", "cvxpy" if self.exact else "first-order")

    def _check_relaxation(self, problem: Problem) -> None:
        observations = problem.data.amplitudes.size
        what = f"PhaseLift with solver={self.solver!r}"
        if self.solver == "cvxpy":
            remedy = "Lower the size, or use solver='first-order'."
            order = _order(problem)
            require_at_most(order, _MOST_ORDER, what, "real unknowns in the object", remedy)
            remedy = "Lower the mask count or the oversampling, or use solver='first-order'."
            limit = _MOST_COEFFICIENTS // max(order, 16) ** 2
            require_at_most(observations, limit, what, "observations at this size", remedy)
        elif self.exact:
            raise InputError(
                "PhaseLift with exact=True needs solver='cvxpy'. Set one or the other."
            )
        else:
            remedy = "Lower the rank or the size, or use PhaseCut with keep=None."
            limit = _MOST_VALUES // self.rank
            require_at_most(observations, limit, what, "observations at this rank", remedy)

    def _relaxation_memory(self, problem: Problem) -> float:
        observations = problem.data.amplitudes.size
        if self.solver == "cvxpy":
            return 300 * observations * _order(problem) ** 2
        images = (lbfgs.ARRAYS + 2) * math.prod(problem.shape)
        return 16 * self.rank * (images + 4 * observations) + 48 * observations

    def _relax(self, problem: Problem, start: Array | None) -> Steps:
        program = LiftProgram(problem, self.trace_weight, self.exact)
        if self.solver == "cvxpy":
            solving = by_cvxpy(program, iterations=self.iterations, tolerance=self.tolerance)
        else:
            solving = by_descent(
                program, start, rank=self.rank, iterations=self.iterations, tolerance=self.tolerance
            )
        solution = yield from solving
        lifted = solution.lifted
        rounded = program.value(lifted.leading.reshape(1, *problem.shape))
        details = {
            "relaxation objective": program.absolute(solution.value),
            "rounded objective": program.absolute(rounded),
            "eigenvalue ratio": lifted.ratio,
        }
        return Outcome(program.image(lifted), solution.stopped_because, solution.converged, details)


def _order(problem: Problem) -> int:
    return int(problem.lit.sum()) * (2 if problem.signal == "complex" else 1)
