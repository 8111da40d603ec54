"""PhaseCut and its two forms for real and nonnegative objects."""

from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO, parameter
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import IterativeMethod, Steps
from napari_phasecut.engines.dense.methods.projections import HIO
from napari_phasecut.engines.dense.optimisers import untruncated
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.coded.relaxations import block_descent, interior_point, models
from napari_phasecut.modalities.coded.relaxations.base import (
    REFINE_HELP,
    Relaxation,
    require_at_most,
)
from napari_phasecut.modalities.coded.relaxations.lifted import Solving
from napari_phasecut.modalities.coded.relaxations.matrix import build_matrix
from napari_phasecut.modalities.coded.relaxations.observations import kept_count, largest
from napari_phasecut.modalities.coded.relaxations.program import Program

LOW_RANK = "bcd-low-rank"
# The largest order of each solver's matrix, counting a complex entry as two rows.
_LARGEST_ORDER = {"bcd": 3000, "interior-point": 2000, "cvxpy": 300}
_LARGEST_NONNEGATIVE_ORDER = 64
# The paper's choice for the low-rank solver, and a second or two of work for each other one.
_DEFAULT_KEEP = {LOW_RANK: 1000, "bcd": 500, "interior-point": 500, "cvxpy": 64}
# How many matrices of M's size each solver holds. SCS keeps a history for its acceleration.
_MATRICES = {LOW_RANK: 1, "bcd": 3, "interior-point": 13, "cvxpy": 150}


def _keep(default: int | str) -> Any:
    help = "How many of the largest observations to use. None uses all."
    return parameter(default, help + " Auto suits the solver." * (default == AUTO), minimum=1)


def _rank(default: int) -> Any:
    return parameter(default, "Columns of the low-rank solver's factor.", minimum=1, maximum=100)


def _cycles(default: int) -> Any:
    return parameter(default, "The most passes of block descent over the matrix.", minimum=1)


def _max_rank() -> Any:
    help = "When the low-rank solver keeps every observation, its rank may grow to this."
    return parameter(8, help, minimum=1, maximum=100, advanced=True)


def _iterations() -> Any:
    help = "The most iterations of any solver that does not count cycles."
    return parameter(2000, help, minimum=1, advanced=True)


def _tolerance() -> Any:
    help = "The relative accuracy wanted of the relaxation's objective. 0 runs every iteration."
    return parameter(1e-3, help, maximum=1, advanced=True)


class _OnLargest(Relaxation):
    """A relaxation in the phases of the `keep` largest observations."""

    memory_remedy = "Lower keep, or else the size, the oversampling or the mask count."
    _real: ClassVar[bool]
    keep: int | None

    def _order(self, problem: Problem) -> int:
        """Real unknowns: two for each observation, or for each conjugate pair of them."""
        return kept_count(problem, self.keep) * self._unknowns_each(problem)

    def _unknowns_each(self, problem: Problem) -> int:
        return 1 if self._real and problem.has_real_masks else 2

    def _check_truncation(self, problem: Problem, largest_order: float, what: str) -> None:
        if problem.data.has_gaps:
            raise InputError(
                f"{what} cannot ignore invalid pixels: it would take them for zeros. "
                f"Use PhaseCut or PhaseCutReal with solver={LOW_RANK!r} and keep=None, "
                "or Auto, HIO or RAAR."
            )
        limit = largest_order / self._unknowns_each(problem)
        remedy = f"Lower keep, or use PhaseCut or PhaseCutReal with solver={LOW_RANK!r}."
        require_at_most(kept_count(problem, self.keep), limit, what, "observations", remedy)

    def _truncated_memory(self, problem: Problem, solver: str) -> float:
        matrix = (8 if self._real else 4) * self._order(problem) ** 2
        patterns, masks = problem.data.amplitudes, problem.data.masks
        # Double-precision masks and their duals, and a few kernels of one pattern's size.
        kernels = 32 * masks.size + 64 * patterns[0].size
        # M is built in blocks of bounded size.
        return _MATRICES[solver] * matrix + min(4 * matrix, 2**27) + kernels

    @property
    def _is_positive(self) -> bool:
        """Whether there is a positivity constraint, which needs each zero frequency."""
        return False

    @abstractmethod
    def _solve(self, program: Program, start: Array | None) -> Solving: ...

    def _program(self, problem: Problem) -> Generator[Step, None, Program]:
        kept = yield from largest(
            problem, self.keep, real=self._real, for_positivity=self._is_positive
        )
        return Program(problem, kept, (yield from build_matrix(kept)), type(self).__name__)

    def _relax(self, problem: Problem, start: Array | None) -> Steps:
        program = yield from self._program(problem)
        solution = yield from self._solve(program, start)
        return (yield from program.conclude(solution))


