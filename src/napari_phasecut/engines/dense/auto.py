"""The method that chooses among the others."""

from dataclasses import dataclass
from typing import ClassVar

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.registry import supplied
from napari_phasecut.engines.dense.method import DenseMethod, Steps
from napari_phasecut.engines.dense.methods import escalation
from napari_phasecut.engines.dense.methods.projections import RAAR
from napari_phasecut.engines.dense.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Auto(DenseMethod):
    """Takes the fastest way on clean data, escalates when it stalls, and denoises when needed.

    For coded diffraction it minimises ‖|Ax| − b‖ by these in order, until an image fits: HIO and
    over-relaxed projections; a nearly undamped RAAR; untruncated PhaseCut; random restarts;
    Gauss-Newton steps; starts from shifts and twins of good images. Noisy data end with PoissonML.
    A single pattern goes to Shrinkwrap instead, and a scan, an LED array or a bead stack to its
    own solver. The result's notes say what was tried.

    Parameters
    ----------
    tolerance : float, default 1e-5
        A misfit below this counts as an exact fit.
    restarts : int, default 10
        The most random restarts after a stall, each one longer.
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
        search = supplied("solver", "SEARCHES").get(problem.data.modality, escalation.solve)
        return search(problem, start, self.tolerance, self.restarts)
