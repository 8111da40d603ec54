"""A single pattern: the stages of masked ones, for an image that the data hold far more loosely."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
import scipy.ndimage

from napari_phasecut.model.agreement.registration import relative_error
from napari_phasecut.model.checks import Array
from napari_phasecut.model.instrument import OFF, Instrument
from napari_phasecut.solvers.calibration.deblurring import deblurred
from napari_phasecut.solvers.calibration.fit import Fit
from napari_phasecut.solvers.checks import verdicts
from napari_phasecut.solvers.checks.residual import Residual
from napari_phasecut.solvers.method import Step, Steps, amended
from napari_phasecut.solvers.methods import escalation, single_pattern
from napari_phasecut.solvers.methods.support_search.evidence import hidden_speckles, is_bare
from napari_phasecut.solvers.modalities.masked import MaskedStages
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.reframing import Reframed

# A blur that lowers the misfit to less than this share is worth a second search.
_BLUR_GAIN = 0.9
_SLIGHT_GAIN = 0.95
_LARGE_BEAMSTOP = 8  # speckles
_MOST_SEARCHES, _SAME_IMAGE = 3, 0.1


class SingleFit(Fit):
    is_alone = True

    def is_lost(self, residual: Residual) -> bool:
        """A measured pattern is never quite symmetric, and its symmetric part can still serve."""
        return residual.share * (1 - residual.asymmetry) > verdicts.LOST_ALONE

    @property
    def room(self) -> Array:
        """The support may have been found since."""
        image, lit = self.outcome.image, self.problem.lit
        if is_bare(self.problem) and image.any():
            return lit & scipy.ndimage.binary_dilation(image != 0, iterations=2)
        return lit


class SingleStages(MaskedStages):
    _fit_kind = SingleFit

    @staticmethod
    def search(problem: Problem, start: Array | None, tolerance: float, restarts: int) -> Steps:
        if is_bare(problem):
            return single_pattern.solve(problem, start, tolerance)
        return escalation.solve(problem, start, tolerance, restarts)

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
        plain, fit = fit, (yield from super()._finish(fit, known))
        is_blurred = fit.instrument.pattern_blur != OFF and fit.misfit < _BLUR_GAIN * plain.misfit
        if is_blurred and is_bare(self.problem) and self.method.is_automatic:
            return (yield from self._unblurred(fit, known))
        return fit

    def _unblurred(self, fit: Fit, known: Instrument) -> Generator[Step, None, Fit]:
        """Blur leads the search astray, but even a wrong image tells its width.

        A better image tells it better, so the search is repeated until two of them agree.
        """
        best = fit
        for _ in range(_MOST_SEARCHES):
            before, fit = fit, (yield from self._search_again(fit, known))
            best = min(best, fit, key=lambda one: one.misfit)
            change = relative_error(fit.outcome.image, before.outcome.image, single_pattern=True)
            if change < _SAME_IMAGE or fit.instrument.pattern_blur == OFF:
                break
        return best

    def _search_again(self, fit: Fit, known: Instrument) -> Generator[Step, None, Fit]:
        problem = self.problem
        data = Reframed.corrected(problem, fit.instrument).inner.data
        seen = np.square(data.amplitudes[0], dtype=float)
        if data.valid is not None:
            seen = np.where(data.valid[0], seen, next(fit.predicted()))
        sharp = deblurred(seen, fit.instrument.numbers("pattern_blur", data.amplitudes.shape))
        frame = Reframed(
            problem, amplitudes=np.sqrt(sharp)[None], masks=data.masks, valid=data.valid
        )
        steps = frame.relay(self.method.steps_for(frame.inner, None))
        end = yield from amended(steps, preferred=False)
        notes = ("Took the blur out of the pattern, and searched again.", *end.notes)
        end = replace(end, image=frame.outward(end.image), notes=notes, instrument=None)
        return (yield from super()._finish(self._fit_of(end, known), known))
