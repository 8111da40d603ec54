"""The phase retrieval transfer function: how well independent starts agree at each frequency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.measurements import format_spacing
from napari_phasecut.model.modality import Data
from napari_phasecut.model.operator import unit_phases

THRESHOLD = 1 / math.e
_NYQUIST = 0.5
_MOST_SHELLS = 64


@dataclass(frozen=True, eq=False)
class PRTF:
    """|mean of the starts' phases| over shells of `frequency`, in cycles per object pixel.

    Where the pixel's size differs by axis, the shells are spheres in physical frequency, and the
    pixel is the largest. `chance` is what as many random phases would give: few starts always
    seem to agree a little.
    """

    frequency: Array
    transfer: Array
    chance: float

    @property
    def threshold(self) -> float:
        """1/e of the way from chance to full agreement."""
        return self.chance + THRESHOLD * (1 - self.chance)

    @property
    def resolution(self) -> float:
        """The full period, in object pixels, at which the curve first falls below `threshold`."""
        below = np.flatnonzero(self.transfer < self.threshold)
        return 1 / (float(self.frequency[below[0]]) if len(below) else _NYQUIST)


def prtf(aligned: Sequence[Array], data: Data) -> PRTF:
    """Of images that are already aligned, over the valid pixels."""
    grids = np.meshgrid(*_frequencies(data), indexing="ij", sparse=True)
    shells = int(np.clip(max(data.patterns_shape[1:]) // 4, 1, _MOST_SHELLS))
    shell = (np.sqrt(sum(grid**2 for grid in grids)) * shells / _NYQUIST).astype(np.intp)
    sums, counts = np.zeros(shells), np.zeros(shells)
    for index, fields in enumerate(zip(*map(data.fields, aligned), strict=True)):
        phases = sum(map(unit_phases, fields))
        used = (shell < shells) & (True if data.valid is None else data.valid[index])
        sums += np.bincount(shell[used], np.abs(phases)[used] / len(aligned), shells)
        counts += np.bincount(shell[used], minlength=shells)
    seen = counts > 0
    centres = (np.arange(shells) + 0.5) * _NYQUIST / shells
    # The mean length of a random walk of n unit steps is about sqrt(πn)/2.
    chance = math.sqrt(math.pi / len(aligned)) / 2
    return PRTF(centres[seen], sums[seen] / counts[seen], chance)


def _frequencies(data: Data) -> list[Array]:
    """For each axis, in cycles per largest pixel."""
    spacing = data.spacing or (1.0,) * len(data.patterns_shape[1:])
    # Along an axis of unknown scale, only frequency 0 can be put into a shell.
    return [
        np.fft.fftfreq(length, size / max(spacing)) if size else np.sign(np.arange(length))
        for length, size in zip(data.patterns_shape[1:], spacing, strict=True)
    ]


def resolution_in_words(curve: PRTF, data: Data) -> str:
    words = f"{curve.resolution:.3g} pixels"
    if data.spacing:
        words += f" ({format_spacing([curve.resolution * max(data.spacing)])})"
        words += "" if all(data.spacing) else " in the detector's plane"
    return words
