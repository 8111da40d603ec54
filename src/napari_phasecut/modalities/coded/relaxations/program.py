"""PhaseCut's semidefinite program, and the way from its solution back to an image."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.arrays import unit_phases
from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import Outcome, Steps
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.coded.relaxations.lifted import Lifted, Solution
from napari_phasecut.modalities.coded.relaxations.observations import Observations

# As a share of ‖b‖². An objective this low is a misfit of 1e-5, and none is below 0.
_EXACT_FIT = 1e-10


@dataclass(frozen=True, eq=False)
class Program:
    """min Tr(MU) over U ⪰ 0 whose diagonal sums to 1 in each group of `width` entries."""

    problem: Problem
    kept: Observations
    matrix: Array
    stage: str

    @property
    def width(self) -> int:
        return 2 if self.kept.real else 1

    def value(self, lifted: Array) -> float:
        return float(np.vdot(self.matrix, lifted).real)

    def is_within(self, gap: float, value: float, tolerance: float) -> bool:
        """Whether `value` is close enough to an optimum that is at most `gap` below it."""
        allowed = tolerance * (value + self.kept.offset) + _EXACT_FIT * self.kept.energy
        return tolerance > 0 and min(gap, value) <= allowed

    def report(
        self, done: int, total: int, value: float | None, shown: Lifted | None = None
    ) -> Generator[Step, None, None]:
        """A step at which Tr(MU) is `value`, with the rounded image of `shown`."""
        image = None
        if shown is not None:
            image = self.problem.constrain((yield from self._round(shown, done, total)))
        objective = None if value is None else self._objective(value)
        yield Step(self.stage, done, total, image, None, objective)

    def conclude(self, solution: Solution) -> Steps:
        problem, done = self.problem, solution.iterations
        image = yield from self._round(solution.lifted, done, done)
        # u*Mu = ‖b‖² − ‖Ax‖², since Ax is the projection of b∘u.
        rounded = self.kept.energy - np.sum(problem.operator.exposure * np.abs(image) ** 2)
        details = {
            "relaxation objective": self._objective(solution.value),
            "rounded objective": problem.absolute(max(0.0, rounded)),
            "eigenvalue ratio": solution.lifted.ratio,
        }
        yield Step(self.stage, done, done)
        image = problem.constrain(image)
        yield Step(self.stage, done, done, image, None, details["relaxation objective"])
        return Outcome(image, solution.stopped_because, solution.converged, details)

    def _objective(self, value: float) -> float:
        return self.problem.absolute(max(0.0, value) + self.kept.offset)

    def _round(self, lifted: Lifted, done: int, total: int) -> Generator[Step, None, Array]:
        vector = lifted.leading
        phases = unit_phases(vector[0::2] + 1j * vector[1::2] if self.kept.real else vector)
        return (yield from self.kept.image_of(phases, Step(self.stage, done, total)))
