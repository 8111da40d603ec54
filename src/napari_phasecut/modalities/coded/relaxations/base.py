"""What every relaxation shares: its account of the solve, and the refinement that follows."""

from abc import abstractmethod
from dataclasses import replace

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import TooLargeError
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.engines.dense.method import DenseMethod, IterativeMethod, Steps
from napari_phasecut.engines.dense.problem import Problem

REFINE_HELP = "Improves the rounded image. None returns that image as it is."


class Relaxation(DenseMethod):
    """Solves a convex problem, rounds its solution to an image, and refines that."""

    # Each subclass declares this field itself, so that forms show it last.
    refine: IterativeMethod | None

    @abstractmethod
    def _check_relaxation(self, problem: Problem) -> None: ...

    @abstractmethod
    def _relaxation_memory(self, problem: Problem) -> float: ...

    @abstractmethod
    def _relax(self, problem: Problem, start: Array | None) -> Steps:
        """Returns the rounded image."""

    def _fill_in(self, name: str, value: object) -> None:
        if getattr(self, name) == AUTO:
            object.__setattr__(self, name, value)

    def _check(self, problem: Problem) -> None:
        self._check_relaxation(problem)
        if self.refine is not None:
            self.refine.check_problem(problem)

    def _memory(self, problem: Problem) -> float:
        refining = 0 if self.refine is None else self.refine.memory_for(problem)
        return max(self._relaxation_memory(problem), refining)

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        relaxed = yield from self._relax(problem, start)
        if not relaxed.converged:
            note = f"The relaxation's solver did not converge: it {relaxed.stopped_because}."
            relaxed = replace(relaxed, notes=(*relaxed.notes, note))
        if self.refine is None:
            return relaxed
        refined = yield from self.refine.steps_for(problem, relaxed.image)
        return replace(
            refined,
            details={**refined.details, **relaxed.details},
            notes=(*relaxed.notes, *refined.notes),
        )


def require_at_most(count: float, limit: float, what: str, things: str, remedy: str) -> None:
    """Refuse work whose single steps would be too slow for Stop to act between them."""
    if count > limit:
        raise TooLargeError(
            f"{what} would be too slow: it takes at most {int(limit):,} {things}, "
            f"and here there are {int(count):,}. {remedy}"
        )
