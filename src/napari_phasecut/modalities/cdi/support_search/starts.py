"""Starts from random images, until an independent one agrees with the best."""

import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_phasecut.core.method import Step
from napari_phasecut.detector.support import convex_cover
from napari_phasecut.engines.dense.methods.projections import HIO, RAAR, reflections
from napari_phasecut.modalities.cdi.support_search.moves import SOFT, Candidate, Imaging, Moves
from napari_phasecut.modalities.cdi.support_search.supports import bulk, closing, fading

_LENGTH = 400  # iterations of a basic start
_FEWEST_IN_BUDGET = 8  # starts are shortened until so many basic ones fit into the iterations
# The share of the iterations after which only the last start may begin.
_STARTS_END = 0.6
_SAME_IMAGE = 0.025  # two images agree within this relative distance, times the starts so far
_CHEAP_PIXELS = 2**14  # for larger patterns, whose starts cost more, that grows with the pixels
_MOST_APART = 0.6  # the most that it can grow to
_CLOSE = 1.1  # starts within this factor of the least cost vote on which is the best
_FAR_AHEAD = 1.5  # while a long start leads the next best by this factor, only long ones run
_COST_POWER = 12  # a start's weight in a vote or a spread falls with this power of its cost
_EVEN = 1.25  # the brightest pixel of an even object, over their root mean square

Kind = Callable[[Moves], Imaging]


def _weights(costs: dict[Candidate, float]) -> dict[Candidate, float]:
    least = min(costs.values())
    return {fit: (least / cost) ** _COST_POWER if cost else 1.0 for fit, cost in costs.items()}


