"""From the fit, the repeat and the other doubts to how far an image can be trusted."""

import math
from dataclasses import replace

from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.shells import period_in_words
from napari_phasecut.validation.verdict import FAILS, HIGH, LOW, UNSURE, Verdict

# An image repeats if its doubt is under a limit. Two fits under one prior share much of their
# error, so that limit is low. Faults of the data scatter the fits of even a good image, so it
# rises with them, up to the distance between two images that are each a third off.
_LEAST, _PER_MISFIT, _MOST = 0.22, 5.5, 0.45
# The difference of a field's halves is its own noise within its resolution, and needs no margin.
_OF_A_FIELD = 0.3
# With no other starts to weigh it against, a difference of this much can hide twice the error.
# In faint light both halves lose the same detail, so a share of the noise's misfit is added to it.
_LOOSE, _LOST_IN_NOISE = 0.15, 0.15
# An image moves only part of the way to where half of the photons would have put it.
_PER_SWAY = 5
# An image is further off than its pattern, whose phases go unseen.
_PER_UNEXPLAINED = 1.5


def weighed(
    verdict: Verdict,
    doubts: tuple[str, ...] = (),
    repeat: Repeat | None = None,
    assurance: str = "",
    advice: str = "",
    unavoidable: float = 0,
) -> tuple[Verdict, tuple[str, ...]]:
    """The verdict with its trust, and all warnings.

    `assurance` says why no repeat is needed, if none is, and `advice` what to try if one differs.
    `unavoidable` is the misfit from faults of the data that no wrong image can feign.
    """
    if verdict.level == FAILS:
        verdict = replace(verdict, trust=LOW, reason="the data speak against it")
        return verdict, (*doubts, " ".join([str(verdict), *verdict.causes]))
    if repeat and (objection := _against(repeat, verdict, unavoidable)):
        reason, differs = objection
        verdict = replace(verdict, trust=LOW, reason=reason)
        words = verdict.headline, *["The image does not repeat."] * differs, advice
        return verdict, (*doubts, " ".join(words))
    if repeat:
        apart = max(repeat.difference, repeat.overall)
        loose = math.hypot(apart, _LOST_IN_NOISE * (verdict.noise or 0))
        if repeat.spread is None and loose > max(_PER_MISFIT * unavoidable, _LOOSE):
            doubts += (
                f"The image repeats only within {apart:.0%}, and may be "
                f"{2 * loose:.0%} off. {advice}",
            )
        period = period_in_words(repeat.resolution, repeat.spacing)
        assurance = (
            f"it repeats within {max(repeat.difference, 0.01):.0%}, to a resolution of {period}"
        )
    if doubts:
        return replace(verdict, trust=UNSURE, reason="it comes with a warning"), doubts
    return replace(verdict, trust=HIGH, reason=assurance) if assurance else verdict, ()


def _doubt(repeat: Repeat, drift: float) -> float:
    """The geometric mean of three measures, since each alone errs.

    The next best start may share the best one's mistake, or have one of its own. An image that
    sways little is held firmly by the data, but so is any deep minimum, which bounds what that
    counts for. None shows the `drift` behind a beamstop, so half of it is added to each.
    """
    if repeat.spread is None or repeat.difference > _MOST:
        return repeat.difference
    sway = max(_PER_SWAY * repeat.sway, math.sqrt(repeat.difference * repeat.spread) / 2)
    return math.cbrt(math.prod(x + drift / 2 for x in (repeat.difference, repeat.spread, sway)))


def _against(repeat: Repeat, verdict: Verdict, unavoidable: float) -> tuple[str, bool] | None:
    """A reason for distrust, and whether the repeat alone gives it.

    Starts on one pattern can share an error, which is at least the misfit that it leaves.
    """
    limit, shared = min(max(_PER_MISFIT * unavoidable, _LEAST), _MOST), 0.0
    limit = _OF_A_FIELD if repeat.overall else limit
    if repeat.spread is not None and verdict.noise:
        shared = math.sqrt(max(verdict.misfit**2 - verdict.noise**2 - unavoidable**2, 0))
    alone, drifted = (_doubt(repeat, x) for x in (0, repeat.drift))
    if math.hypot(drifted, _PER_UNEXPLAINED * shared) <= limit:
        return None
    if alone <= limit < drifted:
        return "the data hold too loosely what the beamstop hides", False
    apart = max(repeat.difference, repeat.spread or 0)
    reason = f"an independent reconstruction differs from it by {apart:.0%}"
    if alone > limit:
        return reason, True
    return f"{reason}, and it misses {shared:.0%} of the pattern beyond the noise", False
