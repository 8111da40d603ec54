"""The further evidence that a single pattern needs, whose halves can share a wrong minimum.

Besides their `difference`, it weighs three numbers of the `Repeat`: how far other good starts lie
from the image (`spread`), how far it moves on half of the photons (`sway`), and how far it moves
when another prior fills in the beamstop (`drift`).
"""

import math
from dataclasses import dataclass

from napari_phasecut.engines.dense.checks.verdicts import HIGHEST_LIMIT, limits_under
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.trust import Limits, Objection, differs_by
from napari_phasecut.validation.verdict import Verdict

# An image moves only part of the way to where half of the photons would have put it.
_PER_SWAY = 5
# An image is further off than its pattern, whose phases go unseen.
_PER_UNEXPLAINED = 1.5


@dataclass(frozen=True)
class PatternLimits(Limits):
    """Without a search there are no other starts, and the halves are judged as any others."""

    faults: float = 0.0

    @classmethod
    def under(cls, faults: float) -> "PatternLimits":
        usual = limits_under(faults)
        return cls(usual.amber, usual.red, faults=faults)

    def objection(self, repeat: Repeat, verdict: Verdict) -> Objection | None:
        if repeat.spread is None:
            return super().objection(repeat, verdict)
        # All starts can share an error, which is at least the misfit that it leaves.
        shared = 0.0
        if verdict.noise:
            shared = math.sqrt(max(verdict.misfit**2 - verdict.noise**2 - self.faults**2, 0))
        alone, drifted = (_likely_error(repeat, repeat.spread, x) for x in (0, repeat.drift))
        if math.hypot(drifted, _PER_UNEXPLAINED * shared) <= self.red:
            return None
        if alone <= self.red < drifted:
            return Objection("the data hold too loosely what the beamstop hides", False)
        reason = differs_by(max(repeat.difference, repeat.spread))
        if alone > self.red:
            return Objection(reason)
        return Objection(
            f"{reason}, and it misses {shared:.0%} of the pattern beyond the noise", False
        )

    def caution(self, repeat: Repeat, verdict: Verdict) -> str:
        return super().caution(repeat, verdict) if repeat.spread is None else ""


def _likely_error(repeat: Repeat, spread: float, drift: float) -> float:
    """The geometric mean of three measures, since each alone errs.

    The next best start may share the best one's mistake, or have one of its own. An image that
    sways little is held firmly by the data, but so is any deep minimum, which bounds what that
    counts for. None shows the `drift` behind a beamstop, so half of it is added to each.
    """
    if repeat.difference > HIGHEST_LIMIT:
        return repeat.difference
    sway = max(_PER_SWAY * repeat.sway, math.sqrt(repeat.difference * spread) / 2)
    return math.cbrt(math.prod(x + drift / 2 for x in (repeat.difference, spread, sway)))
