"""An image with the instrument under which it is judged, and what that shows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import OFF, Instrument
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.checks.residual import EXACT, Residual, analyse
from napari_phasecut.engines.dense.method import Outcome
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.validation.verdict import FAILS, FITS, Verdict


@dataclass(frozen=True)
class Fit:
    problem: Problem
    outcome: Outcome
    instrument: Instrument
    residual: Residual | None  # None for an exact fit
    causes: tuple[str, ...] = ()  # of what the fit leaves over
    is_disproved: bool = False  # by one of the causes, whatever the misfit
    doubts: tuple[str, ...] = ()  # about an image that may well fit

    #: Whether there are no masks to hold the image in place, or to be mixed up.
    is_alone: ClassVar[bool] = False
    residual_type: ClassVar[type[Residual]] = Residual

    @classmethod
    def of(cls, problem: Problem, outcome: Outcome, instrument: Instrument) -> "Fit":
        misfit = outcome.misfit_in(problem)
        outcome = replace(outcome, shown=Step("", 0, 0, outcome.image, misfit))
        fit = cls(problem, outcome, instrument, None)
        if instrument.is_ideal and misfit <= EXACT:
            return fit
        residual = analyse(
            problem.data, outcome.image, fit.predicted(), fit.valid, cls.residual_type
        )
        # The target knows nothing of hot pixels, which are as lopsided as can be.
        odd = problem.target.offset / problem.energy if instrument.hot_pixels == OFF else 0.0
        return replace(fit, residual=replace(residual, odd=odd))

    @property
    def valid(self) -> Array | None:
        return self.problem.data.valid_under(self.instrument)

    @property
    def level(self) -> str:
        if self.is_disproved:
            return FAILS
        return self.residual.level if self.residual else FITS

    @property
    def room(self) -> Array:
        """The pixels that were free."""
        return self.problem.lit

    @property
    def misfit(self) -> float:
        return self.residual.misfit if self.residual else self.outcome.misfit_in(self.problem)

    def own_doubts(self) -> tuple[str | None, ...]:
        """Warnings that only this modality knows to look for."""
        return ()

    def predicted(self) -> Iterator[Array]:
        image = self.outcome.image * np.float64(self.problem.image_unit)
        return self.problem.data.intensities(image, self.instrument)

    def verdict(self) -> Verdict:
        if self.residual is None or self.misfit <= EXACT:
            return Verdict(self.level, self.misfit, None, self.causes * self.is_disproved)
        if self.is_disproved:
            return replace(self.residual.verdict(self.misfit), level=FAILS, causes=self.causes)
        return self.residual.verdict(self.misfit, self.causes)
