"""From the fit, the repeat and the other doubts to how far an image can be trusted."""

import math
from dataclasses import replace

from napari_phasecut.model.agreement.resolution import MOST_DOUBT, Repeat, doubt
from napari_phasecut.model.agreement.shells import period_in_words
from napari_phasecut.solvers.result import FAILS, HIGH, LOW, UNSURE, Verdict

# An image repeats if its doubt is under a limit. Two fits under one prior share much of their
# error, so that limit is low. Faults of the data scatter the fits of even a good image, so it
# rises with them.
_LEAST, _PER_MISFIT = 0.21, 5.5
# With no other starts to weigh it against, a difference of this much can hide twice the error.
_LOOSE = 0.15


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
    `unavoidable` is the misfit from the data's own faults.
    """
    if verdict.level == FAILS:
        verdict = replace(verdict, trust=LOW, reason="the data speak against it")
        return verdict, (*doubts, " ".join([str(verdict), *verdict.causes]))
    limit = min(max(_PER_MISFIT * unavoidable, _LEAST), MOST_DOUBT)
    if repeat and (reason := _against(repeat, verdict, unavoidable, limit)):
        verdict = replace(verdict, trust=LOW, reason=reason)
        return verdict, (*doubts, f"{verdict.headline} The image does not repeat. {advice}")
    if repeat:
        if repeat.spread is None and repeat.difference > max(_PER_MISFIT * unavoidable, _LOOSE):
            doubts += (
                f"The image repeats only within {repeat.difference:.0%}, and may be twice as far "
                f"off. {advice}",
            )
        period = period_in_words(repeat.resolution, repeat.spacing)
        assurance = (
            f"it repeats within {max(repeat.difference, 0.01):.0%}, to a resolution of {period}"
        )
    if doubts:
        return replace(verdict, trust=UNSURE, reason="it comes with a warning"), doubts
    return replace(verdict, trust=HIGH, reason=assurance) if assurance else verdict, ()


def _against(repeat: Repeat, verdict: Verdict, unavoidable: float, limit: float) -> str | None:
    """Starts on one pattern can share an error, which is at least the misfit that it leaves."""
    shared = 0.0
    if repeat.spread is not None and verdict.noise:
        shared = math.sqrt(max(verdict.misfit**2 - verdict.noise**2 - unavoidable**2, 0))
    alone, drifted = (doubt(repeat.difference, repeat.spread, x) for x in (0, repeat.drift))
    if math.hypot(drifted, shared) <= limit:
        return None
    if alone <= limit < drifted:
        return "the data hold too loosely what the beamstop hides"
    apart = max(repeat.difference, repeat.spread or 0)
    reason = f"an independent reconstruction differs from it by {apart:.0%}"
    if alone > limit:
        return reason
    return f"{reason}, and it misses {shared:.0%} of the pattern beyond the noise"
