"""From an LED array's raw images to measurements."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, finite_array, numeric_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_array
from napari_phasecut.base.parameters import AUTO, Described, parameter
from napari_phasecut.detector import frame_statistics
from napari_phasecut.detector.calibration import Calibration
from napari_phasecut.detector.recording import FileFrames
from napari_phasecut.detector.response import LINEAR, SQUARE_ROOT, Response
from napari_phasecut.modalities.fpm.array import LEAST_OVERLAP, LedArray, overlap_of
from napari_phasecut.modalities.fpm.model import LedImages, checked_directions
from napari_phasecut.modalities.fpm.mosaic import other_colours
from napari_phasecut.modalities.fpm.search.levels import pedestal
from napari_phasecut.optics.microscope import Microscope

_SMALLEST = 16  # the fewest rows and columns of an image or a region
_OIL = 1.518  # the refractive index that is assumed for an NA above 1
_ROOM = 1.03  # a margin on the object's bandwidth, for directions that turn out wider


@dataclass(frozen=True, kw_only=True)
class LedSettings(Described):
    """The keywords of `prepare_leds` that say how to read and upsample the images."""

    quantity: str = parameter(
        AUTO,
        "Whether the values are intensities or their square roots. Auto finds the camera's "
        "response, which may also be sRGB or another gamma.",
        choices=(AUTO, "intensity", "amplitude"),
    )
    gamma: float | None = parameter(
        None,
        "In place of the quantity: the light is the values to this power.",
        minimum=0.2,
        maximum=5,
        advanced=True,
    )
    saturation: float | None = parameter(
        None,
        "Values from this one up are invalid. None looks for the level, and 0 turns it off.",
        advanced=True,
    )
    fineness: int | None = parameter(
        None,
        "Upsampling: the result's pixels for each of the camera's, along one axis. By default, "
        "enough for the finest detail that the LEDs reach.",
        minimum=1,
        maximum=32,
        advanced=True,
    )

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "LedSettings":
        names = [field.name for field in fields(cls)]
        if unknown := keywords.keys() - set(names):
            listed = ", ".join(sorted(unknown))
            raise InputError(f"There is no setting {listed}. Choose from {', '.join(names)}.")
        return cls(**keywords)


@dataclass(frozen=True, kw_only=True)
class Optics(Described):
    """A `Microscope`, as far as it is known."""

    wavelength: float | None = parameter(None, "Of the LEDs, in nm.")
    na: float | None = parameter(None, "The objective's numerical aperture.")
    pixel_size: float | None = parameter(
        None, "In the sample, in nm: the camera's pixel divided by the magnification."
    )

    @staticmethod
    def stated_by(frames: Any) -> dict[str, float]:
        wavelength, pixel, magnification, na = (
            getattr(frames, name, None) or 0
            for name in ("wavelength", "detector_pixel", "magnification", "na")
        )
        size = pixel / magnification if magnification else 0
        stated = {"wavelength": 1e9 * wavelength, "na": na, "pixel_size": 1e9 * size}
        return {name: float(f"{value:.6g}") for name, value in stated.items() if value}

    def microscope(self, frames: Any, spelled: Callable[[str], str] = str) -> Microscope:
        """With the rest from the file of these `frames`."""
        known = self.stated_by(frames) | {name: x for name, x in vars(self).items() if x}
        if missing := [spelled(name) for name in vars(self) if name not in known]:
            raise InputError(
                f"The file does not say enough of the microscope. Give {', '.join(missing)}."
            )
        return Microscope(**known, index=_OIL if known["na"] > 1 else 1.0)


def prepared(
    images: Any,
    microscope: Microscope | None,
    directions: Any,
    settings: LedSettings,
    *,
    exposures: Any = None,
    dark: Any = None,
    valid: Any = None,
    region: Any = None,
) -> LedImages:
    microscope = Optics().microscope(images) if microscope is None else microscope
    if not isinstance(microscope, Microscope):
        raise InputError(f"microscope must be a Microscope, not {type(microscope).__name__}.")
    height = marked = None
    quantity, marks = settings.quantity, [valid]
    if isinstance(images, FileFrames):
        quantity = images.quantity or quantity if quantity == AUTO else quantity
        marked = getattr(images, "response", None)
        dark, marks = images.dark if dark is None else dark, [valid, images.valid]
        if directions is None:
            directions = getattr(images, "directions", None)
            height = 1e3 * (getattr(images, "distance", None) or 0) or None
        images = images.values
    if directions is None:
        raise InputError(
            "The images come with no directions for their LEDs. Give a table of angles, or the "
            "array's pitch and distance (a LedArray in a script)."
        )
    values = _checked_images(images, directions)
    height = directions.height if isinstance(directions, LedArray) else height
    directions = directions_for(directions, len(values))
    calibration = Calibration(values.shape, None)
    level = np.zeros(values.shape[1:], np.float32) + (0 if dark is None else calibration.dark(dark))
    exposures = _checked_exposures(exposures, len(values))
    for mark in (calibration.valid(mark) for mark in marks if mark is not None):
        each = np.broadcast_to(mark, (len(mark) if mark.ndim > 2 else 1, *level.shape))
        level[~each[each.any(axis=(1, 2)) | (len(each) == 1)].all(axis=0)] = np.nan
    box = _checked_region(region, level.shape)
    values, level = values[:, *box].view(), level[box].astype(np.float32)
    values.flags.writeable = False
    sample = values[:, ::3, ::3]  # An odd stride meets every colour of a mosaic.
    peaks = np.array([np.nanmax(one, initial=0) for one in sample], float)
    if not np.isfinite(level).any() or not peaks.max() > 0:
        raise InputError("No valid pixel of the images has any light.")
    if not any(np.nanmin(one, initial=top) < top for one, top in zip(sample, peaks, strict=True)):
        raise InputError(
            "Each image is the same on all of its pixels, so they show no sample. "
            "Check that the light reached the camera, and that it did not saturate it."
        )
    notes = []
    nearest = np.argsort(np.linalg.norm(directions, axis=1))[:3]
    is_dim = other_colours(np.median(values[nearest], axis=0) - np.nan_to_num(level))
    if np.isfinite(level[is_dim]).any():
        level[is_dim] = np.nan
        notes.append("The images are a colour camera's mosaic. Only its brightest colour is used.")
    if dark is None and (black := pedestal(values, directions, microscope.na)):
        level += np.float32(black)
        notes.append(f"The dark field shows a black level, so {black:.4g} is subtracted.")
    brightest = values[peaks.argmax()]
    good = np.isfinite(brightest)
    saturation = settings.saturation
    if saturation is None:
        saturation = frame_statistics.saturation_level(brightest, good)
    if quantity == AUTO and values.dtype.kind == "f":
        quantity = (
            "amplitude" if frame_statistics.is_counted_when_squared(brightest[good]) else AUTO
        )
    response = {AUTO: marked or LINEAR, "intensity": LINEAR, "amplitude": SQUARE_ROOT}[quantity]
    response = Response(settings.gamma) if settings.gamma else response
    reach = _ROOM * (np.abs(directions).max() + microscope.na)
    fineness = settings.fineness or math.ceil(
        2 * reach * microscope.pixel_size / microscope.wavelength
    )
    require_array(
        np.multiply(level.shape, fineness).tolist(),
        32,
        "The object",
        "Choose a region, or less upsampling (fineness).",
    )
    if saturation:
        notes.append(f"Pixels that read {saturation:g} or more are saturated, and are ignored.")
    data = LedImages(
        *(values, microscope, directions, fineness, exposures, level),
        response=response,
        finds_response=not (settings.gamma or settings.quantity != AUTO or quantity == "amplitude"),
        saturation=saturation or math.inf,
        height=height,
        notes=tuple(notes),
        warnings=_overlap_warnings(directions, microscope.na),
    )
    return _starting_on_the_sample(data)


def directions_for(given: Any, images: int) -> Array:
    directions = given.directions(images) if isinstance(given, LedArray) else given
    if len(directions := checked_directions(directions)) != images:
        raise InputError(
            f"There are {images:,} images for {len(directions):,} directions. Give one for each."
        )
    return directions


def _starting_on_the_sample(data: LedImages) -> LedImages:
    """Make the first tile the one nearest the middle with enough detail to calibrate on."""
    if not (best := data.has_detail.argmax()):
        return data
    is_best = (data.tiling.corners_by_rows == data.tiling.corners[best]).all(axis=1)
    return replace(data, first_tile=int(is_best.argmax()))


def _checked_images(images: Any, directions: Any) -> Array:
    """MATLAB stacks its images along the last axis."""
    values = numeric_array(images, "The stack of images").squeeze()
    if values.ndim != 3 or np.iscomplexobj(values):
        raise InputError(
            f"The images have shape {format_shape(values.shape)}. Give one real stack of them."
        )
    if isinstance(directions, LedArray):
        is_last = values.shape[0] == values.shape[1] != values.shape[2]
    else:
        is_last = values.shape[2] == np.size(directions) / 2 != values.shape[0]
    values = np.ascontiguousarray(np.moveaxis(values, 2, 0)) if is_last else values
    if min(values.shape[1:]) < _SMALLEST:
        raise InputError(f"The images must have at least {_SMALLEST} rows and columns.")
    return values


def _checked_exposures(exposures: Any, count: int) -> Array:
    times = (
        np.ones(count) if exposures is None else finite_array(exposures, "The exposures").ravel()
    )
    if len(times) != count or np.iscomplexobj(times) or times.min() <= 0:
        raise InputError(f"The exposures must be {count:,} positive numbers, one for each image.")
    return times / times.min()


def _checked_region(region: Any, shape: tuple[int, ...]) -> tuple[slice, ...]:
    if region is None:
        return (slice(None),) * 2
    numbers = finite_array(region, "The region").round().astype(int)
    first, size = numbers.ravel()[:2], numbers.ravel()[2:]
    if (
        numbers.size != 4
        or first.min() < 0
        or size.min() < _SMALLEST
        or (first + size > shape).any()
    ):
        raise InputError(
            f"The region must be a first row and column, a height and a width, of at least "
            f"{_SMALLEST} pixels each and within the {format_shape(shape)} images."
        )
    return tuple(map(slice, first, first + size))


def _overlap_warnings(directions: Array, na: float) -> tuple[str, ...]:
    if np.linalg.norm(directions, axis=1).min() > na:
        raise InputError(
            f"No direction lies within the NA of {na:g}, so no image is a bright field. "
            "Check the NA, and the directions or the array's height and offset."
        )
    if len(np.unique(directions, axis=0)) < 3:
        raise InputError("The images have fewer than three different directions.")
    overlap = overlap_of(directions, na)
    return (
        f"The spectra of neighbouring LEDs overlap by only {overlap:.0%}, which is too little to "
        "link their phases. Put the array further from the sample.",
    ) * (overlap < LEAST_OVERLAP)
