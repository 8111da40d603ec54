"""The notes and the warnings on an LED array's fit."""

import math
from collections.abc import Iterator

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.detector.response import LINEAR, Response
from napari_phasecut.engines.patches.residual import MATTERS, PatchResidual
from napari_phasecut.engines.patches.result import gains_and_backgrounds
from napari_phasecut.modalities.fpm import slow_phase
from napari_phasecut.modalities.fpm.array import overlap_of
from napari_phasecut.modalities.fpm.model import LedCalibration, LedImages
from napari_phasecut.modalities.fpm.tiles import PHASE, RIM
from napari_phasecut.optics import zernike
from napari_phasecut.optics.directions import tangents

# The pupil's radius over the stated one, as fitted and as the spectra show it. Outside, it warns.
_FITTED_RADII = (0.88, 1.07)
_SEEN_RADII = (0.86, 1.15)
_NOTABLE_EXPOSURES = 2.0  # fitted exposures that spread by more than this factor get a note
_UNSURE_GAMMA = 1.3  # it warns if gammas this factor apart fit equally well
_WIDE_CLEARING = 1.5  # times the longest period that shows there
_MUCH_CLIPPED = 0.1  # a poor image is put down to saturation above this share of the bright field
_AMPLE_OVERLAP = 0.4  # or to the overlap of neighbouring LEDs' pupils, if it is below this
_FITTED_SCALE = 0.12  # it warns if the fitted directions are wider or narrower by this share


def aberrations(instrument: Instrument) -> Array:
    """Zernike coefficients by ANSI index, of the tile that the optics were found on."""
    return LedCalibration.of(instrument).pupils[0, PHASE]


def defocus(data: LedImages, instrument: Instrument) -> float:
    """In µm, as far as the light goes on from the sample to the plane that is imaged."""
    scope, size = data.microscope, aberrations(instrument)[zernike.DEFOCUS]
    return -2e-3 * math.sqrt(3) * size * scope.index * scope.wavelength / (math.pi * scope.na**2)


def notes(data: LedImages, instrument: Instrument) -> Iterator[str]:
    found = LedCalibration.of(instrument)
    matrix, offset = found.pose[:2], found.pose[2]
    is_flipped = bool(np.linalg.det(matrix) < 0)
    plain = matrix * [[-1], [1]] if is_flipped else matrix
    turned = math.degrees(math.atan2(plain[1, 0] - plain[0, 1], np.trace(plain)))
    scale = _scale(instrument)
    size, unit = (-data.height / scale, "mm") if data.height else (1, "in direction")
    yield (
        f"Compared with its description, the array is {'flipped, ' * is_flipped}turned by "
        f"{turned:z.1f}°, displaced by {size * offset[0]:z.3f}, {size * offset[1]:z.3f} {unit}, "
        f"and {1 / scale:.3f} times as far away."
    )
    left = tangents(found.positions) - tangents(data.directions_under(instrument)) @ matrix - offset
    others = np.delete(aberrations(instrument), zernike.PLACEMENT)
    yield (
        f"Each LED's direction was refined, by {np.sqrt(np.mean(left**2)):.2g} RMS in its sine. "
        f"The defocus is "
        f"{defocus(data, instrument):z.1f} µm, and the other aberrations come to "
        f"{np.linalg.norm(others):.2f} rad RMS."
    )
    yield from _readings(data, instrument)
    yield (
        "The data cannot tell the sign of the phase, which follows from how the array was "
        "described. The phase map is inverted if cells clearly come out negative. If thick parts "
        "are still lower than their background, invert it, or add 180° to the array's rotation."
    )
    if found.integrates:
        yield "Each camera pixel is taken to add up the light on its area."
    if (count := len(found.pupils)) > 1:
        wavefront_curvature = abs(found.wavefront_curvature)
        away = f"{1 / wavefront_curvature:.3g} mm away" if wavefront_curvature else "far away"
        yield f"Solved in {count:,} tiles. The light's curvature puts the LEDs {away}."


def _readings(data: LedImages, instrument: Instrument) -> Iterator[str]:
    """What was found of how the images were taken."""
    found = LedCalibration.of(instrument)
    response, lag = data.response_under(instrument), found.lag
    if response != data.response:
        yield f"The values are read as {response}, since that fits the images best."
    elif response != LINEAR:
        yield f"The values are read as {response}."
    if lag:
        spare = "first" if lag > 0 else "last"
        yield (
            f"The images are one LED {'late' if lag > 0 else 'early'} against the stated order, "
            f"which was corrected. The {spare} belongs to no LED, and is left out."
        )
    factors = gains_and_backgrounds(instrument, data.patterns_shape)[0] / data.exposures
    factors = np.delete(factors, found.left_out)
    if np.ptp(np.log(np.quantile(factors, (0.1, 0.9)))) > math.log(_NOTABLE_EXPOSURES):
        yield (
            f"The exposures were found from the images. They are {factors.min():.2g} to "
            f"{factors.max():.3g} times those that were given."
        )


