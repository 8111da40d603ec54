"""How a camera's stored values follow from the light that it received."""

from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.checks import Array

# sRGB's curve (IEC 61966-2-1): a straight toe up to this value, and then an offset power.
_TOE, _TOE_SLOPE, _OFFSET, _SRGB_POWER = 0.04045, 12.92, 0.055, 2.4


@dataclass(frozen=True)
class Response:
    """The light is value^`gamma`. With a `white`, the value of full scale, it follows sRGB."""

    gamma: float = 1.0
    white: float = 0.0

    @classmethod
    def srgb(cls, white: float) -> "Response":
        """Its `gamma` is that of the power law nearest to it."""
        return cls(2.2, float(white))

    def light(self, stored: Array) -> Array:
        """A new array in single precision. Noise below zero stays below it."""
        values = np.array(stored, np.float32)
        if self.white:
            shares = values / np.float32(self.white)
            curved = ((np.maximum(shares, _TOE) + _OFFSET) / (1 + _OFFSET)) ** _SRGB_POWER
            return np.where(shares <= _TOE, shares / _TOE_SLOPE, curved) * np.float32(self.white)
        return values if self.gamma == 1 else np.copysign(np.abs(values) ** self.gamma, values)

    def stored(self, light: Array) -> Array:
        """The inverse of `light`."""
        if self.white:
            shares, knee = light / self.white, _TOE / _TOE_SLOPE
            curved = (1 + _OFFSET) * np.maximum(shares, knee) ** (1 / _SRGB_POWER) - _OFFSET
            return np.where(shares <= knee, shares * _TOE_SLOPE, curved) * self.white
        return np.copysign(np.abs(light) ** (1 / self.gamma), light)

    def __str__(self) -> str:
        if self.white:
            return "encoded as sRGB"
        names = {1: "linear in the light", 2: "amplitudes, the square roots of the light"}
        return next(
            (name for gamma, name in names.items() if gamma == self.gamma),
            f"encoded with a gamma of {self.gamma:.2f}",
        )


LINEAR, SQUARE_ROOT = Response(), Response(2.0)
