"""Starts from random images, until an independent one ends on the best one's object."""

import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from napari_phasecut.model.agreement.resolution import MOST_DOUBT, doubt
from napari_phasecut.model.checks import Array
from napari_phasecut.model.detector.support import convex_cover
from napari_phasecut.solvers.method import Step
from napari_phasecut.solvers.methods.projections import HIO, RAAR, Scheme, reflections
from napari_phasecut.solvers.methods.support_search.moves import (
    STERNNESS,
    Candidate,
    Imaging,
    Moves,
)
from napari_phasecut.solvers.methods.support_search.supports import bulk, closing, fading

_LENGTH, _FEWEST_IN_BUDGET = 400, 8
# The share of the iterations after which only a last start, to confirm the best, may begin.
_STARTS_END = 0.6
# The doubt may be this for each start, and more where starts are dear.
_SAME_IMAGE, _CHEAP_PIXELS = 0.025, 2**14
# No pixel of an even object is brighter than this many times their root mean square.
_EVEN = 1.25
_CONTENDS = 0.3  # the least weight of a start that may be the best

Kind = Callable[[Moves], Imaging]


class Starts:
    """`guide` works on the same level with a nonnegative signal, if the signal is complex.

    Many complex objects are near a nonnegative one, which is far easier to find.
    """

    def __init__(self, moves: Moves, guide: Moves | None) -> None:
        self._moves, self._guide = moves, guide or moves
        self._length = max(min(_LENGTH, moves.budget.total // _FEWEST_IN_BUDGET), 1)
        self.ranked: list[Candidate] = []  # the best first, and then by cost
        self._kinds: dict[Candidate, tuple[Kind, Moves]] = {}
        self._distances: dict[frozenset[Candidate], float] = {}

    @property
    def spread(self) -> float | None:
        """The starts' RMS distance from the best, in which those that fit worse count less."""
        least = min(self.ranked, key=lambda one: one.cost)
        weights = {one: one.weight_beside(least) for one in self.ranked}
        return self._spread_round(self.ranked[0], weights) if len(weights) > 1 else None

    @property
    def is_confirmed(self) -> bool:
        dearness = max(math.prod(self._moves.level.detector) / _CHEAP_PIXELS, 1)
        limit = min(_SAME_IMAGE * len(self.ranked) * dearness, MOST_DOUBT)
        return max(self._apart, doubt(self._apart, self.spread)) < limit

    @property
    def _apart(self) -> float:
        return self._distance(*self.ranked[:2]) if len(self.ranked) > 1 else math.inf

    def _distance(self, one: Candidate, other: Candidate) -> float:
        if (pair := frozenset((one, other))) not in self._distances:
            self._distances[pair] = self._moves.distance(other.image, one.image)
        return self._distances[pair]

    def _spread_round(self, middle: Candidate, weights: dict[Candidate, float]) -> float:
        apart = [0 if one is middle else self._distance(middle, one) for one in weights]
        return math.sqrt(np.average(np.square(apart), weights=[*weights.values()]))

    def search(self, may_grow: bool) -> Generator[Step, None, None]:
        """No one kind finds every object.

        If the level's box `may_grow`, this ends as soon as the best image presses on it.
        """
        moves, guide, budget = self._moves, self._guide, self._moves.budget
        first: list[tuple[Kind, Moves]] = [(self._soft, moves), (self._sharp, moves)]
        first += [(self._filled, moves), (self._sharp, guide)]
        later = [(self._long, guide), (self._long, moves), (self._filled, moves)]
        later += [(self._long, guide), (self._sharp, guide)]
        kinds, kind = itertools.chain(first, itertools.cycle(later)), first[0]
        is_challenged = False
        while True:
            best = self.ranked[0] if len(self.ranked) >= len(first) else None
            if best and moves.is_snug(best):
                kind = self._in_support, moves
            elif best and self._apart > MOST_DOUBT and kind != self._kinds[best]:
                kind = self._kinds[best]  # Perhaps only its own kind of start finds that image.
            else:
                kind = next(kinds)
            yield from self._try(*kind)
            if may_grow and moves.presses_on_box(self.ranked[0].image):
                return
            is_found = self.is_confirmed and len(self.ranked) >= len(first) and moves.tolerance
            is_late = budget.done >= _STARTS_END * budget.total
            # Any sooner, this would confirm a wrong image that a freer start could have bettered.
            if (is_found or is_late) and not is_challenged:
                yield from self._try(self._even, moves)
                is_found, is_challenged = self.is_confirmed and moves.tolerance, True
            if is_found or budget.done >= _STARTS_END * budget.total:
                return

    def _try(self, kind: Kind, on: Moves) -> Generator[Step, None, None]:
        coherence = (self.ranked[0] if self.ranked else on).coherence
        moves = replace(self._moves, coherence=coherence)
        image = yield from kind(replace(on, coherence=coherence))
        fit = yield from moves.cool_and_settle(moves.level.take(image, on.level))
        self._kinds[fit], before = (kind, on), self.ranked[:1]
        self.rank(fit)
        if self.ranked[:1] != before:
            yield moves.preferring(self.ranked[0].image)

    def rank(self, fit: Candidate) -> None:
        """Held-out pixels are few, so starts of nearly the least cost vote on which is best.

        Those have about equal room, so a lower misfit adds to a vote too.
        """
        self.ranked = sorted([*self.ranked, fit], key=lambda one: one.cost)
        close = [one for one in self.ranked if one.weight_beside(self.ranked[0]) > _CONTENDS]
        costs = np.array([one.cost * math.sqrt(one.misfit) + 1e-30 for one in close])
        votes = dict(zip(close, (costs.min() / costs) ** STERNNESS, strict=True))
        best = min(close, key=lambda one: self._spread_round(one, votes))
        self.ranked.sort(key=lambda one: one is not best)

    def _soft(self, on: Moves) -> Imaging:
        scheme = RAAR(beta=0.99).scheme()
        return on.anneal(on.problem.random_image(), scheme, fading(0.8, 0.1), self._length)

    def _in_support(self, on: Moves) -> Imaging:
        """In a snug mask, only the phases are left to find."""
        image, length = on.problem.random_image(), max(3 * self._length // 8, 1)
        for beta in (0.99, 0.95, 0.9, 0.8):
            image = yield from on.anneal(image, RAAR(beta=beta).scheme(), on.problem.lit, length)
        return image

    def _long(self, on: Moves) -> Imaging:
        """For objects of many parts, which come out only slowly."""
        on, scheme = replace(on, blur=1.5 * on.blur), RAAR(beta=1).scheme()
        return on.anneal(on.problem.random_image(), scheme, fading(0.4, 0.15), 3 * self._length)

    def _sharp(self, on: Moves) -> Imaging:
        area = bulk(self.ranked[0].image) * on.problem.rng.uniform(0.7, 1.0)
        rule, length = closing(3 * area, area), 3 * self._length // 2
        return on.anneal(on.problem.random_image(), HIO().scheme(), rule, length)

    def _filled(self, on: Moves) -> Imaging:
        """A solid object is easily taken for its outline behind a beamstop, and else as cracked."""
        hull, half = convex_cover(self._outline(on, 0.3)) & on.problem.lit, self._length // 2
        # Behind a beamstop the best image's norm says little of the object's.
        if on.hidden_speckles >= 1:
            first, area = HIO().scheme(), float(hull.sum())
            last = first, closing(area, 0.8 * area)
        else:
            first = self._even_over(hull)
            last = self._even_over(self._outline(on)), fading(0.3, 0.1)
        image = yield from on.anneal(on.problem.random_image(), first, hull, half)
        return (yield from on.anneal(image, *last, half))

    def _even(self, on: Moves) -> Imaging:
        """In the best image's outline, where it confirms that image or mends its cracks."""
        support, length = self._outline(on), 3 * self._length // 4
        return on.anneal(on.problem.random_image(), self._even_over(support), support, length)

    def _outline(self, on: Moves, level: float = 0.2) -> Array:
        brightness = on.brightness(self.ranked[0].image)
        return brightness >= min(level, brightness.max())

    def _even_over(self, region: Array) -> Scheme:
        """Every other start gathers the light into bright parts, which cracks an even object."""
        mean = float(np.linalg.norm(self.ranked[0].image)) / math.sqrt(region.sum() or 1)
        return reflections(0.98, _EVEN * mean)
