"""Starts of several kinds, until some agree on the object or none does better."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.methods.projections import HIO, RAAR
from napari_phasecut.solvers.methods.support_search.moves import (
    Candidate,
    Fitting,
    Imaging,
    Moves,
    bulk,
    closing,
    fading,
)

_LENGTH = 400
_FEWEST_IN_BUDGET = 8
# The share of the iterations after which no start begins.
_STARTS_END = 0.7
# Enough starts that end this near to the best image confirm it.
_CONFIRMING, _SAME_IMAGE = 3, 0.12
# Failing that, the search ends after so many starts that lower the cost by less than this.
_PATIENCE, _GAIN = 10, 0.95
# Past this many detector pixels starts are dear, and it ends sooner.
_CHEAP_PIXELS, _LEAST_PATIENCE = 2**14, 4
# A crop need only give the outline, which the finer levels improve.
_COARSE_PATIENCE = 3
# Images that are this near to the best, and this good, are averaged with it.
_SIMILAR_IMAGE, _SIMILAR_COST = 0.5, 1.25
# No saving of room makes up for fitting or predicting this many times worse than another start.
_PLAUSIBLE, _PLAUSIBLE_BY_PRICE = 1.2, 0.3
_ROAM = RAAR(beta=0.99).scheme()


@dataclass
class _Ending:
    """A start's fit, and its image laid over the best one."""

    fit: Candidate
    is_independent: bool
    aligned: Array
    distance: float = 0.0


