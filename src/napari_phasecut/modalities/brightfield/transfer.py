"""The weak-object transfer functions of a bright-field microscope.

A sample exp(a + iφ) gives a frame whose contrast has the spectrum A·â + P·φ̂, with

    A(f) = T(f) + T*(−f),   P(f) = i·(T(f) − T*(−f)),
    T(f) = mean over the source of  pupil(s + λf) · exp(2πi·z·(k_z(s + λf) − k_z(s))),

where s is the sine of a ray's angle and z the defocus (Streibl, J. Opt. Soc. Am. A 2, 121, 1985;
Tian and Waller, Opt. Express 23, 11394, 2015). Frequencies are in cycles per camera pixel.
"""

import math

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.optics.microscope import Microscope

# The integrand turns by about a radian between two nodes along the frequency's direction.
_FEWEST_NODES, _MOST_NODES = 16, 192
# Across that direction it hardly turns, so a few Gauss nodes do.
_ACROSS, _ACROSS_WEIGHTS = (one[3:] for one in np.polynomial.legendre.leggauss(6))
#: The odd angular harmonics that describe a half of the condenser. Later ones are under 1%.
HARMONICS = np.arange(1, 10, 2)
_AZIMUTHS = (np.arange(360) + 0.5) * np.pi / 360


def band_limit(scope: Microscope, condenser_na: float) -> float:
    """The highest frequency that the frames hold."""
    return (scope.na + min(condenser_na, scope.na)) * scope.pixel_size / scope.wavelength


def through_focus(
    scope: Microscope, condenser_na: float, frequency: Array, defocus: Array
) -> tuple[Array, Array]:
    """A and P under a round condenser, each of shape (frequencies, planes).

    `defocus` is in nm along the light, where a dense cell is a converging lens. Rays that miss the
    objective add nothing to first order, so a wider condenser counts as one of the objective's NA.
    """
    na, source = scope.na, min(condenser_na, scope.na)
    shift = (frequency * scope.wavelength / scope.pixel_size)[:, None, None]
    turns = (2 * np.pi / scope.wavelength * defocus).astype(np.float32)
    if source == 0:
        along = across = np.zeros_like(shift)
        weights = 1.0 * (shift <= na)
    else:
        # The rays that pass both directly and diffracted fill the overlap of two discs.
        sweep = np.abs(turns).max() * 2 * source * na / scope.index
        count = int(np.clip(16 * math.ceil(sweep / 16), _FEWEST_NODES, _MOST_NODES))
        angles = (np.arange(count)[:, None] + 0.5) * np.pi / count
        length = np.clip(na - shift + source, 0, 2 * source)
        along = length * (1 - np.cos(angles)) / 2 - source
        height = np.sqrt(np.minimum(source**2 - along**2, na**2 - (along + shift) ** 2).clip(0))
        across = height * _ACROSS
        weights = length * np.sin(angles) * height * _ACROSS_WEIGHTS / (count * source**2)
    room = scope.index**2 - across**2
    path = np.sqrt((room - (along + shift) ** 2).clip(0)) - np.sqrt((room - along**2).clip(0))
    phases = path.reshape(len(shift), -1, 1).astype(np.float32) * turns
    weights = 2 * weights.reshape(len(shift), 1, -1).astype(np.float32)
    return (weights @ np.cos(phases))[:, 0].astype(float), -(weights @ np.sin(phases))[:, 0].astype(
        float
    )


def half_condenser(scope: Microscope, outer: float, inner: float, frequency: Array) -> Array:
    """P of a half disc or half ring in focus, as coefficients of shape (frequencies, harmonics).

    P = i·Σ c_m·cos(m·α) over `HARMONICS`, where α is the angle from the lit side to the frequency.
    """
    outer = min(outer, scope.na)
    shift = (frequency * scope.wavelength / scope.pixel_size)[:, None]
    middle = -shift * np.cos(_AZIMUTHS)
    reach = np.sqrt((scope.na**2 - (shift * np.sin(_AZIMUTHS)) ** 2).clip(0))
    ends = np.clip([middle - reach, middle + reach], inner, outer) ** 2
    passing = (ends[1] - ends[0]) / (outer**2 - inner**2)
    cosines = 2 * passing @ np.cos(np.outer(_AZIMUTHS, HARMONICS)) / len(_AZIMUTHS)
    return 2 * cosines * np.sinc(HARMONICS / 2)
