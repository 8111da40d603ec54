"""The support of a good image: the tightest that the held-out pixels allow, and a margin."""

import math
from collections.abc import Generator

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.method import Step
from napari_phasecut.solvers.methods.projections import RAAR
from napari_phasecut.solvers.methods.support_search.moves import Fit, Moves, brightest, closing
from napari_phasecut.solvers.methods.support_search.window import box_of

_RUNG = 0.82  # of the area
_MARGIN = 1.3  # of the area
_FAINT = 0.02  # of the bright parts
_BOX_MARGIN = 4
_RUNG_ITERATIONS, _LAST_ITERATIONS = 30, 100
# A loose support soaks up most of the systematic error, and what shows is about this share of
# its square. The score may never rise by more than the factor.
_SHOWS, _MOST_RISE = 0.3, 1.6
_CALM = RAAR().scheme()


def choose_support(
    moves: Moves, loose: Fit, reach: Array
) -> Generator[Step, None, tuple[Moves, Array, Array]]:
    """An image and its support, on the window of the moves that are returned with them.

    `loose` has room for all that its prior lets in. Under photon noise that does no harm. Errors
    that grow with the light, such as an uneven detector's, are fitted as a haze round the object,
    so the support closes in until the held-out pixels have lost more than such errors explain.
    It stays wider than `reach`, and a mask that is snug gives way only to a better score.
    """
    if moves.is_exact(loose):
        return moves, loose.image, moves.problem.lit
    allowed, ample = loose.score, moves.problem.lit
    if not moves.is_snug(loose):
        doubt = moves.window.systematic_misfit(loose.image) / math.sqrt(_SHOWS)
        allowed = min(math.hypot(loose.score, doubt), _MOST_RISE * loose.score)
        ample = moves.brightness(loose.image) > _FAINT
    on, tight, area = moves, loose, float(loose.area) / _RUNG
    while moves.budget.left and (below := _RUNG * area) >= 2:
        room = np.zeros(on.problem.shape, bool)
        room[box_of(brightest(on.brightness(tight.image), area), _BOX_MARGIN)] = True
        rung = on.within(on.window.narrowed(room))
        image = rung.window.take(tight.image, on.window)
        image = yield from rung.anneal(image, _CALM, closing(area, below), _RUNG_ITERATIONS)
        support = brightest(rung.brightness(image), below)
        if np.any(extent(support) <= reach):
            break
        fit = yield from rung.settle(image, support, rounds=1)
        if fit.score >= allowed:
            area *= _RUNG ** ((allowed - tight.score) / (fit.score - tight.score or 1))
            break
        on, tight, area = rung, fit, below
    if tight is loose or _MARGIN * area >= np.count_nonzero(ample):
        return moves, loose.image, ample
    support = brightest(on.brightness(tight.image), _MARGIN * area)
    return on, (yield from on.anneal(tight.image, _CALM, support, _LAST_ITERATIONS)), support


def extent(region: Array) -> Array:
    return np.array([part.stop - part.start for part in box_of(region)])
