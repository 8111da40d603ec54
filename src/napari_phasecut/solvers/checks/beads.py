"""The verdict on a bead stack's fit, what to tell of it, and reasons to doubt it."""

import math

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.instrument import Instrument
from napari_phasecut.model.microscope.optics import SCALAR_LIMIT
from napari_phasecut.model.microscope.pupil import PupilFunction
from napari_phasecut.model.microscope.stack import BeadMeasurements
from napari_phasecut.solvers.result import FAILS, FITS, UNEXPLAINED, Verdict

_MOST_DARK = 0.08  # of the aperture
# Shares of the PSF that the model misses. Optics that are wrong by half miss about `_LOST`.
_NEGLIGIBLE, _USUAL, _LOST = 0.03, 0.1, 0.2
_GAIN_ERROR = 0.3
ADVICE = "Check the wavelength, NA, index, pixel size and step, and that the bead is single."


def verdict(data: BeadMeasurements, image: Array, instrument: Instrument) -> Verdict:
    """By how much of the PSF the model misses.

    A PSF has little speckle, and most of its pixels are dark, so the usual measures mislead.
    """
    assert data.valid is not None
    valid = data.valid
    patterns = data.intensities(image, instrument)
    model = np.concatenate([one[used] for one, used in zip(patterns, valid, strict=True)])
    backgrounds = instrument.numbers("backgrounds", valid.shape)
    light = model - np.repeat(backgrounds, valid.sum(axis=(1, 2)))
    seen = np.square(data.amplitudes[valid], dtype=float)
    squares = (seen - model) ** 2
    dark, shot = squares[light <= np.quantile(light, 0.25)], (data.poisson or 0) * light
    # What a wrong model leaves in the dark is no noise. The pedestal bounds the camera's own.
    floor = min(dark.mean(), 2 * data.framing.pedestal * (data.poisson or 0))
    margin = 3 * dark.std() / math.sqrt(dark.size) * light.size + _GAIN_ERROR * shot.sum()
    excess = max(np.sum(squares - floor - shot) - margin, 0)
    missed = math.sqrt(excess / max(np.sum(light**2), excess)) if light.any() else 1.0
    misfit = float(np.linalg.norm(np.sqrt(seen) - np.sqrt(model))) / data.norm
    variances = (floor + shot) / (4 * np.maximum(model, data.framing.pedestal / 4))
    noise = min(misfit, math.sqrt(variances.sum()) / data.norm)
    if missed <= _NEGLIGIBLE:
        return Verdict(FITS, misfit, noise)
    advice = ADVICE if missed > _USUAL else "A bead's size, drift and haze often leave that much."
    cause = f"The model misses {missed:.0%} of the PSF. {advice}"
    return Verdict(FAILS if missed > _LOST else UNEXPLAINED, misfit, noise, (cause,))


def notes(data: BeadMeasurements, pupil: PupilFunction, instrument: Instrument) -> tuple[str, ...]:
    framing, shape = data.framing, data.amplitudes.shape
    offset = framing.subtracted + instrument.numbers("backgrounds", shape).mean()
    blur = instrument.numbers("pattern_blur", shape).mean() / framing.microscope.fineness
    sine = framing.microscope.na / framing.microscope.index
    polarised = (
        f"NA/index is {sine:.2f}. Above {SCALAR_LIMIT} the scalar model is approximate: "
        "polarisation shows as blur, and light past the sample's critical angle is not modelled."
    )
    _, row, column = pupil.position
    gains = instrument.numbers("gains", shape)
    return (
        f"The bead is at row {row:.1f}, column {column:.1f}. Offset {offset:.4g}, blur σ = "
        f"{blur * framing.microscope.pixel_size:.0f} nm, "
        f"least gain {gains.min() / gains.max():.0%}.",
        *framing.notes,
        *[polarised] * (sine > SCALAR_LIMIT),
    )


def doubts(data: BeadMeasurements, pupil: PupilFunction) -> tuple[str, ...]:
    framing = data.framing
    found = list(framing.warnings)
    if pupil.is_torn:
        found.append(
            "The pupil's phase has vortices or steps, as some phase masks do. The PSF holds, but "
            "Zernike coefficients cannot describe such a phase."
        )
    if pupil.dark_share > _MOST_DARK:
        found.append(
            f"{pupil.dark_share:.0%} of the aperture is dark, so the coefficients are unsure. "
            "Unless a stop is there, check the NA, index, wavelength, pixel size and step."
        )
    focus = pupil.position[0]
    if not pupil.z.min() < focus < pupil.z.max():
        found.append(
            "The focus is not within the stack, so the pupil is unsure. Take planes on both sides."
        )
    if abs(focus) > framing.microscope.depth / 2:
        found.append(
            f"The coefficients are those at z = 0, which is {abs(focus):.0f} nm from the best "
            "focus, and so much defocus adds spherical modes. Count z from the focus, or give "
            "only the step."
        )
    return tuple(found)
