"""From what a fit leaves over to one of three words."""

from collections.abc import Callable

from napari_phasecut.engines.dense.checks.residual import Residual
from napari_phasecut.validation.trust import USUAL_LIMITS, Limits
from napari_phasecut.validation.verdict import FAILS, FITS, UNEXPLAINED

#: A misfit that needs no closer look.
EXACT = 1e-4
#: The share of the speckle that an image may miss. With masks it is lower, since even a wrong
#: image fits what the patterns have in common. benchmarks/verdicts.py shows what these separate.
LOST_WITH_MASKS, LOST_ALONE = 0.02, 0.14
_NEGLIGIBLE, _SUSPECT = 0.2, 0.008
# Two fits under one prior share much of their error, so they may differ only by the first of these.
# Faults of the data scatter the fits of even a good image, so the limit rises with their misfit,
# up to the distance between two images that are each a third off.
_LEAST_LIMIT, _PER_MISFIT, HIGHEST_LIMIT = 0.22, 5.5, 0.45


def limits_under(faults: float) -> Limits:
    """`faults` is the misfit from flaws of the data that no wrong image can feign."""
    allowed = _PER_MISFIT * faults
    return Limits(max(allowed, USUAL_LIMITS.amber), min(max(allowed, _LEAST_LIMIT), HIGHEST_LIMIT))


def level_of(residual: Residual | None, is_lost: Callable[[Residual], bool]) -> str:
    if residual is None or residual.misfit <= EXACT:
        return FITS
    if not residual.knows_noise:
        return UNEXPLAINED
    if is_lost(residual):
        return FAILS
    is_noise = residual.excess <= _NEGLIGIBLE * residual.noise.sum()
    return FITS if is_noise and not is_suspect(residual) else UNEXPLAINED


def is_suspect(residual: Residual) -> bool:
    """Whether enough of the speckle is missed to look for a mistake."""
    return residual.share > _SUSPECT
