"""A single pattern's support, found along with its object.

As in Marchesini and others (2003), the support is redrawn round the bright parts of the blurred
image. Pixels that are left out of the fit choose among the starts, and then among the supports.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.instrument import IDEAL
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import IterativeMethod, Outcome, Steps
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.engines.dense.reframing import Reframed
from napari_phasecut.modalities.cdi.data import proposal_of
from napari_phasecut.modalities.cdi.support_search import evidence
from napari_phasecut.modalities.cdi.support_search.levels import Level, levels
from napari_phasecut.modalities.cdi.support_search.moves import (
    STAGE,
    Budget,
    Candidate,
    Fitting,
    Moves,
)
from napari_phasecut.modalities.cdi.support_search.starts import Starts
from napari_phasecut.modalities.cdi.support_search.supports import (
    blurred,
    brightest,
    centred,
    typical,
)
from napari_phasecut.modalities.cdi.support_search.tightening import Tightened, tighten

_BOX_MARGIN = 3  # pixels round the object, in the box of a half-data reconstruction
_IN_BOX = 0.05  # a finer level's box holds the pixels above this share of the bright parts
_FAINT = 0.02  # and a loose support holds those above this share
# The last fit in a tight support. More steps would only fit the errors, differently for each seed.
_STEPS_FROM_THE_MEAN = 10
_BLUR_MUST_GAIN = 1.1  # a fitted blur is kept only if the score is this factor worse without it

Staging = Generator[Step, None, tuple[Moves, Candidate]]


@dataclass(frozen=True, kw_only=True)
class Shrinkwrap(IterativeMethod):
    """Finds the support along with the object: the method for a single pattern.

    Relaxed averaged alternating reflections (RAAR) and hybrid input-output (HIO) run from several
    random starts, inside a support that follows the image. Pixels that are held out of the fit
    pick the best start and show how tight the support can be, so there is no threshold to choose.
    `result.details["support area"]` is the final area in pixels.

    Parameters
    ----------
    iterations : int, default 20000
        The most iterations to run, over all of the search's starts.
    tolerance : float, default 1e-5
        Stop when the misfit is below this. 0 runs every iteration.
    blur : float, default 1.5
        Standard deviation, in pixels, of the blur with which the support is drawn.
    """

    iterations: int = parameter(20_000, "The most iterations to run.", minimum=1)
    tolerance: float = parameter(
        1e-5, "Stop when the misfit is below this. 0 runs every iteration.", maximum=1
    )
    blur: float = parameter(
        1.5,
        "Standard deviation, in pixels, of the blur with which the support is drawn.",
        minimum=0.3,
        maximum=100,
        advanced=True,
    )

    def _memory(self, problem: Problem) -> float:
        return problem.own_memory + problem.bytes_for(images=20, spectra=4)

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        return _Search(self, problem).run(start)


@dataclass(frozen=True)
class SearchOutcome(Outcome):
    """Its image is nonzero in just the support that was found."""

    #: How far the starts that fit about as well lie from `image`, relative to its norm.
    spread: float | None = None


def with_starts_of(search: Outcome, later: Outcome) -> Outcome:
    """A `later` fit of the image of a `search`, whose halves are to be solved as that one's."""
    own = {field.name: getattr(later, field.name) for field in fields(Outcome)}
    return replace(search, **own | {"runner_up": search.runner_up, "solve_half": search.solve_half})


def _end_in(
    tight: Tightened, moves: Moves, image: Array, *, wanders: bool = True
) -> Generator[Step, None, tuple[Candidate, Array]]:
    """The last fit and its support, started from the mean of images that fit a tight support."""
    moves = moves.smoother
    if wanders:
        image = yield from moves.wander(image, tight.area)
    support = brightest(moves.brightness(image), tight.area)
    return (yield from moves.settle(image, support, rounds=1, steps=_STEPS_FROM_THE_MEAN)), support


def _without_idle_blur(moves: Moves, fit: Candidate) -> Fitting:
    """Drop a fitted blur that gains little: it absorbs other errors, and rounds corners."""
    if not fit.coherence.any():
        return fit
    sharp = yield from replace(moves, coherence=0 * fit.coherence).settle(fit.image)
    return sharp if sharp.score < _BLUR_MUST_GAIN * fit.score or moves.is_exact(sharp) else fit


def _settle_and_restart(moves: Moves, image: Array) -> Fitting:
    return (yield from moves.restart((yield from moves.settle(image))))


