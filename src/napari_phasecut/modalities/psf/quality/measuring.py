"""The widths of a stack's beads, their mean, and the reasons to doubt them."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.beads import finding
from napari_phasecut.modalities.psf.beads.choice import Choice
from napari_phasecut.modalities.psf.beads.crop import Crop, RawStack
from napari_phasecut.modalities.psf.field import BeadField
from napari_phasecut.modalities.psf.model import BeadMeasurements, Recording
from napari_phasecut.modalities.psf.quality.origin import Origin
from napari_phasecut.modalities.psf.quality.profiles import Profiles, profiles_of
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.modalities.psf.quality.theory import CONFOCAL, theory_of
from napari_phasecut.modalities.psf.quality.widths import Widths, medians
from napari_phasecut.optics.microscope import Microscope

LEAST_R2 = 0.95  # as QUAREP-LiMi and MetroloJ_QC have it
_POOR_FIT = f"not Gaussian enough (R² under {LEAST_R2})"
# In λ/NA. At the box's rim the rings are under a thousandth of the peak; the peak is in the core.
_BOX, _CORE = 4, 1.5
_SMALLEST_BOX = 6  # pixels, so that even coarse ones leave a rim of background
_MEAN_DEPTH = 2.5  # the mean bead reaches so many FWHMs above and below its focus
# No focus is narrower than this share of theory. A closed pinhole comes to 0.72.
_NARROWEST = 0.7
_SPARE_SAMPLING = 1.05  # a step that was rounded up from Nyquist's is not worth a warning
_DIRECTIONS = (("along x and y", "pixels", [0, 1]), ("along z", "steps", [2]))


def measuring_widths(
    recording: Recording, choice: Choice, settings: CheckSettings, origin: Origin
) -> Generator[float, None, Widths]:
    """Yields the share of the work done, which is nearly all once the beads are found."""
    scope, z = recording.microscope, recording.z[recording.used]
    beads = []
    for place in choice.places:
        extra = place.scatter + settings.bead_diameter / scope.pixel_size
        radius = max(_BOX * scope.spot + extra, _SMALLEST_BOX)
        crop = Crop(recording.stack, place.centre, radius, recording.used)
        beads.append(profiles_of(crop, z, max(_CORE * scope.spot + place.scatter, 2), scope.spot))
        yield 1.0
    shape = (len(recording.z), *recording.stack.shape)
    widths = _gathered(beads, choice.left_out, scope, recording.z, shape, settings, origin)
    # A crop that is too tight for the pupil may well hold the bead's core.
    if choice.flaw not in ("", finding.AT_EDGE, finding.SATURATED):
        doubt = f"No bead is fit to use, and the one that was measured is {choice.flaw}."
        widths = replace(widths, doubts=(f"{doubt} Take another field.", *widths.doubts))
    return replace(widths, notes=(*widths.notes, *recording.warnings))


def widths_in_crops(data: BeadMeasurements | BeadField, origin: Origin) -> Widths:
    """For a run that holds none, from the parts of the stack that were fitted."""
    members = data.beads if isinstance(data, BeadField) else (data,)
    beads = []
    for one in members:
        framing, spot = one.framing, one.framing.microscope.spot
        corner = np.array([line[0] for line in one.lines()])
        planes, (row, column) = np.arange(len(framing.planes)), framing.centre - corner
        crop = Crop(RawStack(one.planes()), (row, column), max(_BOX * spot, _SMALLEST_BOX), planes)
        crop.move(corner)
        beads.append(
            profiles_of(crop, framing.defocus + framing.reference, max(_CORE * spot, 2), spot)
        )
    left_out = data.left_out if isinstance(data, BeadField) else ()
    settings = CheckSettings(bead_diameter=framing.bead_diameter)
    z, shape = np.array(framing.z), (len(framing.z), *framing.shape)
    return _gathered(beads, left_out, framing.microscope, z, shape, settings, origin)


def _gathered(
    beads: Sequence[Profiles],
    left_out: Sequence[tuple[int, int, str]],
    scope: Microscope,
    z: Array,
    shape: tuple[int, ...],
    settings: CheckSettings,
    origin: Origin,
) -> Widths:
    step = float(np.median(np.diff(np.unique(z))))
    voxel = np.array([scope.pixel_size, scope.pixel_size, step])
    theory = theory_of(scope, settings.kind, settings.excitation)
    fwhm = np.array([one.fwhm[::-1] for one in beads]) * (*voxel[:2], 1)
    r2 = np.array([one.r2[::-1] for one in beads])
    # With one sample on the peak and none on its flanks, a fit can give any width.
    is_coarse = voxel > np.fmax(theory.fwhm, medians(fwhm) / 2)
    is_measured = ~is_coarse & (np.isfinite(fwhm).mean(axis=0) >= 0.5)
    fwhm[:, ~is_measured] = r2[:, ~is_measured] = np.nan
    is_poor: Any = ~(r2[:, is_measured] >= LEAST_R2).all(axis=1)
    # If most fits are poor, the few good ones are not what this objective gives.
    are_most_poor = is_poor.mean() > 0.5
    is_poor &= not are_most_poor
    used = [one for one, poor in zip(beads, is_poor, strict=True) if not poor]
    depth = _MEAN_DEPTH * np.fmax(medians(fwhm[:, 2]), theory.fwhm[2])
    mean_bead = _mean(used, step, min(depth, np.ptp(z)))

    def with_others(values: Array) -> Array:
        return np.concatenate([values, np.full((len(left_out), *values.shape[1:]), np.nan)])

    widths = Widths(
        microscope=scope,
        settings=settings,
        origin=origin,
        shape=shape,
        step=step,
        left_out=(*(_POOR_FIT * bool(poor) for poor in is_poor), *(why for *_, why in left_out)),
        centres=np.array([*(one.centre for one in beads), *((np.nan, *x[:2]) for x in left_out)]),
        fwhm=with_others(fwhm),
        r2=with_others(r2),
        peaks=with_others(np.array([one.peak for one in beads])),
        mean_bead=mean_bead[::-1] if z[-1] < z[0] else mean_bead,
    )
    doubts, notes = _sampling(widths, is_coarse)
    doubts += _doubts(widths, is_coarse | is_measured, are_most_poor)
    if any(one.is_saturated for one in used):
        doubts.append("The bead is saturated, which widens it. Use less light.")
    if settings.kind == CONFOCAL and not settings.excitation:
        notes.append(
            f"Confocal theory is for the excitation, which was taken as {scope.wavelength:g} nm. "
            "If that is the emission, give the excitation too."
        )
    return replace(widths, doubts=tuple(doubts), notes=tuple(notes))


def _mean(beads: Sequence[Profiles], step: float, depth: float) -> Array:
    """Each bead is centred between voxels and counts equally. 0 where no box reaches."""
    planes, pixels = (
        math.ceil(depth / step),
        max(max(one.light.shape[1:]) for one in beads) // 2 - 1,
    )
    offsets = [step * np.arange(-planes, planes + 1), *[np.arange(-pixels, pixels + 1.0)] * 2]
    total, count = np.zeros((2, *map(len, offsets)), np.float32)
    for one in beads:
        values = one.around_centre(offsets)
        total += np.nan_to_num(values)
        count += np.isfinite(values)
    total /= np.maximum(count, 1)
    empty = min(count.any(axis=(1, 2)).argmax(), count[::-1].any(axis=(1, 2)).argmax())
    return total[empty : len(total) - empty] / (total.max() or 1)


def _sampling(widths: Widths, is_coarse: Array) -> tuple[list[str], list[str]]:
    """Doubts, and notes. A width needs two samples, which a confocal has well past Nyquist."""
    doubts: list[str] = []
    notes: list[str] = []
    for where, samples, (axis, *_) in _DIRECTIONS:
        size, due = widths.voxel[axis], widths.theory.nyquist[axis]
        if size <= _SPARE_SAMPLING * due and not is_coarse[axis]:
            continue
        text = (
            f"The stack is undersampled {where}: its {samples} are {size:.0f} nm, and should be "
            f"at most {due:.0f} (Nyquist)."
        )
        if is_coarse[axis]:
            doubts.append(f"{text} That is too coarse to measure a width, or to catch the focus.")
        elif 2 * size > np.fmax(widths.theory.fwhm, widths.typical(widths.fwhm))[axis]:
            doubts.append(f"{text} Fewer than two span the bead, so its width is unsure.")
        else:
            notes.append(f"{text} The width holds, but deconvolution needs finer ones.")
    return doubts, notes


def _doubts(widths: Widths, is_accounted_for: Array, are_most_poor: bool) -> Iterator[str]:
    if not is_accounted_for[:2].all():
        yield "The beads' light does not fall to half within their boxes. Take a wider field."
    if not is_accounted_for[2]:
        yield "The stack ends before the beads have faded to half. Take more planes on both sides."
    if are_most_poor:
        worst = np.fmin.reduce(widths.typical(widths.r2))
        yield (
            f"The profiles are not Gaussian enough: R² is {worst:.2f}, and should be over "
            f"{LEAST_R2}. The beads are dim, or the aberration is strong."
        )
    if (ratio := np.fmin(*widths.typical(widths.ratios)[:2])) < _NARROWEST:
        yield (
            f"The beads are only {ratio:.2f} times as wide as theory allows. Check the pixel size, "
            "the NA, the wavelength, the kind of microscope and the beads' diameter."
        )
    if widths.settings.bead_diameter > 2 * widths.theory.fwhm[0]:
        yield (
            "The beads are too large for their size to be corrected for. Use beads under "
            f"{widths.theory.fwhm[0]:.0f} nm."
        )
