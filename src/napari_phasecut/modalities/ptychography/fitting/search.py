"""Probe initialisation and the scan's orientation, by trial fits to the middle of the scan.

Each candidate is fitted to a few frames, and judged by how well it predicts others between them.
"""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.method import Step
from napari_phasecut.engines.patches import shifts
from napari_phasecut.engines.patches.engine import Engine, ModelState
from napari_phasecut.engines.patches.screening import capped
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.ptychography.geometry import starting
from napari_phasecut.modalities.ptychography.geometry.placement import LAGS, Placement
from napari_phasecut.modalities.ptychography.geometry.shadows import spread_out
from napari_phasecut.modalities.ptychography.model import Scan, resampled

STAGE = "Finding the probe"
_FRAMES = 60  # the most frames that the search uses
_ONE_IN = 5  # about one in so many of them is held out, to judge the candidates
_EACH_AT_ONCE = 4  # candidates for a thread between progress reports
#: For each round, the passes of rPIE and the most candidates that go on to the next.
_ROUNDS = ((2, 16), (4, 6), (8, 3))
_BEYOND_BRIGHT = 1.5  # the search crops the frames to so many times the width of their bright part
_BRIGHT = 0.9  # the share of the light in that part
_LEAST_WIDTH = 48  # pixels; the least width of that crop
_ALPHA = 0.25  # of rPIE
_STEPS = (0.5, 0.5)  # its step sizes for the object and the probe
# The defocus spreads the probe to widths that grow by this factor, up to that of its array.
_NARROWEST, _GROWTH = 4.0, 1.45
#: Another candidate gets a full fit too if its score is within this factor of the best.
CLOSE = 1.3
_CLEARLY = 0.9  # a new search under another lag must cut the score to this share to lead
_FEWEST_FOR_LAGS = 12  # with fewer frames than this, no lag is tried
_AT_EACH_END = 30  # frames on each side of the path's sharpest turn, on which lags are compared
_PASSES_FOR_LAGS = 8  # of rPIE, in that comparison
_BY_A_LAG = 0.015  # the share of the squares that another lag must gain


@dataclass(eq=False)
class Candidate:
    """A candidate: an orientation of the scan, an initial probe, and their trial fit."""

    placement: Placement
    number: int  # of its first probe
    #: Whether each frame's light is taken for its exposure.
    is_exposed: bool
    state: ModelState
    score: float = math.inf