class Starts:
    """`guide` works on the same level with a nonnegative signal, if the signal is complex.

    Many complex objects are near a nonnegative one, which is far easier to find.
    """

    def __init__(self, moves: Moves, guide: Moves | None) -> None:
        self._moves, self._guide = moves, guide or moves
        self._length = max(min(_LENGTH, moves.budget.total // _FEWEST_IN_BUDGET), 1)
        self.ranked: list[Candidate] = []  # the best first, and then by cost
        self._distances: dict[frozenset[Candidate], float] = {}

    @property
    def spread(self) -> float | None:
        """The starts' RMS distance from the best, in which those that fit worse count less."""
        weights = _weights({one: one.cost for one in self.ranked})
        return self._spread_round(self.ranked[0], weights) if len(weights) > 1 else None

    @property
    def is_confirmed(self) -> bool:
        relative_cost = max(math.prod(self._moves.level.detector) / _CHEAP_PIXELS, 1)
        limit = min(_SAME_IMAGE * len(self.ranked) * relative_cost, _MOST_APART)
        apart = self._distance(*self.ranked[:2]) if len(self.ranked) > 1 else math.inf
        return apart * max(apart, self.spread or 0) < limit**2

    def _distance(self, one: Candidate, other: Candidate) -> float:
        if (pair := frozenset((one, other))) not in self._distances:
            self._distances[pair] = 0 if one is other else self._moves.distance(one, other)
        return self._distances[pair]

    def _spread_round(self, middle: Candidate, weights: dict[Candidate, float]) -> float:
        apart = [self._distance(middle, one) for one in weights]
        return math.sqrt(np.average(np.square(apart), weights=[*weights.values()]))

    def search(self, may_grow: bool) -> Generator[Step, None, None]:
        """Run starts of several kinds in turn, since no one kind finds every object.

        If the level's box `may_grow`, this ends as soon as the best image touches its edge.
        """
        moves, guide, budget = self._moves, self._guide, self._moves.budget
        first = [(self._soft, moves), (self._sharp, moves), (self._filled, moves)]
        first += [(self._sharp, guide)]
        later: list[tuple[Kind, Moves]] = [(partial(self._sharp, share=1.1), guide)]
        later += [(self._long, guide), (self._long, moves), (self._filled, moves)]
        later += [(self._sharp, guide), (self._long, guide)]
        kinds = itertools.chain(first, itertools.cycle(later))
        long_leader: tuple[Kind, Moves] | None = None
        while True:
            if long_leader and self.ranked[1].cost > _FAR_AHEAD * self.ranked[0].cost:
                kind, on = long_leader  # It uses no earlier image, so it is an independent check.
            else:
                is_held = len(self.ranked) >= len(first) and moves.is_mask_tight(self.ranked[0])
                kind, on = (self._in_mask, moves) if is_held else next(kinds)
            if (yield from self._try(kind, on)):
                long_leader = (kind, on) if kind == self._long else None
            if may_grow and moves.presses_on_box(self.ranked[0].image):
                return
            is_found = moves.tolerance and len(self.ranked) >= len(first) and self.is_confirmed
            if is_found or budget.done >= _STARTS_END * budget.total:
                break
        # Any sooner, this would confirm a wrong image that a freer start could have bettered.
        if (yield from self._try(self._even, moves)) and not self.is_confirmed:
            yield from self._try(self._even, moves)

    def _try(self, kind: Kind, on: Moves) -> Generator[Step, None, bool]:
        """Run one start and rank it. Returns whether the best image has changed."""
        coherence = (self.ranked[0] if self.ranked else on).coherence
        moves, before = replace(self._moves, coherence=coherence), self.ranked[:1]
        image = yield from kind(replace(on, coherence=coherence))
        self.rank((yield from moves.smooth_and_settle(moves.level.take(image, on.level))))
        if has_changed := self.ranked[:1] != before:
            yield moves.preferring(self.ranked[0].image)
        return has_changed

    def rank(self, fit: Candidate) -> None:
        """Held-out pixels are few, so starts of nearly the least cost vote on which is best.

        Those have about equal room, so a lower misfit adds to a vote too.
        """
        self.ranked = sorted([*self.ranked, fit], key=lambda one: one.cost)
        close = [one for one in self.ranked if one.cost <= _CLOSE * self.ranked[0].cost]
        votes = _weights({one: one.cost * math.sqrt(one.misfit) for one in close})
        best = min(close, key=lambda one: self._spread_round(one, votes))
        self.ranked.sort(key=lambda one: one is not best)

    def _soft(self, on: Moves) -> Imaging:
        return on.anneal(on.problem.random_image(), SOFT, fading(0.8, 0.1), self._length)

    def _long(self, on: Moves) -> Imaging:
        """For objects of many parts, which come out only slowly."""
        on, scheme = replace(on, blur=1.5 * on.blur), RAAR(beta=1).scheme()
        return on.anneal(on.problem.random_image(), scheme, fading(0.4, 0.15), 3 * self._length)

    def _sharp(self, on: Moves, share: float = 0.85) -> Imaging:
        """HIO in a support that shrinks to a `share` of the best image's effective area."""
        area = share * bulk(self.ranked[0].image)
        rule, length = closing(3 * area, area), 3 * self._length // 2
        return on.anneal(on.problem.random_image(), HIO().scheme(), rule, length)

    def _filled(self, on: Moves) -> Imaging:
        """HIO in the best image's convex hull: a beamstop makes a solid object look hollow."""
        hull = convex_cover(on.outline(self.ranked[0].image, 0.3)) & on.problem.lit
        scheme, area, half = HIO().scheme(), float(hull.sum()), self._length // 2
        image = yield from on.anneal(on.problem.random_image(), scheme, hull, half)
        return (yield from on.anneal(image, scheme, closing(area, 0.8 * area), half))

    def _in_mask(self, on: Moves) -> Imaging:
        """RAAR in the given mask, for one that is already a tight support."""
        scheme = RAAR(beta=0.95).scheme()
        return on.anneal(on.problem.random_image(), scheme, on.problem.lit, 3 * self._length // 2)

    def _even(self, on: Moves) -> Imaging:
        """In the best image's outline, with a capped modulus. Others crack a uniform object."""
        outline = on.outline(best := self.ranked[0].image, 0.2)
        mean = float(np.linalg.norm(best)) / math.sqrt(outline.sum())
        scheme = reflections(0.98, _EVEN * mean)
        return on.anneal(on.problem.random_image(), scheme, outline, 3 * self._length // 4)
