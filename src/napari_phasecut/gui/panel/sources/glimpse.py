"""A quick look at a stack of unknown kind, from which each job guesses whether it is its own."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array

_FRAMES = 11  # odd, so that the middle frame is among them
_LONGEST_SIDE = 2048  # pixels that are read about the middle of a frame
# Transmitted light fills a frame to about half of its peak, and spots on a dark ground to a tenth.
_FILLED = 0.25


@dataclass(frozen=True, eq=False)
class Glimpse:
    """Figures of a few frames, spread evenly from the first to the last.

    Attributes
    ----------
    shape : tuple of int
        The whole stack's. Its frames are the last two axes.
    means, medians, peaks : ndarray, shape (frames,)
        Of each frame's values. A single hot pixel is no peak.
    """

    shape: tuple[int, ...]
    means: Array
    medians: Array
    peaks: Array

    @classmethod
    def of(cls, stack: Any, *, is_rgb: bool = False) -> "Glimpse":
        """`stack` may be lazy. Of a colour stack, the green is taken."""
        shape = tuple(stack.shape[: -1 if is_rgb else None])
        middle = [
            slice(max(n - _LONGEST_SIDE, 0) // 2, (n + _LONGEST_SIDE) // 2) for n in shape[-2:]
        ]
        figures = []
        for number in np.unique(np.linspace(0, math.prod(shape[:-2]) - 1, _FRAMES).round()):
            index = map(int, np.unravel_index(int(number), shape[:-2]))
            frame = np.asarray(stack[(*index, *middle, *[1] * is_rgb)])
            if frame.dtype.kind == "u" and frame.itemsize > 1:  # Detectors mark their gaps so.
                frame = np.where(frame == np.iinfo(frame.dtype).max, 0, frame)
            frame = np.nan_to_num(frame.astype(np.float32), posinf=0).clip(0)
            peak = np.minimum(frame[:, 1:], frame[:, :-1]).max(initial=0)
            figures.append((frame.mean(), np.median(frame[::4, ::4]), peak))
        return cls(shape, *np.transpose(figures))

    @property
    def count(self) -> int:
        """Of all frames."""
        return math.prod(self.shape[:-2])

    @property
    def is_filled(self) -> bool:
        """Whether light fills the brightest frame, rather than lying in spots on a dark ground."""
        brightest = self.means.argmax()
        return bool(self.medians[brightest] > _FILLED * self.peaks[brightest])

    @property
    def brightness_ratio(self) -> float:
        """The brightest frame's mean over the dimmest's."""
        return _ratio(self.means)

    @property
    def peak_ratio(self) -> float:
        """The highest peak over the lowest, each above its frame's median."""
        return _ratio(self.peaks - self.medians)


def _ratio(values: Array) -> float:
    low, high = float(values.min()), float(values.max())
    return high / low if low > 0 else math.inf if high > 0 else 1.0
