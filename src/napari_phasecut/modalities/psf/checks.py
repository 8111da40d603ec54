"""The verdict on a bead stack's fit, what to tell of it, and reasons to doubt it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.modalities.psf.model import BeadMeasurements
from napari_phasecut.modalities.psf.pupil_function import PupilFunction
from napari_phasecut.optics.microscope import SCALAR_LIMIT
from napari_phasecut.optics.zernike import mode_count
from napari_phasecut.validation.goodness import GoodnessOfFit
from napari_phasecut.validation.verdict import FAILS, FITS, UNEXPLAINED, Verdict

_MOST_DARK = 0.08  # of the aperture
# Shares of the PSF that the model misses. Optics that are wrong by half miss about `_LOST`.
_NEGLIGIBLE, _USUAL, _LOST = 0.03, 0.1, 0.2
_GAIN_ERROR = 0.3
ADVICE = (
    "Check the wavelength, NA, refractive index, pixel size and step, and that the bead is single. "
    "If the stack is confocal, say so under the kind of microscope."
)
_FADING = 0.4  # of the gain at the focus
_NOTABLE_DRIFT = 0.02  # nm for each nm of z
_MOST_DOUBT = 0.02  # radians


class PupilVerdict(Verdict):
    subject: ClassVar[str] = "measured pupil"


@dataclass(frozen=True)
class Leftover:
    """What a model leaves of one bead's planes. The last three are sums of squared amplitudes."""

    missed: float  # the share of the PSF
    squares: float
    noise: float
    norm: float

    @classmethod
    def of(cls, data: BeadMeasurements, seen: Array, model: Array, light: Array) -> "Leftover":
        """From the valid pixels. `light` is the model less its background.

        A PSF has little speckle, and most of its pixels are dark, so the usual measures mislead.
        """
        gain, pedestal, squares = data.poisson or 0, data.framing.pedestal, (seen - model) ** 2
        dark, shot = squares[light <= np.quantile(light, 0.25)], gain * light
        # What a wrong model leaves in the dark is no noise. The pedestal bounds the camera's own.
        floor = max(min(dark.mean(), 2 * pedestal * gain), data.framing.step**2 / 12)
        margin = 3 * dark.std() / math.sqrt(dark.size) * light.size + _GAIN_ERROR * shot.sum()
        test = GoodnessOfFit(
            squares=squares.sum(keepdims=True),
            noise=np.sum(floor + shot, keepdims=True),
            contrast=np.sum(light**2, keepdims=True),
            margins=np.array([margin]),
        )
        # As a share of the PSF's norm. The level comes later, from the median bead of a field.
        missed = math.sqrt(test.missed) if light.any() else 1.0
        left = np.sum((np.sqrt(seen) - np.sqrt(np.maximum(model, 0))) ** 2)
        noise = np.sum((floor + shot) / (4 * np.maximum(model, pedestal / 4)))
        return cls(missed, float(left), float(noise), float(seen.sum()))


def leftover(data: BeadMeasurements, image: Array, instrument: Instrument) -> Leftover:
    valid = data.valid_or_all
    patterns = data.intensities(image, instrument)
    model = np.concatenate([one[used] for one, used in zip(patterns, valid, strict=True)])
    backgrounds = instrument.numbers("backgrounds", valid.shape)
    light = model - np.repeat(backgrounds, valid.sum(axis=(1, 2)))
    return Leftover.of(data, np.square(data.amplitudes[valid], dtype=float), model, light)


def _missed(beads: Sequence[Leftover]) -> float:
    return float(np.median([one.missed for one in beads]))


def verdict(beads: Sequence[Leftover]) -> Verdict:
    """By how much of the PSF the model misses, for the median bead."""
    missed = _missed(beads)
    squares, noise, norm = np.sum([(one.squares, one.noise, one.norm) for one in beads], axis=0)
    misfit, noise = math.sqrt(squares / norm), math.sqrt(min(noise, squares) / norm)
    if missed <= _NEGLIGIBLE:
        return PupilVerdict(FITS, misfit, noise)
    advice = ADVICE if missed > _USUAL else "A bead's size and haze often leave that much."
    cause = f"The fitted pupil misses {missed:.0%} of the PSF. {advice}"
    return PupilVerdict(FAILS if missed > _LOST else UNEXPLAINED, misfit, noise, (cause,))


def assurance(beads: Sequence[Leftover]) -> str:
    """Planes on both sides of the focus determine a pupil, and a doubt says if they are not."""
    return "" if _missed(beads) > _USUAL else "it reproduces the beads' images"


def notes(data: BeadMeasurements, pupil: PupilFunction, instrument: Instrument) -> tuple[str, ...]:
    framing, shape = data.framing, data.amplitudes.shape
    offset = framing.subtracted + instrument.numbers("backgrounds", shape).mean()
    blur = instrument.numbers("pattern_blur", shape).mean() / framing.microscope.fineness
    _, row, column = pupil.position
    gains = instrument.numbers("gains", shape)
    return (
        f"The bead is at row {row:.1f}, column {column:.1f}. Offset {offset:.4g}, blur σ = "
        f"{blur * framing.microscope.pixel_size:.0f} nm, "
        f"and the dimmest plane has {gains.min() / gains.max():.0%} of the brightest one's light.",
        *framing.notes,
        *shared_notes(data, pupil),
    )


def shared_notes(data: BeadMeasurements, pupil: PupilFunction) -> Iterator[str]:
    """Those that a field has too."""
    framing = data.framing
    if len(framing.planes) < len(framing.z):
        yield f"{len(framing.planes)} of the {len(framing.z)} planes show enough light to be used."
    if np.linalg.norm(pupil.drift) > _NOTABLE_DRIFT:
        down, across = 1000 * pupil.drift
        yield (
            f"The image drifts by {down:z.0f} nm along y and {across:z.0f} along x for each µm "
            "of z. That was fitted, and is not in the PSF."
        )
    if (sine := framing.microscope.na / framing.microscope.index) > SCALAR_LIMIT:
        yield (
            f"NA/index is {sine:.2f}. Above {SCALAR_LIMIT} the scalar model is approximate: "
            "polarisation shows as blur, and light past the sample's critical angle is not "
            "modelled."
        )


def disagreement(departures: Array) -> tuple[str, ...]:
    """From each bead's own coefficients through the fourth order."""
    count = len(departures)
    doubt = departures[:, : mode_count(4)].std(axis=0, ddof=count > 1).max() / math.sqrt(count)
    return (
        f"The {count} beads leave the coefficients unsure by {doubt:.2g} rad. They are dim, or "
        "the aberration changes over the field. Take more light or more beads.",
    ) * bool(doubt > _MOST_DOUBT)


def doubts(data: BeadMeasurements, pupil: PupilFunction, instrument: Instrument) -> tuple[str, ...]:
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
    gains = instrument.numbers("gains", data.amplitudes.shape)[np.argsort(framing.defocus)]
    if max(gains[0], gains[-1]) < _FADING * gains.max():
        found.append(
            "The bead's light fades on both sides of the focus, as in a confocal or light-sheet "
            "stack. Only a widefield one gives the pupil, so check the kind of microscope."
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
