"""One start: the method under the known instrument, the fit of the rest, and the verdict."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.detector.hot_pixels import lone_peaks
from napari_phasecut.model.errors import TooLargeError
from napari_phasecut.model.instrument import FIT, OFF, Instrument
from napari_phasecut.model.limits import require_memory
from napari_phasecut.model.metrics import relative_error
from napari_phasecut.model.parameters import AUTO
from napari_phasecut.solvers.calibration import selection
from napari_phasecut.solvers.calibration.deblurring import deblurred
from napari_phasecut.solvers.calibration.diagnosis import diagnose
from napari_phasecut.solvers.calibration.fit import Fit
from napari_phasecut.solvers.checks import residual, verdicts
from napari_phasecut.solvers.method import Method, Outcome, Relay, Returned, Step
from napari_phasecut.solvers.methods.support_search.evidence import hidden_speckles
from napari_phasecut.solvers.optimisers.joint import FITTABLE, JointLikelihood
from napari_phasecut.solvers.optimisers.likelihood import photon_of
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.reframing import Reframed
from napari_phasecut.solvers.result import FAILS, FITS

# Hot pixels that only the residual shows are not worth a new fit for less of it than this.
_HOT_SHARE = 0.1
# A blur that lowers the misfit to less than this share is worth a second search.
_BLUR_GAIN = 0.9
_SLIGHT_GAIN = 0.95
_LARGE_BEAMSTOP = 8  # speckles
_MOST_SEARCHES, _SAME_IMAGE = 3, 0.1


class Stages:
    def __init__(self, problem: Problem, method: Method, asked: Instrument) -> None:
        self._problem, self._method, self._asked = problem, method, asked
        self._optional = asked.parts_set_to(AUTO) if method.is_automatic else ()
        self._required = asked.parts_set_to(FIT)
        problem.may_fit_background = asked.backgrounds in (AUTO, FIT)

    def check(self) -> float:
        """Refuse at once what cannot be done, and give the bytes that the run surely needs."""
        problem, given = self._problem, self._asked.given()
        inner = Reframed.corrected(problem, given).inner
        self._method.check_problem(inner)
        needed = self._method.memory_for(inner) + (0 if inner is problem else inner.own_memory)
        needed = max(needed, residual.memory(problem.data))
        if self._required or given.pattern_blur != OFF:
            return max(needed, JointLikelihood.memory(problem))
        return needed

    def run(self, start: Array | None) -> Generator[Step, None, Fit]:
        problem, known = self._problem, self._asked.given()
        if self._wants("hot_pixels") and (problem.is_plain_pattern or problem.is_inexact):
            known = _with_hot(known, lone_peaks(problem.data.amplitudes, problem.data.valid))
        plain = yield from self._solve(known, start)
        if self._wants("hot_pixels") and len(hot := _hot_in_residual(plain)):
            known = _with_hot(known, hot)
            plain = yield from self._solve(
                known, plain.outcome.image if len(problem.data.masks) == 1 else start
            )
        fit = yield from self._with_instrument(plain, known)
        is_blurred = fit.instrument.pattern_blur != OFF and fit.misfit < _BLUR_GAIN * plain.misfit
        if is_blurred and problem.is_plain_pattern and self._method.is_automatic:
            fit = yield from self._unblurred(fit, known)
        fit = yield from diagnose(fit, plain, is_thorough=self._method.is_automatic)
        if fit.level == FAILS and self._method.is_automatic:
            end = replace(fit.outcome, stopped_because="no route fitted the data", converged=False)
            return replace(fit, outcome=end)
        return fit

    def _unblurred(self, fit: Fit, known: Instrument) -> Generator[Step, None, Fit]:
        """Blur leads a single pattern's search astray, but even a wrong image tells its width.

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
        problem = self._problem
        data = Reframed.corrected(problem, fit.instrument).inner.data
        seen = np.square(data.amplitudes[0], dtype=float)
        if data.valid is not None:
            seen = np.where(data.valid[0], seen, next(fit.predicted()))
        sharp = deblurred(seen, fit.instrument.numbers("pattern_blur", data.amplitudes.shape))
        frame = Reframed(
            problem, amplitudes=np.sqrt(sharp)[None], masks=data.masks, valid=data.valid
        )
        end = yield from _unpreferred(frame.relay(self._method.steps_for(frame.inner, None)))
        notes = ("Took the blur out of the pattern, and searched again.", *end.notes)
        end = replace(end, image=frame.outward(end.image), notes=notes, instrument=None)
        return (yield from self._with_instrument(Fit.of(problem, end, known), known))

    def _with_instrument(self, fit: Fit, known: Instrument) -> Generator[Step, None, Fit]:
        problem = self._problem
        if fit.level == FITS and not self._required and known.pattern_blur == OFF:
            return fit
        if (own := fit.outcome.instrument) is not None and not self._required:
            explained = Fit.of(problem, fit.outcome, _merged(known, own))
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
        frame = Reframed.corrected(self._problem, known)
        steps = self._method.steps_for(frame.inner, None if start is None else frame.inward(start))
        end = yield from _under(known, frame.relay(steps))
        return Fit.of(self._problem, replace(end, image=frame.outward(end.image)), known)

    def _calibrate(self, fit: Fit, known: Instrument) -> Generator[Step, None, Fit]:
        problem, first = self._problem, fit.outcome
        free = tuple(p for p in FITTABLE if self._wants(p) and selection.identifiable(problem, p))
        is_due = known.pattern_blur != OFF
        if not (free or is_due) or not first.image.any():
            return fit
        yield Step(selection.STAGE, 0, 1, first.image, preferred=True, instrument=known)
        valid = problem.data.valid_under(known)
        frame = Reframed(problem, valid=valid)
        if problem.is_plain_pattern:
            frame = Reframed.in_support_of(first.image, problem, valid=valid)
        require_memory(JointLikelihood.memory(frame.inner), "That", Method.memory_remedy)
        photon = photon_of(frame.inner, fit.verdict().noise or fit.misfit)
        likelihood = JointLikelihood(frame.inner, photon, known, free)
        estimate = likelihood.estimate(frame.inward(first.image))
        optional = tuple(part for part in free if part in self._optional)
        aligns = "mask_shifts" in free and bool(fit.residual and verdicts.is_suspect(fit.residual))
        if optional or aligns:
            steps = selection.select(likelihood, estimate, optional, aligns=aligns)
            estimate = yield from _unpreferred(frame.relay(steps))
            if not (likelihood.free or is_due):
                return fit
            image, instrument = likelihood.reported(estimate)
            image = frame.outward(image)
            if problem.is_plain_pattern and not (self._required or is_due):
                trial = Fit.of(problem, replace(first, image=image), instrument)
                if _has_drifted(fit, trial):
                    return fit
            yield Step(selection.STAGE, 0, 1, image, preferred=True, instrument=instrument)
        last = (first.refit or selection.maximise)(likelihood, estimate)
        end, estimate = yield from _unpreferred(frame.relay(last))
        image, instrument = likelihood.reported(estimate)
        details = {**first.details, **end.details}
        if "background intensity" in details:
            shape = problem.data.amplitudes.shape
            details["background intensity"] = instrument.numbers("backgrounds", shape).mean()
        notes = (*first.notes, "Fitted the image again, along with the instrument.", *end.notes)
        end = replace(
            end, image=frame.outward(image), details=details, notes=notes, cost=first.cost
        )
        return Fit.of(problem, end, instrument)


