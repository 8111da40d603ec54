"""From raw frames and positions to a scan."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array, Shape, finite_array
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.base.limits import format_shape, require_array
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.base.units import format_spacing
from napari_phasecut.detector.centre import checked_centre, origin_of
from napari_phasecut.detector.cropping import prepared_shape
from napari_phasecut.detector.hot_pixels import lone_peaks
from napari_phasecut.detector.recording import FileFrames, filled_in
from napari_phasecut.detector.response import LINEAR
from napari_phasecut.detector.scale import wavelength_of
from napari_phasecut.detector.settings import Preparation
from napari_phasecut.engines.patches.counts import Counts
from napari_phasecut.engines.patches.positions import checked_positions
from napari_phasecut.engines.patches.screening import listed
from napari_phasecut.modalities.ptychography.geometry.near_field import propagation
from napari_phasecut.modalities.ptychography.geometry.placement import (
    Placement,
    complex_places,
    isolated,
    proposals,
    step_of,
)
from napari_phasecut.modalities.ptychography.geometry.shadows import measured_shifts
from napari_phasecut.modalities.ptychography.model import Scan, resampled
from napari_phasecut.modalities.ptychography.settings import METRES, OF_FRAMES, PIXELS, ScanSettings
from napari_phasecut.modalities.ptychography.survey import Layout, Survey

_ANGSTROM = METRES["angstrom"]
_NEARLY_ALL = 0.995  # the share of the light that a proposed crop holds
_CROP_MARGIN = 1.25  # the factor by which that crop is then widened
# A beam this near to the middle, as a share of the frame, is left there: the probe takes it up.
_NEAR_MIDDLE = 1 / 16
_MOST_PADDING = 1 / 4  # the most that a near field is padded, as a share of its frame
_SLOW_WIDTH = 400  # pixels; wider frames that could be cropped get a warning
_LEAST_EXTENT = 0.01  # positions that span less of a frame are taken to be in the wrong unit


def split_settings(
    preparation: Preparation | None, keywords: dict[str, Any]
) -> tuple[Preparation, ScanSettings]:
    own = [field.name for field in fields(ScanSettings)]
    if unknown := keywords.keys() - {*own, *OF_FRAMES}:
        raise InputError(
            f"There is no setting {', '.join(sorted(unknown))}. "
            f"Choose from {', '.join([*own, *OF_FRAMES])}."
        )
    if not isinstance(preparation, Preparation | None):
        raise InputError(f"preparation must be a Preparation, not {preparation!r}.")
    of_frames = {name: value for name, value in keywords.items() if name not in own}
    settings = ScanSettings(**{name: keywords[name] for name in own if name in keywords})
    return replace(preparation or Preparation(), **of_frames), settings


def prepared(
    frames: Any,
    positions: Any,
    preparation: Preparation,
    settings: ScanSettings,
    *,
    probe: Any = None,
    centre: Any = None,
    **calibration: Any,
) -> Scan:
    if isinstance(frames, FileFrames):
        preparation = filled_in(preparation, frames)
        if settings.propagation == AUTO and getattr(frames, "is_near_field", None):
            settings = replace(settings, propagation="near")
    survey = Survey(frames, preparation, **calibration)
    positions, unit, is_from_file = _positions(frames, positions, survey, settings)
    found = propagation(settings, preparation, survey, positions, unit)
    is_found_near, settings = found.settings != settings, found.settings
    pixel, fresnel = _optics(preparation, settings, survey.shape[1:])
    if fresnel is None:
        layout = _far_layout(survey, preparation, centre)
    else:
        layout = _near_layout(survey, preparation, centre, fresnel)
    bins = np.array([layout.rows.shape[1], layout.columns.shape[1]])
    # How many of the object's pixels there now are for each that the raw frames would give.
    scale = np.multiply(layout.shape, bins) / layout.raw_shape if fresnel is None else 1 / bins
    pixel_sizes = None if pixel is None else tuple((pixel / scale / _ANGSTROM).tolist())
    if unit != PIXELS:
        if pixel is None:
            raise InputError(
                f"The positions are in {unit}, but the object's pixel size is unknown. Give the "
                "wavelength or energy, the distance and the detector pixel."
            )
        scale = scale * METRES[unit] / pixel
    strays = isolated(positions * scale, min(layout.shape) / 2)
    _check_extent(np.delete(positions, strays, axis=0) * scale, layout.shape, unit)
    if settings.hold_probe and probe is None:
        raise InputError("There is no probe to hold. Give one, or turn hold_probe off.")
    probe = None if probe is None else _prepared_probe(probe, layout, is_far=fresnel is None)
    finds_response = preparation.quantity == AUTO and survey.quantity != "amplitude"
    marked = (finds_response and (survey.response or getattr(frames, "response", None))) or LINEAR
    # The sum of a bin has a full scale that is so many times higher.
    marked = replace(marked, white=marked.white * layout.area)
    counts = replace(survey.counts(layout), response=marked)
    if len(np.setdiff1d(counts.sound, strays)) < 2:
        raise InputError("Fewer than two frames have any light. Check the dark frame and the crop.")
    notes = [f"The object's pixels are {format_spacing(pixel_sizes)} wide."] if pixel_sizes else []
    if fresnel is not None:
        notes.append(_of_near_field(settings, is_found=is_found_near))
    scan = Scan(
        *(counts, layout, positions, (float(scale[0]), float(scale[1])), pixel_sizes),
        fresnel=fresnel and fresnel / float(bins.prod()),
        probe=probe,
        holds_probe=settings.hold_probe,
        modes=settings.modes,
        is_from_file=is_from_file,
        poisson=preparation.photon,
        notes=(*survey.notes, *notes),
        warnings=tuple(_left_out(counts, strays)),
        strays=tuple(strays.tolist()),
        descan=settings.descan,
        marked=marked,
        finds_response=finds_response,
        is_found_near=is_found_near,
        near_hint=found.hint,
        wavelength=wavelength_of(preparation) * _ANGSTROM / METRES["nm"] or None,
    )
    return replace(scan, proposals=_proposals(scan))


def _of_near_field(settings: ScanSettings, *, is_found: bool) -> str:
    if not is_found:
        return "The frames are taken for a near field."
    shown = "The frames are a near field: they show the object's shadow, which moves as"
    if not settings.focus_distance:
        return f"{shown} in a plane wave."
    return f"{shown} with the focus {1e3 * settings.focus_distance:.3g} mm before the object."


def _left_out(counts: Counts, strays: Array) -> Iterator[str]:
    for what, indices in (
        ("Frames left out as blank", counts.blank),
        ("Frames left out as far too bright", counts.too_bright),
        ("Positions left out as far from all others", strays),
    ):
        if len(indices):
            yield f"{what}: {len(indices):,} of {counts.shape[0]:,}, namely {listed(indices)}."


def _proposals(scan: Scan) -> tuple[Placement, ...]:
    counts = scan.counts
    bins = scan.layout.rows.shape[1], scan.layout.columns.shape[1]
    places = complex_places(scan.positions * scan.scale * scan.aspect)
    centres = complex_places(scan.centres * bins)
    shifts = measured_shifts(counts.frame, counts.mean, places, scan.paired(counts.sound, 0))
    shifts = shifts.unbinned(bins)
    found = proposals(places, scan.is_placed, counts.sound, centres, shifts)
    if scan.probe_shape[0] == scan.probe_shape[1]:
        return found
    # Oblong frames cannot be transposed, so the positions take the quarter turn.
    return tuple(Placement(int(x.turn == 4), 90.0, x.lag) if x.turn & 4 else x for x in found)


def _positions(
    frames: Any, given: Any, survey: Survey, settings: ScanSettings
) -> tuple[Array, str, bool]:
    """The positions, their unit, and whether they are the file's."""
    unit, is_from_file = PIXELS, False
    if settings.step is not None:
        if given is not None or len(survey.grid) != 2:
            raise InputError("A step needs a 4D array of frames, and takes the place of positions.")
        turn = np.exp(1j * math.radians(settings.rotation))
        rows, columns = np.indices(survey.grid).reshape(2, -1) * settings.step
        places = (columns + 1j * rows) * turn
        given = np.column_stack([places.imag, places.real])
    elif given is None:
        given, is_from_file = getattr(frames, "positions", None), True
        unit = "m" if getattr(frames, "in_metres", False) else unit
    if given is None:
        raise InputError("The frames come with no positions. Give them, or a step for a 4D array.")
    if len(positions := checked_positions(given)) != survey.shape[0]:
        raise InputError(
            f"There are {len(positions):,} positions for {survey.shape[0]:,} frames. "
            "Give one for each frame."
        )
    return positions, unit if settings.unit == AUTO else settings.unit, is_from_file


