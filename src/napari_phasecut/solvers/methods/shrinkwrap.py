"""A single pattern's support, found along with its object.

As in Marchesini and others (2003), the support is redrawn round the bright parts of the blurred
image. Here its area is set instead of a threshold, which tends either to stall or to collapse.
The misfit rises slowly while the support closes in on the object, and steeply once it cuts in.
"""

import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace

from napari_phasecut.model.checks import Array
from napari_phasecut.model.parameters import parameter
from napari_phasecut.solvers.method import IterativeMethod, Outcome, Step, Steps
from napari_phasecut.solvers.methods.projections import HIO, RAAR, Scheme
from napari_phasecut.solvers.methods.support_search import (
    FEWEST_PIXELS,
    REDRAWS,
    Budget,
    Fit,
    Fitting,
    Moves,
)
from napari_phasecut.solvers.problem import Problem

_SHRINK = 0.85  # of the area, each round
_LOOSEN = 1.4  # before closing in again
_WIDEN = 1.2  # for a long run
_LONGEST_STRETCH = 20
_STRETCHES_IN_LONG_RUN = 25
_MOST_DESCENT_ROUNDS = 50
_HOPELESS_MISFIT = 0.5
# Shares of the iterations after which no new descent, and no new round, begins.
_DESCENTS_END = 0.55
_ROUNDS_END = 0.95
# Costs this close belong to the same image.
_SAME_COST = 1.1
_FRUITLESS_PASSES = 3


