"""From a z-stack or DPC frames to data for `retrieve`."""

import math
import os
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array, loaded, real_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.modalities.brightfield import screening
from napari_phasecut.modalities.brightfield.frames import field_stop
from napari_phasecut.modalities.brightfield.model import BrightField
from napari_phasecut.optics.microscope import Microscope

_SMALLEST = 48  # rows and columns
_MOST_PLANES = 400
# Planes that span less of the depth of focus than this were surely given in µm.
_LEAST_SPAN = 0.02


@one_blas_thread
def prepare_brightfield(
    stack: ArrayLike,
    microscope: Microscope,
    z: ArrayLike,
    condenser_na: float | None = None,
    *,
    dark: float | None = None,
) -> BrightField:
    """Measurements of a z-stack from a bright-field microscope.

    `retrieve` finds the focus, the direction of z, each plane's gain and drift, shading and dust.

    Parameters
    ----------
    stack : array_like, shape (planes, rows, columns)
        Two to 400 raw planes, of at least 48 rows and columns. Values must be proportional to the
        light, apart from `dark`. Values that are NaN are left out.
    microscope : Microscope
        The lamp's or the filter's wavelength, the objective and the pixel size.
    z : float or array_like of shape (planes,)
        The step from plane to plane, or each plane's position, in nm. Neither its zero nor its
        sign matters.
    condenser_na : float, optional
        The condenser's numerical aperture; 0 is coherent light. By default it is found. With three
        planes or more, one that the data clearly reject is replaced.
    dark : float, optional
        The camera's value without light. By default that outside a field stop, or else 0.

    Returns
    -------
    BrightField
        For `retrieve`. Its `notes` say what was found in the planes.

    Raises
    ------
    InputError
        For a single plane, a blank stack or fluorescence, and if `z` does not suit the planes.
    """
    frames = _frames(stack, "The stack", microscope)
    if len(frames) < 2:
        raise InputError(
            "One plane does not hold the phase. Take a z-stack of three planes or more, with some "
            "on each side of the focus."
        )
    if len(frames) > _MOST_PLANES:
        raise InputError(
            f"The stack has {len(frames):,} planes, and the limit is {_MOST_PLANES}. Put the "
            "planes on the first axis, and take every second or every tenth."
        )
    return _prepared(frames, microscope, _positions(z, len(frames), microscope), condenser_na, dark)


@one_blas_thread
def prepare_dpc(
    images: ArrayLike,
    microscope: Microscope,
    condenser_na: float | None = None,
    inner_na: float = 0.0,
    *,
    dark: float | None = None,
) -> BrightField:
    """Measurements of differential phase contrast (DPC): four halves of the condenser in turn.

    `retrieve` finds from which side each image was lit, its gain and its shading.

    Parameters
    ----------
    images : array_like, shape (4, rows, columns)
        The raw images in focus, in any order: two pairs of opposite halves, at right angles.
    microscope : Microscope
        The wavelength, the objective and the pixel size.
    condenser_na : float, optional
        The numerical aperture of the halves' outer edge. By default the objective's, unless the
        data clearly show a smaller one. Masses need it to reach the objective's.
    inner_na : float, default 0
        That of the inner edge, for half rings.
    dark : float, optional
        The camera's value without light. By default that outside a field stop, or else 0.

    Returns
    -------
    BrightField
        For `retrieve`. Its `notes` say what was found in the images.

    Raises
    ------
    InputError
        Unless there are four images of a sample in transmitted light.
    """
    frames = _frames(images, "The DPC images", microscope)
    if len(frames) != 4:
        raise InputError(
            f"DPC needs four images, one for each half of the condenser, but there are "
            f"{len(frames)}. Put them on the first axis."
        )
    inner_na = real_number(inner_na, "inner_na")
    outer = microscope.na if condenser_na is None else real_number(condenser_na, "condenser_na")
    if inner_na >= min(outer, microscope.na):
        raise InputError(
            f"The inner NA, {inner_na:g}, must be under both the condenser's NA, {outer:g}, and "
            f"the objective's, {microscope.na:g}. Otherwise no direct light reaches the camera."
        )
    return _prepared(frames, microscope, None, condenser_na, dark, inner_na)