@dataclass(frozen=True, eq=False)
class Search:
    """A knockout among candidates. `image` is the object to start from, if one is given."""

    data: Scan
    team: Team
    rng: np.random.Generator
    image: Array | None

    def best(self) -> Generator[Step, None, list[Candidate]]:
        """The best few, the best first."""
        candidates = yield from self.among([*self._turned(0), *self._proposed()])
        first = candidates[0].placement
        scores = yield from self._scores_of_lags(candidates[0])
        lag = min(scores, key=scores.__getitem__)
        if not scores[lag] < (1 - _BY_A_LAG) * scores[first.lag]:
            return candidates
        # The probe and the turn were found under the wrong lag, and may be wrong too.
        rotated = [replace(one, lag=lag) for one in self._proposed() if one.angle]
        others = yield from self.among([*self._turned(lag), *rotated])
        same = replace(candidates[0], placement=replace(first, lag=lag))
        if others[0].score > _CLEARLY * same.score:
            others = [same, *others[:1]]
        return [*others, candidates[0]]

    def with_other_lags(self, failed: Placement) -> Generator[Step, None, list[Candidate]]:
        """The best with another lag, if it beats the placement whose fit has failed."""
        placements = [one for lag in LAGS if lag != failed.lag for one in self._turned(lag)]
        if len(self._frames(LAGS)) < _FEWEST_FOR_LAGS:
            return []
        best = (yield from self.among([failed, *placements]))[0]
        return [best] * (best.placement != failed)

    def stays_possible(self, other: Candidate, best: Candidate) -> bool:
        """Whether the search alone must not rule the `other` out.

        That holds for the frames as they are, and for what the whole scan suggests, which its
        middle may not show. On a spiral, any lag differs from a rotation only in the very middle.
        """
        ours, theirs = best.placement, other.placement
        if theirs != ours and theirs in self.data.proposals[:1]:
            return True
        if theirs == ours or theirs.faults > ours.faults:
            return False
        is_alike = self.data.is_lag_a_rotation and theirs.lag != ours.lag
        return not theirs.faults or (is_alike and other.score < CLOSE * best.score)

    def _turned(self, lag: int) -> list[Placement]:
        is_square = self.data.probe_shape[0] == self.data.probe_shape[1]
        turns = range(8) if self._tells_half_turns else (0, 1, 4, 5)
        return [Placement(turn, 0, lag) for turn in turns if is_square or not turn & 4]

    def _proposed(self) -> list[Placement]:
        found = list(self.data.proposals)
        if self._tells_half_turns:
            found += [one.opposite for one in found]
        return found

    @property
    def _tells_half_turns(self) -> bool:
        """In a far field, a half turn only gives the twin. A probe that is known tells."""
        return self.data.fresnel is not None or self.data.probe is not None

    def _frames(self, lags: Iterable[int]) -> Array:
        """Those that have a position under each of the lags."""
        return reduce(self.data.paired, lags, self.data.counts.sound)

    def among(self, placements: list[Placement]) -> Generator[Step, None, list[Candidate]]:
        data, placements = self.data, list(dict.fromkeys(placements))
        corners = data.corners(data.positions)
        frames = self._frames({one.lag for one in placements})
        frames = middle_frames(corners, frames, min(data.probe_shape) / 4, _FRAMES)
        judged = frames[1 : max(2 * len(frames) // 3, 2) : _ONE_IN - 1]
        fitted = np.setdiff1d(frames, judged)
        trial = _TrialFrames(self, np.concatenate([fitted, judged]), placements)
        fitted, judged = np.split(np.arange(len(trial.frames)), [len(fitted)])
        candidates = [
            trial.candidate(placement, number, probe, is_exposed=is_exposed)
            for placement in placements
            for is_exposed in (False, True)[: 1 + (trial.exposures is not None)]
            for number, probe in enumerate(first_probes(trial.part, placement.turn))
        ]
        for done, (passes, most) in enumerate(_ROUNDS):
            passes //= 1 + (data.probe is not None)
            for _ in trial.advance(candidates, passes, fitted, judged):
                yield Step(STAGE, done, len(_ROUNDS))
            best, *others = sorted(candidates, key=lambda one: one.score)
            # Each placement that stays possible keeps its best candidate, next to the very best.
            firsts = {one.placement: one for one in reversed(others)}
            usual = [
                one
                for one in others
                if one is firsts[one.placement] and self.stays_possible(one, best)
            ]
            others = [one for one in others if one not in usual]
            candidates = [best, *usual, *others[: max(min(most, len(candidates) // 3) - 1, 0)]]
            if len(candidates) == 1:
                break
        for one in candidates:
            probes = resampled(one.state.probes, data.probe_shape) * trial.brightness
            if data.probe is not None:
                probes = first_probes(data, one.placement.turn)[one.number]
            one.state = replace(one.state, probes=probes)
        return candidates

    def _scores_of_lags(self, best: Candidate) -> Generator[Step, None, dict[int, float]]:
        """Along a line a lag only moves the image, so it is judged where the path turns."""
        data, frames = self.data, self._frames(LAGS)
        if len(frames) < _FEWEST_FOR_LAGS:
            return {best.placement.lag: 0}
        frames = _round_the_sharpest_turn(data.corners(data.positions), frames)
        placements = [replace(best.placement, lag=lag) for lag in LAGS]
        trial = _TrialFrames(replace(self, rng=self.rng.spawn(1)[0]), frames, placements)
        probes = resampled(best.state.probes, trial.part.probe_shape) / trial.brightness
        # Exposures may differ here though they did not in the middle.
        candidates = [
            trial.candidate(one, best.number, probes, is_exposed=is_exposed)
            for one in placements
            for is_exposed in (False, True)[: 1 + (trial.exposures is not None)]
        ]
        every = np.arange(len(frames))
        for _ in trial.advance(candidates, _PASSES_FOR_LAGS, every, every):
            yield Step(STAGE, len(_ROUNDS), len(_ROUNDS))
        return {
            lag: min(one.score for one in candidates if one.placement.lag == lag) for lag in LAGS
        }


class _TrialFrames:
    """Some `frames` of a scan, cropped to their bright part, for the candidates' trial fits."""

    def __init__(self, search: Search, frames: Array, placements: list[Placement]) -> None:
        data, image, shape = search.data, search.image, search.data.probe_shape
        if image is None and data.fresnel is None:
            shape = _bright_shape(data.counts.mean)
        self.search, self.frames, self.part = search, frames, _part(data, frames, shape)
        counts = self.part.counts
        #: The factor from a probe's amplitude here to that for the whole scan.
        self.brightness = math.sqrt(counts.unit / data.counts.unit)
        self.exposures = starting.exposures(counts, counts.lit)
        self._engines = {
            turn: Engine(counts, turn, search.team, self.part.transfer)
            for turn in {one.turn for one in placements}
        }
        if self.exposures is not None:
            for engine in self._engines.values():
                engine.weights = capped(self.exposures, counts.lit)
        self._states = {one: self._blank(one) for one in placements}

    def _blank(self, placement: Placement) -> ModelState:
        data, image, probe_shape = self.search.data, self.search.image, self.part.probe_shape
        corners = data.corners(data.placed(placement))[self.frames]
        if image is None:
            corners = (
                corners - corners.min(axis=0)
            ) * probe_shape / data.probe_shape + shifts.MARGIN
            image = np.ones(corners.max(axis=0).astype(int) + probe_shape + 2 * shifts.MARGIN, "c8")
        ones, tilts = np.ones(len(corners)), starting.tilts(data, placement, probe_shape)
        if tilts is not None:  # The first probes have the tilt of these frames' mean.
            tilts = tilts[self.frames] - tilts[self.frames].mean(axis=0)
        background = np.zeros(self._engines[placement.turn].pixels, "f4")
        return ModelState(image, image, corners, ones, 0 * ones, background, tilts=tilts)

    def candidate(
        self, placement: Placement, number: int, probes: Array, *, is_exposed: bool
    ) -> Candidate:
        state = self._states[placement]
        state = replace(state, image=state.image.astype("c8"), probes=probes.astype("c8"))
        if is_exposed and self.exposures is not None:
            state = replace(state, gains=self.exposures)
        return Candidate(placement, number, is_exposed, state)

    def advance(
        self, candidates: list[Candidate], passes: int, fitted: Array, judged: Array
    ) -> Iterator[None]:
        team, steps = self.search.team, (_STEPS[0], 0 if self.part.holds_probe else _STEPS[1])
        fitted, judged = (one[np.isin(one, self.part.counts.lit)] for one in (fitted, judged))
        orders = [self.search.rng.permutation(fitted) for _ in range(passes)]

        def advance(member: int, one: Candidate) -> None:
            engine = self._engines[one.placement.turn]
            for order in orders:
                engine.sweep_in_turn(one.state, order, _ALPHA, steps, member)
            score = engine.score(one.state, judged, member)
            one.score = score if math.isfinite(score) else math.inf

        for begin in range(0, len(candidates), wave := _EACH_AT_ONCE * team.size):
            team.each(advance, candidates[begin : begin + wave])
            yield


def _bright_shape(mean: Array) -> Shape:
    """Of the middle of a far field, which is all that the search needs."""
    light = np.nan_to_num(mean)
    radii = np.maximum.outer(*(np.abs(np.fft.fftfreq(length)) for length in light.shape))
    order = np.argsort(radii, axis=None)
    within = np.cumsum(light.ravel()[order])
    share = _BEYOND_BRIGHT * 2 * radii.ravel()[order[np.searchsorted(within, _BRIGHT * within[-1])]]
    lengths = (
        16 * scipy.fft.next_fast_len(math.ceil(max(share * n, _LEAST_WIDTH) / 16), True)
        for n in light.shape
    )
    return tuple(map(min, lengths, light.shape))


def _part(data: Scan, frames: Array, shape: Shape) -> Scan:
    counts, middle = (
        data.counts,
        np.ix_(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in shape)),
    )
    values = np.stack([counts.values[index][middle] for index in frames])
    return replace(
        data,
        counts=replace(counts, values=values, scale=counts.scale[middle], dark=counts.dark[middle]),
        positions=data.positions[frames],
        strays=(),
        proposals=(),
        scale=tuple(np.multiply(data.scale, shape) / data.probe_shape),
        probe=None if data.probe is None else resampled(data.probe, shape),
    )


def _round_the_sharpest_turn(corners: Array, frames: Array) -> Array:
    """Those near where the path goes into it and comes out of it, as at a raster's flyback."""
    path = corners[frames]
    bends = np.linalg.norm(np.diff(path, 2, axis=0), axis=1)
    sharp = np.flatnonzero(bends >= 0.8 * np.quantile(bends, 0.999, method="lower"))
    at = sharp[len(sharp) // 2]
    near = [
        np.argsort(np.linalg.norm(path - path[end], axis=1))[:_AT_EACH_END] for end in (at, at + 2)
    ]
    return frames[np.union1d(*near)]


def middle_frames(corners: Array, frames: Array, least_radius: float, most: int) -> Array:
    """From the middle outwards. Those of a fine scan are thinned out."""
    distances = np.linalg.norm(corners[frames] - np.median(corners[frames], axis=0), axis=1)
    count = max(most, np.count_nonzero(distances <= least_radius))
    near = frames[np.argsort(distances, kind="stable")[:count]]
    return near[spread_out(corners[near], most)]


def first_probes(data: Scan, turn: int) -> list[Array]:
    """Initial probes: the mean frame propagated back, in a far field at several defocuses."""
    mean = data.counts.mean / data.counts.unit
    if data.probe is not None:
        scale = math.sqrt(np.nansum(mean) / np.sum(np.abs(data.probe) ** 2))
        # It may have the axes of the frames or, if it is a result's, those of the positions.
        return [shifts.turned(data.probe, way) * scale for way in dict.fromkeys((turn, 0))]
    nearest = scipy.ndimage.distance_transform_edt(
        np.isnan(mean), return_distances=False, return_indices=True
    )
    amplitude = shifts.turned(np.sqrt(mean[tuple(nearest)]), turn)
    if data.fresnel is not None:
        return [data.propagated(amplitude, back=True)[None]]
    squares = np.add.outer(*(np.fft.fftfreq(length) ** 2 for length in data.probe_shape))
    # Light at frequency f lands c·f/π from the middle. Bright pixels count, and the wings do not.
    light = np.maximum(amplitude**2 - np.median(amplitude**2), 0) ** 1.5
    rim = max(math.sqrt(2 * np.average(squares, weights=light + 1e-30)), 1 / min(data.probe_shape))
    widths = min(data.probe_shape) / _GROWTH ** np.arange(20)
    widths = widths[widths > max(_NARROWEST, 0.5 / rim, data.step / 2)]
    curvatures = np.pi / (2 * rim) * np.concatenate([[0], widths, -widths])
    waves = amplitude * np.exp(1j * np.multiply.outer(curvatures, squares))
    return list(np.fft.fftshift(data.propagated(waves, back=True), (1, 2))[:, None])