class _Search:
    def __init__(self, method: Shrinkwrap, problem: Problem) -> None:
        self._method, self._problem = method, problem
        self._budget = Budget(method.iterations)
        self._islands = evidence.held_out_islands(problem.data)
        self._hidden = evidence.hidden_speckles(problem)
        self._coherence = np.zeros(len(problem.shape))
        self._tight: Tightened | None = None
        # The refinement that the best start got after the search. The runner-up gets it too.
        self._catch_up: Callable[[Moves, Array], Fitting] = Moves.settle

    def _moves(self, level: Level) -> Moves:
        blur, tolerance = self._method.blur, self._method.tolerance
        return Moves(level, self._budget, blur, tolerance, self._hidden, self._coherence)

    def run(self, start: Array | None) -> Steps:
        problem, budget = self._problem, self._budget
        first, *finer = levels(problem) if start is None else [problem.data.detector_shape]
        runner_up, spread, is_confirmed = None, None, True
        if start is None:
            moves, starts = yield from self._start_afresh(first)
            (fit, *others), spread, is_confirmed = starts.ranked, starts.spread, starts.is_confirmed
            runner_up = moves.level.outward(others[0].image) if others else None
        else:
            moves = self._moves(Level(problem, first, None, self._islands))
            image = moves.problem.constrain(moves.level.inward(start))
            fit = yield from moves.smooth_and_settle(image)
        found = fit = yield from _without_idle_blur(moves, fit)
        self._coherence = fit.coherence
        if not finer and not moves.is_exact(fit):
            fit = yield from self._moves(moves.level).restart(fit)
        if finer or fit is not found:
            self._catch_up = Moves.refine if finer else _settle_and_restart
        for detector in finer:
            moves, fit = yield from self._sharpen(moves, fit, detector)
        self._coherence = fit.coherence
        moves = self._moves(moves.level)
        moves, end, support = yield from self._finish(moves, fit)
        yield Step(STAGE, budget.done, budget.total)  # the moves report only every few iterations

        area, room = int(np.count_nonzero(support)), moves.level.room
        image = moves.level.outward(end.image)
        is_free = area < room and evidence.is_bare(problem) and problem.lit.all()
        if is_free and end.misfit > self._method.tolerance:
            image = centred(image, np.abs(image))
        notes = [
            f"The support that was found has {area:,} pixels, of the {room:,} allowed."
            if area < room
            else f"Kept the support of {room:,} pixels, since no smaller one fits as well."
        ]
        if end.misfit <= self._method.tolerance:
            reason, converged = "converged", True
        else:
            converged = budget.left > 0 or is_confirmed
            reason = "the support settled" if budget.left else "reached the iteration limit"
            notes += self._doubts(end.misfit)
        details = {"support area": area}
        blur = replace(IDEAL, pattern_blur=np.sqrt(fit.coherence)) if fit.coherence.any() else None
        return SearchOutcome(
            *(image, reason, converged, details, tuple(notes), fit.cost),
            instrument=blur,
            runner_up=runner_up,
            spread=spread,
            solve_half=self._solve_half,
        )

    def _solve_half(self, half: Problem, start: Array | None, is_independent: bool) -> Steps:
        """Finish a start on half of the data, in the same way as the best start was finished."""
        if start is None:
            return (yield from self._method.steps_for(half, None))
        size, tight = np.abs(start), self._tight
        region = size > _IN_BOX * typical(size)
        if tight:
            region = brightest(blurred(size, self._method.blur), tight.area)
        level = Level(half, half.data.detector_shape, box_of(region, _BOX_MARGIN))
        moves = replace(self._moves(level), budget=Budget(self._method.iterations))
        image = level.inward(start)
        if tight:
            fit, _ = yield from _end_in(tight, moves, image, wanders=is_independent)
        else:
            fit = yield from (self._catch_up if is_independent else Moves.settle)(moves, image)
        return Outcome(level.outward(fit.image), "converged", True)

    def _start_afresh(self, detector: Shape) -> Generator[Step, None, tuple[Moves, Starts]]:
        """Random starts in the proposed support's box, which grows while the object touches it."""
        problem, guess = self._problem, proposal_of(self._problem.data)
        level = whole = Level(problem, detector, None, self._islands)
        if guess is not None and guess.shape == problem.shape and problem.lit.all():
            box = Reframed(problem).box_at(detector, box_of(guess))
            level = Level(problem, detector, box, self._islands)
        while True:
            moves, guide = self._moves(level), None
            if problem.signal == "complex":
                guide = self._moves(
                    Level(problem, detector, level.box, self._islands, "nonnegative")
                )
            starts, may_grow = Starts(moves, guide), level.box != whole.box
            yield from starts.search(may_grow)
            is_pressed = may_grow and moves.presses_on_box(starts.ranked[0].image)
            if not (is_pressed and self._budget.left):
                return moves, starts
            level = Level(problem, detector, level.roomier(), self._islands)

    def _finish(
        self, moves: Moves, fit: Candidate
    ) -> Generator[Step, None, tuple[Moves, Candidate, Array]]:
        """The support, and the last fit in it, on the held-out pixels too."""
        level, is_exact = moves.level, moves.is_exact(fit)
        self._tight = tight = None if is_exact else (yield from tighten(moves, fit))
        if tight:
            last = self._moves(Level(self._problem, level.detector, tight.level.box))
            start = last.level.take(tight.fit.image, tight.level)
            end, support = yield from _end_in(tight, last, start)
            if end.misfit > tight.most_misfit:
                self._tight = None
        if self._tight is None:
            is_kept = is_exact or moves.is_mask_tight(fit) or not fit.image.any()
            ample = moves.problem.lit if is_kept else moves.brightness(fit.image) > _FAINT
            support = ample[box := box_of(ample)]
            last = self._moves(Level(self._problem, level.detector, level.placed(box)))
            end = yield from last.settle(last.level.take(fit.image, level), support)
        while self._budget.left and not self._method.tolerance:
            end = yield from last.settle(end.image, support)
        return last, end, support

    def _doubts(self, misfit: float) -> Iterator[str]:
        problem = self._problem
        floor = math.sqrt(problem.target.offset / problem.energy)
        if floor > max(0.7 * misfit, 0.01):
            yield (
                f"The pattern is not quite symmetric, so no real image fits it below {floor:.2g}. "
                "Check the centre, or try a complex signal."
            )

    def _sharpen(self, coarse: Moves, fit: Candidate, detector: Shape) -> Staging:
        """Carry a fit to a finer level, on a box round its object."""
        box = coarse.level.placed(box_of(coarse.brightness(fit.image) > _IN_BOX, 1))
        box = coarse.level.box_at(detector, box)
        moves = self._moves(Level(self._problem, detector, box, self._islands))
        fit = yield from moves.refine(moves.level.take(fit.image, coarse.level))
        self._coherence = fit.coherence
        yield moves.preferring(fit.image)
        return moves, fit
