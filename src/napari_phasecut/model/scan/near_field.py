"""Whether a scan is a near field, and where its focus is, from how the object's shadow moves."""

from dataclasses import replace

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.detector.scale import wavelength_of
from napari_phasecut.model.detector.settings import Preparation
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.scan.placement import LAGS, complex_places, isolated, lagged
from napari_phasecut.model.scan.settings import METRES, PIXELS, ScanSettings
from napari_phasecut.model.scan.shadows import beam_width, measured_shifts
from napari_phasecut.model.windows.survey import Survey

# A far field's window cannot hold a probe that is this many times as wide. The margin is for a
# distance that is stated wrongly.
_TOO_WIDE = 1.2
# In the object's own pixels a near field's shadow moves by one for one, and the beam is this wide.
_FULL, _AS_ONE = 0.7, 0.05
_PLANE = 0.1  # within this of 1, a magnification is that of a plane wave
_LEAST_FRESNEL = 1  # square pixels, under which no fringe would be seen


def with_propagation(
    settings: ScanSettings, given: Preparation, survey: Survey, positions: Array, unit: str
) -> ScanSettings:
    """With a near field's propagation and focus, if the frames show one that they do not name."""
    is_stated = settings.propagation == "near"
    if settings.propagation == "far" or settings.focus_distance or (is_stated and unit == PIXELS):
        return settings
    if not (rate := _rate(survey, positions)):
        return settings
    # The probe's width, in the unit of the positions.
    width, side = beam_width(survey.mean) / rate, float(np.sqrt(survey.mean.size))
    wavelength = wavelength_of(given) * METRES["angstrom"]
    distance, pixel = given.distance, given.detector_pixel
    if unit == PIXELS:
        if width > (_FULL if abs(rate - 1) < _AS_ONE else _TOO_WIDE) * side:
            raise InputError(
                f"The frames look like a near field: they show the object's shadow, under a beam "
                f"{width:.0f} pixels wide, which is too wide for a far field of {side:.0f}. Its "
                "focus cannot be found from positions in pixels. Give the focus distance, or set "
                "the propagation to near for a plane wave, with the wavelength, the distance and "
                "the detector pixel. If it is a far field, check the unit of the positions, or "
                "set the propagation to far."
            )
        return settings
    if not (wavelength and distance and pixel):
        return settings
    magnification = rate * pixel / METRES[unit]
    is_too_wide = width * METRES[unit] > _TOO_WIDE * wavelength * distance / pixel
    has_fringes = wavelength * distance / pixel**2 * magnification >= _LEAST_FRESNEL
    # Without fringes, or with a shadow smaller than the object, the unit is likelier to be wrong.
    if not (is_stated or (is_too_wide and has_fringes)) or magnification < 1 - _PLANE:
        return settings
    focus = distance / (magnification - 1) if magnification > 1 + _PLANE else None
    return replace(settings, propagation="near", focus_distance=focus)


def _rate(survey: Survey, positions: Array) -> float:
    """The pixels by which the shadow moves for one unit of the positions, or 0 if none is seen."""
    places = complex_places(positions)
    frames = np.setdiff1d(np.arange(len(places)), isolated(positions))
    shifts = measured_shifts(survey.frame, survey.mean, places, frames)
    best = max((shifts.shadow(lagged(places, lag)) for lag in LAGS), key=lambda one: one.support)
    return abs(best.rate) * best.is_clear
