"""Auto's way for masked patterns: ever slower methods, until an image fits."""

import math
from collections.abc import Generator
from dataclasses import replace

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import TooLargeError
from napari_phasecut.base.limits import require_memory
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import DenseMethod, Outcome, Steps
from napari_phasecut.engines.dense.methods import hopping, sequences
from napari_phasecut.engines.dense.methods.poisson import PoissonML
from napari_phasecut.engines.dense.optimisers import newton
from napari_phasecut.engines.dense.problem import Problem

# Iterations of nearly undamped RAAR: in the first restart, their growth with each, and their cap.
_FIRST_EXPLORATION = 250
_GROWTH = 1.4
_LONGEST_EXPLORATION = 5000
# Two attempts that end this close in misfit have found the same minimum.
_SAME_MISFIT = 0.005
# Noisy data never fit exactly, so without this cap they could use up every restart.
_MOST_RESTARTS_UNDER_NOISE = 3
# When a lower bound on the objective is this share of the best found, the data are at fault.
_NOISE_SHARE = 0.1
# A relaxation may itself have stalled, so it must explain more before the search is cut short.
_SURE_SHARE = 0.6
# With few detector pixels and a small misfit, searching on is cheap and noise is in doubt.
_SMALL = 2**14
_SMALL_MISFIT = 0.01


def solve(problem: Problem, start: Array | None, tolerance: float, restarts: int) -> Steps:
    search = _Search(problem, tolerance)
    first = (
        sequences.hio_then_raar
        if problem.data.poisson or problem.is_inexact
        else sequences.hio_then_over_relaxation
    )
    yield from search.attempt("Fast projections", first(problem, start, tolerance))
    if not search.is_exact:
        try:
            yield from _escalate(search, restarts)
            if search.is_noisy and not search.is_exact:
                return (yield from search.denoise(problem, search.best))
        except TooLargeError as refusal:
            search.notes.append(f"Went no further. {refusal}")
    return search.outcome()


def _escalate(search: "_Search", restarts: int) -> Generator[Step, None, None]:
    problem = search.problem
    if not search.is_surely_noisy:
        roam = sequences.explore(problem, search.best, search.tolerance, _FIRST_EXPLORATION)
        yield from search.attempt("A nearly undamped RAAR", roam)
        if search.is_exact:
            return
    search.require(sequences.relax_memory(problem), "Untruncated PhaseCut")
    yield from search.polish()
    if not search.is_exact:
        yield from search.attempt("Untruncated PhaseCut", search.relax(), polish=True)
    for number in range(restarts):
        enough = search.is_confirmed or number >= _MOST_RESTARTS_UNDER_NOISE
        if search.is_exact or (search.is_surely_noisy and enough):
            break
        length = int(min(_FIRST_EXPLORATION * _GROWTH ** min(number, 20), _LONGEST_EXPLORATION))
        roam = sequences.explore(problem, None, search.tolerance, length)
        yield from search.attempt(f"Restart {number + 1}", roam, polish=True)
    if not search.is_surely_noisy:
        yield from _dig(search, restarts)


def _dig(search: "_Search", restarts: int) -> Generator[Step, None, None]:
    """Gauss-Newton and basin hopping, for problems whose error is far above their misfit."""
    problem, is_sure = search.problem, search.is_exact
    if with_newton := search.can_afford_newton():
        is_sure = yield from search.attempt("Gauss-Newton", newton.solve(problem, search.best))
    if restarts and not is_sure and not search.is_surely_noisy:
        hops = hopping.search(
            problem, search.best, search.tolerance, restarts, with_newton=with_newton
        )
        yield from search.attempt("Starting from shifts and twins of good images", hops)


class _Search:
    """The best image so far, and what the attempts have shown about the data."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.best: Array
        self.notes: list[str] = []
        self._misfit = math.inf
        #: The least-squares minima that independent starts ended in, each with its misfit.
        self._minima: list[tuple[float, Array]] = []
        self._relaxed_objective = 0.0

    @property
    def is_exact(self) -> bool:
        return self._misfit <= self.tolerance

    @property
    def is_surely_noisy(self) -> bool:
        # No real image can fit the difference between q and −q.
        asymmetry = self._share(self.problem.target.offset)
        if self.problem.data.poisson or self.problem.is_inexact or asymmetry > _NOISE_SHARE:
            return True
        worth_doubting = self._misfit < _SMALL_MISFIT and self.problem.data.amplitudes.size < _SMALL
        return not worth_doubting and self._share(self._relaxed_objective) > _SURE_SHARE

    @property
    def is_noisy(self) -> bool:
        return self.is_surely_noisy or self._share(self._relaxed_objective) > _NOISE_SHARE

    def _share(self, objective: float) -> float:
        return objective / (max(self._misfit, self.tolerance) ** 2 * self.problem.energy)

    @property
    def is_confirmed(self) -> bool:
        return sum(misfit <= (1 + _SAME_MISFIT) * self._misfit for misfit, _ in self._minima) > 1

    def require(self, needed: float, what: str) -> None:
        require_memory(needed, what, DenseMethod.memory_remedy)

    def attempt(
        self, name: str, steps: Steps, *, polish: bool = False
    ) -> Generator[Step, None, bool]:
        """Keep the attempt's image if it is the best, and return whether it converged."""
        end = yield from steps
        image, misfit = end.image, end.misfit_in(self.problem)
        if polish and misfit > self.tolerance:
            image = (yield from sequences.polish(self.problem, image)).image
            self._minima.append((misfit := self.problem.misfit(image), image))
        self.notes.append(f"{name} reached a misfit of {misfit:.3g}.")
        if misfit < self._misfit:
            self.best, self._misfit = image, misfit
        return end.converged

    def polish(self) -> Generator[Step, None, None]:
        yield from self.attempt("Least squares", sequences.polish(self.problem, self.best))
        self._minima.append((self._misfit, self.best))

    def can_afford_newton(self) -> bool:
        if not newton.is_affordable(self.problem):
            return False
        try:
            self.require(newton.memory(self.problem), "Gauss-Newton")
        except TooLargeError as refusal:
            self.notes.append(f"Left out a step. {refusal}")
            return False
        return True

    def relax(self) -> Steps:
        relaxed = yield from sequences.relax(self.problem)
        self._relaxed_objective = relaxed.details["relaxation objective"] / self.problem.absolute(1)
        if self.is_surely_noisy:
            return relaxed
        return (yield from sequences.explore(self.problem, relaxed.image, self.tolerance, 100))

    def denoise(self, problem: Problem, start: Array) -> Steps:
        method = PoissonML()
        self.require(method.memory_for(problem), "PoissonML")
        end = yield from method.denoise(problem, start)
        notes = (*self.notes, "No image fits exactly, so the data count as noisy.", *end.notes)
        ranked = sorted(self._minima, key=lambda minimum: minimum[0])
        return replace(end, notes=notes, runner_up=ranked[1][1] if ranked[1:] else None)

    def outcome(self) -> Outcome:
        if self.is_exact:
            shown = Step("", 0, 0, self.best, self._misfit)
            return Outcome(self.best, "converged", True, notes=tuple(self.notes), shown=shown)
        advice = "No image fitted exactly. Check the signal type, or add masks or restarts."
        return Outcome(self.best, "no method fitted the data", False, notes=(*self.notes, advice))
