"""A single pattern's support, found along with its object.

As in Marchesini and others (2003), the support is redrawn round the bright parts of the blurred
image. Pixels that are left out of the fit choose among the starts, and then among the supports.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from napari_phasecut.model.boxes import box_of, extent
from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.limits import format_shape
from napari_phasecut.model.parameters import parameter
from napari_phasecut.solvers.method import IterativeMethod, Outcome, Step, Steps
from napari_phasecut.solvers.methods.projections import RAAR
from napari_phasecut.solvers.methods.support_search import evidence
from napari_phasecut.solvers.methods.support_search.ladder import tighten
from napari_phasecut.solvers.methods.support_search.levels import Level, levels
from napari_phasecut.solvers.methods.support_search.moves import (
    Budget,
    Candidate,
    Moves,
    brightest,
    centring_shift,
    fading,
    shifted,
)
from napari_phasecut.solvers.methods.support_search.starts import Starts
from napari_phasecut.solvers.problem import Problem

_SHARPENING_ITERATIONS, _AVERAGED_ITERATIONS = 60, 300
_MOST_PIXELS_TO_REHEAT = 2**19
# Beside the bright parts: what a finer level's box holds, and what an ample support does.
_IN_BOX, _FAINT = 0.05, 0.02
# Further steps would only fit the errors, each seed in its own way.
_STEPS_FROM_THE_MEAN = 10
# A mean that raises the misfit by more than this factor has mixed different objects.
_MEAN_MAY_COST = 1.15

Staging = Generator[Step, None, tuple[Moves, Candidate]]


@dataclass(frozen=True, kw_only=True)
class Shrinkwrap(IterativeMethod):
    """Finds the support along with the object: the method for a single pattern.

    RAAR and HIO run from several starts inside a support that follows the image. Pixels left out
    of the fit pick the best start, and show how tight the support can be.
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


class _Search:
    def __init__(self, method: Shrinkwrap, problem: Problem) -> None:
        self._method, self._problem = method, problem
        self._budget = Budget(method.iterations)
        self._islands = evidence.held_out_islands(problem.data)
        self._hidden = evidence.hidden_speckles(problem)

    def _moves(self, level: Level) -> Moves:
        return Moves(level, self._budget, self._method.blur, self._method.tolerance, self._hidden)

    def run(self, start: Array | None) -> Steps:
        problem, budget = self._problem, self._budget
        first, *finer = levels(problem) if start is None else [problem.data.detector_shape]
        moves, guide = self._moves(Level(problem, first, None, self._islands)), None
        if problem.signal == "complex" and start is None:
            guide = self._moves(Level(problem, first, None, self._islands, "nonnegative"))
        starts = Starts(moves, guide)
        fit = yield from starts.search(
            None if start is None else moves.problem.constrain(moves.level.inward(start))
        )
        for detector in finer:
            moves, fit = yield from self._sharpen(moves, fit, detector)
        reach = evidence.autocorrelation_reach(problem, moves.level.outward(fit.image))
        moves, end, support = yield from self._finish(moves, fit, reach)

        area, room = int(np.count_nonzero(support)), moves.level.room
        image = moves.level.outward(end.image)
        if area < room and evidence.is_bare(problem) and end.misfit > self._method.tolerance:
            image = shifted(image, centring_shift(np.abs(image), problem.lit)) * problem.lit
        notes = [
            f"The support shrank from {room:,} to {area:,} pixels."
            if area < room
            else f"Kept the support of {room:,} pixels, since the data ask for no less."
        ]
        if end.misfit <= self._method.tolerance:
            reason, converged = "converged", True
        else:
            converged = budget.left > 0 or starts.is_confirmed
            reason = "the support settled" if budget.left else "reached the iteration limit"
            notes += self._doubts(end.misfit, extent(support), reach)
        details = {"support area": area}
        return Outcome(image, reason, converged, details, tuple(notes), fit.cost)

    def _finish(
        self, moves: Moves, fit: Candidate, reach: Array
    ) -> Generator[Step, None, tuple[Moves, Candidate, Array]]:
        """The support, and the last fit in it, on the held-out pixels too."""
        level, is_exact = moves.level, moves.is_exact(fit)
        tight = None if is_exact else (yield from tighten(moves, fit, reach))
        if tight:
            last = self._moves(Level(self._problem, level.detector, tight.level.box))
            start = last.level.take(tight.fit.image, tight.level)
            for image in ((yield from last.wander(start, tight.area)), start):
                support = brightest(last.brightness(image), tight.area)
                end = yield from last.settle(image, support, rounds=1, steps=_STEPS_FROM_THE_MEAN)
                if end.misfit <= _MEAN_MAY_COST * tight.fit.misfit:
                    break
        else:
            is_kept = is_exact or moves.is_snug(fit) or not fit.image.any()
            ample = moves.problem.lit if is_kept else moves.brightness(fit.image) > _FAINT
            support = ample[box := box_of(ample)]
            last = self._moves(Level(self._problem, level.detector, level.placed(box)))
            end = yield from last.settle(last.level.take(fit.image, level), support)
            if is_kept and not is_exact:
                # The very minimum also fits whatever a snug mask cuts off. RAAR's mean does not.
                mean = yield from last.averaged(end.image, support, 0.9, _AVERAGED_ITERATIONS)
                mean = mean * (np.linalg.norm(end.image) / (np.linalg.norm(mean) or 1))
                between = last.judged(last.problem.constrain((mean + end.image) / 2 * support))
                end = between if between.misfit <= _MEAN_MAY_COST * end.misfit else end
        while self._budget.left and not self._method.tolerance:
            end = yield from last.settle(end.image, support)
        return last, end, support

    def _doubts(self, misfit: float, widths: Array, reach: Array) -> Iterator[str]:
        problem = self._problem
        if np.any(widths <= reach):
            yield (
                f"The support spans {format_shape(tuple(widths))} pixels, but the autocorrelation "
                f"asks for at least {format_shape(tuple(reach + 1))}. Try a wider one."
            )
        floor = math.sqrt(problem.target.offset / problem.energy)
        if floor > max(0.7 * misfit, 0.01):
            yield (
                f"The pattern is not quite symmetric, so no real image fits it below {floor:.2g}. "
                "Check the centre, or try a complex signal."
            )

    def _sharpen(self, coarse: Moves, fit: Candidate, detector: Shape) -> Staging:
        """Carry a fit to a finer level, on a box round its object."""
        box = coarse.level.box_round(coarse.brightness(fit.image) > _IN_BOX, 1, detector)
        moves = self._moves(Level(self._problem, detector, box, self._islands))
        image = moves.level.take(fit.image, coarse.level)
        image = yield from moves.anneal(
            image, RAAR().scheme(), fading(0.3, 0.1), _SHARPENING_ITERATIONS
        )
        if math.prod(detector) <= _MOST_PIXELS_TO_REHEAT:
            fit = yield from Starts(moves, None).search(image)
        else:
            fit = yield from moves.settle(image)
        yield moves.preferring(fit.image)
        return moves, fit