def _has_drifted(fit: Fit, calibrated: Fit) -> bool:
    """Without the search's prior, a single pattern's image drifts among fits that are as good.

    Behind a large beamstop it drifts so freely that a lower misfit proves nothing.
    """
    if calibrated.level != fit.level:
        return False
    is_slight = calibrated.misfit > _SLIGHT_GAIN * fit.misfit
    return is_slight or hidden_speckles(fit.problem) > _LARGE_BEAMSTOP


def _merged(known: Instrument, own: Instrument) -> Instrument:
    found = {part: getattr(own, part) for part in FITTABLE if getattr(own, part) != OFF}
    return replace(known, **found)


def _with_hot(instrument: Instrument, pixels: Array) -> Instrument:
    earlier = () if instrument.hot_pixels == OFF else instrument.hot_pixels
    return replace(instrument, hot_pixels=[*earlier, *pixels]) if len(pixels) else instrument


def _hot_in_residual(fit: Fit) -> Array:
    """Hot pixels that the patterns alone did not show. They would pass for noise."""
    data, left = fit.problem.data, fit.residual
    if left is None or left.peak.max() < _HOT_SHARE / 10 * left.total.sum():
        return np.empty(0)
    models = zip(data.amplitudes, fit.predicted(), strict=True)
    excess = np.stack([(seen - np.sqrt(model)) / data.norm for seen, model in models])
    hot = lone_peaks(excess, fit.valid)
    return hot if np.sum(excess[tuple(hot.T)] ** 2) > _HOT_SHARE * fit.misfit**2 else hot[:0]


def _under(
    known: Instrument, steps: Generator[Step, None, Outcome]
) -> Generator[Step, None, Outcome]:
    if known.is_ideal:
        return (yield from steps)
    for step in (inner := Relay(steps)):
        yield replace(step, instrument=known)
    return inner.returned


def _unpreferred(steps: Generator[Step, None, Returned]) -> Generator[Step, None, Returned]:
    """An image means little without its instrument, so Stop does not keep these."""
    for step in (inner := Relay(steps)):
        yield replace(step, preferred=False)
    return inner.returned
