"""The widths that a perfect objective gives, and the sampling that they need. Lengths are in nm.

These are the formulas of MetroloJ_QC, which facilities file, so that ratios can be compared. With
λ the emission, λx the excitation, n the refractive index and d = n − sqrt(n² − NA²):

               FWHM across                 FWHM along z     Nyquist pixel, step
widefield      0.51·λ/NA                   1.77·n·λ/NA²     λ/(4·NA), λ/(2·d)
spinning disc  0.51·λ/NA                   λ/d              λ/(4·NA), λ/(2·d)
confocal       0.51·λx/NA                  0.88·λx/d        λx/(8·NA), λx/(4·d)
two-photon     0.377·λx/NA, and above an   0.626·λx/d       λx/(8·NA), λx/(4·d)
               NA of 0.7, 0.383·λx/NA^0.91

References
----------
Faklaris et al. (2022), "Quality assessment in light microscopy for routine use through simple
tools and robust metrics", Journal of Cell Biology 221, e202107093.
"""

import math
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.optics.microscope import Microscope

WIDEFIELD, CONFOCAL, SPINNING_DISC, TWO_PHOTON = KINDS = (
    "widefield",
    "confocal",
    "spinning-disc",
    "two-photon",
)
#: The kinds whose resolution is set by a scanned laser, and so by the excitation.
SCANNED = (CONFOCAL, TWO_PHOTON)
_SHORTEST_TWO_PHOTON_LASER = 680
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


@dataclass(frozen=True, eq=False)
class Theory:
    """Each array is along x, y and z."""

    fwhm: Array
    nyquist: Array


def theory_of(microscope: Microscope, kind: str, excitation: float | None) -> Theory:
    """Without an `excitation`, the microscope's wavelength stands for it."""
    na, index = microscope.na, microscope.index
    light = excitation if excitation and kind in SCANNED else microscope.wavelength
    if kind == TWO_PHOTON and light < _SHORTEST_TWO_PHOTON_LASER:
        raise InputError(
            f"A two-photon microscope's resolution is set by its laser, and {light:g} nm is too "
            "short for one. Give the excitation wavelength, such as 920 nm."
        )
    depth = light / (index - math.sqrt(index**2 - na**2))
    across, along = {
        WIDEFIELD: (0.51 * light / na, 1.77 * index * light / na**2),
        SPINNING_DISC: (0.51 * light / na, depth),
        CONFOCAL: (0.51 * light / na, 0.88 * depth),
        TWO_PHOTON: (light * (0.383 / na**0.91 if na > 0.7 else 0.377 / na), 0.626 * depth),
    }[kind]
    nyquist = np.array([light / na / 4, light / na / 4, depth / 2]) / (2 if kind in SCANNED else 1)
    return Theory(np.array([across, across, along]), nyquist)


def bead_variance(diameter: float) -> float:
    """That of a solid, evenly dyed sphere along any axis, in nm²."""
    return diameter**2 / 20


def without_bead(fwhm: Array, diameter: float) -> Array:
    """The widths that a point would give. A convolution adds variances."""
    return np.sqrt(np.maximum(fwhm**2 - _FWHM_PER_SIGMA**2 * bead_variance(diameter), 0))