@dataclass(frozen=True, kw_only=True)
class Shrinkwrap(IterativeMethod):
    """Finds the support along with the object: the method for a single pattern.

    RAAR and HIO run inside a support that shrinks from the mask until it cuts into the object.
    That is repeated from new random starts until two agree, and the best one is refined.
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
        # A descent keeps each round's image and support, and a complex run has a second problem.
        kept = problem.bytes_for(images=20 + 1.25 * _MOST_DESCENT_ROUNDS, spectra=2)
        return kept + (problem.own_memory if problem.signal == "complex" else 0)

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        search = _Search(self, problem)
        best = yield from search.explore(start)
        best, settled = yield from search.refine(best)
        best = yield from search.finish(best)
        if search.fits(best):
            reason = "converged"
        else:
            reason = "the support stopped improving" if settled else "reached the iteration limit"
        notes = [f"The support shrank from {problem.lit.sum():,} to {best.area:,} pixels."]
        floor = math.sqrt(problem.target.offset / problem.energy)
        if floor > max(0.7 * best.misfit, 0.01):
            notes.append(
                f"The pattern is not quite symmetric, so no real image fits it below {floor:.2g}. "
                "Check the centre, or try a complex signal."
            )
        details = {"support area": best.area}
        converged = search.fits(best) or settled
        return Outcome(best.image, reason, converged, details, tuple(notes), best.cost)


class _Search:
    def __init__(self, method: Shrinkwrap, problem: Problem) -> None:
        self._method, self._problem = method, problem
        # A short run has short rounds, so that it still gets through a descent.
        stretch = method.iterations // (_MOST_DESCENT_ROUNDS * (REDRAWS + 1))
        self._budget = Budget(method.iterations, min(max(stretch, 2), _LONGEST_STRETCH))
        self._moves = Moves(problem, self._budget, method.blur)
        self._schemes = (HIO().scheme(), RAAR(beta=0.9).scheme(), RAAR(beta=0.98).scheme())
        # A misfit cannot exceed 1, so without a ceiling on it a single pixel would be cheapest.
        self._ceiling = math.inf

    def fits(self, fit: Fit) -> bool:
        return 0 < self._method.tolerance >= fit.misfit

    def _is_over(self, best: Fit, share: float = _ROUNDS_END) -> bool:
        return self.fits(best) or self._budget.done >= share * self._budget.total

    def _better(self, best: Fit, fit: Fit) -> Fit:
        is_allowed = fit.misfit <= max(self._ceiling, best.misfit)
        return fit if self.fits(fit) or (is_allowed and fit.cost < best.cost) else best

    def _preferring(self, fit: Fit) -> Step:
        done, total = self._budget.done, self._budget.total
        return Step("Shrinkwrap", done, total, fit.image, fit.misfit, preferred=True)

    def explore(self, start: Array | None) -> Fitting:
        """The best of several descents, or the one from a given start."""
        found: list[Fit] = []
        for number in itertools.count():
            guided = self._problem.signal == "complex" and start is None and number % 2 == 0
            moves = self._nonnegative_moves() if guided else self._moves
            fit = yield from self._descend(moves, start)
            if guided:
                fit = replace(fit, image=self._problem.constrain(fit.image))
            fit = yield from self._revisit(fit, self._schemes[1])
            if self.fits(fit):
                return fit
            found = sorted([*found, fit], key=lambda one: one.cost)[:2]
            yield self._preferring(found[0])
            agree = len(found) == 2 and found[1].cost <= _SAME_COST * found[0].cost
            if (agree and number >= 2) or start is not None or self._is_over(fit, _DESCENTS_END):
                break
        return found[0]

    def _nonnegative_moves(self) -> Moves:
        """Most complex objects are close to a nonnegative one, which is far easier to find."""
        problem = self._problem
        simpler = Problem(
            problem.data, replace(problem.settings, signal="nonnegative"), problem.team
        )
        simpler.rng = problem.rng
        return Moves(simpler, self._budget, self._method.blur)

    def _descend(self, moves: Moves, start: Array | None) -> Fitting:
        """Shrink until nothing fits, and return the fit at the foot of the steep rise."""
        fit = moves.first(start)
        fits = [] if start is None else [fit]
        for number in range(_MOST_DESCENT_ROUNDS):
            if self._is_over(fit):
                break
            fit = yield from moves.shrink(fit, _SHRINK * fit.area, self._schemes[number % 2])
            fits.append(fit)
            hopeless = max(_HOPELESS_MISFIT, 1.25 * min(one.misfit for one in fits))
            if fit.misfit > hopeless or fit.area <= FEWEST_PIXELS:
                break
        if self.fits(fit) or len(fits) < 2:
            return fit
        foot, top = max(itertools.combinations(fits, 2), key=lambda pair: _rise(*pair))
        self._ceiling = min(self._ceiling, math.sqrt(foot.misfit * top.misfit))
        return foot

    def _revisit(self, best: Fit, scheme: Scheme) -> Fitting:
        """Loosen the support and close in again, then run long with room for faint edges."""
        fit, area = best, _LOOSEN * best.area
        while not self._is_over(best) and area >= FEWEST_PIXELS:
            fit = yield from self._moves.shrink(fit, area, scheme)
            best, area = self._better(best, fit), _SHRINK * area
            if area < best.area and fit.misfit > min(self._ceiling, 4 * best.misfit):
                break
        patient, count = RAAR(beta=0.99).scheme(), _STRETCHES_IN_LONG_RUN * self._budget.stretch
        while not self._is_over(best):
            fit = yield from self._moves.hold(best, _WIDEN * best.area, patient, count)
            gains, best = _SAME_COST * fit.cost < best.cost, self._better(best, fit)
            if not gains:
                break
        return best

    def refine(self, best: Fit) -> Generator[Step, None, tuple[Fit, bool]]:
        """The best of further passes, and whether they had stopped finding better fits."""
        fruitless, schemes = 0, itertools.cycle(self._schemes)
        while not self._is_over(best):
            before, best = best, (yield from self._revisit(best, next(schemes)))
            yield self._preferring(best)
            fruitless = 0 if best.cost < 0.97 * before.cost else fruitless + 1
            if self._method.tolerance and fruitless >= _FRUITLESS_PASSES:
                return best, True
        return best, fruitless > 0

    def finish(self, best: Fit) -> Fitting:
        """Calm runs, which average the noise. The search's support errs on the tight side."""
        budget = self._budget
        left = budget.total - budget.done
        count = min(left, 50 * budget.stretch) if self._method.tolerance else left
        for number, multiple in enumerate((1.0, 1.1, 1.1, 1.1)):
            if self.fits(best) or not (share := (count + number) // 4):
                continue
            calm = RAAR(beta=0.8).scheme()
            fit = yield from self._moves.hold(best, multiple * best.area, calm, share)
            best = fit if _rise(fit, best) > 1 else best
        return best


def _rise(loose: Fit, tight: Fit) -> float:
    """Above 1 where the misfit grows faster than the area falls."""
    return tight.misfit * tight.area / (loose.misfit * loose.area or 1e-30)