def _frames(values: Any, name: str, microscope: Microscope) -> Array:
    if not isinstance(microscope, Microscope):
        raise InputError(f"microscope must be a Microscope, not {type(microscope).__name__}.")
    if isinstance(values, str | os.PathLike):
        raise InputError(f"{name} must be an array. Read the file with read_stacks first.")
    frames = loaded(values, name, 8, "Crop it, or take fewer planes.")
    if frames.dtype.kind == "c":
        raise InputError(f"{name} must hold the camera's values, not complex numbers.")
    # The other axes of a hyperstack may be left, with one entry each.
    frames = frames.reshape([length for length in frames.shape if length > 1] or [1])
    frames = frames[None] if frames.ndim == 2 else frames
    if frames.ndim != 3 or min(frames.shape[1:]) < _SMALLEST:
        raise InputError(
            f"{name} must have the shape frames × rows × columns, with at least {_SMALLEST} rows "
            f"and columns, not {format_shape(frames.shape)}. Choose one time and one channel. Of "
            "a colour camera's, take the green."
        )
    return frames


def _positions(z: ArrayLike, planes: int, microscope: Microscope) -> Array:
    given = finite_array(z, "z").ravel()
    if given.dtype.kind == "c" or given.size not in (1, planes):
        raise InputError(
            f"z must be one step, or a position for each of the {planes} planes, but it has "
            f"{given.size} numbers."
        )
    positions = np.asarray(given * np.arange(planes) if given.size == 1 else given, float)
    if np.ptp(positions) < _LEAST_SPAN * microscope.depth / 2:
        raise InputError(
            f"The planes span {np.ptp(positions):g} nm, too little for any to be out of focus. "
            "Is z in µm? Give it in nm."
        )
    return positions


def _prepared(
    frames: Array,
    microscope: Microscope,
    z: Array | None,
    condenser_na: float | None,
    dark: float | None,
    inner_na: float = 0.0,
) -> BrightField:
    if condenser_na is not None:
        condenser_na = real_number(condenser_na, "condenser_na")
    seen, notes = np.ones(frames.shape[1:], bool), []
    if frames.dtype.kind == "f" and not (is_finite := np.isfinite(frames)).all():
        frames, seen = _filled(frames, is_finite)
        notes.append(f"Left out {np.sum(~is_finite):,} values that are not numbers.")
    screening.require_light(frames)
    if stop := field_stop(frames, microscope.spot):
        seen, dark = seen & stop[0], stop[1] if dark is None else dark
        notes.append(f"Found a field stop, and used the {seen.mean():.0%} of the frame inside it.")
    dark = 0.0 if dark is None else real_number(dark, "dark", -math.inf)
    notes.append(f"Took {dark:.4g} for the camera's value without light.")
    warnings = screening.screened(frames, dark, seen, microscope.spot)
    return BrightField(
        frames,
        microscope,
        z,
        condenser_na,
        seen,
        inner_na,
        dark,
        notes=tuple(notes),
        warnings=warnings,
    )


def _filled(frames: Array, is_finite: Array) -> tuple[Array, Array]:
    """With the nearest value in each gap, and where no frame has a gap of more than a speck."""
    frames, seen = np.where(is_finite, frames, 0), np.ones(frames.shape[1:], bool)
    for frame, is_gap in zip(frames, ~is_finite, strict=True):
        if is_gap.any() and not is_gap.all():
            nearest = scipy.ndimage.distance_transform_edt(is_gap, None, False, True)
            frame[...] = frame[*nearest]
            seen &= ~scipy.ndimage.binary_opening(is_gap, np.ones((3, 3)))
    return frames, seen
