"""A field of beads: the pupil is searched for on the first, and then fitted to them all.

The first is the bead of most usual brightness. Each bead has its own place, gains and backgrounds.
One is dropped if, fitted alone, it is far wider or fits far worse than the others. A warning says
if those that are left give a coefficient a standard error above 0.02 rad.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from napari_phasecut.base.arrays import unit_phases
from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.instrument import IDEAL, WIDEST_BLUR, Instrument
from napari_phasecut.core.method import Method, Relay, Step
from napari_phasecut.core.stages import UNFINISHED, Ending, Stages
from napari_phasecut.engines.dense.method import DenseMethod, Outcome
from napari_phasecut.modalities.psf import checks, field, model
from napari_phasecut.modalities.psf.bead_solver import BeadStages
from napari_phasecut.modalities.psf.beads.choice import tally
from napari_phasecut.modalities.psf.field import BeadField
from napari_phasecut.modalities.psf.fitting import field_fit
from napari_phasecut.modalities.psf.fitting.field_fit import ALONE, BLUR, DRIFT, JOINT, PHASE, Bead
from napari_phasecut.modalities.psf.pupil import BeadResult
from napari_phasecut.modalities.psf.pupil_function import PupilFunction
from napari_phasecut.optics.wavefront import Modes

_FIRST_PASSES, _MOST_PASSES, _PLACING_STEPS, _OWN_STEPS = 2, 8, 3, 2
# A step on so many beads brings the pupil near enough for all to compute their matrices only once.
_PILOTS = 6
_SETTLED = 0.01  # radians
# A bead stands out by so many median deviations, and by at least this much: a share of its PSF,
# or the blur, in λ/NA, of two beads that are a third of that apart.
_OUTLIER, _LEAST_MISSED, _LEAST_BLUR = 7, 0.08, 0.16
_GOOD, _WORSE, _WIDER, _NOT_REACHED = range(len(field.FATES))


class FieldStages(Stages[BeadField]):
    result_type = BeadResult

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.asked != Instrument():
            raise InputError(
                "A field's instrument is always fitted. Leave its parts at auto, or pick one bead."
            )
        self._fit: _Fit | None = None

    @classmethod
    def accepts(cls, method: type[Method]) -> bool:
        return issubclass(method, DenseMethod)

    def check(self) -> float:
        return self._alone(0).check() + 9 * np.prod(self.data.patterns_shape, dtype=float)

    def run(self, start: str | Array, rng: np.random.Generator) -> Generator[Step, None, Ending]:
        fit = yield from self._begin(0, start, rng)
        if fit.good[0]:  # The first bead was no good, and has bent the pupil.
            fit = yield from self._begin(fit.good[0], start, rng)
        is_settled = yield from fit.join(_MOST_PASSES)
        yield from fit.fit_each(1)
        return fit.ending("converged" if is_settled else "reached the iteration limit", is_settled)

    def _alone(self, index: int) -> BeadStages:
        return BeadStages(self.data.beads[index], self.method, self.settings, self.asked, 1)

    def _begin(
        self, index: int, start: str | Array, rng: np.random.Generator
    ) -> Generator[Step, None, "_Fit"]:
        """From one bead's own pupil, until it is known which beads are good."""
        alone, self._fit = self._alone(index), None
        for step in (search := Relay(alone.run(start, rng))):
            if step.image is not None:
                misfit = alone.misfit(step.image) if step.misfit is None else step.misfit
                step = replace(step, image=step.image * alone.image_unit, misfit=misfit)
            yield step
        found = search.returned
        self._fit = fit = _Fit(self.data, found.outcome.image * alone.image_unit, found.instrument)
        if fit.is_large:
            yield from fit.place(_PILOTS)
            yield from fit.join(1)
        yield from fit.place(len(self.data.beads))
        yield from fit.join(_FIRST_PASSES)
        yield from fit.fit_each(_OWN_STEPS)
        fit.drop_outliers()
        return fit

    def stopped(self, best: Step | None, start: str | Array, reason: str) -> Ending:
        fit = self._fit
        if fit is None or not fit.good:
            image = np.ones(self.data.object_shape) if best is None else best.image
            assert image is not None
            fit = _Fit(self.data, image, (best and best.instrument) or IDEAL)
            next(fit.place(1))
        ending = fit.ending(reason, False)
        causes = (UNFINISHED, *ending.verdict.causes)
        return replace(ending, verdict=replace(ending.verdict, causes=causes), assurance="")


