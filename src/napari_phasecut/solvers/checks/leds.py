"""What to tell of an LED array's fit, and reasons to doubt it."""

import math
from collections.abc import Iterator

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.detector.response import LINEAR
from napari_phasecut.model.instrument import POSITIONS, Instrument
from napari_phasecut.model.leds.array import tangents
from napari_phasecut.model.leds.images import (
    INTEGRATES,
    NEARNESS,
    POSE,
    PUPILS,
    LedImages,
    lag_of,
    left_out_of,
)
from napari_phasecut.model.leds.tiles import PHASE, RIM
from napari_phasecut.model.microscope import zernike

ADVICE = "Check the order of the images, the array, the NA, the wavelength and the pixel size."
# The pupil's radius as it is fitted and as the spectra show it, over the stated one.
_FITTED_RADII = (0.88, 1.07)
_SEEN_RADII = (0.86, 1.15)
_NOTABLE_EXPOSURES = 2.0  # the factor between those of most images
_FITTED_SCALE = 0.12  # by which the directions may be wider or narrower


def aberrations(instrument: Instrument) -> Array:
    """Zernike coefficients by ANSI index, of the tile in the middle."""
    return instrument.own[PUPILS][0, PHASE]


def defocus(data: LedImages, instrument: Instrument) -> float:
    """In µm, as far as the light goes on from the sample to the plane that is imaged."""
    scope, size = data.microscope, aberrations(instrument)[zernike.DEFOCUS]
    return -2e-3 * math.sqrt(3) * size * scope.index * scope.wavelength / (math.pi * scope.na**2)


def notes(data: LedImages, instrument: Instrument) -> Iterator[str]:
    own = instrument.own
    matrix, offset = own[POSE][:2], own[POSE][2]
    is_flipped = bool(np.linalg.det(matrix) < 0)
    plain = matrix * [[-1], [1]] if is_flipped else matrix
    turned = math.degrees(math.atan2(plain[1, 0] - plain[0, 1], np.trace(plain)))
    scale = _scale(instrument)
    size, unit = (-data.height / scale, "mm") if data.height else (1, "in direction")
    yield (
        f"Against its description, the array is {'flipped, ' * is_flipped}turned by "
        f"{turned:z.1f}°, displaced by {size * offset[0]:z.3f}, {size * offset[1]:z.3f} {unit}, "
        f"and {1 / scale:.3f} times as far away."
    )
    left = tangents(own[POSITIONS]) - tangents(data.directions_under(instrument)) @ matrix - offset
    others = np.delete(aberrations(instrument), zernike.PLACEMENT)
    yield (
        f"Single directions moved by {np.sqrt(np.mean(left**2)):.2g} RMS. The defocus is "
        f"{defocus(data, instrument):z.1f} µm, and the other aberrations come to "
        f"{np.linalg.norm(others):.2f} rad RMS."
    )
    yield from _readings(data, instrument)
    if own[INTEGRATES].item():
        yield "Each camera pixel is taken to add up the light on its area."
    if (count := len(own[PUPILS])) > 1:
        nearness = abs(own[NEARNESS].item())
        away = f"{1 / nearness:.3g} mm away" if nearness else "far away"
        yield f"The field has {count:,} tiles, which see the LEDs as if from {away}."


def _readings(data: LedImages, instrument: Instrument) -> Iterator[str]:
    """What was found of how the images were taken."""
    response, lag = data.response_under(instrument), lag_of(instrument)
    if response != data.response:
        yield f"The values are read as {response}, which predicts held-out pixels best."
    elif response != LINEAR:
        yield f"The values are read as {response}."
    if lag:
        spare = "first is stale" if lag > 0 else "last has no LED"
        yield (
            f"The images are one LED {'late' if lag > 0 else 'early'} against the stated order, "
            f"and are fitted so. The {spare}, and is left out."
        )
    factors = instrument.responses(data.patterns_shape)[0] / data.exposures
    factors = np.delete(factors, left_out_of(instrument))
    if np.ptp(np.log(np.quantile(factors, (0.1, 0.9)))) > math.log(_NOTABLE_EXPOSURES):
        yield (
            f"The exposures were found from the images. They are {factors.min():.2g} to "
            f"{factors.max():.3g} times those that were given."
        )


def doubts(data: LedImages, instrument: Instrument, radius: float) -> Iterator[str]:
    """`radius` is that of the discs in the images' spectra, over the stated pupil's."""
    fitted = 1 + instrument.own[PUPILS][0, RIM]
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


def _scale(instrument: Instrument) -> float:
    return math.sqrt(abs(np.linalg.det(instrument.own[POSE][:2])))
