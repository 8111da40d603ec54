"""Masked patterns: the method under the known instrument, the fit of the rest, the verdict."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import TooLargeError
from napari_phasecut.base.limits import require_memory
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.core.instrument import FIT, OFF, Instrument
from napari_phasecut.core.method import Step, amended
from napari_phasecut.core.stages import Ending
from napari_phasecut.detector.hot_pixels import lone_peaks
from napari_phasecut.engines.dense.calibration import selection
from napari_phasecut.engines.dense.calibration.diagnosis import diagnose
from napari_phasecut.engines.dense.calibration.fit import Fit
from napari_phasecut.engines.dense.calibration.halves import DenseHalves
from napari_phasecut.engines.dense.checks import residual
from napari_phasecut.engines.dense.faults import opacity
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.method import DenseMethod, Outcome
from napari_phasecut.engines.dense.optimisers.joint import FITTABLE, JointLikelihood
from napari_phasecut.engines.dense.optimisers.likelihood import photon_of
from napari_phasecut.engines.dense.reframing import Reframed
from napari_phasecut.engines.dense.stages import DenseStages
from napari_phasecut.validation.verdict import FAILS, FITS

# Hot pixels that only the residual shows are worth a new fit if they hold this share of it.
_HOT_SHARE = 0.1


class MaskedStages(DenseStages[Measurements]):
    default_signal = "nonnegative"
    _fit_kind = Fit
    advice = "Try Auto or more starts. Failing that, take more masks, finer ones or more light."

    def __post_init__(self) -> None:
        super().__post_init__()
        self._optional = self.asked.parts_set_to(AUTO) if self.method.is_automatic else ()
        self._required = self.asked.parts_set_to(FIT)
        self.problem.may_fit_background = self.asked.backgrounds in (AUTO, FIT)

    def _fit_of(self, outcome: Outcome, instrument: Instrument | None) -> Fit:
        return self._fit_kind.of(self.problem, outcome, instrument or self.asked.given())

    def _with_check(self, ending: Ending, fit: Fit) -> Ending:
        if fit.misfit <= residual.EXACT and not ending.doubts:
            return replace(ending, assurance="the masks determine it, and it fits exactly")
        # A method that has stopped short on clean data needs more iterations, and not this check.
        is_noisy = self.data.poisson or self.problem.is_inexact
        if is_noisy or self.method.is_automatic or fit.misfit <= residual.EXACT:
            return replace(ending, repeat=lambda: DenseHalves(fit, self.method).run())
        return ending

    def _check(self) -> float:
        problem, given = self.problem, self.asked.given()
        inner = Reframed.corrected(problem, given).inner
        self.method.check_problem(inner)
        needed = self.method.memory_for(inner) + (0 if inner is problem else inner.own_memory)
        needed = max(needed, residual.memory(problem.data))
        if self._required or given.pattern_blur != OFF:
            return max(needed, JointLikelihood.memory(problem))
        return needed

    def _run(self, start: Array | None) -> Generator[Step, None, Fit]:
        problem, known = self.problem, self.asked.given()
        if self._wants("hot_pixels") and self._looks_for_hot_pixels:
            known = _with_hot(known, lone_peaks(problem.data.amplitudes, problem.data.valid))
        plain = yield from self._solve(known, start)
        if self._wants("hot_pixels") and len(hot := _hot_in_residual(plain)):
            known, first = _with_hot(known, hot), plain
            plain = yield from self._solve(known, self._second_start(start, first))
            plain = replace(plain, outcome=self._with_starts_of(plain.outcome, first.outcome))
        fit = yield from self._finish(plain, known)
        fit = yield from diagnose(fit, plain, is_thorough=self.method.is_automatic)
        if fit.level == FAILS and self.method.is_automatic:
            end = replace(fit.outcome, stopped_because="no method fitted the data", converged=False)
            return replace(fit, outcome=end)
        return fit

    @property
    def _looks_for_hot_pixels(self) -> bool:
        return self.problem.is_inexact

    def _second_start(self, start: Array | None, first: Fit) -> Array | None:
        return start

    def _can_fit(self, part: str) -> bool:
        masks = self.data.masks
        return part != "mask_leak" or bool(opacity(masks).max() > 0.1 * np.abs(masks).max())

    def _frame(self, image: Array, known: Instrument) -> Reframed:
        """The problem on which the instrument is fitted, with the known hot pixels left free."""
        return Reframed(self.problem, valid=self.data.valid_under(known))

    def _with_starts_of(self, refitted: Outcome, first: Outcome) -> Outcome:
        """Starts under the nominal instrument say little of those under the fitted one."""
        return refitted

    def _patience(self) -> int:
        """The steps over which the fit of the instrument must gain."""
        return 10

    def _has_drifted(self, fit: Fit, image: Array, instrument: Instrument) -> bool:
        """Whether an instrument that was not asked for has only led to this other `image`."""
        return False

    def _finish(self, fit: Fit, known: Instrument) -> Generator[Step, None, Fit]:
        if fit.level == FITS and not self._required and known.pattern_blur == OFF:
            return fit
        if (own := fit.outcome.instrument) is not None and not self._required:
            explained = self._fit_of(fit.outcome, _merged(known, own))
            if explained.level == FITS or not self._optional:
                fit = explained
                if known.pattern_blur == OFF:
                    return fit
        try:
            calibrated = yield from self._calibrate(fit, known)
        except TooLargeError as refusal:
            notes = (*fit.outcome.notes, f"Did not fit the instrument. {refusal}")
            return replace(fit, outcome=replace(fit.outcome, notes=notes))
        # Numbers that do not make the image fit have only soaked up some other mistake.
        is_asked_for = self._required or known.pattern_blur != OFF
        return calibrated if is_asked_for or calibrated.level != FAILS else fit

    def _wants(self, part: str) -> bool:
        return part in self._required + self._optional

    def _solve(self, known: Instrument, start: Array | None) -> Generator[Step, None, Fit]:
        frame = Reframed.corrected(self.problem, known)
        steps = self.method.steps_for(frame.inner, None if start is None else frame.inward(start))
        end = yield from steps if known.is_ideal else amended(frame.relay(steps), instrument=known)
        return self._fit_of(frame.outcome(end), known)

    def _calibrate(self, fit: Fit, known: Instrument) -> Generator[Step, None, Fit]:
        problem, first = self.problem, fit.outcome
        free = tuple(p for p in FITTABLE if self._wants(p) and self._can_fit(p))
        is_due = known.pattern_blur != OFF
        if not (free or is_due) or not first.image.any():
            return fit
        yield Step(selection.STAGE, 0, 1, first.image, preferred=True, instrument=known)
        frame = self._frame(first.image, known)
        require_memory(JointLikelihood.memory(frame.inner), "That", DenseMethod.memory_remedy)
        photon = photon_of(frame.inner, fit.verdict().noise or fit.misfit)
        likelihood = JointLikelihood(frame.inner, photon, known, free)
        estimate = likelihood.estimate(frame.inward(first.image))
        optional = tuple(part for part in free if part in self._optional)
        aligns = "mask_shifts" in free and bool(fit.residual and fit.residual.is_suspect)
        if optional or aligns:
            steps = selection.select(likelihood, estimate, optional, self._patience(), aligns)
            # An image means little without its instrument, so Stop does not keep these.
            estimate = yield from amended(frame.relay(steps), preferred=False)
            if not (likelihood.free or is_due):
                return fit
            image, instrument = likelihood.reported(estimate)
            image = frame.outward(image)
            if not (self._required or is_due) and self._has_drifted(fit, image, instrument):
                return fit
            yield Step(selection.STAGE, 0, 1, image, preferred=True, instrument=instrument)
        last = (first.refit or selection.maximise)(likelihood, estimate)
        end, estimate = yield from amended(frame.relay(last), preferred=False)
        image, instrument = likelihood.reported(estimate)
        details = {**first.details, **end.details}
        if "background intensity" in details:
            shape = problem.data.amplitudes.shape
            details["background intensity"] = instrument.numbers("backgrounds", shape).mean()
        notes = (*first.notes, "Fitted the image again, along with the instrument.", *end.notes)
        end = replace(
            end, image=frame.outward(image), details=details, notes=notes, cost=first.cost
        )
        return self._fit_of(self._with_starts_of(end, first), instrument)


def _merged(known: Instrument, own: Instrument) -> Instrument:
    found = {part: getattr(own, part) for part in FITTABLE if getattr(own, part) != OFF}
    return replace(known, **found)


def _with_hot(instrument: Instrument, pixels: Array) -> Instrument:
    earlier = () if instrument.hot_pixels == OFF else instrument.hot_pixels
    return replace(instrument, hot_pixels=[*earlier, *pixels]) if len(pixels) else instrument


def _hot_in_residual(fit: Fit) -> Array:
    """Hot pixels that the patterns alone did not show. They would pass for noise."""
    data, left = fit.problem.data, fit.residual
    if left is None or left.peak.max() < _HOT_SHARE / 10 * left.squares.sum():
        return np.empty(0)
    models = zip(data.amplitudes, fit.predicted(), strict=True)
    excess = np.stack([(seen - np.sqrt(model)) / data.norm for seen, model in models])
    hot = lone_peaks(excess, fit.valid)
    return hot if np.sum(excess[tuple(hot.T)] ** 2) > _HOT_SHARE * fit.misfit**2 else hot[:0]