def doubts(data: LedImages, image: Array, instrument: Instrument) -> Iterator[str]:
    """Warnings that apply even if the experiment was described correctly."""
    found = LedCalibration.of(instrument)
    spare = {1: 0, -1: len(data.images) - 1}.get(found.lag)
    if bad := [str(index) for index in found.left_out if index != spare]:
        yield (
            "Images left out as corrupt, far too bright or not of this sample, counted from 0: "
            f"{', '.join(bad)}."
        )
    corners = data.tiling.corners
    if len(corners) > 1 and len(poor := poor_tiles(instrument)):
        row, column = corners[poor[0]] + np.floor_divide(data.tiling.side, 2)
        yield (
            f"{len(poor)} of the {len(corners)} tiles fit poorly, the worst about row {row} and "
            f"column {column} of the images. The map of the unexplained contrast shows them."
        )
    period = _longest_period(data, instrument)
    clearing = slow_phase.widest_clearing(image[:: data.fineness, :: data.fineness])
    if (width := 1e-3 * clearing * data.microscope.pixel_size) > _WIDE_CLEARING * period:
        yield (
            f"Slowly varying phase is lost. The field has clear areas {width:.0f} µm wide, where "
            f"these LEDs show no phase that varies over more than {period:.0f} µm, so smooth "
            "cells come out too flat. Set the array's height so that some LEDs lie at the edge of "
            "the NA."
        )


def poor_tiles(instrument: Instrument) -> Array:
    """The indices of the tiles that fit poorly, the worst first."""
    missed = LedCalibration.of(instrument).missed_shares
    shares = [] if missed is None else missed.mean(axis=(1, 2))
    return np.argsort(shares)[::-1][: np.count_nonzero(np.greater(shares, MATTERS))]


def _longest_period(data: LedImages, instrument: Instrument) -> float:
    """The longest period of a phase that shows on clear glass, in µm."""
    found = LedCalibration.of(instrument)
    used = np.delete(found.positions, found.left_out, axis=0)
    na = data.microscope.na * (1 + found.pupils[0, RIM])
    return 1e-3 * data.microscope.wavelength * slow_phase.longest_period(used, na)


def mistakes(
    data: LedImages, instrument: Instrument, radius: float, responses: dict[Response, float]
) -> Iterator[str]:
    """Where the images contradict their description.

    `radius` is that of the discs in the images' spectra, over the stated pupil's, and
    `responses` are those that were tried, with their errors and the likeliest first.
    """
    fitted = 1 + LedCalibration.of(instrument).pupils[0, RIM]
    is_seen = not _SEEN_RADII[0] < radius < _SEEN_RADII[1]
    if is_seen or not _FITTED_RADII[0] < fitted < _FITTED_RADII[1]:
        found = radius if is_seen else fitted
        yield (
            f"The pupil in the images is {found:.2f} times as wide as the microscope's numbers "
            f"make it, as with an NA of {found * data.microscope.na:.3g}. "
            "Check the NA, the wavelength and the pixel size."
        )
    elif abs((scale := _scale(instrument)) - 1) > _FITTED_SCALE:
        yield (
            f"The directions are {scale:.2f} times as wide as they were given. "
            "Check the pixel size, the wavelength, and the array's pitch and height."
        )
    response, *_ = responses
    as_good = [one.gamma for one, error in responses.items() if error <= responses[response]]
    is_guessed = data.response_under(instrument) != data.response
    if is_guessed and max(as_good) > _UNSURE_GAMMA * min(as_good):
        yield (
            f"The camera's response is not linear, but any gamma from {min(as_good):g} to "
            f"{max(as_good):g} fits the images, so the phase's scale is uncertain. Give the "
            "camera's gamma, or save raw images."
        )
    if not data.finds_response and response != data.response:
        yield (
            f"The values are read as {data.response}, as was stated. The images are fitted "
            f"better if they are {response}, which would change the size of the phase. "
            f"To read them so, set gamma to {response.gamma:g}."
        )


def advice(data: LedImages, instrument: Instrument, residual: PatchResidual) -> str:
    """The likeliest cause of a poor image, where no mistake has been found."""
    sample = data.images[np.linalg.norm(data.directions, axis=1) < data.microscope.na, ::3, ::3]
    if (clipped := np.mean(sample >= data.saturation)) > _MUCH_CLIPPED:
        return f"{clipped:.0%} of the bright field is saturated. Expose it for less time."
    directions = LedCalibration.of(instrument).positions
    if (overlap := overlap_of(directions, data.microscope.na)) < _AMPLE_OVERLAP:
        return (
            f"Neighbouring LEDs share only {overlap:.0%} of their spectrum. "
            "Put the array further from the sample."
        )
    if residual.is_lost:
        return (
            "The images do not fit, even with the array flipped, rotated or one LED out of step. "
            "Check the order of the images, and the array's counts and pitch."
        )
    if residual.missed > MATTERS:
        return "The sample may be thick or have moved, or the LEDs' light may be too incoherent."
    if residual.could_matter:
        return "The faintest images have too few grey levels. Expose the dark field for longer."
    return "The images fit, so noise is the likely limit. Expose the dark field for longer."


def _scale(instrument: Instrument) -> float:
    return math.sqrt(abs(np.linalg.det(LedCalibration.of(instrument).pose[:2])))
