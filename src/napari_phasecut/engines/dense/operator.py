"""The forward model of coded diffraction, in its plain, double-precision form.

An object x is lit through k masks I_s, and the detector records each far field's amplitude:

    b = |A x|,    A x = (F(I_1∘x), …, F(I_k∘x)).

Here ∘ multiplies pixel by pixel, and F is the unitary FFT of the object zero-padded at the far end
to the detector's shape. A*A is the diagonal Σ|I_s|², so the pseudo-inverse costs only FFTs:

    A† y = Σ conj(I_s)∘F⁻¹(y_s) / Σ|I_s|².

A single pattern is the case k = 1, with the support as its mask. `faults.py` adds an imperfect
instrument, and `transform.py` has the fast form of A.

Reference: Fogel, Waldspurger and d'Aspremont, "Phase retrieval for imaging problems", section 3.1.
"""

from functools import cached_property

import numpy as np
import scipy.fft

from napari_phasecut.base.arrays import reciprocal
from napari_phasecut.base.checks import Array, Shape


class MaskedFourier:
    """A x = (F(I_1∘x), …, F(I_k∘x)) and A* y = Σ conj(I_s)∘F⁻¹(y_s).

    F is the unitary FFT of the object, zero-padded at the far end to `detector_shape`.
    """

    def __init__(self, masks: Array, detector_shape: Shape) -> None:
        self.masks = masks.astype(np.result_type(masks, np.float64), copy=False)
        self.object_shape: Shape = masks.shape[1:]
        self.detector_shape = tuple(detector_shape)

    @cached_property
    def exposure(self) -> Array:
        """Σ|I_s|², the diagonal of A*A."""
        return np.sum(np.abs(self.masks) ** 2, axis=0)

    @cached_property
    def dual_masks(self) -> Array:
        """I'_s = conj(I_s) / Σ|I_l|², and 0 where no mask lights the object."""
        return self.masks.conj() * reciprocal(self.exposure)

    def pattern(self, index: int, image: Array) -> Array:
        """One mask's block of A x, for callers that cannot afford them all at once."""
        return scipy.fft.fftn(self.masks[index] * image, s=self.detector_shape, norm="ortho")

    def forward(self, image: Array) -> Array:
        return np.stack([self.pattern(index, image) for index in range(len(self.masks))])

    def adjoint(self, spectra: Array) -> Array:
        return self._combine(spectra, self.masks.conj())

    def pseudo_inverse(self, spectra: Array) -> Array:
        """A† y = Σ I'_s∘F⁻¹(y_s)."""
        return self._combine(spectra, self.dual_masks)

    def _combine(self, spectra: Array, weights: Array) -> Array:
        window = tuple(slice(length) for length in self.object_shape)
        image = np.zeros(self.object_shape, np.complex128)
        for spectrum, weight in zip(spectra, weights, strict=True):
            image += weight * scipy.fft.ifftn(spectrum, norm="ortho")[window]
        return image