def _optics(
    given: Preparation, settings: ScanSettings, shape: Shape
) -> tuple[Array | None, float | None]:
    """The object's pixel in metres, and a near field's wavelength × distance in square pixels."""
    wavelength, distance, pixel = (
        wavelength_of(given) * _ANGSTROM,
        given.distance,
        given.detector_pixel,
    )
    is_near = settings.propagation == "near" or bool(settings.focus_distance)
    if settings.propagation == "far" and is_near:
        raise InputError(
            "A far field needs no focus distance, as the probe is fitted. Leave it out."
        )
    if not (wavelength and distance and pixel):
        if is_near:
            raise InputError(
                "A near field needs the wavelength, the distance and the detector pixel."
            )
        return None, None
    reach = wavelength * distance / pixel**2
    if not is_near:
        return reach * pixel / np.array(shape), None
    # A cone beam is a plane one with the pixel and the distance divided by its magnification.
    magnification = 1 + distance / settings.focus_distance if settings.focus_distance else 1
    return np.full(2, pixel / magnification), reach * magnification


def _far_layout(survey: Survey, given: Preparation, centre: Any) -> Layout:
    shape, is_valid = survey.shape[1:], np.isfinite(survey.mean)
    light = np.maximum(np.nan_to_num(survey.mean), 0)
    origin = origin_of(light, is_valid) if given.origin == AUTO else given.origin
    middle = np.floor_divide(shape, 2) * (origin == "centre")
    # The direct beam may be one pixel, and no hot one.
    hot = np.zeros(shape, bool)
    hot[*lone_peaks([np.sqrt(np.roll(light, -middle, (0, 1)))], None)[:, 1:].T] = True
    if (hot := np.roll(hot, middle, (0, 1))).any():
        survey.leave_out(hot)
        survey.notes.append(f"Hot pixels that are ignored: {hot.sum():,}.")
    light = np.maximum(light * ~hot - np.median(light), 0)
    beam = (
        _middle_of(light) if centre is None else np.round(checked_centre(centre, shape)).astype(int)
    )
    apart = (beam - middle + np.floor_divide(shape, 2)) % shape - np.floor_divide(shape, 2)
    if (
        centre is None
        and (np.abs(apart) <= _NEAR_MIDDLE * np.array(shape)).all()
        and given.crop is None
    ):
        beam = middle
    elif centre is None:
        survey.notes.append(f"Zero frequency was found at {beam[0]}, {beam[1]}.")
    crop = _proposed_crop(light, beam) if given.crop == AUTO else given.crop
    lengths, bins = prepared_shape(shape, crop, given.bin)
    if crop is None and min(lengths) > _SLOW_WIDTH and (less := _proposed_crop(light, beam)):
        warn(f"The whole frames are used, which is slow. A crop of {less} holds nearly all light.")
    if given.crop == AUTO and crop:
        survey.notes.append(f"Cropped to {crop}×{crop}.")
    axes = []
    for at, count, width, length in zip(beam, lengths, bins, shape, strict=True):
        lines = np.fft.ifftshift(np.arange(count) - count // 2)[:, None] * width
        lines = at + lines + np.arange(width) - width // 2
        is_cut = origin == "centre" and crop is not None
        axes.append(np.where(is_cut & ((lines < 0) | (lines >= length)), -1, lines % length))
    return Layout(axes[0], axes[1], shape)


def _middle_of(light: Array) -> Array:
    """The centre of mass of a frame that may wrap round."""
    profiles = (light.sum(axis=1), light.sum(axis=0))
    turns = [-np.angle(np.fft.fft(profile)[1]) / (2 * np.pi) for profile in profiles]
    return np.round(np.multiply(turns, light.shape)).astype(int) % light.shape


def _proposed_crop(light: Array, beam: Array) -> int | None:
    lines = (
        np.abs((np.arange(n) - at + n // 2) % n - n // 2)
        for at, n in zip(beam, light.shape, strict=True)
    )
    within = np.cumsum(np.bincount(np.maximum.outer(*lines).ravel(), light.ravel()))
    width = 2 * _CROP_MARGIN * np.searchsorted(within, _NEARLY_ALL * within[-1])
    crop = 16 * scipy.fft.next_fast_len(max(math.ceil(width / 16), 2), real=True)
    return crop if crop < min(light.shape) else None


def _near_layout(survey: Survey, given: Preparation, centre: Any, fresnel: float) -> Layout:
    """A near field's layout, padded with unmeasured pixels so that no light wraps round."""
    shape = survey.shape[1:]
    middle = (
        np.floor_divide(shape, 2) if centre is None else np.round(checked_centre(centre, shape))
    )
    lengths, bins = prepared_shape(shape, None if given.crop == AUTO else given.crop, given.bin)
    if bins[0] != bins[1]:
        raise InputError("A near field needs square bins. Give one number for bin.")
    axes = []
    for at, count, width, length in zip(middle.astype(int), lengths, bins, shape, strict=True):
        padding = min(fresnel / width**2, _MOST_PADDING * count)
        total = 8 * scipy.fft.next_fast_len(math.ceil((count + padding) / 8), real=True)
        places = np.arange(total)[:, None] - (total - count) // 2
        lines = at - count * width // 2 + places * width + np.arange(width)
        is_inside = (places >= 0) & (places < count) & (lines >= 0) & (lines < length)
        axes.append(np.where(is_inside, lines, -1))
    return Layout(axes[0], axes[1], shape)


def _check_extent(places: Array, probe_shape: Shape, unit: str) -> None:
    extent, step = np.ptp(places, axis=0), step_of(places)
    advice = f"Are they really in {unit}? Check the unit and the geometry."
    if extent.max() < max(_LEAST_EXTENT * max(probe_shape), 1):
        raise InputError(
            f"The positions span only {extent.max():.2g} of the object's pixels. {advice}"
        )
    if step >= max(probe_shape):
        raise InputError(
            f"The positions are {step:.3g} of the object's pixels apart, so that frames of "
            f"{format_shape(probe_shape)} do not overlap. {advice} If this is a near field, give "
            "its focus distance or set the propagation to near."
        )
    require_array((extent + probe_shape).astype(int).tolist(), 200, "The object", advice)


def _prepared_probe(probe: Any, layout: Layout, *, is_far: bool) -> Array:
    """The given probe. One as large as the raw frames is cropped and binned as they are."""
    modes = finite_array(probe, "The probe").astype(np.complex64)
    if modes.shape[-2:] not in (layout.shape, layout.raw_shape) or not modes.any():
        raise InputError(
            f"The probe has shape {format_shape(modes.shape)}, but each of its modes must be as "
            f"large as a frame, {format_shape(layout.shape)}, and not all zero."
        )
    modes = modes.reshape(-1, *modes.shape[-2:])
    if modes.shape[1:] == layout.shape:
        return modes
    if not is_far:
        return (layout.taken(modes) * layout.is_inside).mean(axis=(2, 4))
    modes = np.fft.ifftshift(resampled(modes, (layout.rows.size, layout.columns.size)), (1, 2))
    rows, columns = np.ix_(*(np.arange(length) - length // 2 for length in layout.shape))
    return modes[:, rows, columns]
