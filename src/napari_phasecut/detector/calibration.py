"""Masks of bad pixels, dark frames and flat fields, checked and laid over the frames."""

from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape, loaded
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.detector.recording import REMEDY, masked_pixels
from napari_phasecut.detector.settings import Lengths

# Dividing by less would turn a pixel's noise into light.
_LEAST_RESPONSE = 0.1


class Calibration:
    """Each method returns what broadcasts to a stack of patterns of this `shape`."""

    def __init__(self, shape: Shape, region_start: Lengths | None) -> None:
        self._shape, self._pattern = shape, shape[1:]
        self._start = region_start

    def valid(self, valid: Any) -> Array:
        flags = self._region(loaded(valid, "valid", 10, REMEDY))
        frame = self._pattern[-2:]
        if flags.shape not in (frame, (1, *frame), self._pattern, (1, *self._pattern), self._shape):
            raise self._mismatch("The valid pixels have", flags)
        if (masked := masked_pixels(valid)) is not None:
            flags = np.where(self._region(masked), False, flags)
        if flags.dtype != bool and not np.isin(flags, (0, 1)).all():
            raise InputError("valid must hold only 1 (a good pixel) and 0 (a pixel to ignore).")
        return flags.astype(bool, copy=False)

    def dark(self, dark: Any) -> Array:
        return self._mean_frame(dark, "The dark frame")

    def response(self, flat: Any) -> Array:
        """The flat field over its median, and NaN where a pixel hardly responds."""
        if np.shape(flat) == self._shape[-3:-2] and len(self._pattern) > 1:
            raise InputError("The flat field has one number for each frame. Give that as monitor.")
        frame = self._mean_frame(flat, "The flat field")
        lit = frame[np.isfinite(frame) & (frame > 0)]
        if not lit.size:
            raise InputError("The flat field holds no light. Give a frame that was lit evenly.")
        response = frame / np.median(lit)
        return np.where(response >= _LEAST_RESPONSE, response, np.nan)

    def _mean_frame(self, values: Any, name: str) -> Array:
        array = loaded(values, name, 16, REMEDY)
        if np.iscomplexobj(array):
            raise InputError(f"{name} is complex. Give real values, in the units of the frames.")
        if (masked := masked_pixels(values)) is not None:
            array = np.where(masked, np.nan, array)
        array, fitting = self._region(array), (self._pattern, self._pattern[-2:])
        if not array.ndim or array.shape in fitting:
            return array.astype(float)
        if array.shape[1:] not in fitting:
            raise self._mismatch(f"{name} has", array)
        with np.errstate(invalid="ignore"):
            return array.mean(axis=0, dtype=float)

    def _region(self, array: Array) -> Array:
        frame = self._pattern[-2:]
        if self._start is None or array.ndim < 2 or array.shape[-2:] == frame:
            return array
        top, left = np.resize(self._start, 2)
        part = array[..., top : top + frame[0], left : left + frame[-1]]
        if part.shape[-2:] != frame or np.size(self._start) > 2:
            raise InputError(
                f"Frames of {format_shape(frame)} that begin at {self._start} do not lie within "
                f"{format_shape(array.shape[-2:])} pixels. Check region_start: a row and a column."
            )
        return part

    def _mismatch(self, subject: str, array: Array) -> InputError:
        frame = self._pattern[-2:]
        is_larger = array.ndim > 1 and np.greater_equal(array.shape[-2:], frame).all()
        is_larger = is_larger and array.shape[-2:] != frame
        return InputError(
            f"{subject} shape {format_shape(array.shape)}, but must match the "
            f"{format_shape(frame)} frames, before any crop or bin."
            + " If the frames are a part of the detector, give their region start."
            * bool(is_larger)
        )


def valid_from_flags(flags: Any, one_means: str = "good") -> Array:
    """True where a pixel is good. Any value but 0 counts as 1, and NaN is always bad."""
    if one_means not in ("good", "bad"):
        raise InputError(f"one_means must be 'good' or 'bad', not {one_means!r}.")
    array = loaded(flags, "The pixel flags", 10, "Take one frame of them.")
    return (array != 0 if one_means == "good" else array == 0) & ~np.isnan(array)
