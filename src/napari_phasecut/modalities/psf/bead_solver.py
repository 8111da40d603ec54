"""One start on a bead stack: a search for the pupil, then its fit along with the instrument.

This is the paper's problem: the object is the pupil, and each plane's defocus is a mask. `Auto`
searches from a flat pupil, and turns to untruncated PhaseCut if that fails. Another method, such as
`PhaseCut(keep=None)`, replaces the search. The pupil is then fitted as Zernike modes times a
remainder, whose smoothness is chosen from the data. Its modes through the fourth order then start a
second fit, which rights a steep rim that was bent the wrong way.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.core.instrument import FIT, IDEAL, OFF, Instrument
from napari_phasecut.core.method import SHOW_EVERY, Step, amended
from napari_phasecut.core.stages import Ending
from napari_phasecut.engines.dense.calibration.fit import Fit
from napari_phasecut.engines.dense.method import Outcome, Steps
from napari_phasecut.engines.dense.methods import sequences
from napari_phasecut.engines.dense.optimisers.joint import FITTABLE
from napari_phasecut.engines.dense.optimisers.likelihood import Estimate
from napari_phasecut.engines.dense.reframing import Reframed
from napari_phasecut.engines.dense.stages import DenseStages
from napari_phasecut.fitting import lbfgs
from napari_phasecut.modalities.psf import checks
from napari_phasecut.modalities.psf.fitting.likelihood import PupilLikelihood
from napari_phasecut.modalities.psf.model import BeadMeasurements
from napari_phasecut.modalities.psf.pupil import BeadResult
from napari_phasecut.modalities.psf.pupil_function import PupilFunction
from napari_phasecut.optics.wavefront import ORDER
from napari_phasecut.optics.zernike import mode_count
from napari_phasecut.validation.verdict import FAILS, Verdict

#: Every bead stack has these, so "auto" fits them whatever the method.
_USUAL_PARTS = ("gains", "backgrounds", "pattern_blur")
# How much the prior lets through, in half waves across the pupil.
_NO_DETAIL, _LEAST_DETAIL, _FIRST_DETAIL = 0.5, 5, 16
_MOST_STEPS, _BRIEF_STEPS, _FIRST_SHOWN = 100, 20, 5
_ROUNDS = 4
_MODES, _LOW_ORDER, _MODAL_ORDER = "Zernike modes", 4, 6
_TOLERANCE, _ROUGH_TOLERANCE = 4e-3, 3e-2
# The prior's weight has settled when it changes by less than this factor.
_SAME_WEIGHT = 4


@dataclass(frozen=True)
class _Candidate:
    estimate: Estimate
    objective: float  # with the prior
    settled: bool


Search = Generator[Step, None, _Candidate]


@dataclass(frozen=True, kw_only=True)
class BeadFit(Fit):
    judgement: Verdict
    assurance: str

    @property
    def level(self) -> str:
        return self.judgement.level

    def verdict(self) -> Verdict:
        return replace(self.judgement, causes=self.causes + self.judgement.causes)


class BeadStages(DenseStages[BeadMeasurements]):
    """The method only finds the pupil that the fit starts from."""

    result_type = BeadResult

    def __post_init__(self) -> None:
        super().__post_init__()
        asked = self.asked
        usual = set(asked.parts_set_to(AUTO)) & set(_USUAL_PARTS)
        self._parts = tuple(p for p in FITTABLE if p in usual or p in asked.parts_set_to(FIT))
        self._known = asked.given()
        if self._known.backgrounds == OFF:
            self._known = replace(self._known, backgrounds=self.data.framing.pedestal)

    def _check(self) -> float:
        if self.problem.signal != "complex":
            raise InputError(
                f"A pupil is complex, not {self.problem.signal}. Set the signal to 'complex'."
            )
        if self._known.hot_pixels != OFF:
            raise InputError(
                "A bead stack's hot pixels are found in its planes. Set hot_pixels to auto, and "
                "make any others NaN in the stack."
            )
        needed = PupilLikelihood.memory(self.problem)
        if self.method.is_automatic:
            return needed
        self.method.check_problem(self.problem)
        return needed + self.method.memory_for(self.problem) + self.problem.own_memory

    def _run(self, start: Array | None) -> Generator[Step, None, Fit]:
        problem, method = self.problem, self.method
        known = self._known
        if "backgrounds" in self._parts:
            known = replace(known, backgrounds=OFF)
        fitter = _Fitter(PupilLikelihood(problem, self.data.framing, known, self._parts))
        first = Outcome(problem.lit, "", True)
        if not method.is_automatic:
            bare = Reframed.corrected(problem, self._known)
            inward = None if start is None else bare.inward(start)
            first = yield from self._on(bare, method.steps_for(bare.inner, inward))
            best = yield from fitter.fit_from(first.image)
        elif start is not None:
            best = yield from fitter.fit_from(start)
        else:
            best = yield from fitter.search()
        fit = self._judged(fitter, best, first)
        if method.is_automatic and fit.level == FAILS:
            bare = Reframed.corrected(problem, self._known)
            relaxed = yield from self._on(bare, sequences.relax(bare.inner))
            other = yield from fitter.fit_from(relaxed.image)
            if other.objective < best.objective:
                note = "The pupil was found by untruncated PhaseCut."
                fit = self._judged(fitter, other, replace(first, notes=(note,)))
        return fit

    def _on(self, bare: Reframed, steps: Steps) -> Steps:
        """A method's steps on the patterns without their background."""
        end = yield from amended(bare.relay(steps), instrument=self._known, preferred=False)
        return replace(end, image=bare.outward(end.image))

    def _judged(self, fitter: "_Fitter", best: _Candidate, first: Outcome) -> Fit:
        shown = fitter.step("", 0, 0, best.estimate)
        assert shown.image is not None
        instrument, data = shown.instrument or IDEAL, self.data
        image = shown.image * np.float64(self.problem.image_unit)
        pupil = PupilFunction(data, image, instrument)
        outcome = Outcome(
            shown.image,
            "converged" if best.settled else "reached the iteration limit",
            best.settled,
            first.details,
            (*first.notes, *checks.notes(data, pupil, instrument)),
            shown=shown,
        )
        return replace(
            self._fit_of(outcome, instrument), doubts=checks.doubts(data, pupil, instrument)
        )

    def _with_check(self, ending: Ending, fit: Fit) -> Ending:
        assert isinstance(fit, BeadFit)
        return replace(ending, assurance=fit.assurance)

    def _fit_of(self, outcome: Outcome, instrument: Instrument | None) -> Fit:
        image, instrument = outcome.image * np.float64(self.image_unit), instrument or self._known
        leftovers = [checks.leftover(self.data, image, instrument)]
        verdict = checks.verdict(leftovers)
        shown = outcome.shown or Step("", 0, 0, outcome.image, verdict.misfit)
        return BeadFit(
            *(self.problem, replace(outcome, shown=shown), instrument, None),
            judgement=verdict,
            assurance=checks.assurance(leftovers),
            doubts=self.data.framing.warnings,
        )


