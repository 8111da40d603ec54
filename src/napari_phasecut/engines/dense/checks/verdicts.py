"""By how much the half-data reconstructions of dense patterns may differ."""

from napari_phasecut.validation.trust import USUAL_LIMITS, Limits

# Two fits under one prior share much of their error, so they may differ only by this.
_LEAST_LIMIT = 0.22
# Faults of the data scatter the fits of even a good image, so the limit rises with their misfit.
_PER_MISFIT = 5.5
#: It rises up to the distance between two images that are each a third off.
HIGHEST_LIMIT = 0.45


def limits_under(faults: float) -> Limits:
    """`faults` is the misfit from flaws of the data that no wrong image can feign."""
    allowed = _PER_MISFIT * faults
    return Limits(max(allowed, USUAL_LIMITS.amber), min(max(allowed, _LEAST_LIMIT), HIGHEST_LIMIT))
