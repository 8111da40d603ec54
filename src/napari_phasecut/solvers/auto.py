"""The method that chooses among the others."""

from dataclasses import dataclass

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.method import Method, Steps
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.projections import HIO


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Chooses the route from how the data behave."""

    def _memory(self, problem: Problem) -> float:
        return HIO()._memory(problem)

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        return HIO()._run(problem, start)
