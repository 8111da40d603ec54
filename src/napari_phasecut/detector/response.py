"""How a camera's stored values follow from the light that it received."""

import math
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.checks import Array

# sRGB's curve (IEC 61966-2-1): a straight toe up to this value, and then an offset power.
_TOE, _TOE_SLOPE, _OFFSET, _SRGB_POWER = 0.04045, 12.92, 0.055, 2.4
# Levels are used up to the first that fewer pixels have, since one that is rarer may be missing.
_PIXELS_PER_LEVEL = 10
_MOST_VALUES = 2**19
_FEWEST_LEVELS, _MOST_LEVELS = 8, 64
_OFF_LEVEL = 0.1  # photons by which a decoded level may miss its whole number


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
        return light if self.gamma == 1 else np.copysign(np.abs(light) ** (1 / self.gamma), light)

    def __str__(self) -> str:
        if self.white:
            return "encoded as sRGB"
        names = {1: "linear in the light", 2: "amplitudes, the square roots of the light"}
        return next(
            (name for gamma, name in names.items() if gamma == self.gamma),
            f"encoded with a gamma of {self.gamma:.2f}",
        )


LINEAR, SQUARE_ROOT = Response(), Response(2.0)


def white_of(stored: Array) -> float:
    """The full scale of a picture that has these values: 1, or that of 8 bits or more."""
    top = float(np.nanmax(stored))
    return 1 if top <= 1 else 2 ** max(math.ceil(math.log2(top + 1)), 8) - 1


def response_of_counts(stored: Array, white: float) -> Response | None:
    """The response under which the lowest levels of these values are 1, 2, 3, … photons, if any.

    A fit cannot find the response in faint light, where this is surest. Even steps say nothing,
    since rounding gives them under any response.
    """
    levels, pixels = np.unique(stored[stored > 0][:_MOST_VALUES], return_counts=True)
    is_common = np.logical_and.accumulate(pixels >= _PIXELS_PER_LEVEL)
    levels = levels[is_common][:_MOST_LEVELS].astype(float)
    if len(levels) < _FEWEST_LEVELS:
        return None
    photons = np.arange(1, len(levels) + 1)
    gamma = round(np.polyfit(np.log(levels), np.log(photons), 1, w=photons)[0].item(), 3)

    def fits(response: Response) -> bool:
        light = response.light(levels if response.white else levels / levels[-1])
        return bool(np.abs(light * (photons.sum() / light.sum()) - photons).max() < _OFF_LEVEL)

    # Under a gamma below 1 they are as likely a picture's grey levels, decoded already.
    if gamma <= 1 or fits(LINEAR):
        return None
    return next(filter(fits, (SQUARE_ROOT, Response.srgb(white), Response(gamma))), None)
