"""What the modalities with a dense mask for each pattern share: a `Problem`, and any method."""

from abc import abstractmethod
from collections.abc import Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method, Step
from napari_phasecut.core.result import Certificate
from napari_phasecut.core.stages import UNFINISHED, Ending, Stages
from napari_phasecut.engines.dense.calibration.fit import Fit
from napari_phasecut.engines.dense.checks import certificate
from napari_phasecut.engines.dense.checks.determinacy import determinacy_warnings
from napari_phasecut.engines.dense.checks.verdicts import limits_under
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.method import DenseMethod, Outcome
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.validation.trust import Limits

Dense = TypeVar("Dense", bound=Measurements)


class DenseStages(Stages[Dense]):
    method: DenseMethod
    has_certificate = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.problem = Problem(self._solved_data(), self.settings, self.team)
        self.image_unit = self.problem.image_unit

    @classmethod
    def accepts(cls, method: type[Method]) -> bool:
        return issubclass(method, DenseMethod)

    def check(self) -> float:
        problem, needed = self.problem, self._check()
        if self.settings.certify:
            certificate.check(problem)
            needed = max(needed, certificate.memory(problem))
        # Each start's result is kept in double precision, and again once it is aligned.
        return needed + problem.own_memory + problem.bytes_for(images=4 * self.settings.starts - 4)

    def run(self, start: str | Array, rng: np.random.Generator) -> Generator[Step, None, Ending]:
        self.problem.rng = rng
        fit = yield from self._run(self._first_image(start))
        return self._with_check(self._ending(fit), fit)

    def stopped(self, best: Step | None, start: str | Array, reason: str) -> Ending:
        image = self._first_image(start) if best is None else best.image
        if image is None:
            image = np.zeros(self.problem.shape, self.problem.dtype)
        fit = self._fit_of(Outcome(image, reason, False), best.instrument if best else None)
        return self._ending(replace(fit, causes=(UNFINISHED,)))

    def misfit(self, image: Array) -> float:
        return self.problem.misfit(image)

    def certificate(self, image: Array, misfit: float) -> Generator[Step, None, Certificate]:
        return certificate.steps(self.problem, image / self.image_unit, misfit)

    def _solved_data(self) -> Measurements:
        return self.data

    @abstractmethod
    def _check(self) -> float: ...

    @abstractmethod
    def _run(self, start: Array | None) -> Generator[Step, None, Fit]: ...

    @abstractmethod
    def _fit_of(self, outcome: Outcome, instrument: Instrument | None) -> Fit:
        """By default under the instrument as it was given."""

    @abstractmethod
    def _with_check(self, ending: Ending, fit: Fit) -> Ending:
        """With its assurance, or with half-data reconstructions."""

    def _first_image(self, start: str | Array) -> Array | None:
        if not isinstance(start, str):
            return self.problem.adopt(start)
        return self.problem.image_of_flat_phases() if start == "ones" else None

    def _ending(self, fit: Fit) -> Ending:
        doubts = (*determinacy_warnings(self.problem, fit.room), *fit.doubts)
        misfit = fit.outcome.misfit_in(self.problem)
        limits = self._limits(fit.residual.unavoidable if fit.residual else 0.0)
        return Ending(fit.outcome, misfit, fit.instrument, fit.verdict(), doubts, limits=limits)

    def _limits(self, faults: float) -> Limits:
        return limits_under(faults)
