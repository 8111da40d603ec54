"""The condenser and the sign that all frames share, by a vote so that no bad frame can set them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from napari_phasecut.base.checks import Array
from napari_phasecut.core.driver import retrieve
from napari_phasecut.modalities.brightfield.model import BrightField
from napari_phasecut.modalities.brightfield.series.recording import Setup
from napari_phasecut.validation.verdict import HIGH, LOW, UNSURE

#: So many frames vote, of which one may be bad without a sign of it.
VOTERS = 3
# Once so many have been tried, the vote takes what it has.
_PATIENCE = 9


@dataclass(frozen=True)
class Calibration:
    """What `BrightField.calibrated_like` takes from a run, in values that JSON can hold."""

    condenser_na: float | None
    sign: int
    directions: Sequence[float] | None

    def put_into(self, data: BrightField) -> BrightField:
        directions = None if self.directions is None else tuple(self.directions)
        return replace(data, condenser_na=self.condenser_na, sign=self.sign, directions=directions)

    def agrees_with(self, other: "Calibration") -> bool:
        pairs = zip(self.directions or (), other.directions or (), strict=True)
        return self.sign == other.sign and all(math.cos(a - b) > 0.5 for a, b in pairs)


@dataclass(frozen=True)
class Vote:
    calibration: Calibration
    trust: str
    warnings: tuple[str, ...]


def vote(frames: Array, setup: Setup) -> Vote:
    data = setup.prepare(frames)
    result = retrieve(data, threads=1)
    settled = data.calibrated_like(result)
    assert result.verdict is not None
    found = Calibration(settled.condenser_na, settled.sign, settled.directions)
    return Vote(found, result.verdict.trust, result.warnings)


def is_enough(votes: Sequence[Vote], tried: int) -> bool:
    if tried >= _PATIENCE:
        return any(one.trust != LOW for one in votes)
    return sum(one.trust == HIGH for one in votes) >= VOTERS


def elected(votes: Sequence[Vote]) -> Calibration | None:
    """The majority's sign, and the median condenser of the most trusted in that majority."""
    trusted = [one for one in votes if one.trust == HIGH]
    # The trusted come first, and so win a tie.
    voters = trusted + [one for one in votes if one.trust == UNSURE and len(trusted) < VOTERS]
    if not voters:
        return None
    parties = [[x for x in voters if one.calibration.agrees_with(x.calibration)] for one in voters]
    majority = max(parties, key=len)
    best = [one.calibration for one in majority if one.trust == majority[0].trust]
    return sorted(best, key=lambda one: one.condenser_na or 0)[len(best) // 2]


def spread_out(count: int) -> list[int]:
    """All indices, so that the first few lie far apart: a fault often lasts for some frames."""
    golden = (math.sqrt(5) - 1) / 2
    first = (int((0.5 + golden * turn) % 1 * count) for turn in range(count))
    return list(dict.fromkeys([*first, *range(count)]))
