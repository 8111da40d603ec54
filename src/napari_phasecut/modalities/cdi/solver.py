"""A single pattern: the stages of masked ones, for an image that the data hold far more loosely."""

from collections.abc import Generator
from dataclasses import replace

import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import OFF, Instrument
from napari_phasecut.core.method import Step
from napari_phasecut.core.stages import Ending
from napari_phasecut.engines.dense.calibration.fit import Fit
from napari_phasecut.engines.dense.masked_stages import MaskedStages
from napari_phasecut.engines.dense.measurements import SINGLE_PATTERN, Measurements
from napari_phasecut.engines.dense.method import Outcome, Steps
from napari_phasecut.engines.dense.methods import escalation
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.engines.dense.reframing import Reframed
from napari_phasecut.modalities.cdi import automatic
from napari_phasecut.modalities.cdi.checks import (
    PatternHalves,
    PatternLimits,
    PatternRepeat,
    PatternResidual,
    dim_frames,
)
from napari_phasecut.modalities.cdi.result import PatternResult
from napari_phasecut.modalities.cdi.shrinkwrap import SearchOutcome, Shrinkwrap, with_starts_of
from napari_phasecut.modalities.cdi.support_search.evidence import hidden_speckles, is_bare

# A fitted instrument must cut the misfit to this share, or the image has only moved among equals.
_SLIGHT_GAIN = 0.95
# Behind a beamstop that hides more speckles than this, even a lower misfit proves nothing.
_LARGE_BEAMSTOP = 8


class SingleFit(Fit):
    is_alone = True
    residual_type = PatternResidual

    def own_doubts(self) -> tuple[str | None, ...]:
        return (dim_frames(self.problem.data),)

    @property
    def room(self) -> Array:
        """The support that was found, or else a margin round what the method left lit."""
        image, lit = self.outcome.image, self.problem.lit
        if not (is_bare(self.problem) and image.any()):
            return lit
        if isinstance(self.outcome, SearchOutcome):
            return image != 0
        return lit & scipy.ndimage.binary_dilation(image != 0, iterations=2)


class SingleStages(MaskedStages):
    _fit_kind = SingleFit
    result_type = PatternResult
    repeat_type = PatternRepeat
    advice = (
        "Give a support, or a nonnegative signal if the object is one, or try more starts. "
        "Failing that, the pattern needs more light or a smaller beamstop."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.problem.may_fit_blur = self._wants("pattern_blur") and is_bare(self.problem)

    def _solved_data(self) -> Measurements:
        """A method that finds the support is not held to a proposed one."""
        data = self.data
        finds_support = self.method.is_automatic or isinstance(self.method, Shrinkwrap)
        is_opened = finds_support and data.modelled_masks is not data.masks
        return replace(data, masks=data.modelled_masks) if is_opened else data

    def _with_check(self, ending: Ending, fit: Fit) -> Ending:
        """However well one pattern is fitted, it is not known to determine the image."""
        return replace(ending, repeat=lambda: PatternHalves(fit, self.method).run())

    def _limits(self, faults: float) -> PatternLimits:
        return PatternLimits.under(faults)

    @property
    def _looks_for_hot_pixels(self) -> bool:
        return is_bare(self.problem) or self.problem.is_inexact

    def _second_start(self, start: Array | None, first: Fit) -> Array:
        return first.outcome.image

    def _can_fit(self, part: str) -> bool:
        """The image itself would take up a gain or a fault of the mask."""
        return part in ("backgrounds", "pattern_blur")

    def _frame(self, image: Array, known: Instrument) -> Reframed:
        if not is_bare(self.problem):
            return super()._frame(image, known)
        return Reframed.in_support_of(image, self.problem, valid=self.data.valid_under(known))

    def _with_starts_of(self, refitted: Outcome, first: Outcome) -> Outcome:
        return with_starts_of(first, refitted)

    def _patience(self) -> int:
        """Two numbers and an image settle far sooner than a whole instrument does."""
        return 3 if is_bare(self.problem) and self.problem.is_large else 10

    def _has_drifted(self, fit: Fit, image: Array, instrument: Instrument) -> bool:
        """Without the search's prior, the image drifts among fits that are as good.

        Behind a large beamstop it drifts so freely that a lower misfit proves nothing.
        """
        trial = self._fit_of(replace(fit.outcome, image=image), instrument)
        if not is_bare(self.problem) or trial.level != fit.level:
            return False
        is_slight = trial.misfit > _SLIGHT_GAIN * fit.misfit
        return is_slight or hidden_speckles(self.problem) > _LARGE_BEAMSTOP

    def _finish(self, fit: Fit, known: Instrument) -> Generator[Step, None, Fit]:
        """A blur that the search has found is part of its image."""
        if (own := fit.outcome.instrument) and own.pattern_blur != OFF:
            found = replace(known, pattern_blur=own.pattern_blur)
            fit = self._fit_of(replace(fit.outcome, instrument=None), found)
        return (yield from super()._finish(fit, known))


def _search(problem: Problem, start: Array | None, tolerance: float, restarts: int) -> Steps:
    """Auto's way to an image."""
    if is_bare(problem):
        return automatic.solve(problem, start, tolerance)
    return escalation.solve(problem, start, tolerance, restarts)


STAGES = {SINGLE_PATTERN: SingleStages}
METHODS = {"Shrinkwrap": Shrinkwrap}
SEARCHES = {SINGLE_PATTERN: _search}
