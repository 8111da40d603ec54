"""The further evidence that a single pattern needs, whose halves can share a wrong minimum."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from napari_phasecut.core.method import Step
from napari_phasecut.detector import beam
from napari_phasecut.engines.dense.calibration.fit import Fit
from napari_phasecut.engines.dense.calibration.halves import DenseHalves
from napari_phasecut.engines.dense.checks.residual import Residual
from napari_phasecut.engines.dense.checks.verdicts import HIGHEST_LIMIT, limits_under
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.method import DenseMethod
from napari_phasecut.modalities.cdi import beamstop
from napari_phasecut.modalities.cdi.shrinkwrap import SearchOutcome
from napari_phasecut.modalities.cdi.support_search.evidence import hidden_speckles
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.trust import Limits, differs_by
from napari_phasecut.validation.verdict import Verdict

# An image moves only part of the way to where half of the photons would have put it.
_PER_SWAY = 5
# An image is further off than its pattern, whose phases go unseen.
_PER_UNEXPLAINED = 1.5
# A jump of the beam spoils an image from this share of the norm on.
_HARMFUL_JUMP = 0.15


class PatternResidual(Residual):
    # With no masks to hold it, even a good image misses more. See benchmarks/verdicts.py.
    lost: ClassVar[float] = 0.14

    @property
    def is_lost(self) -> bool:
        """A measured pattern is never quite symmetric, and its symmetric part can still serve."""
        return self.missed * (1 - self.asymmetry) > self.lost


@dataclass(frozen=True, eq=False)
class PatternRepeat(Repeat):
    """A single pattern's `Repeat`, with three more distances, each over the image's norm.

    Attributes
    ----------
    spread : float or None
        From the image to the other starts that fitted about as well. None without a search.
    sway : float
        The sensitivity to noise: between two fits that go on from the image, one on all photons
        and one on half of them.
    drift : float
        The sensitivity to the beamstop: how far the image moves when another prior fills in what
        the beamstop hides.
    """

    spread: float | None = None
    sway: float = 0.0
    drift: float = 0.0


class PatternHalves(DenseHalves):
    def __init__(self, fit: Fit, method: DenseMethod) -> None:
        super().__init__(fit, method, deblurs=fit.outcome.runner_up is None)

    def run(self) -> Generator[Step, None, PatternRepeat]:
        found = yield from super().run()
        problem, outcome = self._fit.problem, self._fit.outcome
        spread = outcome.spread if isinstance(outcome, SearchOutcome) else None
        sway = drift = 0.0
        if spread is not None and outcome.image.any():
            if self.is_split:
                # A fit that was stopped early moves on even with all of the photons.
                moved = found.images[0] - (yield from self.reconstruct(problem.data, 0))
                sway = float(np.linalg.norm(moved) / np.linalg.norm(self.whole))
            if hidden_speckles(problem):
                drift = beamstop.drift(outcome.image, problem.data.valid_or_all[0])
        return PatternRepeat(**vars(found), spread=spread, sway=sway, drift=drift)


@dataclass(frozen=True)
class PatternLimits(Limits):
    """Without a search there are no other starts, and the halves are judged as any others."""

    faults: float = 0.0

    @classmethod
    def under(cls, faults: float) -> "PatternLimits":
        usual = limits_under(faults)
        return cls(usual.amber, usual.red, faults=faults)

    def objection(self, repeat: Repeat, verdict: Verdict) -> str:
        if not isinstance(repeat, PatternRepeat) or repeat.spread is None:
            return super().objection(repeat, verdict)
        # All starts can share an error, which is at least the misfit that it leaves.
        shared = 0.0
        if verdict.noise:
            shared = math.sqrt(max(verdict.misfit**2 - verdict.noise**2 - self.faults**2, 0))
        alone, drifted = (_likely_error(repeat, repeat.spread, x) for x in (0, repeat.drift))
        if math.hypot(drifted, _PER_UNEXPLAINED * shared) <= self.red:
            return ""
        if alone <= self.red < drifted:
            return "it depends too much on a guess of what the beamstop hides"
        reason = differs_by(max(repeat.difference, repeat.spread))
        if alone > self.red:
            return reason
        return f"{reason}, and it misses {shared:.0%} of the pattern beyond the noise"

    def caution(self, repeat: Repeat, verdict: Verdict) -> str:
        has_starts = isinstance(repeat, PatternRepeat) and repeat.spread is not None
        return "" if has_starts else super().caution(repeat, verdict)


def dim_frames(data: Measurements) -> str | None:
    """The light of a rocking curve jumps. An image with ghosts can fit that, as can its halves."""
    if len(data.detector_shape) != 3:
        return None
    frames, valid = data.amplitudes[0], data.valid_or_all[0]
    seen = valid.any(axis=(1, 2))
    shared = valid[seen].all(axis=0)
    totals = np.where(seen, [np.sum(frame[shared] ** 2, dtype=float) for frame in frames], np.nan)
    totals = np.fft.fftshift(totals)
    sizes = np.sqrt(totals)
    for first in beam.jumps(totals)[1]:
        step = abs(np.diff(sizes[first - 2 : first + 2], 3)[0]) / 2
        if step > _HARMFUL_JUMP * math.sqrt(np.nansum(totals)):
            return (
                f"The light jumps at frame {first - len(frames) // 2:+d} from the centre, which "
                "can put ghosts in the image. Give a monitor reading for each frame."
            )
    return None


def _likely_error(repeat: PatternRepeat, spread: float, drift: float) -> float:
    """The geometric mean of three measures, since each alone errs.

    The next best start may share the best one's mistake, or have one of its own. An image that
    sways little is held firmly by the data, but so is any deep minimum, which bounds what that
    counts for. None shows the `drift` behind a beamstop, so half of it is added to each.
    """
    if repeat.difference > HIGHEST_LIMIT:
        return repeat.difference
    sway = max(_PER_SWAY * repeat.sway, math.sqrt(repeat.difference * spread) / 2)
    return math.cbrt(math.prod(x + drift / 2 for x in (repeat.difference, spread, sway)))