class _Fitter:
    def __init__(self, likelihood: PupilLikelihood) -> None:
        self._likelihood, self._flat = likelihood, likelihood.flat()

    def search(self) -> Search:
        """From a flat pupil, both by its modes and pixel by pixel.

        The first is quick and clean for mild aberrations. The second has few local minima.
        """
        mild = yield from self._modal(self._flat, _BRIEF_STEPS)
        weight = self._weight(len(self._flat.image))
        free = yield from self._descend("Searching", self._flat, 2, weight, is_rough=True)
        return (yield from self.fit_from(self._likelihood.pupil(free.estimate), mild))

    def fit_from(self, pupil: Array, other_start: _Candidate | None = None) -> Search:
        """Modes clear a pupil of noise and vortices, unless the vortices are real."""
        likelihood = self._likelihood
        rough = likelihood.split(pupil, self._flat.numbers)
        smooth = yield from self._modal(likelihood.levelled(rough))
        if other_start and other_start.objective < smooth.objective:
            smooth = other_start
        best = yield from self._refine(smooth.estimate, _FIRST_DETAIL)
        if likelihood.score(rough, likelihood.counts) <= self._deviance(best):
            other = yield from self._refine(rough, len(pupil) / 2)
            best = other if other.objective < best.objective else best
        return (yield from self._straighten(best))

    def _straighten(self, best: _Candidate) -> Search:
        """A steep rim can bend the wrong way and go dark. A few modes carry the middle on to it."""
        likelihood, weight = self._likelihood, self._weight(_NO_DETAIL)
        few = likelihood.split(likelihood.pupil(best.estimate), best.estimate.numbers, _LOW_ORDER)
        plain = yield from self._descend(_MODES, likelihood.levelled(few), _LOW_ORDER, weight)
        if plain.objective > best.objective:
            return best
        return (yield from self._refine(plain.estimate, _FIRST_DETAIL))

    def _deviance(self, candidate: _Candidate) -> float:
        return self._likelihood.score(candidate.estimate, self._likelihood.counts)

    def _weight(self, detail: float) -> float:
        return self._likelihood.weight_for(detail, self._flat.numbers)

    def _modal(self, start: Estimate, steps: int = _MOST_STEPS) -> Search:
        return self._descend(_MODES, start, _MODAL_ORDER, self._weight(_NO_DETAIL), steps)

    def _refine(self, estimate: Estimate, detail: float) -> Search:
        """Rounds of descent, each with the smoothness that the last one made likeliest."""
        likelihood, weight = self._likelihood, self._weight(detail)
        limits = self._weight(len(estimate.image)), self._weight(_LEAST_DETAIL)
        for _ in range(_ROUNDS):
            best = yield from self._descend("Fitting the pupil", estimate, ORDER, weight)
            before = weight
            weight = float(np.clip(likelihood.likeliest_weight(best.estimate, weight), *limits))
            if best.settled and 1 / _SAME_WEIGHT < weight / before < _SAME_WEIGHT:
                break
            estimate = best.estimate
        return best

    def _descend(
        self,
        stage: str,
        start: Estimate,
        order: int,
        weight: float,
        steps: int = _MOST_STEPS,
        *,
        is_rough: bool = False,
    ) -> Search:
        """A rough descent ends sooner, and leaves the instrument as it is."""
        descent = self._likelihood.descent(
            start, mode_count(order), weight, instrument=not is_rough
        )
        plateau, done = lbfgs.Plateau(_ROUGH_TOLERANCE if is_rough else _TOLERANCE), 0
        for done, objective in enumerate(islice(descent, steps + 1)):
            is_shown = done == _FIRST_SHOWN or (done > 0 and done % SHOW_EVERY == 0)
            yield self.step(stage, done, steps, descent.estimate() if is_shown else None)
            if plateau.reached(objective):
                break
        return _Candidate(descent.estimate(), objective, done < steps)

    def step(self, stage: str, done: int, total: int, estimate: Estimate | None) -> Step:
        if estimate is None:
            return Step(stage, done, total)
        image, instrument = self._likelihood.reported(estimate)
        misfit = self._likelihood.scatter(estimate)[0]
        return Step(stage, done, total, image, misfit, instrument=instrument)
