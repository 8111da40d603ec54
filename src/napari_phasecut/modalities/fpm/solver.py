"""An LED array: its pose and its pupil from one tile, then all other tiles, and two halves."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.instrument import OFF
from napari_phasecut.core.method import Solution, Step, amended
from napari_phasecut.core.stages import UNFINISHED, Ending
from napari_phasecut.core.transmission import Transmission
from napari_phasecut.engines.patches.fit import IMAGE, LOG_GAINS, OFFSETS, POSE, PROBES, SHIFTS
from napari_phasecut.engines.patches.residual import PatchResidual, causes_as_warnings
from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.engines.patches.stages import PatchStages
from napari_phasecut.modalities.fpm import checks
from napari_phasecut.modalities.fpm.fitting import field as led_tiles
from napari_phasecut.modalities.fpm.fitting.field import Field, Tile
from napari_phasecut.modalities.fpm.fitting.fit import LedFit, Setup
from napari_phasecut.modalities.fpm.fitting.halves import LedHalves
from napari_phasecut.modalities.fpm.model import LED_ARRAY, LedCalibration, LedImages, directions_at
from napari_phasecut.modalities.fpm.search import bad_images, pose
from napari_phasecut.modalities.fpm.search import setup as led_search
from napari_phasecut.modalities.fpm.search.levels import bright_field, light_of
from napari_phasecut.modalities.fpm.search.trials import Trials
from napari_phasecut.modalities.fpm.tiles import PUPIL_NUMBERS
from napari_phasecut.modalities.fpm.transmission import transmission_of

# For each descent: the most steps, and the least share that ten of them must gain. The first only
# readies the object for the optics, and only the last needs to converge.
_FIRST, _USUAL, _LAST = (6, 0.0), (40, 0.1), (120, 0.005)
# The object starts anew, at most so often, until the optics move by less than `_SETTLED`.
_MOST_ROUNDS = 4
# In pixels of the spectrum and in radians. So small a move leaves no ripple in the object.
_SETTLED = 0.3
# Each new reading of the images, by another response or without some, costs a whole search.
_MOST_READINGS = 4
# Steps in which the other model of the camera's pixels may show its worth.
_TRIED_STEPS = 8
# It must cut the held-out residual to this share, since more steps alone gain a little.
_WORTHWHILE = 0.97
# Steps between two images for the live view, each of which costs an FFT of the whole tile.
_SHOW_EVERY = 5
# The wavefront curvature comes from the tiles on the four sides of the first.
_NEIGHBOURS = 4
# Those tiles are fitted under the curvature so far, so a second round corrects the first.
_CURVATURE_ROUNDS = 2
# The most live views of a field while its tiles come, since each copies the whole image.
_MOST_VIEWS = 12
# An image of more pixels than this stays in single precision, which saves 128 MB or more.
_LARGE = 2**24
_AS_ABOVE = "The cause is probably the same as that of the poor fit."
_AS_WARNED = "The likeliest cause is the mismatch that the first warning names."


class LedResult(PatchResult):
    """`probe` is the first tile's pupil, and `positions` are the sines of the directions."""

    @property
    def transmission(self) -> Transmission:
        return transmission_of(self)

    @property
    def is_whole(self) -> bool:
        """Whether every tile has been fitted."""
        return LedCalibration.of(self.instrument).is_whole