class _Fit:
    def __init__(self, data: BeadField, image: Array, instrument: Instrument) -> None:
        """From one bead's own pupil. What modes cannot hold is kept only if it must be."""
        first = data.beads[0]
        self._data, self._modes = data, Modes(first.framing.grid)
        self._shared = np.zeros(field_fit.SHARED)
        self._shared[PHASE] = self._modes.trend(image)
        self._shared[BLUR] = instrument.numbers("pattern_blur", first.patterns_shape) ** 2
        self._shared[DRIFT] = model.Drift.of(instrument).drift
        self._carrier = np.ones(image.shape, complex)
        if PupilFunction(first, image, IDEAL).is_torn:
            self._carrier = unit_phases(
                image * np.exp(-1j * self._modes.phase(self._shared[PHASE]))
            )
        self._beads: list[Bead] = []
        self._fates = np.full(len(data.beads), _NOT_REACHED)
        self._departures = np.zeros((len(data.beads), field_fit.SHARED))
        self._left: dict[int, checks.Leftover] = {}
        self._missed = np.full(len(data.beads), np.nan)  # by each bead's own fit

    @property
    def is_large(self) -> bool:
        """Whether it pays to compute fewer matrices. A few beads take exact steps."""
        return len(self._data.beads) > 2 * _PILOTS

    @property
    def good(self) -> list[int]:
        return np.flatnonzero(self._fates == _GOOD).tolist()

    def place(self, count: int) -> Iterator[Step]:
        """Fit the places of those among the first `count` beads that have none yet."""
        for index in range(len(self._beads), count):
            data = self._data.beads[index]
            one = Bead(data, self._modes, self._carrier, keeps_matrix=self.is_large)
            self._beads.append(one)
            one.brighten(self._shared)
            one.settle(self._shared, _PLACING_STEPS)
            self._fates[index], self._left[index] = _GOOD, checks.Leftover.of(data, *one.pixels())
            yield Step("Placing the beads", index, len(self._fates))

    def join(self, passes: int) -> Generator[Step, None, bool]:
        """Whether the pupil has settled."""
        stage = f"Fitting one pupil to {len(self.good)} beads"
        for _ in range(passes):
            equations = []
            for done, index in enumerate(self.good):
                one = self._beads[index]
                equations.append(one.equations(self._shared))
                self._left[index] = checks.Leftover.of(one.data, *one.pixels())
                yield Step(stage, done, len(self.good))
            step = field_fit.best_step(self._shared, equations, JOINT)
            self._shared += step
            self._departures[np.ix_(np.isfinite(self._missed), ALONE)] -= step[ALONE]
            for index, own in zip(self.good, equations, strict=True):
                self._beads[index].advance(own, step)
            misfit = checks.verdict([self._left[index] for index in self.good]).misfit
            yield Step(stage, len(equations), len(equations), self._image(), misfit, preferred=True)
            if np.linalg.norm(step[PHASE]) < _SETTLED:
                return True
        return False

    def fit_each(self, steps: int) -> Iterator[Step]:
        for done, index in enumerate(good := self.good):
            one = self._beads[index].copy()
            own = self._shared + self._departures[index]
            own[BLUR] = np.maximum(own[BLUR], 0)
            for _ in range(steps):
                equations = one.equations(own)
                step = field_fit.best_step(own, [equations], ALONE)
                own += step
                one.advance(equations, step)
            self._departures[index] = own - self._shared
            self._missed[index] = checks.Leftover.of(one.data, *one.pixels()).missed
            yield Step("Fitting each bead", done, len(good))

    def drop_outliers(self) -> None:
        scope = self._modes.grid.microscope
        widths = self._departures[:, BLUR].sum(axis=1) / (scope.spot * scope.fineness) ** 2
        for values, least, fate in (
            (self._missed, _LEAST_MISSED, _WORSE),
            (widths, _LEAST_BLUR**2, _WIDER),
        ):
            excess = values - np.quantile(values, 0.5, method="lower")
            usual = np.quantile(np.abs(excess), 0.5, method="lower")
            self._fates[excess > max(_OUTLIER * usual, least)] = fate

    def _image(self) -> Array:
        """As the first bead sees it, and as bright."""
        first, grid = self._beads[0], self._modes.grid
        y, x, z = first.place
        phase = y * grid.tilts[0] + x * grid.tilts[1] - z * grid.defocus
        image = field_fit.pupil(self._shared, self._modes, self._carrier) * self._modes.inside
        return image * np.exp(1j * phase + first.log_gains.mean() / 2)

    def _instrument(self) -> Instrument:
        data, first = self._data, self._beads[0]
        gains, backgrounds = np.ones((2, data.patterns_shape[0]))
        places = np.zeros((len(data.beads), 3))
        for index, one in enumerate(self._beads):
            gains[data.patterns_of(index)] = np.exp(one.log_gains - first.log_gains.mean())
            backgrounds[data.patterns_of(index)] = np.maximum(one.backgrounds, 0)
            places[index] = one.place - first.place
        blur = np.minimum(np.sqrt(self._shared[BLUR]), WIDEST_BLUR)
        fitted = field.FittedBeads(
            drift=self._shared[DRIFT].copy(),
            places=places,
            departures=self._departures[:, PHASE].copy(),
            missed=self._missed.copy(),
            fates=self._fates.copy(),
        )
        parts = replace(IDEAL, gains=gains, backgrounds=backgrounds, pattern_blur=blur)
        return fitted.put_into(parts)

    def ending(self, reason: str, converged: bool) -> Ending:
        data, image, instrument = self._data, self._image(), self._instrument()
        # That the aberration changes over the field is no fault of the model.
        pairs = ((self._left[index], self._missed[index]) for index in self.good)
        leftovers = [replace(x, missed=np.fmin(x.missed, own)) for x, own in pairs]
        verdict = checks.verdict(leftovers)
        one, seen, its = data.member(self.good[0], image, instrument)
        pupil, scope = PupilFunction(one, seen, its), one.framing.microscope
        reasons = [*(why for *_, why in data.left_out), *(field.FATES[i] for i in self._fates)]
        blur = np.sqrt(self._shared[BLUR].mean()) * scope.pixel_size / scope.fineness
        notes = (
            f"One pupil was fitted to {len(self.good)} of {len(reasons)} beads, with a blur of "
            f"σ = {blur:.0f} nm.",
            *tally(reasons),
            *checks.shared_notes(one, pupil),
        )
        doubts = (
            *checks.doubts(one, pupil, its),
            *checks.disagreement(self._departures[self.good]),
        )
        outcome = Outcome(image, reason, converged, notes=notes)
        return Ending(
            outcome, verdict.misfit, instrument, verdict, doubts, checks.assurance(leftovers)
        )
