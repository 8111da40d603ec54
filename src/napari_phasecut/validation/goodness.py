"""The test of the fit: how much of the object's contrast the residual holds beyond the noise.

For each frame a modality measures three energies, as sums of squares: the residual's, the noise's,
and that of the contrast which the object gives the frame. The fit then *misses* the share

    (residual − noise − margin) / contrast.

It fits to the noise if that share is negligible, and fails if it is large.

Only the measuring differs by modality, and it must. A pattern's noise is told from its speckle by
a filter whose leak is measured on the model. The frames of a scan or an LED array need not be
oversampled, so their residual's finest ripple is all taken as noise. A bead's planes are mostly
dark, and there the camera's own noise is read off directly.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.validation.verdict import FAILS, FITS, UNEXPLAINED, Verdict


@dataclass(frozen=True, kw_only=True)
class GoodnessOfFit:
    """A subclass measures the energies, and sets the two limits on the share that is missed.

    Attributes
    ----------
    squares : ndarray, shape (frames,)
        The energy of the residual.
    noise : ndarray, shape (frames,)
        The part of it that noise explains. NaN where that cannot be told.
    contrast : ndarray, shape (frames,)
        What a guess with no object would leave, beyond the noise.
    margins : ndarray, shape (frames,)
        By how much the estimate of the noise may be too low.
    """

    squares: Array
    noise: Array
    contrast: Array
    margins: Array

    #: Up to this share missed, the image fits to the noise.
    negligible: ClassVar[float] = 0.0
    #: Above this share missed, it does not fit.
    lost: ClassVar[float]

    @property
    def knows_noise(self) -> bool:
        return not np.isnan(self.noise).any()

    @property
    def margin(self) -> float:
        """That of all frames together, whose estimates may all err the same way."""
        return float(self.margins.sum())

    @property
    def excess(self) -> float:
        """The energy that is surely not noise."""
        return max(float(self.squares.sum() - np.nansum(self.noise) - self.margin), 0.0)

    @property
    def missed(self) -> float:
        """The share of the contrast that the fit misses: 0 if none, and 1 if it is of no use."""
        excess = self.excess
        return excess and excess / max(excess, float(self.contrast.sum()))

    @property
    def missed_by_frame(self) -> Array:
        excess = np.maximum(self.squares - np.nan_to_num(self.noise) - self.margins, 0)
        return excess / np.maximum(np.maximum(excess, self.contrast), np.finfo(float).tiny)

    @property
    def is_noise(self) -> bool:
        return self.missed <= self.negligible

    @property
    def is_lost(self) -> bool:
        return self.missed > self.lost

    @property
    def level(self) -> str:
        """As in a `Verdict`."""
        if not self.knows_noise:
            return UNEXPLAINED
        return FAILS if self.is_lost else FITS if self.is_noise else UNEXPLAINED

    def noise_in(self, misfit: float) -> float:
        """The part of this residual's `misfit` that noise alone would give."""
        total = self.squares.sum()
        return misfit * math.sqrt(self.noise.sum() / total) if total else 0.0

    def verdict(self, misfit: float, causes: tuple[str, ...] = ()) -> Verdict:
        """With the `causes` of what is left, unless that is only noise."""
        noise = self.noise_in(misfit) if self.knows_noise else None
        return Verdict(self.level, misfit, noise, () if self.level == FITS else causes)