class LedStages(PatchStages[LedImages]):
    result_type = LedResult
    subject = "An LED array"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fit: LedFit | None = None
        self._field: Field | None = None
        self._radius, self._responses = 1.0, {self.data.response: 0.0}
        self.keeps_single = math.prod(self.data.object_shape) > _LARGE

    def _can_resume(self) -> bool:
        if (found := LedCalibration.find(self.asked)) is None:
            return False
        counts = len(found.positions), len(found.squares)
        return counts == (len(self.data.images), len(self.data.tiling.corners))

    def _memory(self) -> float:
        tiling = self.data.tiling
        of_a_tile = 24 * len(self.data.images) * (tiling.period * tiling.sampling) ** 2
        return 8 * 4 * math.prod(self.data.object_shape) + of_a_tile * self.team.size

    def run(self, start: str | Array, rng: np.random.Generator) -> Generator[Step, None, Ending]:
        data, earlier = self.data, LedCalibration.find(self.asked)
        self._fit = self._field = None
        image = None if isinstance(start, str) else start
        goes_on = image is not None and earlier is not None
        setup = led_tiles.setup_of(self.asked, data) if goes_on else self._given()
        is_partial = goes_on and earlier is not None and not earlier.is_whole
        whole = None if image is None or is_partial else data.surrounded(image, self.asked)
        if goes_on:
            fit = yield from self._fit_optics(setup, whole)
        else:
            fit = yield from self._read_and_fit(setup, whole)
        is_settled = yield from self._fit_all(fit)
        for _ in range(_CURVATURE_ROUNDS * (not goes_on and len(data.tiling.corners) > 1)):
            yield from self._refine_wavefront_curvature(fit)
        self._field = field = Field(self.data, self._on_axis(fit))
        if goes_on and image is not None:
            field.take_over(image, self.asked, keeps_tiles=is_partial)
        if not field.is_finished[0]:
            field.add(0, Tile.judged(fit, field.expected(0)))
        yield from self._tiles(field, whole)
        reason = "converged" if is_settled else "reached the iteration limit"
        return self._ending(fit, field, reason, is_settled)

    def stopped(self, best: Step | None, start: str | Array, reason: str) -> Ending:
        is_resumed = not isinstance(start, str) and LedCalibration.find(self.asked) is not None
        setup = led_tiles.setup_of(self.asked, self.data) if is_resumed else self._given()
        fit = self._fit or self._fit_of(setup, None)
        if (field := self._field) is None:
            field = Field(self.data, self._on_axis(fit))
            if is_resumed and len(field.pupils) > 1:
                field.take_over(np.asarray(start), self.asked, keeps_tiles=True)
            if not field.is_finished[0]:
                field.add(0, Tile.judged(fit, field.expected(0)))
        ending = self._ending(fit, field, reason, False)
        verdict = replace(ending.verdict, causes=(UNFINISHED, *ending.verdict.causes))
        return replace(ending, verdict=verdict, repeat=None)

    def _given(self) -> Setup:
        data = self.data
        gains = self.asked.numbers("gains", data.patterns_shape) * data.exposures
        offsets = np.zeros(len(gains)) if self.asked.backgrounds == OFF else None
        return Setup(
            data.directions, np.zeros(PUPIL_NUMBERS), gains, offsets, response=data.response
        )

    def _fit_of(self, setup: Setup, whole: Array | None) -> LedFit:
        """Of the first tile, from a `setup` on the axis."""
        data, corner = self.data, self.data.tiling.corners[0]
        if not led_tiles.has_light(images := data.seen(corner, setup.response, setup.left_out)):
            raise InputError("The field has too little light. Choose a region that has.")
        here = directions_at(
            setup.directions, data.tiling.off_axis(corner), setup.wavefront_curvature
        )
        start = None if whole is None else data.period_at(whole, corner, setup.wavefront_curvature)
        self._fit = LedFit(data.tiling, images, replace(setup, directions=here), self.team, start)
        return self._fit

    def _on_axis(self, fit: LedFit) -> Setup:
        found, tiling = fit.found(), self.data.tiling
        on_axis = directions_at(
            found.directions, -tiling.off_axis(tiling.corners[0]), found.wavefront_curvature
        )
        return replace(found, directions=on_axis)

    def _shown(self, fit: LedFit) -> tuple[Array | None, float]:
        """A field of many tiles is not shown until its first is finished."""
        left, total = fit.squares
        if len(self.data.tiling.corners) > 1:
            return None, math.sqrt(left / total)
        field = Field(self.data, fit.setup)
        field.add(0, Tile.of(fit, fit.setup.directions))
        return field.image, field.misfit

    def _in_turn(self, fit: LedFit, passes: int) -> Iterator[Step]:
        for done in fit.in_turn(passes):
            yield Step("A first look", done, passes)
        yield Step("A first look", passes, passes, *self._shown(fit))

    def _read_and_fit(self, given: Setup, whole: Array | None) -> Generator[Step, None, LedFit]:
        """Fitted optics show whether the images were read rightly. If not, all starts anew."""
        trials = Trials(self.data, self.team)
        given = replace(given, left_out=bad_images.garbage(trials.images(given), given.directions))
        for _ in range(_MOST_READINGS):
            fit = yield from self._fit_optics((yield from self._search(given, whole)), whole)
            self._responses = yield from led_search.responses_of(
                trials, fit.found(), fits_gains=self._fits("gains")
            )
            response, frames = next(iter(self._responses)), fit.clear_frames
            if response != given.response and self.data.finds_response:
                given = replace(given, response=response)
            elif strays := bad_images.strays(
                PatchResidual.of(fit.amplitudes(frames)), frames, fit.setup.directions
            ):
                given = replace(given, left_out=given.left_out + strays)
            else:
                break
        return fit

    def _search(self, given: Setup, whole: Array | None) -> Generator[Step, None, Setup]:
        data, tiling = self.data, self.data.tiling
        first = self._fit_of(given, whole)
        first.engine.keeps_ready = False
        yield from self._in_turn(first, int(whole is None))
        trials = Trials(data, self.team)
        setup, self._radius = yield from led_search.search(
            trials, given, moves_leds=self.asked.mask_shifts != OFF, fits_gains=self._fits("gains")
        )
        if data.has_detail.sum() == 1:
            return setup
        levels = light_of(trials.images(setup), setup.directions, data.microscope.na)
        bright = bright_field(levels / setup.gains)
        tiles = [
            (at, data.seen(at, setup.response, frames=bright))
            for at in tiling.outliers(tiling.corners[data.has_detail])
        ]
        wavefront_curvature = pose.curvature_from_tiles(tiling, tiles, setup.directions[bright])
        on_axis = directions_at(
            setup.directions, -tiling.off_axis(tiling.corners[0]), wavefront_curvature
        )
        return replace(setup, directions=on_axis, wavefront_curvature=wavefront_curvature)

    def _refine_wavefront_curvature(self, fit: LedFit) -> Iterator[Step]:
        """Under a wavefront that is curved wrongly, the phases of neighbours meet at an angle."""
        tiling, field = self.data.tiling, Field(self.data, self._on_axis(fit))
        corners, middle = tiling.corners, Tile.of(fit, field.expected(0))
        offsets = corners - corners[0]
        numbers = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")[1 : _NEIGHBOURS + 1]
        is_of_use = (np.abs(offsets) < tiling.side).all(axis=1) & self.data.has_detail
        numbers, tilts = numbers[is_of_use[numbers]], {}
        for outcome in self.spread(
            field.task(one, np.zeros(1, int), None) for one in numbers.tolist()
        ):
            if outcome and outcome[1]:
                tilts[outcome[0]] = middle.tilt(outcome[1], offsets[outcome[0]], tiling)
            yield Step("Comparing tiles", len(tilts), len(numbers))
        apart = tiling.off_axis(corners[sorted(tilts)]) - tiling.off_axis(corners[0])
        found = np.array([tilts[number] for number in sorted(tilts)])
        fit.use(
            replace(
                fit.setup,
                wavefront_curvature=pose.curvature_from_tilts(
                    apart, found, fit.setup.wavefront_curvature
                ),
            )
        )

    def _descend(
        self, fit: LedFit, stage: str, free: tuple[str, ...], limits: tuple[int, float]
    ) -> Generator[Step, None, bool]:
        """Whether it has settled."""
        done = 0
        for done in fit.descend(free, *limits):
            shown = (None, None) if done % _SHOW_EVERY or not done else self._shown(fit)
            yield Step(stage, done, limits[0], *shown)
        return done < limits[0]

    def _free(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The unknowns of the object and the images, and those with the optics."""
        plain: tuple[str, ...] = (IMAGE, *(LOG_GAINS,) * self._fits("gains"))
        plain += (OFFSETS,) * (self.asked.backgrounds != OFF)
        return plain, (*plain, PROBES, *(POSE,) * self._fits("mask_shifts"))

    def _fit_optics(self, setup: Setup, whole: Array | None) -> Generator[Step, None, LedFit]:
        """Wrong optics leave ripples and vortices that outlast them, so the object starts anew."""
        plain, optics = self._free()
        for _ in range(_MOST_ROUNDS):
            fit = self._fit_of(setup, whole)
            yield from self._in_turn(fit, 2 * (whole is None))
            fit.reweigh()
            yield from self._descend(fit, "Fitting the object", plain, _FIRST)
            fit.reweigh()
            yield from self._descend(fit, "Fitting the optics", optics, _USUAL)
            if whole is not None or fit.departure < _SETTLED:
                break
            setup = replace(self._on_axis(fit), gains=setup.gains, offsets=setup.offsets)
            if setup.finds_gains:
                setup = Trials(self.data, self.team).with_exposures(setup)
        fit.reweigh()
        yield from amended(self._try_other_pixels(fit), image=None)
        return fit

    def _fit_all(self, fit: LedFit) -> Generator[Step, None, bool]:
        """Whether it has settled."""
        _, optics = self._free()
        fit.holds_out, every = False, (*optics, *(SHIFTS,) * (POSE in optics))
        yield from self._descend(fit, "Fitting each LED", every, _USUAL)
        fit.renew_scatter()
        fit.reweigh()
        is_settled = yield from self._descend(fit, "Refining the whole model", every, _LAST)
        fit.restore_level()
        return is_settled

    def _try_other_pixels(self, fit: LedFit) -> Generator[Step, None, None]:
        """Whether they sample the light or add it up, by the pixels that are held out."""
        stage, free = "Testing the camera's sampling", (IMAGE, PROBES)
        yield from self._descend(fit, stage, free, (_TRIED_STEPS // 2, 0))
        before, setup, unknowns = fit.held, fit.setup, fit.unknowns
        fit.use(replace(setup, integrates=not setup.integrates))
        yield from self._descend(fit, stage, free, (_TRIED_STEPS, 0))
        if fit.held > _WORTHWHILE * before:
            fit.unknowns = unknowns
            fit.use(setup)

    def _tiles(self, field: Field, whole: Array | None) -> Iterator[Step]:
        """They are added in their own order, so that the picture does not depend on the workers."""
        count, shown = len(field.pupils), 0

        for wave in field.waves():
            known, due = np.flatnonzero(field.is_finished), wave.tolist()
            early: dict[int, Tile | None] = {}
            try:
                for outcome in self.spread(field.task(one, known, whole) for one in wave.tolist()):
                    early.update([outcome] if outcome else [])
                    while due and due[0] in early:
                        field.add(due[0], early.pop(due.pop(0)))
                    done = int(field.is_finished.sum())
                    is_due = done - shown >= count / _MOST_VIEWS
                    shown = done if is_due else shown
                    yield Step("Tiles", done, count, field.image if is_due else None, field.misfit)
            finally:
                for number, tile in early.items():
                    field.add(number, tile)

    def _ending(self, fit: LedFit, field: Field, reason: str, converged: bool) -> Ending:
        data, instrument = self.data, field.instrument()
        residual = PatchResidual.of(fit.amplitudes(fit.sampled_frames))
        mistakes = tuple(checks.mistakes(data, instrument, self._radius, self._responses))
        advice = _AS_WARNED if mistakes else checks.advice(data, instrument, residual)
        verdict = residual.advised(field.misfit, advice)
        doubts = (*mistakes, *data.warnings, *causes_as_warnings(verdict))
        doubts += tuple(checks.doubts(data, field.image, instrument))
        if not (done := field.is_finished).all():
            doubts += (f"Only {done.sum()} of {len(done)} tiles are finished. Continue the run.",)
        details = {"defocus in µm": checks.defocus(data, instrument)}
        notes = tuple(checks.notes(data, instrument))
        outcome = Solution(field.image, reason, converged, details, notes)
        ending = Ending(outcome, field.misfit, instrument, verdict, doubts)
        advice = _AS_ABOVE if verdict.causes else residual.cause or advice
        return replace(ending, repeat=lambda: LedHalves(data, fit).run(), advice=advice)


STAGES = {LED_ARRAY: LedStages}