class _WithSolvers(_OnLargest):
    """The choice of solver that PhaseCut and PhaseCutReal share."""

    solver: str
    rank: int
    cycles: int
    max_rank: int
    iterations: int
    tolerance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fill_in("solver", "cvxpy" if self._is_positive else LOW_RANK)
        self._fill_in("keep", _DEFAULT_KEEP[self.solver])

    @property
    def _is_matrix_free(self) -> bool:
        return self.solver == LOW_RANK and self.keep is None

    def _check_relaxation(self, problem: Problem) -> None:
        if not self._is_matrix_free:
            what = f"{type(self).__name__} with solver={self.solver!r} and keep={self.keep}"
            self._check_truncation(problem, _LARGEST_ORDER.get(self.solver, np.inf), what)

    def _relaxation_memory(self, problem: Problem) -> float:
        if self._is_matrix_free:
            max_rank = max(self.rank, self.max_rank)
            return untruncated.memory(problem, real=self._real, max_rank=max_rank)
        return self._truncated_memory(problem, self.solver)

    def _relax(self, problem: Problem, start: Array | None) -> Steps:
        if not self._is_matrix_free:
            return super()._relax(problem, start)
        return untruncated.solve(
            problem,
            start,
            real=self._real,
            rank=self.rank,
            max_rank=max(self.rank, self.max_rank),
            iterations=self.iterations,
            tolerance=self.tolerance,
        )

    def _solve(self, program: Program, start: Array | None) -> Solving:
        if self.solver == LOW_RANK:
            phases = None if start is None else (yield from program.kept.phases_of(start))
            solving = block_descent.solve_low_rank(
                program, phases, rank=self.rank, cycles=self.cycles, tolerance=self.tolerance
            )
        else:
            solver = interior_point.solve if self.solver == "interior-point" else models.solve
            solving = solver(program, iterations=self.iterations, tolerance=self.tolerance)
        return (yield from solving)


