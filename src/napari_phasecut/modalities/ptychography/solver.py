"""A scan: the search for its probe, the fit of all that is unknown, and two halves to check it."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import FIT
from napari_phasecut.core.method import Method, Solution, Step
from napari_phasecut.core.stages import UNFINISHED, Ending
from napari_phasecut.core.transmission import Transmission
from napari_phasecut.engines.patches.engine import Engine, ModelState
from napari_phasecut.engines.patches.fit import BACKGROUND, IMAGE, LOG_GAINS, POSE, PROBES, SHIFTS
from napari_phasecut.engines.patches.residual import PatchResidual, causes_as_warnings
from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.engines.patches.screening import capped
from napari_phasecut.engines.patches.stages import PatchStages
from napari_phasecut.fitting import lbfgs
from napari_phasecut.modalities.ptychography import advice as scan_advice
from napari_phasecut.modalities.ptychography import checks
from napari_phasecut.modalities.ptychography.fitting import search as scan_search
from napari_phasecut.modalities.ptychography.fitting.fit import PHASE, SLOW, ScanFit
from napari_phasecut.modalities.ptychography.fitting.halves import ScanHalves
from napari_phasecut.modalities.ptychography.fitting.response import best_read, counts_photons
from napari_phasecut.modalities.ptychography.fitting.review import best_of, review
from napari_phasecut.modalities.ptychography.fitting.trials import WORTHWHILE, Trials
from napari_phasecut.modalities.ptychography.geometry import starting
from napari_phasecut.modalities.ptychography.geometry.placement import Placement
from napari_phasecut.modalities.ptychography.methods import EPIE, RPIE
from napari_phasecut.modalities.ptychography.model import SCAN, Scan, ScanCalibration
from napari_phasecut.modalities.ptychography.transmission import transmission_of
from napari_phasecut.validation.trust import Limits

# Sequential passes gain most at the start, where a high alpha keeps a poor probe from doing harm.
_ONE_PASS = RPIE(iterations=1, alpha=0.25)
# Mixed states (partial coherence) start with so many modes: the main one, and one for each axis.
_FIRST_MODES = 3
# For each kind of descent: the most steps, and the least share that ten of them must gain. Only the
# last needs to converge, since the model still changes after the others.
_USUAL, _LAST = (60, 0.16), (150, 0.03)
# Bounds the time spent on growing the model, and on widening the prior of position refinement.
_MOST_ROUNDS = 4
# Positions that end so many times as scattered as their prior expected have been held back by it.
_OUTGROWN = 1.1
# Steps between two images for the live view, which copies and draws each.
_SHOW_EVERY = 3
# Enough frames to tell noise from structure in the residual, at the same cost for any scan.
_SAMPLED_FRAMES = 32
# A scan with fewer detector pixels than this has its tolerances tightened in proportion.
_LARGE_SCAN = 2**23
# The halves share the probe and the positions, whose errors leave the image up to three times as
# far off as they differ. So they warn from a tenth on, where it may be 0.3 off.
_LIMITS = Limits(amber=0.1, per_difference=3)


class ScanResult(PatchResult):
    """`probe` holds the modes, and `positions` are in the unit that was given."""

    @property
    def transmission(self) -> Transmission:
        return transmission_of(self)


class ScanStages(PatchStages[Scan]):
    result_type = ScanResult
    subject = "A scan"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fit: ScanFit | None = None
        #: A small scan is taken further, since that costs little.
        self._tolerance_share = float(np.clip(self.data.counts.values.size / _LARGE_SCAN, 0.025, 1))

    @classmethod
    def accepts(cls, method: type[Method]) -> bool:
        return method.is_automatic or issubclass(method, RPIE)

    def _can_resume(self) -> bool:
        if (found := ScanCalibration.find(self.asked)) is None:
            return False
        shapes = found.positions.shape, found.probe.shape[1:]
        return shapes == (self.data.positions.shape, self.data.probe_shape)

    def _memory(self) -> float:
        return Engine.memory(self.data.counts) + 8 * (lbfgs.ARRAYS + 16) * math.prod(
            self.data.object_shape
        )

    def run(self, start: str | Array, rng: np.random.Generator) -> Generator[Step, None, Ending]:
        data, self._fit = self.data, None
        image = None if isinstance(start, str) else start
        if image is not None and ScanCalibration.find(self.asked):
            fit = ScanFit.resumed(data, self.team, image, self.asked)
            yield from self._solve(fit, rng, is_fresh=False)
        else:
            fit = yield from self._best_fit(data, image, rng)
            if data.finds_response and self.method.is_automatic:
                residual, solve = self._residual(fit), partial(self._best_fit, image=image, rng=rng)
                if not (residual.is_noise and counts_photons(fit)):
                    fit = yield from best_read(fit, solve, has_failed=residual.is_lost)
        if not self.method.is_automatic:
            return self._ending(fit, "reached the iteration limit", False)
        return (yield from self._finish(fit))

    def _best_fit(
        self, data: Scan, image: Array | None, rng: np.random.Generator
    ) -> Generator[Step, None, ScanFit]:
        """That of the search's winner, unless it fails or the frames as they are come close."""
        search, fits = scan_search.Search(data, self.team, rng, image), []
        first, *others = yield from search.best()
        waiting, has_tried_lags = [first, *others], False
        while waiting:
            candidate = waiting.pop(0)
            fit = self._first_fit(data, candidate.placement, image, candidate.state.probes)
            fits.append(fit)
            yield from self._solve(fit, rng, is_fresh=image is None)
            if not self.method.is_automatic:
                return fit
            if not self._residual(fit).is_lost:
                close = (one for one in waiting if one.score < scan_search.CLOSE * candidate.score)
                waiting = [one for one in close if search.stays_possible(one, candidate)]
            elif not has_tried_lags and not (
                waiting and search.stays_possible(waiting[0], candidate)
            ):
                waiting[:0] = yield from search.with_other_lags(first.placement)
                has_tried_lags = True
        return best_of(fits)

    def stopped(self, best: Step | None, start: str | Array, reason: str) -> Ending:
        image = None if isinstance(start, str) else start
        probes = scan_search.first_probes(self.data, 0)[0]
        fit = self._fit or self._first_fit(self.data, Placement(), image, probes)
        ending = self._ending(fit, reason, False)
        verdict = replace(ending.verdict, causes=(UNFINISHED, *ending.verdict.causes))
        return replace(ending, verdict=verdict, repeat=None)

    def _first_fit(
        self, data: Scan, placement: Placement, image: Array | None, probes: Array
    ) -> ScanFit:
        image = np.ones(data.object_shape) if image is None else image
        fit = ScanFit(data, self.team, placement, image, probes)
        fit.expose(self.asked.numbers("gains", data.patterns_shape))
        return fit

    def _solve(self, fit: ScanFit, rng: np.random.Generator, *, is_fresh: bool) -> Iterator[Step]:
        """With some pixels held out, which judge what the model should have."""
        self._fit, data = fit, fit.data
        fit.free = (IMAGE, *(PROBES, PHASE) * (not data.holds_probe))
        fit.free += (LOG_GAINS,) * self._fits("gains") + (SHIFTS,) * self._fits("mask_shifts")
        if isinstance(self.method, RPIE):
            if data.modes and not data.holds_probe:
                fit.add_modes(max(data.modes - len(fit.unknowns[PROBES]), 0))
            if len(data.counts.suspects):  # They stay out until a first image has judged them.
                sound = fit.frames
                yield from self._in_turn(fit, replace(_ONE_PASS, iterations=3), rng)
                yield from review(fit, tries_suspects=True)
                fit.frames = np.union1d(fit.frames, sound)
            yield from self._in_turn(fit, self.method, rng)
            return
        if is_fresh:
            yield from self._first_passes(fit, rng)
        trials, is_due = Trials(fit, self._tolerance_share), self.asked.backgrounds == FIT
        for number in range(_MOST_ROUNDS):
            had_pose = fit.has_pose
            yield from self._descend(fit, "Fitting", _USUAL)
            # More modes would take up what a bad frame leaves.
            if (yield from review(fit, tries_suspects=number == 0)):
                yield from self._descend(fit, "Fitting", _USUAL)
                yield from review(fit, tries_suspects=False)
            fit.follow_beam(moves_probe=not data.holds_probe)
            has_grown = yield from trials.add_modes()
            may_add = BACKGROUND not in fit.free and self._fits("backgrounds")
            if may_add and (yield from trials.add_background(is_due=is_due)):
                fit.free, has_grown = (*fit.free, BACKGROUND), True
            if not has_grown and had_pose == fit.has_pose:
                break
        while trials.is_cheap and (yield from trials.drop_mode()):
            pass

    def _finish(self, fit: ScanFit) -> Generator[Step, None, Ending]:
        self._fit = fit
        fit.follow_beam(moves_probe=not self.data.holds_probe)
        # The root of a faint count is too low on average, which blurs and stretches the image.
        # The likelihood has no such bias, but gives way more to whatever is not noise.
        fit.holds_out, fit.is_counted = False, self._residual(fit).is_noise
        for _ in range(_MOST_ROUNDS):
            expected = fit.scatter
            is_settled = yield from self._descend(fit, "Refining the whole model", _LAST)
            if fit.scatter < _OUTGROWN * expected:
                break
        return self._ending(
            fit, "converged" if is_settled else "reached the iteration limit", is_settled
        )

    def _first_passes(self, fit: ScanFit, rng: np.random.Generator) -> Iterator[Step]:
        """The sequential method gains most early on. Frames that it leaves out judge more modes."""
        data = fit.data
        if fit.fits_gains and (gains := starting.exposures(data.counts, fit.frames)) is not None:
            yield from self._try_exposures(fit, gains, rng)
        yield from self._in_turn(fit, _ONE_PASS, rng)
        room = (data.modes or _FIRST_MODES) - len(fit.unknowns[PROBES])
        if room > 0 and not data.holds_probe:
            plain = fit.unknowns
            fit.unknowns = plain | {IMAGE: plain[IMAGE].copy()}
            fit.add_modes(room)
            judged, fitted = np.split(rng.permutation(fit.frames), [len(fit.frames) // 10 + 1])
            states = [fit.state(plain), fit.state()]
            yield from self._sweep(fit, states, fitted, _ONE_PASS)
            scores = [fit.engine.score(state, judged) for state in states]
            if not data.modes and scores[1] > (1 - WORTHWHILE) * scores[0]:
                fit.unknowns = plain
        yield from self._in_turn(fit, replace(_ONE_PASS, iterations=2), rng)
        if data.probe is None:
            fit.settle(ungrids=True)

    def _try_exposures(
        self, fit: ScanFit, gains: Array, rng: np.random.Generator
    ) -> Iterator[Step]:
        """Frames differ in light by their exposures, or by what the object lets through."""
        plain = fit.state()
        states = [
            replace(plain, image=plain.image.copy(), probes=plain.probes.copy(), gains=one)
            for one in (plain.gains, gains)
        ]
        weights, fit.engine.weights = fit.engine.weights, capped(gains, fit.frames)
        judged, fitted = np.split(rng.permutation(fit.frames), [len(fit.frames) // 10 + 1])
        try:
            for _ in range(2):
                yield from self._sweep(fit, states, rng.permutation(fitted), _ONE_PASS)
            equal, own = (fit.engine.score(state, judged) for state in states)
        finally:
            fit.engine.weights = weights
        if not equal < own:
            fit.expose(gains)

    def _sweep(
        self, fit: ScanFit, states: list[ModelState], order: Array, method: RPIE, done: int = 0
    ) -> Generator[Step, None, float]:
        """One pass for each state, side by side. Gives the squares that the first one met."""
        steps = method.object_step, 0 if self.data.holds_probe else method.probe_step

        def sweep(frames: Array, member: int, state: ModelState) -> float:
            return fit.engine.sweep_in_turn(state, frames, method.alpha, steps, member)

        squares = 0.0
        for frames in np.array_split(order, -(-len(order) * fit.engine.pixels // 2**24)):
            squares += self.team.each(partial(sweep, frames), states)[0]
            yield Step(type(method).__name__, done, method.iterations)
        return squares

    def _in_turn(self, fit: ScanFit, method: RPIE, rng: np.random.Generator) -> Iterator[Step]:
        for done in range(method.iterations):
            state, fit.last = fit.state(), None
            squares = yield from self._sweep(
                fit, [state], rng.permutation(fit.frames), method, done
            )
            misfit = math.sqrt(squares / fit.energy)
            yield Step(
                type(method).__name__, done + 1, method.iterations, state.image.copy(), misfit
            )

    def _descend(
        self, fit: ScanFit, stage: str, limits: tuple[int, float]
    ) -> Generator[Step, None, bool]:
        """Whether it has settled."""
        residual = self._residual(fit, _SAMPLED_FRAMES // 4)
        fit.noise = residual.noise_in(fit.misfit)
        done, free = 0, fit.free + (POSE,) * (fit.has_pose and SHIFTS in fit.free)
        free += (SLOW,) * bool(fit.data.fresnel)
        for done in fit.descend(free, limits[0], limits[1] * self._tolerance_share):
            image = None if done % _SHOW_EVERY else fit.state().image
            yield Step(stage, done, limits[0], image, fit.misfit)
        if SHIFTS in free:
            fit.renew_scatter()
        return done < limits[0]

    def _residual(self, fit: ScanFit, count: int = _SAMPLED_FRAMES) -> PatchResidual:
        """In about so many frames."""
        sample = fit.frames[:: -(-len(fit.frames) // count)]
        floor = fit.floor_of_counts * fit.data.counts.unit
        frames = checks.amplitudes(fit.data, fit.unknowns[IMAGE], fit.instrument(), sample, floor)
        return PatchResidual.of(frames)

    def _ending(self, fit: ScanFit, reason: str, converged: bool) -> Ending:
        data, misfit = fit.data, fit.misfit
        fit.settle(moves_probe=not data.holds_probe)
        image, instrument = fit.unknowns[IMAGE], fit.instrument()
        residual, lit = self._residual(fit), data.lit(instrument)
        advice, is_grounded = scan_advice.advice(data, instrument, residual)
        if is_grounded:  # What a wrong model leaves can look like bands or a glow too.
            residual = replace(residual, banded=0 * residual.banded, smooth=0 * residual.smooth)
        verdict = residual.advised(misfit, advice)
        doubts = (*data.warnings, *fit.doubts, *causes_as_warnings(verdict))
        doubts += () if verdict.causes else scan_advice.doubts(data, residual)
        doubts += tuple(checks.doubts(data, image, instrument, lit))
        if data.fresnel:
            doubts += tuple(checks.slow_phase(fit.slow_share, is_fitted=self.method.is_automatic))
        outcome = Solution(image, reason, converged, notes=tuple(checks.notes(data, instrument)))
        ending = Ending(outcome, misfit, instrument, verdict, doubts, advice=advice, limits=_LIMITS)
        return replace(ending, repeat=lambda: ScanHalves(fit, lit).run())


STAGES = {SCAN: ScanStages}
METHODS = {"EPIE": EPIE, "RPIE": RPIE}
