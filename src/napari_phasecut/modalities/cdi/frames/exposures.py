"""A stack of raw frames, with their bad pixels, their dark frame and their flat field."""

import math
from collections import Counter

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array
from napari_phasecut.detector import beam, frame_statistics
from napari_phasecut.detector.calibration import Calibration
from napari_phasecut.detector.codes import coded_pixels
from napari_phasecut.detector.gaps import unmeasured_zeros
from napari_phasecut.detector.recording import REMEDY, Recording

Index = tuple[int | slice, ...]

# Enough to judge a stack by, however long it is.
_MOST_FRAMES_VIEWED = 16
_FRAMES_THAT_SHOW_DEAD_PIXELS = 8
_LARGEST_VALUE = 1e70  # larger values are refused as too large to compute with
_REASONS = {
    "nan": "that are NaN or infinite",
    "codes": "that hold a detector's code for a bad pixel",
    "zeros": "stored as zeros where nothing was measured",
    "calibration": "that the dark frame or the flat field shows to be bad",
    "beam": "in frames that had no beam",
    "saturated": "saturated",
}


class Exposures:
    """`frames` has one pattern of `shape`, with 1 to 3 axes, for each mask."""

    def __init__(self, recording: Recording) -> None:
        values, settings = recording.values, recording.settings
        is_single = values.ndim < (4 if settings.stack == "volume" else 3)
        self.frames = values[None] if is_single else values
        self.shape: Shape = self.frames.shape[1:]
        require_array(self.shape, 64, "A frame", REMEDY)
        self._frame_count = self.frames.size // math.prod(self.shape[-2:])
        #: How many pixels were found to be unusable, by their reason.
        self.left_out: Counter[str] = Counter()
        calibration = Calibration(self.frames.shape, settings.region_start)
        self._dark = None if recording.dark is None else calibration.dark(recording.dark)
        self._response = None if recording.flat is None else calibration.response(recording.flat)
        self._valid: Array = np.ones(self.frames.shape, bool)
        for marks in recording.valid:
            self._valid &= calibration.valid(marks)
        self._strengths = None
        if recording.monitor is not None:
            self._strengths = beam.exposures_of(recording.monitor, self.frames.shape[:-2])
            self._leave_out("beam", np.isnan(self._strengths)[..., None, None])
        if self.frames.dtype.kind in "fc":
            self._leave_out("nan", ~np.isfinite(self.frames))
        if settings.codes:
            self._leave_out("codes", coded_pixels(self.frames, self._valid))
        for frame in (self._dark, self._response):
            if frame is not None:
                self._leave_out("calibration", ~np.isfinite(frame))
        if settings.zeros == "invalid":
            self._leave_out("zeros", self.frames == 0)
        elif settings.zeros == "auto":
            self._find_gaps()
        if not self._valid.any():
            raise InputError(
                "No pixel of the patterns is both finite and marked valid. "
                "Check whether 1 marks good or bad pixels."
            )
        self.saturation = self._saturation(settings.saturation)
        if self.saturation:
            self.left_out["saturated"] = sum(
                int(np.count_nonzero(self._saturated(index))) for index in range(len(self.frames))
            )
        if settings.stack == "mean":
            self._average()
        self.quantity = self._quantity(settings.quantity)
        self.doubts = self._watch_beam() if self.frames.shape[:-3] == (1,) else ()

    def _watch_beam(self) -> tuple[str, ...]:
        """Leave out a rocking curve's frames that had no beam, and tell of other jumps."""
        seen = self._valid[0].any(axis=(1, 2))
        shared = self._valid[0][seen].all(axis=0)
        totals = np.full(len(seen), np.nan)
        for frame in np.flatnonzero(seen).tolist():
            light, valid, _ = self.corrected(0, (frame,))
            totals[frame] = light.sum(where=shared) if valid[shared].all() else np.nan
        blank, firsts = beam.jumps(totals)
        self._leave_out("beam", blank[:, None, None])
        if not firsts:
            return ()
        listed = " and ".join(map(str, firsts[:4]))
        return (
            f"The light jumps at frame {listed}, as if frames were attenuated. "
            "Give a monitor reading for each frame.",
        )

    def findings(self) -> tuple[str, ...]:
        """One sentence on the pixels that were left out unasked, if there are any."""
        words = _REASONS | {"saturated": f"saturated (from {self.saturation or 0:g} up)"}
        parts = [f"{count:,} {words[reason]}" for reason, count in (+self.left_out).items()]
        where = f" in the {self._frame_count} frames" if self._frame_count > 1 else ""
        return (f"Pixels that are ignored{where}: {'; '.join(parts)}.",) if parts else ()

    def _leave_out(self, reason: str, pixels: Array, index: int | slice = slice(None)) -> None:
        if pixels.any():
            valid = self._valid[index]
            self.left_out[reason] += int(np.count_nonzero(valid & pixels))
            valid &= ~pixels

    def _find_gaps(self) -> None:
        frames = np.abs(self.frames) if np.iscomplexobj(self.frames) else self.frames
        if len(self.shape) > 1 and self._frame_count > 1:
            # Gaps stay where they are, and show in the sum where single frames are too dim.
            leading = tuple(range(frames.ndim - 2))
            with np.errstate(over="ignore", invalid="ignore"):
                total = np.abs(frames).sum(leading, float, where=self._valid)
            is_long = self._frame_count >= _FRAMES_THAT_SHOW_DEAD_PIXELS
            self._leave_out(
                "zeros",
                unmeasured_zeros(total, np.asarray(self._valid.any(leading)), is_sum=is_long),
            )
        for index, frame in enumerate(frames):
            self._leave_out("zeros", unmeasured_zeros(frame, self._valid[index]), index)

    def _average(self) -> None:
        recorded = self._recorded()
        saturated = np.any([self._saturated(index) for index in recorded], axis=0)
        with np.errstate(invalid="ignore"):
            mean = self.frames[recorded].mean(axis=0)
        if self._strengths is not None:
            self._strengths = self._strengths[recorded].mean(axis=0, keepdims=True)
        self.frames = np.where(saturated, self.saturation or 0, mean)[None]
        self._valid = np.asarray(self._valid[recorded].all(axis=0))[None]
        if not self._valid.any():
            raise InputError("No pixel is valid in all the frames. Average fewer of them.")

    def _recorded(self) -> Array:
        """The indices of the frames that have any valid pixel."""
        return np.flatnonzero(self._valid.reshape(len(self.frames), -1).any(axis=1))

    def _viewed(self) -> Array:
        """The indices of the frames that stand for the stack."""
        usable = self._recorded()
        return usable[:: -(-len(usable) // _MOST_FRAMES_VIEWED)]

    def _magnitudes(self, index: int, window: Index = ()) -> Array:
        frame = self.frames[index][window]
        return np.abs(frame) if np.iscomplexobj(frame) else frame

    def _values(self, index: int, window: Index = ()) -> Array:
        stored, valid = self._magnitudes(index, window), self._valid[index][window]
        values = np.zeros(stored.shape)
        np.copyto(values, stored, "unsafe", where=valid)
        if stored.dtype.kind == "f" and max(values.max(), -values.min()) > _LARGEST_VALUE:
            raise InputError(
                f"The patterns hold values above {_LARGEST_VALUE:g}, too large to compute with. "
                "Rescale them, or mark those pixels as bad."
            )
        return values

    def _saturation(self, given: float | None) -> float | None:
        if given is not None:
            return given or None
        viewed = self._viewed()
        peaks = [self._magnitudes(i).max(where=self._valid[i], initial=0) for i in viewed]
        brightest = viewed[np.argmax(peaks)]
        return frame_statistics.saturation_level(
            self._magnitudes(brightest), self._valid[brightest]
        )

    def _quantity(self, given: str) -> str:
        if np.iscomplexobj(self.frames):
            return "amplitude"
        if given != "auto":
            return given
        if self.frames.dtype.kind != "f":
            return "intensity"
        values, valids = [], []
        for index in self._viewed()[:4]:
            window: Index = ()
            if len(self.shape) == 3:
                # The brightest plane tells as much as the whole volume.
                peaks = self.frames[index].max((1, 2), where=self._valid[index], initial=0)
                window = (int(peaks.argmax()),)
            values.append(self._values(index, window))
            valids.append(self._valid[index][window] & ~self._saturated(index, window))
        return frame_statistics.quantity_of(values, valids)

    def _saturated(self, index: int, window: Index = ()) -> Array:
        valid = self._valid[index][window]
        if self.saturation is None:
            return np.zeros(valid.shape, bool)
        return valid & (self._magnitudes(index, window) >= np.float64(self.saturation))

    def corrected(self, index: int, window: Index = ()) -> tuple[Array, Array, Array]:
        """A pattern's calibrated intensity, its valid pixels and its saturated ones."""
        saturated = self._saturated(index, window)
        valid = self._valid[index][window] & ~saturated
        intensity = self._as_intensity(self._values(index, window))
        with np.errstate(invalid="ignore"):
            if self._dark is not None:
                intensity -= np.broadcast_to(self._as_intensity(self._dark), self.shape)[window]
            if self._response is not None:
                intensity /= np.broadcast_to(self._as_intensity(self._response), self.shape)[window]
            if self._strengths is not None:
                strengths = self._strengths[..., None, None]
                intensity /= np.broadcast_to(strengths, self.frames.shape)[index][window]
        intensity[~valid] = 0
        return intensity, valid, saturated

    def _as_intensity(self, values: Array) -> Array:
        return np.maximum(values, 0) ** 2 if self.quantity == "amplitude" else values

    def overview(self) -> tuple[Array, Array]:
        """The mean intensity of the patterns, and the pixels for which it can be trusted."""
        first, *others = self._viewed()
        total, usable, _ = self.corrected(first)
        if others:
            count = usable.astype(np.intp)
            for index in others:
                intensity, valid, _ = self.corrected(index)
                total += intensity
                count += valid
            # Frames differ, so a mean over only some of them would break the pattern's symmetry.
            usable = count >= (np.median(count[count > 0]) if count.any() else 1)
            total = np.where(usable, total / np.maximum(count, 1), 0)
        if not usable.any():
            raise InputError("Every valid pixel is saturated. Raise the saturation level.")
        return total, usable