class Starts:
    """`guide` works on the same level with a nonnegative signal, if the signal is complex."""

    def __init__(self, moves: Moves, guide: Moves | None) -> None:
        self._moves, self._guide = moves, guide
        self._length = max(min(_LENGTH, moves.budget.total // _FEWEST_IN_BUDGET), 1)
        self._endings: list[_Ending] = []
        self._leader: Candidate | None = None  # the best at predicting

    @property
    def _best(self) -> Candidate:
        return self._endings[0].fit

    @property
    def is_confirmed(self) -> bool:
        agreeing = (end.is_independent and end.distance < _SAME_IMAGE for end in self._endings)
        return sum(agreeing) >= _CONFIRMING

    def search(self, start: Array | None) -> Fitting:
        """The best of the starts, or their average. A given `start` is improved instead."""
        moves, budget = self._moves, self._moves.budget
        if start is not None:
            self._add((yield from self._settled(start)), is_independent=True)
        dearness = max(math.prod(moves.level.detector) / _CHEAP_PIXELS, 1)
        fruitless, patience = 0, max(_PATIENCE / dearness, _LEAST_PATIENCE) if start is None else 2
        if moves.level.is_coarse:
            patience = min(patience, _COARSE_PATIENCE)
        from_the_best = (self._reheated, self._tightened, self._cooled_in_mask)
        for kind in self._kinds() if start is None else itertools.repeat(self._reheated):
            if self._endings and (
                moves.is_exact(self._best)
                or budget.done >= _STARTS_END * budget.total
                or (moves.tolerance and (self.is_confirmed or fruitless >= patience))
            ):
                break
            fit = yield from self._settled((yield from kind()))
            fruitless = fruitless + 1 if self._endings and fit.cost > _GAIN * self._best.cost else 0
            self._add(fit, is_independent=kind not in from_the_best)
            if self._best is fit:
                yield moves.preferring(fit.image)
        return (yield from self._consensus())

    def _settled(self, image: Array) -> Fitting:
        return self._moves.checked((yield from self._moves.settle(image)))

    def _kinds(self) -> Iterator[Callable[[], Imaging]]:
        """No one kind finds every object."""
        for number in itertools.count():
            yield self._soft
            # A first start that went wrong may look small in a mask that is snug.
            if (
                number == 0
                and not self._moves.level.is_coarse
                and not self._moves.is_snug(self._best)
            ):
                yield self._in_mask
            for kinds in (
                (self._sharp_guided, self._reheated, self._soft_guided),
                (self._tightened, self._sharp_guided, self._sharp, self._reheated),
            ):
                if self._moves.is_snug(self._best):
                    yield from (self._in_mask, self._cooled_in_mask)
                yield from kinds

    def _random(self, moves: Moves) -> Array:
        return moves.problem.random_image()

    def _soft(self) -> Imaging:
        moves = self._moves
        return moves.anneal(self._random(moves), _ROAM, fading(0.8, 0.08), self._length)

    def _in_mask(self) -> Imaging:
        moves = self._moves
        return moves.anneal(self._random(moves), _ROAM, moves.problem.lit, self._length)

    def _cooled_in_mask(self) -> Imaging:
        moves, image = self._moves, self._best.image
        for beta in (0.95, 0.9, 0.8):
            scheme = RAAR(beta=beta).scheme()
            image = yield from moves.anneal(image, scheme, moves.problem.lit, self._length // 2)
        return image

    def _reheated(self) -> Imaging:
        return self._moves.anneal(self._best.image, _ROAM, fading(0.3, 0.05), self._length)

    def _tightened(self) -> Imaging:
        area = self._best.area
        rule = closing(1.2 * area, 0.85 * area)
        return self._moves.anneal(self._best.image, HIO().scheme(), rule, self._length)

    def _sharp(self) -> Imaging:
        moves, area, last = self._moves, bulk(self._best.image), self._length // 4
        rule = closing(3 * area, 0.9 * area)
        image = yield from moves.anneal(self._random(moves), HIO().scheme(), rule, 3 * last)
        return (yield from moves.anneal(image, _ROAM, fading(0.2, 0.08), last))

    def _soft_guided(self) -> Imaging:
        """Most complex objects are near a nonnegative one, which is far easier to find."""
        moves, guide, last = self._moves, self._guide or self._moves, self._length // 4
        image = yield from guide.anneal(self._random(guide), _ROAM, fading(0.8, 0.15), 3 * last)
        image = moves.level.take(image, guide.level)
        return (yield from moves.anneal(image, _ROAM, fading(0.2, 0.08), last))

    def _sharp_guided(self) -> Imaging:
        moves, guide, last = self._moves, self._guide or self._moves, self._length // 4
        area = bulk(self._best.image) * moves.problem.rng.uniform(0.7, 1.0)
        rule = closing(3 * area, area)
        image = yield from guide.anneal(self._random(guide), HIO().scheme(), rule, 3 * last)
        image, rule = moves.level.take(image, guide.level), closing(area, 1.5 * area)
        return (yield from moves.anneal(image, RAAR().scheme(), rule, last))

    def _add(self, fit: Candidate, *, is_independent: bool) -> None:
        before = self._endings[0] if self._endings else None
        added = _Ending(fit, is_independent, fit.image)
        leader = self._leader = min(self._leader or fit, fit, key=lambda one: one.score)
        limit = _PLAUSIBLE + _PLAUSIBLE_BY_PRICE * self._moves.room_price
        plausible = [
            end
            for end in (*self._endings, added)
            if end.fit.score <= limit * leader.score and end.fit.misfit <= limit * leader.misfit
        ]
        endings = sorted(plausible or self._endings, key=lambda end: end.fit.cost)
        self._endings = [e for e in endings if e.fit.cost <= _SIMILAR_COST * endings[0].fit.cost]
        best = self._best.image
        endings[0].aligned, endings[0].distance = best, 0.0
        for end in self._endings[1:]:
            if end is added or endings[0] is not before:
                end.aligned = self._moves.laid_over(end.fit.image, best)
                end.distance = float(
                    np.linalg.norm(end.aligned - best) / (np.linalg.norm(best) or 1)
                )

    def _consensus(self) -> Fitting:
        """What the starts have in common, unless the held-out pixels speak against it."""
        similar = [end.aligned for end in self._endings if end.distance < _SIMILAR_IMAGE]
        if len(similar) < 2 or self._moves.is_exact(self._best):
            return self._best
        mean = self._moves.problem.constrain(np.mean(similar, axis=0))
        fit = yield from self._settled(mean)
        return fit if fit.cost <= _SIMILAR_COST * self._best.cost else self._best
