"""The forward model of coded diffraction under an imperfect instrument.

Before noise, pattern s of the object x has the intensity

    m_s = gain_s · (G ∗ |F(J_s∘x)|²) + background_s,
    J_s = shift_s(H ∗ (I_s + leak·(max|I| − |I_s|))).

I_s is the nominal mask and J_s the actual one, which stays 0 where no nominal mask lights the
object. H is a Gaussian of σ = `mask_blur` object pixels. G is one of σ = `pattern_blur` detector
pixels, which wraps round and stands for partial coherence and the detector's spread.

With no fault this is |A x|² of `operator.py` (Fogel, Waldspurger and d'Aspremont, section 3.1).
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.arrays import blur_taps
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.engines.dense.operator import MaskedFourier

# A mask is continued by its edge for so many pixels, so that a shift wraps nothing round.
_MARGIN = 6


def opacity(masks: Array) -> Array:
    """What a leak of 1 adds. A pixel that no mask lights is outside the support, and stays dark."""
    size = np.abs(masks)
    return (size.max() - size) * masks.any(axis=0)


class MaskFilter:
    """Moves a mask by any fraction of a pixel and softens its edges, as factors on its spectrum."""

    def __init__(self, shape: Shape, reach: float = 0) -> None:
        self._shape = shape
        self._margin = _MARGIN * (1 + int(min(reach, max(shape)) / _MARGIN))
        self._lengths = [scipy.fft.next_fast_len(length + 2 * self._margin) for length in shape]
        self._rates = [-2j * np.pi * np.fft.fftfreq(length) for length in self._lengths]
        self._window = tuple(slice(self._margin, self._margin + length) for length in shape)

    def spectrum(self, mask: Array) -> Array:
        padding = [
            (self._margin, padded - length - self._margin)
            for padded, length in zip(self._lengths, self._shape, strict=True)
        ]
        return scipy.fft.fftn(np.pad(mask, padding, mode="edge"))

    def filtered(self, spectrum: Array, shift: Array, variance: float) -> Array:
        """The mask at `shift`, blurred with `variance`, as a complex array."""
        factors = [rows[0] for rows in self._factors(shift, variance, spectrum.dtype)]
        ramp = reduce(np.multiply.outer, factors)
        return scipy.fft.ifftn(spectrum * ramp, overwrite_x=True)[self._window]

    def derivatives(
        self, spectrum: Array, other: Array, shift: Array, variance: float, gradient: Array
    ) -> tuple[Array, float, float]:
        """The derivatives of Re⟨gradient, filtered mask⟩, for a `gradient` by that mask.

        They are by each shift, by the variance, and by a multiple of `other` added to `spectrum`.
        """
        padded = np.zeros(self._lengths, gradient.dtype)
        padded[self._window] = gradient
        pulled = scipy.fft.fftn(padded).conj() / padded.size
        # Index 0, 1 or 2 along each axis: the value, its slope by the shift, or by the variance.
        sums = np.stack([spectrum, other]) * pulled
        for rows in self._factors(shift, variance, pulled.dtype):
            sums = np.tensordot(sums, rows, (1, 1))
        own, along = sums[0].real, np.eye(len(shift), dtype=int)
        return own[*along], float(own[*(2 * along)].sum()), float(sums[1].real.flat[0])

    def _factors(self, shift: Array, variance: float, dtype: np.dtype) -> list[Array]:
        factors = []
        for rate, step in zip(self._rates, shift, strict=True):
            rows = np.exp(rate * step + rate**2 * variance / 2) * [rate**0, rate, rate**2 / 2]
            if len(rate) % 2 == 0:  # the highest frequency is its own mirror, and must stay real
                rows[:, len(rate) // 2] = rows[:, len(rate) // 2].real
            factors.append(rows.astype(dtype))
        return factors


def actual_masks(masks: Array, instrument: Instrument) -> Array:
    """The nominal masks as the instrument has them: leaking, displaced and blurred."""
    leak, shifts, blur = (
        instrument.numbers(name, masks.shape) for name in ("mask_leak", "mask_shifts", "mask_blur")
    )
    if leak:
        masks = masks + float(leak) * opacity(masks)
    if not (shifts.any() or blur):
        return masks
    mover = MaskFilter(masks.shape[1:], np.abs(shifts).max())
    pairs = zip(masks, shifts, strict=True)
    moved = np.stack([mover.filtered(mover.spectrum(m), s, float(blur) ** 2) for m, s in pairs])
    return (moved if np.iscomplexobj(masks) else moved.real) * masks.any(axis=0)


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
