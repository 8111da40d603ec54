"""A picture as a thin sample, to try a modality on."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array
from napari_phasecut.base.parameters import Described, parameter

_NARROWEST = 32  # pixels


@dataclass(frozen=True, kw_only=True)
class Specimen(Described):
    """How a picture is turned into frames."""

    phase: float = parameter(
        1.5, "Radians by which the brightest part of a real picture delays the light."
    )
    photons: float = parameter(
        1e7, "In a frame, or in a bright-field image.", minimum=1, maximum=1e12
    )
    errors: float = parameter(
        1.0, "Pixels by which a scan's positions are off, or mm by which the array is.", maximum=10
    )
    defocus: float = parameter(1.0, "Of an LED microscope, in radians RMS.", minimum=-5, maximum=5)

    def transmission(self, picture: Array) -> Array:
        if picture.ndim != 2 or min(picture.shape) < _NARROWEST or not picture.any():
            raise InputError(f"The object must be a picture at least {_NARROWEST} pixels wide.")
        require_array(picture.shape, 2000, "The simulation", "Crop the picture.")
        shares = picture / np.abs(picture).max()
        return shares if np.iscomplexobj(shares) else np.exp((1j * self.phase - 0.3) * shares)


def cells(side: int = 192) -> Array:
    """A picture like a smear of blood: discs that are thinner in the middle."""
    rng, picture = np.random.default_rng(0), np.zeros((side, side))
    places = np.indices(picture.shape).T
    for at in rng.uniform(0, side, (side**2 // 400, 2)):
        radius = np.linalg.norm(places - at, axis=-1).T / rng.uniform(4, 7)
        picture = np.maximum(picture, (radius < 1) * (0.5 + 0.5 * radius**2))
    return scipy.ndimage.gaussian_filter(picture, 0.6)
