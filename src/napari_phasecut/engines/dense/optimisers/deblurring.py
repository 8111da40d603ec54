"""Deconvolution of a pattern that partial coherence or the detector has blurred."""

import numpy as np

from napari_phasecut.base.arrays import blur_taps
from napari_phasecut.base.checks import Array
from napari_phasecut.kernels.prior_kernels import convolved

_ITERATIONS = 40  # of Richardson-Lucy
_TINY = np.float32(1e-20)  # keeps divisors from 0


def deblurred(amplitudes: Array, valid: Array, variances: Array) -> Array:
    """Amplitudes deconvolved by Richardson-Lucy, which keeps each pixel's noise local."""
    taps = [blur_taps(variance)[0] if variance else None for variance in variances]
    peak, valid = amplitudes.max(), np.fft.fftshift(valid).astype(np.float32)
    seen = np.square(np.fft.fftshift(amplitudes / peak), dtype=np.float32) * valid
    share = convolved(valid, taps) + _TINY
    sharp = np.where(valid, seen, convolved(seen, taps) / share)
    for _ in range(_ITERATIONS):
        ratio = convolved(sharp, taps) + _TINY
        sharp *= convolved(np.divide(seen, ratio, out=ratio), taps)
        sharp /= share
    return np.fft.ifftshift(np.sqrt(sharp)) * peak
