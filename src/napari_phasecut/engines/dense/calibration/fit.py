"""An image with the instrument under which it is judged, and what that shows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import OFF, Instrument
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.checks import verdicts
from napari_phasecut.engines.dense.checks.residual import Residual, analyse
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

    @classmethod
    def of(cls, problem: Problem, outcome: Outcome, instrument: Instrument) -> "Fit":
        misfit = outcome.misfit_in(problem)
        outcome = replace(outcome, shown=Step("", 0, 0, outcome.image, misfit))
        fit = cls(problem, outcome, instrument, None)
        if instrument.is_ideal and misfit <= verdicts.EXACT:
            return fit
        residual = analyse(problem.data, outcome.image, fit.predicted(), fit.valid)
        # The target knows nothing of hot pixels, which are as lopsided as can be.
        odd = problem.target.offset / problem.energy if instrument.hot_pixels == OFF else 0.0
        return replace(fit, residual=replace(residual, odd=odd))

    @property
    def valid(self) -> Array | None:
        return self.problem.data.valid_under(self.instrument)

    @property
    def level(self) -> str:
        return FAILS if self.is_disproved else verdicts.level_of(self.residual, self.is_lost)

    def is_lost(self, residual: Residual) -> bool:
        return residual.share > verdicts.LOST_WITH_MASKS

    @property
    def room(self) -> Array:
        """The pixels that were free."""
        return self.problem.lit

    @property
    def misfit(self) -> float:
        return self.residual.misfit if self.residual else self.outcome.misfit_in(self.problem)

    def predicted(self) -> Iterator[Array]:
        image = self.outcome.image * np.float64(self.problem.image_unit)
        return self.problem.data.intensities(image, self.instrument)

    def verdict(self) -> Verdict:
        noise = None
        if self.residual and self.residual.knows_noise and self.misfit > verdicts.EXACT:
            noise = self.residual.noise_misfit
        return Verdict(self.level, self.misfit, noise, self.causes * (self.level != FITS))
