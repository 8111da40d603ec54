"""The two grids of a reconstruction: the camera's pixels with a margin, and a coarse one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.modalities.brightfield.frames import binned

# Coarse pixels on each side, beyond the frames, in which the phase is free. So no edge is periodic.
_MARGIN = 6
# The coarse grid keeps so many pixels along a side, however small the frames are.
_FEWEST = 32
# Radial tables are computed at the first number of radii, and looked up among the second.
_NODES, _ENTRIES = 512, 8192


@dataclass(frozen=True)
class Grid:
    """For frames of `shape`. A coarse pixel is a square of `step` fine ones."""

    shape: Shape
    step: int
    #: No table reaches past this frequency, in cycles per fine pixel.
    highest: float

    @classmethod
    def of(cls, shape: Shape, spot: float, highest: float) -> "Grid":
        """With coarse pixels of about λ/NA, which is `spot` fine ones."""
        step = max(1, min(round(spot), min(shape) // _FEWEST))
        return cls(shape, scipy.fft.prev_fast_len(step, real=True), min(highest, math.sqrt(0.5)))

    @cached_property
    def coarse(self) -> Shape:
        lengths = (math.ceil(length / self.step) + 2 * _MARGIN for length in self.shape)
        return tuple(scipy.fft.next_fast_len(length, real=True) for length in lengths)

    @property
    def fine(self) -> Shape:
        return tuple(length * self.step for length in self.coarse)

    @cached_property
    def axes(self) -> tuple[Array, Array]:
        """The frequencies of a fine spectrum, along rows and along columns."""
        rows, columns = np.fft.fftfreq(self.fine[0]), np.fft.rfftfreq(self.fine[1])
        kept = columns[: np.searchsorted(columns, self.highest) + 1]
        if len(kept) < (needed := self.coarse[1] // 2 + 1):
            kept = columns[:needed]
        return rows[:, None].astype(np.float32), kept.astype(np.float32)

    @cached_property
    def nodes(self) -> Array:
        """The frequencies at which a table is computed. They crowd where it changes fastest."""
        return self.highest * ((np.arange(_NODES) + 0.1) / (_NODES - 0.9)) ** 2

    @cached_property
    def _entries(self) -> Array:
        rows, columns = self.axes
        place = np.sqrt(np.sqrt(rows**2 + columns**2) / np.float32(self.highest))
        return np.minimum(place * _ENTRIES + 0.5, _ENTRIES).astype(np.intp)

    @cached_property
    def _coarse_entries(self) -> Array:
        return self.cropped(self._entries)

    def radial(self, table: Array, *, coarse: bool = False) -> Array:
        """A function that is given at the `nodes`, over a spectrum. It is 0 past the last."""
        fine = np.interp(np.arange(_ENTRIES) / _ENTRIES, np.sqrt(self.nodes / self.highest), table)
        entries = self._coarse_entries if coarse else self._entries
        return np.append(fine, 0).astype(np.float32).take(entries)

    def spectrum(self, image: Array) -> Array:
        """Of a fine image, without the columns that lie beyond the highest frequency."""
        lines = scipy.fft.rfft(image, self.fine[1], norm="forward")[:, : len(self.axes[1])]
        return scipy.fft.fft(lines, self.fine[0], axis=0, norm="forward", overwrite_x=True)

    def image(self, spectrum: Array) -> Array:
        lines = scipy.fft.ifft(spectrum, axis=0, norm="forward")[: self.shape[0]]
        return scipy.fft.irfft(lines, self.fine[1], norm="forward")[:, : self.shape[1]]

    @cached_property
    def _coarse_rows(self) -> Array:
        return np.rint(np.fft.fftfreq(self.coarse[0]) * self.coarse[0]).astype(int)

    def cropped(self, spectrum: Array) -> Array:
        """The part of a fine spectrum that the coarse grid holds."""
        return spectrum[self._coarse_rows, : self.coarse[1] // 2 + 1]

    @cached_property
    def coarse_axes(self) -> tuple[Array, Array]:
        """As `axes`, and also in cycles per fine pixel."""
        rows, columns = self.axes
        return rows[self._coarse_rows], columns[: self.coarse[1] // 2 + 1]

    @cached_property
    def smoothing(self) -> Array:
        """What is left of each frequency in a coarse image: a Hann window, which hardly rings."""
        return np.cos(np.pi * np.minimum(np.hypot(*self.coarse_axes) * self.step, 0.5)) ** 2

    @cached_property
    def _centring(self) -> Array:
        """Puts a coarse pixel's value at the middle of its square."""
        return np.exp(np.complex64(1j * np.pi * (self.step - 1)) * sum(self.coarse_axes))

    def coarsened(self, spectrum: Array) -> Array:
        """The smoothed coarse image of a fine spectrum."""
        kept = self.cropped(spectrum) * self.smoothing * self._centring
        return scipy.fft.irfft2(kept, self.coarse, norm="forward")

    def with_coarse(self, spectrum: Array, image: Array) -> Array:
        """Put a coarse image in the place of what `coarsened` gives. `spectrum` is changed."""
        low = scipy.fft.rfft2(image, norm="forward") / self._centring * (self.smoothing > 1e-6)
        part = self.cropped(spectrum) * (1 - self.smoothing) + low
        spectrum[self._coarse_rows, : part.shape[1]] = part
        return spectrum

    def coarse_means(self, image: Array) -> Array:
        """A fine image's mean in each coarse pixel, with 0 in the margin."""
        means = binned(image, self.step)
        return np.pad(means, [(0, n - m) for n, m in zip(self.coarse, means.shape, strict=True)])

    def ramp(self, shift: Array) -> Array:
        """The factor on a spectrum that moves its image by `shift` pixels."""
        rows, columns = (
            np.exp(np.complex64(-2j * np.pi * one) * axis)
            for one, axis in zip(shift, self.axes, strict=True)
        )
        return rows * columns
