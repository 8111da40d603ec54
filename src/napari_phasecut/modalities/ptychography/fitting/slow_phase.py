"""The object's slowly varying phase in a near field, as cosines that are unknowns of their own.

Under an even beam, a phase ψ of frequency k gives the same frames as a log amplitude of ψ·tan χ,
where χ = π·λz·k². Only the beam's speckle tells them apart, since the phase moves it by λz·k·ψ
pixels. That is so weak an effect that the image's pixels would take thousands of steps to follow
it. So each cosine here is a phase together with the amplitude that hides it.

λz is the scan's `fresnel`, in square pixels, and k is in cycles per pixel.
"""

import math

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.engines.patches.fit import steepness

_FASTEST = 0.5  # radians of χ, from which the image's pixels find a phase soon enough


class SlowPhase:
    def __init__(self, shape: Shape, fresnel: float) -> None:
        highest = math.sqrt(_FASTEST / (math.pi * abs(fresnel)))
        lines = [np.arange(min(math.ceil(2 * highest * n) + 1, n)) / (2 * n) for n in shape]
        self._shape, self._fresnel = shape, fresnel
        squares = np.add.outer(*(line**2 for line in lines))
        chi = np.clip(np.pi * fresnel * squares, -2 * _FASTEST, 2 * _FASTEST)
        self._logs = (1j - np.tan(chi)).astype(np.complex64)
        #: Of each cosine, (2πk)². The constant has that of the slowest, to keep its steps finite.
        self.roughness = (2 * np.pi) ** 2 * np.maximum(squares, (2 * max(shape)) ** -2.0)

    def factor(self, cosines: Array) -> Array:
        """What they multiply the image by."""
        return np.exp(scipy.fft.idctn(cosines * self._logs, s=self._shape, norm="ortho"))

    def gradient(self, image: Array, by_image: Array) -> Array:
        by_logs = scipy.fft.dctn(by_image * image.conj(), norm="ortho")
        return (by_logs[*map(slice, self._logs.shape)] * self._logs.conj()).real

    def curvature(self, light: float, beam: Array, is_valid: Array) -> float:
        """The data's, over the `roughness`, from the `beam`'s amplitudes on the detector."""
        speckle = np.median(steepness(beam)[is_valid]) / np.median(beam[is_valid] ** 2)
        return float(light * speckle * (self._fresnel / (2 * np.pi)) ** 2)
