"""From the fit, the half-data reconstructions and any warnings to how far an image is trusted.

It is red if it does not fit, or if its halves differ by more than one limit. It is amber if they
differ by more than a lower one, if it comes with a warning, or if nothing has checked it.
"""

import math
from dataclasses import dataclass, replace

from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.shells import period_in_words
from napari_phasecut.validation.verdict import FAILS, HIGH, LOW, UNSURE, Verdict

# In faint light both halves lose the same detail, so this share of the noise's misfit counts too.
_LOST_IN_NOISE = 0.15


@dataclass(frozen=True)
class Limits:
    """On the difference between the halves."""

    amber: float = 0.15
    red: float = 0.3
    #: The image's error is seldom over so many times that difference.
    per_difference: float = 2.0

    def objection(self, repeat: Repeat, verdict: Verdict) -> str:
        """Why the image is not to be trusted, if it is not."""
        return differs_by(repeat.difference) if repeat.difference > self.red else ""

    def caution(self, repeat: Repeat, verdict: Verdict) -> str:
        """A warning about an image to which there is no objection, or none."""
        apart = max(repeat.difference, repeat.overall)
        loose = math.hypot(apart, _LOST_IN_NOISE * (verdict.noise or 0))
        if loose <= self.amber:
            return ""
        error = self.per_difference * loose
        return (
            f"Independent reconstructions agree only within {apart:.0%}, so the image may be "
            f"{error:.0%} off."
        )


USUAL_LIMITS = Limits()


def differs_by(share: float) -> str:
    return f"an independent reconstruction differs from it by {share:.0%}"


def weighed(
    verdict: Verdict,
    doubts: tuple[str, ...] = (),
    repeat: Repeat | None = None,
    assurance: str = "",
    advice: str = "",
    limits: Limits = USUAL_LIMITS,
) -> tuple[Verdict, tuple[str, ...]]:
    """The verdict with its trust, and all warnings.

    `assurance` says why no halves are needed, if none are, and `advice` what to try if they differ.
    """
    if verdict.level == FAILS:
        verdict = replace(verdict, trust=LOW, reason="it does not fit the data")
        return verdict, (*doubts, " ".join([str(verdict), *verdict.causes]))
    if repeat and (objection := limits.objection(repeat, verdict)):
        verdict = replace(verdict, trust=LOW, reason=objection)
        return verdict, (*doubts, f"{verdict.headline} {advice}")
    if repeat:
        if caution := limits.caution(repeat, verdict):
            doubts += (f"{caution} {advice}",)
        period = period_in_words(repeat.resolution, repeat.spacing)
        assurance = (
            f"independent reconstructions agree within {max(repeat.difference, 0.01):.0%}, "
            f"to a resolution of {period}"
        )
    if doubts:
        return replace(verdict, trust=UNSURE, reason="it comes with a warning"), doubts
    return replace(verdict, trust=HIGH, reason=assurance) if assurance else verdict, ()