@dataclass(frozen=True, kw_only=True)
class PhaseCut(_WithSolvers):
    """The paper's convex relaxation in the phases, rounded to an image and then refined.

    min Tr(MU) over U ⪰ 0 with diag(U) = 1, where M = diag(b)(I − AA†)diag(b). The low-rank
    solver holds U = VV* and sets each row in turn to −Σ_{j≠i} M_ij V_j, normalised. The phases
    u of U's leading eigenvector give the image A†(b∘u) (Waldspurger, d'Aspremont and Mallat,
    2015; Fogel, Waldspurger and d'Aspremont, sections 2.3 and 3.1 to 3.3).

    Parameters
    ----------
    solver : {"bcd-low-rank", "bcd", "interior-point", "cvxpy"}, default "bcd-low-rank"
        Low-rank block coordinate descent is by far the fastest. The others hold all of U.
    keep : int, None or "auto", default "auto"
        How many of the largest observations to use. None uses all. "auto" is 1000 for the low-rank
        solver, 64 for cvxpy, and otherwise 500.
    rank : int, default 2
        Columns of the low-rank solver's factor V.
    cycles : int, default 20
        The most passes of block descent over the matrix.
    nu : float, default 1e-6
        How far the "bcd" solver stays inside the cone.
    max_rank : int, default 8
        When the low-rank solver keeps every observation, its rank may grow to this.
    iterations : int, default 2000
        The most iterations of any solver that does not count cycles.
    tolerance : float, default 1e-3
        The relative accuracy wanted of the relaxation's objective. 0 runs every iteration.
    refine : IterativeMethod or None, default HIO()
        Improves the rounded image. None returns that image as it is.
    """

    _real = False

    solver: str = parameter(
        LOW_RANK,
        "The low-rank solver is by far the fastest. The others hold the whole lifted matrix.",
        choices=(LOW_RANK, "bcd", "interior-point", "cvxpy"),
    )
    keep: int | None = _keep(AUTO)
    rank: int = _rank(2)
    cycles: int = _cycles(20)
    nu: float = parameter(
        1e-6, "How far the bcd solver stays inside the cone.", maximum=0.99, advanced=True
    )
    max_rank: int = _max_rank()
    iterations: int = _iterations()
    tolerance: float = _tolerance()
    refine: IterativeMethod | None = parameter(HIO(), REFINE_HELP)

    def _solve(self, program: Program, start: Array | None) -> Solving:
        if self.solver != "bcd":
            return super()._solve(program, start)
        return block_descent.solve_whole(
            program, nu=self.nu, cycles=self.cycles, tolerance=self.tolerance
        )


@dataclass(frozen=True, kw_only=True)
class PhaseCutReal(_WithSolvers):
    """PhaseCut for a real object: a tighter relaxation at the same cost.

    min Tr(M₂V) over V ⪰ 0, which stands for vvᵀ with v = (Re u, Im u), where each phase's two
    diagonal entries sum to 1 and M₂ = B₂(I − A₂A₂†)B₂. `nonnegative` adds xxᵀ ≥ 0, entry by
    entry. The solvers are PhaseCut's, on two rows at a time (Fogel, Waldspurger and
    d'Aspremont, PhaseCutR in section 3.4.1).

    Parameters
    ----------
    solver : {"auto", "bcd-low-rank", "interior-point", "cvxpy"}, default "auto"
        "auto" is the low-rank solver, or cvxpy if `nonnegative` is on.
    nonnegative : bool, default False
        Constrain the lifted image to be nonnegative. Needs cvxpy and a `keep` of at most 64.
    keep : int, None or "auto", default "auto"
        How many of the largest observations to use. None uses all. "auto" is 1000 for the low-rank
        solver, 64 for cvxpy, and otherwise 500.
    rank : int, default 4
        Columns of the low-rank solver's factor.
    cycles : int, default 300
        The most passes of block descent over the matrix.
    max_rank : int, default 8
        When the low-rank solver keeps every observation, its rank may grow to this.
    iterations : int, default 2000
        The most iterations of any solver that does not count cycles.
    tolerance : float, default 1e-3
        The relative accuracy wanted of the relaxation's objective. 0 runs every iteration.
    refine : IterativeMethod or None, default HIO()
        Improves the rounded image. None returns that image as it is.
    """

    _real = True

    solver: str = parameter(
        AUTO,
        "Auto is the low-rank solver, by far the fastest, or cvxpy if nonnegative is on.",
        choices=(AUTO, LOW_RANK, "interior-point", "cvxpy"),
    )
    nonnegative: bool = parameter(
        False, "Constrain the lifted image to be nonnegative. Needs cvxpy and a small keep."
    )
    keep: int | None = _keep(AUTO)
    rank: int = _rank(4)
    cycles: int = _cycles(300)
    max_rank: int = _max_rank()
    iterations: int = _iterations()
    tolerance: float = _tolerance()
    refine: IterativeMethod | None = parameter(HIO(), REFINE_HELP)

    @property
    def _is_positive(self) -> bool:
        return self.nonnegative

    def _check_relaxation(self, problem: Problem) -> None:
        if problem.signal == "complex":
            raise InputError(
                "PhaseCutReal is for real objects, but the signal is complex. "
                "Use PhaseCut, or set the signal to 'real' or 'nonnegative'."
            )
        if not self.nonnegative:
            return super()._check_relaxation(problem)
        what = "PhaseCutReal with nonnegative=True"
        if self.solver != "cvxpy":
            raise InputError(
                f"{what} needs solver='cvxpy' and a keep of at most "
                f"{_LARGEST_NONNEGATIVE_ORDER}. Set those, or turn nonnegative off."
            )
        _require_nonnegative_signal(problem, what, "turn nonnegative off")
        if kept_count(problem, self.keep) < problem.data.amplitudes.size:
            remedy = "Set keep=None on a tiny problem, or turn nonnegative off."
            _require_nonnegative_masks(problem, f"When it drops observations, {what}", remedy)
        return self._check_truncation(problem, _LARGEST_NONNEGATIVE_ORDER, what)

    def _solve(self, program: Program, start: Array | None) -> Solving:
        if not self.nonnegative:
            return super()._solve(program, start)
        return models.solve(
            program, iterations=self.iterations, tolerance=self.tolerance, nonnegative=True
        )


