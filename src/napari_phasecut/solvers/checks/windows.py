"""How well a scan or an LED array is fitted, and what is left unexplained."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.checks.residual import NOISE_MARGIN, clear_of_gaps, ripple_of
from napari_phasecut.solvers.result import FAILS, FITS, UNEXPLAINED, Verdict

# Of what tells one frame from another, the share that a fit may miss; and of the noise, the share
# that may be left beside it.
_LOST, _NEGLIGIBLE = 0.3, 0.2

#: Each frame as amplitudes: seen, modelled, and as if there were no object.
Frames = Iterable[tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Leftover:
    """What a fit leaves over, as a sum of squared amplitudes for each frame.

    Noise is the finest ripple of the residual, since what a wrong model leaves is smooth.
    """

    squares: Array
    noise: Array
    blind: Array  # what the best guess with no object leaves

    @classmethod
    def of(cls, frames: Frames) -> "Leftover":
        return cls(*np.array([_squares(*frame) for frame in frames]).T)

    @property
    def shares(self) -> Array:
        """Of what the object adds to each frame, the part that the fit misses."""
        added = np.maximum(self.blind, self.squares) - self.noise
        return (self.squares - self.noise) / np.maximum(added, 1e-30)

    @property
    def is_telling(self) -> Array:
        """Where the object adds more than the noise does, or as much as it adds to any frame."""
        added = self.blind - self.noise
        return added >= np.minimum(self.noise, added.max())


def verdict(misfit: float, frames: Frames, advice: str) -> Verdict:
    """From a sample of the frames."""
    leftover = Leftover.of(frames)
    total, noise = leftover.squares.sum(), leftover.noise.sum()
    level = misfit * math.sqrt(noise / total) if total else 0.0
    if total - noise <= _NEGLIGIBLE * noise:
        return Verdict(FITS, misfit, level)
    # The median, so that one frame which is at fault does not fail all.
    if (missed := np.median(leftover.shares[leftover.is_telling])) <= _LOST:
        return Verdict(UNEXPLAINED, misfit, level)
    cause = f"In most frames it misses {missed:.0%} or more of what the object adds. {advice}"
    return Verdict(FAILS, misfit, level, (cause,))


def unavoidable(verdict: Verdict) -> float:
    """The misfit from the data's own faults: taken as two thirds of what noise cannot explain."""
    noise = verdict.noise or verdict.misfit
    return 2 / 3 * math.sqrt(max(verdict.misfit**2 - NOISE_MARGIN * noise**2, 0))


def noise_variance(frame: Array) -> float:
    """From the finest ripple of its valid pixels. One colour of a mosaic has every other one."""
    parts = (frame[row::2, column::2] for row, column in product((0, 1), repeat=2))
    for part in (frame, *parts):
        is_valid = np.isfinite(part)
        if (clear := is_valid if is_valid.all() else clear_of_gaps(is_valid)).any():
            return float(np.mean(ripple_of(np.where(is_valid, part, 0))[clear] ** 2))
    return 0.0


def _squares(seen: Array, model: Array, plain: Array) -> tuple[float, float, float]:
    """Of the residual, of its noise, and of what the best multiple of `plain` leaves."""
    valid = np.isfinite(seen)
    total = float(np.nansum((seen - model) ** 2))
    noise = min(total, noise_variance(seen - model) * valid.sum())
    seen, plain = seen[valid].astype(float), plain[valid].astype(float)
    return total, noise, float(seen @ seen - (seen @ plain) ** 2 / (plain @ plain or 1))
