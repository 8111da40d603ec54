"""What each fault of an instrument does to the masks and to the patterns."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.instrument import Instrument
from napari_phasecut.model.operator import MaskedFourier

# A mask is continued by its edge for so many pixels, so that a shift wraps nothing round.
_MARGIN = 4


def opacity(masks: Array) -> Array:
    """What a leak of 1 adds. A pixel that no mask lights is outside the support, and stays dark."""
    size = np.abs(masks)
    return (size.max() - size) * masks.any(axis=0)


class Displacement:
    """Moves a mask by any fraction of a pixel, as a phase ramp on its spectrum."""

    def __init__(self, shape: Shape, reach: float = 0) -> None:
        self._shape, self._margin = shape, _MARGIN * (1 + int(min(reach, max(shape)) / _MARGIN))
        self._lengths = [scipy.fft.next_fast_len(length + 2 * self._margin) for length in shape]
        self._rates = [-2j * np.pi * np.fft.fftfreq(length) for length in self._lengths]
        self._window = tuple(slice(self._margin, self._margin + length) for length in shape)

    def spectrum(self, mask: Array) -> Array:
        return scipy.fft.fftn(np.pad(mask, self._padding(), mode="edge"))

    def moved(self, spectrum: Array, shift: Array, *, along: int | None = None) -> Array:
        """The mask at `shift`, complex. With `along`, its derivative by that axis's shift."""
        ramp = reduce(np.multiply.outer, self._factors(shift, along, spectrum.dtype))
        return scipy.fft.ifftn(spectrum * ramp, overwrite_x=True)[self._window]

    def slopes(
        self, spectrum: Array, other: Array, shift: Array, pull: Array
    ) -> tuple[list[float], float]:
        """The slopes of Re⟨pull, moved mask⟩ by each shift, and by adding `other` to `spectrum`."""
        padded = np.zeros(self._lengths, pull.dtype)
        padded[self._window] = pull
        pulled = scipy.fft.fftn(padded).conj()

        def summed(cross: Array, along: int | None) -> float:
            for factor in reversed(self._factors(shift, along, cross.dtype)):
                cross = np.einsum("...i,i", cross, factor)
            return float(cross.real) / pulled.size

        own = spectrum * pulled
        return [summed(own, axis) for axis in range(len(shift))], summed(other * pulled, None)

    def _padding(self) -> list[tuple[int, int]]:
        return [
            (self._margin, padded - length - self._margin)
            for padded, length in zip(self._lengths, self._shape, strict=True)
        ]

    def _factors(self, shift: Array, along: int | None, dtype: np.dtype) -> list[Array]:
        factors = []
        for axis, (rate, step) in enumerate(zip(self._rates, shift, strict=True)):
            factor, length = np.exp(rate * step) * (rate if axis == along else 1), len(rate)
            if length % 2 == 0:  # the highest frequency is its own mirror, and must stay real
                factor[length // 2] = factor[length // 2].real
            factors.append(factor.astype(dtype))
        return factors


def actual_masks(masks: Array, instrument: Instrument) -> Array:
    """The nominal masks as the instrument has them: leaking and displaced."""
    if leak := float(instrument.numbers("mask_leak", masks.shape)):
        masks = masks + leak * opacity(masks)
    shifts = instrument.numbers("mask_shifts", masks.shape)
    if not shifts.any():
        return masks
    mover = Displacement(masks.shape[1:], np.abs(shifts).max())
    moved = np.stack(
        [mover.moved(mover.spectrum(m), shift) for m, shift in zip(masks, shifts, strict=True)]
    )
    return (moved if np.iscomplexobj(masks) else moved.real) * masks.any(axis=0)


def blur_taps(variance: float) -> tuple[Array, Array]:
    """A sampled Gaussian whose own variance is `variance`, and its derivative by that.

    The usual kernel of a given σ has too little variance below half a pixel, and none of the
    slope at 0 that a fit needs to get away from there.
    """
    if variance < 1e-6:
        slope = np.array([0.5, -1, 0.5])
        return np.array([0, 1, 0]) + variance * slope, slope
    reach = math.ceil(4.5 * math.sqrt(variance)) + 1
    squares = np.arange(-reach, reach + 1.0) ** 2
    decay = min(1 / (2 * variance), math.log(2 / variance + 2))
    for _ in range(50):
        taps = np.exp(-decay * squares)
        taps /= taps.sum()
        mean = taps @ squares
        spread = taps @ (squares - mean) ** 2
        if abs(mean - variance) < 1e-13 * variance:
            break
        decay += math.log(mean / variance) * mean / spread
    return taps, taps * (squares - mean) / spread


def intensities(
    image: Array, masks: Array, detector_shape: Shape, instrument: Instrument
) -> Iterator[Array]:
    """Each pattern in turn, as the instrument records it before noise."""
    operator = MaskedFourier(actual_masks(masks, instrument), detector_shape)
    gains, backgrounds, blur = (
        instrument.numbers(name, masks.shape) for name in ("gains", "backgrounds", "pattern_blur")
    )
    for index in range(len(masks)):
        pattern = np.abs(operator.pattern(index, image)) ** 2
        for axis in np.flatnonzero(blur):
            taps = blur_taps(blur[axis] ** 2)[0]
            pattern = scipy.ndimage.correlate1d(pattern, taps, axis, mode="wrap")
        pattern *= gains[index]
        pattern += backgrounds[index]
        yield pattern
