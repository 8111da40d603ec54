"""How well a scan or an LED array is fitted, and what is left unexplained."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.validation.goodness import GoodnessOfFit
from napari_phasecut.validation.noise import clear_of_gaps, ripple_of
from napari_phasecut.validation.verdict import FAILS, Verdict

# The share of the median frame's contrast that a fit may miss.
_LOST_IN_MEDIAN = 0.3
# The noise's estimate is not exact, so a residual this share above it still counts as noise.
_NOISE_MARGIN = 0.2
#: The share of all that the object adds which a fit may miss with no warning. Sound simulated data
#: leave up to about half of it, and an image that misses more is often a fifth off.
MATTERS = 0.05
# From these shares on, what is left is called bands or a glow. Speckle has about half of each.
_BANDED = 0.4
_SMOOTH = 0.25
_BLUR = 4.0  # σ in pixels of the blur that a glow survives

#: Each frame as amplitudes: seen, modelled, and as if there were no object.
Frames = Iterable[tuple[Array, Array, Array]]


@dataclass(frozen=True, kw_only=True)
class PatchResidual(GoodnessOfFit):
    """What a fit leaves over, as a sum of squared amplitudes for each frame.

    Noise is the finest ripple of the residual, since what a wrong model leaves is smooth.
    """

    blind: Array  # what the best guess with no object leaves
    banded: Array  # the part of `squares` that is the same along whole rows, or whole columns
    smooth: Array  # the part that survives a blur

    lost: ClassVar[float] = MATTERS

    @classmethod
    def of(cls, frames: Frames) -> "PatchResidual":
        squares, noise, blind, banded, smooth = np.array([_squares(*one) for one in frames]).T
        return cls(
            squares=squares,
            noise=noise,
            contrast=np.maximum(blind, squares) - noise,
            margins=_NOISE_MARGIN * noise,
            blind=blind,
            banded=banded,
            smooth=smooth,
        )

    @property
    def beyond_noise(self) -> Array:
        """Each frame's residual less its noise, with no margin."""
        return self.squares - self.noise

    @property
    def shares(self) -> Array:
        """That as a share of the frame's contrast."""
        return self.beyond_noise / np.maximum(self.contrast, 1e-30)

    @property
    def cause(self) -> str:
        """What the form of the residual suggests, if it suggests anything."""
        if self.is_noise:
            return ""
        # Each frame counts alike, since stray light shows only in the faint ones.
        weights = 1 / np.maximum(self.squares, 1e-30)
        excess = weights @ self.beyond_noise
        if weights @ self.banded > _BANDED * excess:
            return (
                "What is left runs in bands across the frames, as a rolling shutter gives under "
                "flickering light. Use steady light, or a longer exposure."
            )
        if weights @ self.smooth > _SMOOTH * excess:
            return (
                "What is left is a smooth glow that changes from frame to frame, as stray or "
                "uneven light gives. Shield the camera, or subtract frames taken with no sample."
            )
        return ""

    @property
    def is_telling(self) -> Array:
        """Where the object adds more than the noise does, or as much as it adds to any frame."""
        added = self.blind - self.noise
        return added >= np.minimum(self.noise, added.max())

    @property
    def usual_share(self) -> float:
        """The median, so that one frame which is at fault does not fail all."""
        return float(np.median(self.shares[self.is_telling]))

    @property
    def is_lost(self) -> bool:
        """Whether the fit fails, both over all frames and in the median one.

        The median alone would not do: missing faint, coarsely digitised frames costs little.
        """
        return super().is_lost and self.usual_share > _LOST_IN_MEDIAN

    @property
    def could_matter(self) -> bool:
        return self.missed > MATTERS or (not self.is_noise and self.usual_share > _LOST_IN_MEDIAN)

    def advised(self, misfit: float, advice: str) -> Verdict:
        """The verdict, with a cause if what is left could matter to the image.

        `advice` is for a residual whose form suggests nothing.
        """
        cause = (
            f"Beyond the noise, the fit misses {self.missed:.0%} of all the frames' contrast, and "
            f"{self.usual_share:.0%} in the median frame. {self.cause or advice}"
        )
        return self.verdict(misfit, (cause,) if self.could_matter else ())


def causes_as_warnings(verdict: Verdict) -> tuple[str, ...]:
    """Those of a verdict that fails become a warning anyway."""
    return verdict.causes * (verdict.level != FAILS)


def noise_variance(frame: Array) -> float:
    """From the finest ripple of its valid pixels. One colour of a mosaic has every other one."""
    parts = (frame[row::2, column::2] for row, column in product((0, 1), repeat=2))
    for part in (frame, *parts):
        is_valid = np.isfinite(part)
        if (clear := is_valid if is_valid.all() else clear_of_gaps(is_valid)).any():
            return float(np.mean(ripple_of(np.where(is_valid, part, 0))[clear] ** 2))
    return 0.0


def _squares(seen: Array, model: Array, plain: Array) -> tuple[float, ...]:
    """One frame's numbers for a `PatchResidual`."""
    valid = np.isfinite(seen)
    left, share = np.where(valid, seen - model, 0), valid.mean() or 1
    total = float(np.sum(left**2))
    banded = max(np.mean(left.mean(axis) ** 2) * left.size for axis in (0, 1)) / share
    smooth = np.sum(scipy.ndimage.gaussian_filter(left, _BLUR) ** 2) / share
    noise = min(total, noise_variance(seen - model) * valid.sum())
    seen, plain = seen[valid].astype(float), plain[valid].astype(float)
    blind = float(seen @ seen - (seen @ plain) ** 2 / (plain @ plain or 1))
    return total, noise, blind, banded, smooth
