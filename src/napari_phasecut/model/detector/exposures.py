"""A stack of raw frames, with their bad pixels and their dark frame."""

from typing import Any

import numpy as np

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.detector import frame_statistics
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.limits import format_shape, require_array
from napari_phasecut.model.objects import loaded

_REMEDY = "Take fewer frames, or a part of each."
# Enough to judge a stack by, however long it is.
_MOST_FRAMES_VIEWED = 16
_LARGEST_VALUE = 1e70


class Exposures:
    """Three axes are a stack of 2D frames, unless `volumes` says that they are one 3D pattern."""

    def __init__(
        self, values: Any, valid: Any = None, dark: Any = None, *, volumes: bool = False
    ) -> None:
        frames = loaded(values, "The patterns", 20, _REMEDY)
        if not 1 <= frames.ndim <= 4:
            raise InputError(
                f"The patterns have shape {format_shape(frames.shape)}. "
                "Give one frame, or a stack of frames along the first axis."
            )
        self.frames = frames[None] if frames.ndim < (4 if volumes else 3) else frames
        self.shape: Shape = self.frames.shape[1:]
        require_array(self.shape, 64, "A frame", _REMEDY)
        self._dark = None if dark is None else self._checked_dark(dark)
        self._valid = np.isfinite(self.frames)
        for frame, usable in zip(self.frames, self._valid, strict=True):
            usable &= ~frame_statistics.padding(frame)
        if valid is not None:
            self._valid &= self._checked_valid(valid)
        if self._dark is not None:
            self._valid &= np.isfinite(self._dark)
        if not self._valid.any():
            raise InputError(
                "No pixel of the patterns is both finite and marked valid. "
                "Check whether 1 marks good or bad pixels."
            )
        self.quantity = "intensity"
        self.saturation: float | None = None

    def _checked_valid(self, valid: Any) -> Array:
        flags = loaded(valid, "valid", 10, _REMEDY)
        if flags.shape not in (self.shape, (1, *self.shape), self.frames.shape):
            raise InputError(
                f"The valid pixels have shape {format_shape(flags.shape)}, but must match the "
                f"{format_shape(self.shape)} frames, before any crop or bin."
            )
        if flags.dtype != bool and not np.isin(flags, (0, 1)).all():
            raise InputError("valid must hold only 1 (a good pixel) and 0 (a pixel to leave free).")
        return flags.astype(bool, copy=False)

    def _checked_dark(self, dark: Any) -> Array:
        array = loaded(dark, "The dark frame", 16, _REMEDY)
        if np.iscomplexobj(array) or (
            array.ndim and self.shape not in (array.shape, array.shape[1:])
        ):
            raise InputError(
                f"The dark frame has shape {format_shape(array.shape)}, but must be real and match "
                f"the {format_shape(self.shape)} frames, before any crop or bin."
            )
        with np.errstate(invalid="ignore"):
            is_stack = array.ndim > len(self.shape)
            return array.mean(axis=0, dtype=float) if is_stack else array.astype(float)

    def _viewed(self) -> Array:
        """The indices of the frames that stand for the stack."""
        usable = np.flatnonzero(self._valid.reshape(len(self.frames), -1).any(axis=1))
        return usable[:: -(-len(usable) // _MOST_FRAMES_VIEWED)]

    def _values(self, index: int) -> Array:
        frame = self.frames[index]
        values = np.abs(frame) if np.iscomplexobj(frame) else frame
        values = np.where(self._valid[index], values, 0).astype(float)
        if np.abs(values).max() > _LARGEST_VALUE:
            raise InputError(
                f"The patterns hold values above {_LARGEST_VALUE:g}, too large to compute with. "
                "Rescale them, or mark those pixels as bad."
            )
        return values

    def interpret(self, quantity: str, saturation: float | None) -> None:
        """Settle the quantity and the saturation level, finding those that are not given."""
        viewed = self._viewed()
        if saturation is None:
            peaks = [self._values(index).max() for index in viewed]
            brightest = viewed[np.argmax(peaks)]
            saturation = frame_statistics.saturation_level(
                self._values(brightest), self._valid[brightest]
            )
        self.saturation = saturation or None
        if np.iscomplexobj(self.frames):
            quantity = "amplitude"
        elif quantity == "auto":
            quantity = frame_statistics.quantity_of(
                [self._values(index) for index in viewed[:4]],
                [self._valid[index] & ~self._saturated(index) for index in viewed[:4]],
            )
        self.quantity = quantity

    def _saturated(self, index: int) -> Array:
        return self._values(index) >= (self.saturation or np.inf)

    def corrected(self, index: int) -> tuple[Array, Array, Array]:
        """A frame's intensity less the dark, its valid pixels and its saturated ones."""
        saturated = self._saturated(index)
        valid = self._valid[index] & ~saturated
        intensity = self._as_intensity(self._values(index))
        if self._dark is not None:
            intensity -= self._as_intensity(np.where(valid, self._dark, 0))
        return np.where(valid, intensity, 0), valid, saturated

    def _as_intensity(self, values: Array) -> Array:
        return np.maximum(values, 0) ** 2 if self.quantity == "amplitude" else values

    def overview(self) -> tuple[Array, Array]:
        """The mean intensity of the frames, and the pixels for which it can be trusted."""
        total, count = np.zeros(self.shape), np.zeros(self.shape, np.intp)
        for index in self._viewed():
            intensity, valid, _ = self.corrected(index)
            total += intensity
            count += valid
        if not count.any():
            raise InputError("Every valid pixel is saturated. Raise the saturation level.")
        # Frames differ, so a mean over only some of them would break the pattern's symmetry.
        usable = count >= max(1, np.median(count[count > 0]))
        return np.where(usable, total / np.maximum(count, 1), 0), usable
