"""The support of a good image: the tightest that the held-out pixels allow, and a margin."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

from napari_phasecut.base.boxes import box_of
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.methods.projections import RAAR
from napari_phasecut.modalities.cdi.support_search.levels import Level
from napari_phasecut.modalities.cdi.support_search.moves import SHORT_RUN, Candidate, Moves
from napari_phasecut.modalities.cdi.support_search.supports import brightest, closing

_SHRINK = 0.82  # each step shrinks the support to this share of its area
_MARGIN = 1.35  # the final support's area over that of the tightest that passed
_MARGIN_WITH_BEAMSTOP = 1.15  # less behind a large beamstop, where spare room admits artefacts
_BOX_MARGIN = 4  # pixels round the support
# A loose support absorbs most of the systematic error. About this share of its square still shows.
_SHOWS = 0.3
_MOST_RISE = 1.45  # the largest factor by which tightening may raise the score
_LAST_FIT_MAY_COST = 1.15  # a last fit whose misfit rises by more shows that the object was cut
_MANY_SPECKLES = 4  # a beamstop that hides more speckles than this is large
_CALM = RAAR().scheme()


@dataclass(frozen=True)
class Tightened:
    """The tightest fit that passed, on a level of its own, and its area with a margin."""

    level: Level
    fit: Candidate
    area: float
    most_misfit: float  # of the last fit, past which that support cuts the object


def tighten(moves: Moves, loose: Candidate) -> Generator[Step, None, Tightened | None]:
    """Shrink the support of the `loose` fit step by step. None if the data allow no smaller one.

    The prior keeps photon noise out of the support's empty parts. But errors that grow with the
    intensity, such as an uneven detector's, are fitted as a haze round the object. So the support
    shrinks until the held-out pixels have lost more than such errors explain. A mask that is
    already tight is shrunk only if the score improves.

    A loose support also admits modes that diffract wholly behind a beamstop, which no score can
    see. So if a beamstop hides many speckles, the first step is always taken, with less margin,
    and only the last fit in that support is judged.
    """
    allowed, is_hidden = loose.score, False
    if not moves.is_mask_tight(loose):
        is_hidden = moves.hidden_speckles > _MANY_SPECKLES
        doubt = moves.level.systematic_misfit(loose.image, loose.coherence) / math.sqrt(_SHOWS)
        allowed = min(math.hypot(loose.score, doubt), _MOST_RISE * loose.score)
    margin = _MARGIN_WITH_BEAMSTOP if is_hidden else _MARGIN
    loose = (on := moves.smoother).judged(loose.image)
    tight, area = loose, float(loose.area) / _SHRINK
    while moves.budget.left and (below := _SHRINK * area) >= 2:
        box = box_of(brightest(on.brightness(tight.image), area), _BOX_MARGIN)
        narrower = replace(on, level=on.level.narrowed(box))
        image = narrower.level.take(tight.image, on.level)
        image = yield from narrower.anneal(image, _CALM, closing(area, below), SHORT_RUN)
        support = brightest(narrower.brightness(image), below)
        fit = yield from narrower.settle(image, support, rounds=1)
        if fit.score >= allowed:
            if is_hidden and tight is loose:
                return Tightened(narrower.level, fit, margin * below, _MOST_RISE * loose.misfit)
            area *= _SHRINK ** ((allowed - tight.score) / (fit.score - tight.score or 1))
            break
        on, tight, area = narrower, fit, below
    # At the first step, the score owes more to the change of method than to the area.
    if tight is loose or (area >= _SHRINK * loose.area and not is_hidden):
        return None
    return Tightened(on.level, tight, margin * area, _LAST_FIT_MAY_COST * tight.misfit)
