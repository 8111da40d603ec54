"""Whether a scan is a near field, and where its focus is, from how the object's shadow moves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.detector.scale import wavelength_of
from napari_phasecut.detector.settings import Preparation
from napari_phasecut.modalities.ptychography.geometry.placement import (
    LAGS,
    complex_places,
    isolated,
    lagged,
    step_of,
)
from napari_phasecut.modalities.ptychography.geometry.shadows import beam_width, measured_shifts
from napari_phasecut.modalities.ptychography.settings import METRES, PIXELS, ScanSettings
from napari_phasecut.modalities.ptychography.survey import Survey

# A far field's probe array cannot hold a probe that is this many times as wide. The margin is for a
# distance that is stated wrongly.
_TOO_WIDE = 1.2
_FULL = 0.6  # a beam wider than this share of the frame hints at a near field
_FILLS = 0.8  # one this wide, with a shadow that moves one for one, is taken to show it
_AS_ONE = 0.03  # In the object's own pixels, a near field's shadow moves one for one.
_LONG_STEP = 0.4  # of a far field's probe array, which the probe must not fill
_DIFFUSED = 2.5  # σ in pixels of the blur that removes a diffuser's speckle from the shadow
_PLANE = 0.1  # within this of 1, a magnification is that of a plane wave
_LEAST_FRESNEL = 1  # square pixels, under which no fringe would be seen
SHADOW = "The object's shadow moves as in a near field."
FULL = "The frames are full of light, as those of a near field are."
_ASK = (
    "Give the focus distance, or set the propagation to near for a plane wave. If it is a far "
    "field, check the unit of the positions, or set the propagation to far."
)


@dataclass(frozen=True)
class Finding:
    #: With a near field's propagation and focus, if the frames show one that was not named.
    settings: ScanSettings
    #: Why frames that are taken for a far field may be a near one, if they may.
    hint: str = ""


def propagation(
    settings: ScanSettings, given: Preparation, survey: Survey, positions: Array, unit: str
) -> Finding:
    is_stated = settings.propagation == "near"
    if settings.propagation == "far" or settings.focus_distance or (is_stated and unit == PIXELS):
        return Finding(settings)
    wavelength = wavelength_of(given) * METRES["angstrom"]
    distance, pixel = given.distance, given.detector_pixel
    side, beam = math.sqrt(survey.mean.size), beam_width(survey.mean)
    if unit == PIXELS:
        array_width = side  # of a far field, in the unit of the positions
    elif wavelength and distance and pixel:
        array_width = wavelength * distance / pixel / METRES[unit]
    else:
        return Finding(settings)
    is_full = beam > _FULL * side
    rate = _rate(survey, positions, is_full=is_full)
    is_too_wide = bool(rate) and beam / rate > _TOO_WIDE * array_width
    if not rate and is_full and not is_stated and step_of(positions) > _LONG_STEP * array_width:
        raise InputError(
            "The frames look like a near field: they are full of light, and the steps are too long "
            f"for a far field. They show no shadow from which to find the focus. {_ASK}"
        )
    is_as_one = unit == PIXELS and abs(rate - 1) < _AS_ONE
    if unit == PIXELS and (is_too_wide or (is_as_one and beam > _FILLS * side)):
        raise InputError(
            "The frames look like a near field: they show the object's shadow, under a beam too "
            "wide for a far field. Its focus cannot be found from positions in pixels, and it "
            f"needs the wavelength, the distance and the detector pixel. {_ASK}"
        )
    if unit != PIXELS and distance and pixel:
        magnification = rate * pixel / METRES[unit]
        has_fringes = wavelength * distance / pixel**2 * magnification >= _LEAST_FRESNEL
        # With no fringes, or a shadow smaller than the object, the unit is likelier to be wrong.
        if (is_stated or (is_too_wide and has_fringes)) and magnification > 1 - _PLANE:
            focus = distance / (magnification - 1) if magnification > 1 + _PLANE else None
            return Finding(replace(settings, propagation="near", focus_distance=focus))
    hint = SHADOW if is_as_one else FULL if is_full else ""
    return Finding(settings, hint * (not is_stated))


def _rate(survey: Survey, positions: Array, *, is_full: bool) -> float:
    """The pixels by which the shadow moves for one unit of the positions, or 0 if none is seen."""
    places = complex_places(positions)
    frames = np.setdiff1d(np.arange(len(places)), isolated(positions))
    for blur in (0, _DIFFUSED)[: 1 + is_full]:
        shifts = measured_shifts(survey.frame, survey.mean, places, frames, blur)
        best = max((shifts.shadow(lagged(places, x)) for x in LAGS), key=lambda one: one.support)
        if best.is_clear:
            return abs(best.rate)
    return 0
