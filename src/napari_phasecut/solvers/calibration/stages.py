"""One start: the method under the known instrument, the fit of the rest, and the verdict."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import TooLargeError
from napari_phasecut.model.faults import intensities
from napari_phasecut.model.instrument import FIT, OFF, Instrument
from napari_phasecut.model.limits import require_memory
from napari_phasecut.model.parameters import AUTO
from napari_phasecut.solvers.calibration import selection
from napari_phasecut.solvers.calibration.reframing import Reframed, valid_under
from napari_phasecut.solvers.checks import residual, verdicts
from napari_phasecut.solvers.checks.hot_pixels import lone_peaks
from napari_phasecut.solvers.checks.residual import Residual, analyse
from napari_phasecut.solvers.method import Method, Outcome, Relay, Returned, Step
from napari_phasecut.solvers.optimisers.joint import FITTABLE, JointLikelihood
from napari_phasecut.solvers.optimisers.likelihood import photon_of
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.result import Verdict

# Hot pixels that only the residual shows are not worth a new fit for less of it than this.
_HOT_SHARE = 0.05


@dataclass(frozen=True)
class Fit:
    """An image with the instrument under which it is to be judged."""

    problem: Problem
    outcome: Outcome
    instrument: Instrument
    residual: Residual | None  # None for an exact fit
    causes: tuple[str, ...] = ()  # of what the fit leaves over

    @classmethod
    def of(cls, problem: Problem, outcome: Outcome, instrument: Instrument) -> "Fit":
        misfit = outcome.misfit_in(problem)
        outcome = replace(outcome, shown=Step("", 0, 0, outcome.image, misfit))
        fit = cls(problem, outcome, instrument, None)
        if instrument.is_ideal and misfit <= verdicts.EXACT:
            return fit
        return replace(fit, residual=analyse(problem.data, fit.predicted(), fit.valid))

    @property
    def valid(self) -> Array | None:
        return valid_under(self.problem.data, self.instrument)

    @property
    def level(self) -> str:
        return verdicts.level_of(self.residual)

    @property
    def misfit(self) -> float:
        return self.residual.misfit if self.residual else self.outcome.misfit_in(self.problem)

    def predicted(self) -> Iterator[Array]:
        data, image = self.problem.data, self.outcome.image * np.float64(self.problem.image_unit)
        return intensities(image, data.masks, data.detector_shape, self.instrument)

    def verdict(self) -> Verdict:
        noise = None
        if self.residual and self.residual.knows_noise and self.misfit > verdicts.EXACT:
            noise = self.residual.noise_misfit
        return Verdict(self.level, self.misfit, noise, self.causes * (self.level != verdicts.FITS))

    def warnings(self) -> tuple[str, ...]:
        verdict = self.verdict()
        return (" ".join([str(verdict), *verdict.causes]),) if self.level == verdicts.FAILS else ()


class Stages:
    def __init__(self, problem: Problem, method: Method, asked: Instrument) -> None:
        self._problem, self._method, self._asked = problem, method, asked
        self._optional = asked.parts_set_to(AUTO) if method.judges_instrument else ()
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
        fit = yield from self._solve(known, start)
        if fit.level == verdicts.FITS and not self._required and known.pattern_blur == OFF:
            return fit
        if (own := fit.outcome.instrument) is not None and not self._required:
            explained = Fit.of(problem, fit.outcome, _merged(known, own))
            if explained.level == verdicts.FITS or not self._optional:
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
        return calibrated if is_asked_for or calibrated.level != verdicts.FAILS else fit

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
        has_new_hot = False
        if self._wants("hot_pixels") and len(hot := _hot_in_residual(fit)):
            known, has_new_hot = _with_hot(known, hot), True
        is_due = has_new_hot or known.pattern_blur != OFF
        if not (free or is_due) or not first.image.any():
            return fit
        yield Step(selection.STAGE, 0, 1, first.image, preferred=True, instrument=known)
        frame = Reframed.around(problem, first.image, known)
        require_memory(JointLikelihood.memory(frame.inner), "That", Method.memory_remedy)
        photon = photon_of(frame.inner, fit.verdict().noise or fit.misfit)
        likelihood = JointLikelihood(frame.inner, photon, known, free)
        estimate = likelihood.estimate(frame.inward(first.image))
        if optional := tuple(part for part in free if part in self._optional):
            steps = selection.select(likelihood, estimate, optional)
            estimate = yield from _unpreferred(frame.relay(steps))
            if not (likelihood.free or is_due):
                return fit
            image, instrument = likelihood.reported(estimate)
            image = frame.outward(image)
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


def _merged(known: Instrument, own: Instrument) -> Instrument:
    found = {part: getattr(own, part) for part in FITTABLE if getattr(own, part) != OFF}
    return replace(known, **found)


def _with_hot(instrument: Instrument, pixels: Array) -> Instrument:
    earlier = () if instrument.hot_pixels == OFF else instrument.hot_pixels
    return replace(instrument, hot_pixels=[*earlier, *pixels]) if len(pixels) else instrument


def _hot_in_residual(fit: Fit) -> Array:
    data = fit.problem.data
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