@dataclass(frozen=True, kw_only=True)
class PhaseCutToeplitz(_OnLargest):
    """PhaseCut for a nonnegative object under nonnegative masks, on a few observations.

    PhaseCutReal with each zero frequency's phase fixed at 1 and, for each mask, the Hermitian
    Toeplitz matrix of b∘u positive semidefinite (Bochner's theorem). It is solved by cvxpy with
    SCS (Fogel, Waldspurger and d'Aspremont, PhaseCut+ in section 3.4.2).

    Parameters
    ----------
    keep : int or None, default 64
        How many of the largest observations to use, up to 300. None uses all.
    iterations : int, default 1000
        The most iterations of SCS.
    tolerance : float, default 1e-3
        The relative accuracy wanted of the relaxation's objective. 0 runs every iteration.
    refine : IterativeMethod or None, default HIO()
        Improves the rounded image. None returns that image as it is.
    """

    _real = True

    keep: int | None = _keep(64)
    iterations: int = parameter(1000, "The most iterations of SCS.", minimum=1)
    tolerance: float = _tolerance()
    refine: IterativeMethod | None = parameter(HIO(), REFINE_HELP)

    @property
    def _is_positive(self) -> bool:
        return True

    def _check_relaxation(self, problem: Problem) -> None:
        what = "PhaseCutToeplitz"
        _require_nonnegative_signal(problem, what, "use PhaseCut or PhaseCutReal")
        _require_nonnegative_masks(problem, what, "Use PhaseCutReal, which takes any masks.")
        self._check_truncation(problem, _LARGEST_ORDER["cvxpy"], what)

    def _relaxation_memory(self, problem: Problem) -> float:
        return self._truncated_memory(problem, "cvxpy")

    def _solve(self, program: Program, start: Array | None) -> Solving:
        return models.solve(
            program, iterations=self.iterations, tolerance=self.tolerance, toeplitz=True
        )


def _require_nonnegative_signal(problem: Problem, what: str, otherwise: str) -> None:
    if problem.signal != "nonnegative":
        raise InputError(
            f"{what} is for nonnegative objects, but the signal is {problem.signal}. "
            f"Set the signal to 'nonnegative', or {otherwise}."
        )


def _require_nonnegative_masks(problem: Problem, what: str, remedy: str) -> None:
    if not problem.has_real_masks or problem.data.masks.min() < 0:
        raise InputError(
            f"{what} needs masks that are real and nonnegative: it relies on each masked object "
            f"being nonnegative, and these masks have negative or complex values. {remedy}"
        )
