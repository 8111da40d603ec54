"""The method that chooses among the others."""

from dataclasses import dataclass
from typing import ClassVar, cast

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.method import Method, Steps
from napari_phasecut.core.registry import stages_of
from napari_phasecut.engines.dense.methods.projections import RAAR
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.engines.dense.stages import DenseStages


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Takes the fast route on clean data, escalates when it stalls, and denoises when needed.

    In order, until an image fits: HIO and over-relaxed projections; a nearly undamped RAAR;
    untruncated PhaseCut; random restarts; Gauss-Newton steps; shifts and twins of good images.
    A single pattern goes to Shrinkwrap instead. Noisy data end with PoissonML.
    The result's notes tell the route taken.
    """

    tolerance: float = parameter(
        1e-5, "A misfit below this counts as an exact fit.", minimum=1e-15, maximum=1
    )
    restarts: int = parameter(10, "The most random restarts after a stall, each one longer.")

    is_automatic: ClassVar[bool] = True

    def _memory(self, problem: Problem) -> float:
        # Later stages are skipped, with a note, where they would not fit.
        return RAAR().memory_for(problem)

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        stages = cast(type[DenseStages], stages_of(problem.data))
        return stages.search(problem, start, self.tolerance, self.restarts)
