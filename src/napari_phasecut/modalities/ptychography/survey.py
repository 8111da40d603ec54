"""A long stack of raw frames, surveyed by a sample and then read a batch at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape, numeric_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_memory
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.detector import frame_statistics
from napari_phasecut.detector.calibration import Calibration
from napari_phasecut.detector.codes import coded_pixels
from napari_phasecut.detector.gaps import unmeasured_zeros
from napari_phasecut.detector.recording import FileFrames, masked_pixels
from napari_phasecut.detector.response import Response, response_of_counts, white_of
from napari_phasecut.detector.settings import Preparation
from napari_phasecut.engines.patches import screening
from napari_phasecut.engines.patches.counts import FEWEST, SAMPLED_FRAMES, Counts, batches, sampled


@dataclass(frozen=True, eq=False)
class Layout:
    """For each prepared row and column, those of the raw frame that it sums. −1 is none."""

    rows: Array
    columns: Array
    raw_shape: Shape

    @property
    def shape(self) -> Shape:
        return len(self.rows), len(self.columns)

    @property
    def area(self) -> int:
        return self.rows.shape[1] * self.columns.shape[1]

    def taken(self, frames: Array) -> Array:
        """With two more axes, for the pixels of each bin. Those of no pixel are arbitrary."""
        return frames.take(self.rows, axis=-2).take(self.columns, axis=-1)

    @property
    def is_inside(self) -> Array:
        return (self.rows >= 0)[:, :, None, None] & (self.columns >= 0)

    def restored(self, frames: Array) -> Array:
        """Prepared frames in the raw layout, with 0 where they do not reach."""
        places = []
        for lines, length in zip((self.rows, self.columns), self.raw_shape, strict=True):
            places.append(place := np.full(length + 1, len(lines)))
            place[lines] = np.arange(len(lines))[:, None]
        spread = np.pad(frames / self.area, ((0, 0), (0, 1), (0, 1)))
        return spread[:, places[0][:-1, None], places[1][:-1]]


class Survey:
    """`source` is a file's frames, or anything that gives arrays when its first axis is sliced."""

    def __init__(
        self,
        source: Any,
        settings: Preparation,
        valid: Any = None,
        dark: Any = None,
        flat: Any = None,
    ) -> None:
        marks = [valid]
        if isinstance(source, FileFrames):
            marks.append(source.valid)
            dark, source = source.dark if dark is None else dark, source.values
        if (masked := masked_pixels(source)) is not None:
            marks.append(~masked)
        self._values = source if hasattr(source, "dtype") else numeric_array(source, "The frames")
        #: The axes along which the frames were stacked.
        self.grid = tuple(map(int, self._values.shape[:-2]))
        self.shape = (math.prod(self.grid), *map(int, self._values.shape[-2:]))
        self._check()
        calibration = Calibration(self.shape, settings.region_start)
        marks = [mark for mark in marks if mark is not None]
        self._own_marks = [mark for mark in marks if np.shape(mark) == self._values.shape]
        self._valid = np.ones(self.shape[1:], bool)
        for mark in (mark for mark in marks if np.shape(mark) != self._values.shape):
            self._valid &= calibration.valid(mark).reshape(self.shape[1:])
        if len(np.shape(dark)) > 2:
            dark = np.mean(
                [
                    np.asarray(one, float).reshape(-1, *one.shape[-2:]).mean(0)
                    for one in dark[:SAMPLED_FRAMES]
                ],
                axis=0,
            )
        self._dark = np.broadcast_to(0 if dark is None else calibration.dark(dark), self.shape[1:])
        response = 1 if flat is None else calibration.response(flat)
        self._valid &= np.isfinite(self._dark + response)
        self._scale = np.broadcast_to(1 / response, self.shape[1:])
        self.notes: list[str] = []
        self._look(settings)

    def _check(self) -> None:
        if self._values.dtype.kind not in "iuf":
            raise InputError(f"The frames must hold real numbers, not {self._values.dtype}.")
        if len(self.grid) not in (1, 2) or self.shape[0] < 2 or min(self.shape[1:]) < FEWEST:
            raise InputError(
                f"The frames have shape {format_shape(self._values.shape)}. Give a stack of "
                f"several, each of at least {FEWEST} rows and columns."
            )

    def _read(self, frames: slice) -> tuple[Array, Array | bool]:
        """The stored values, and which of them are marked valid in their own frame."""
        values = self._part(self._values, frames)
        good: Array | bool = True
        for mark in self._own_marks:
            good = good & self._part(mark, frames).astype(bool)
        return values, good

    def _part(self, stack: Any, frames: slice) -> Array:
        first, last, _ = frames.indices(self.shape[0])
        width = math.prod(self.grid[1:])
        lines = np.asarray(stack[first // width : -(-last // width)])
        return lines.reshape(-1, *self.shape[1:])[first % width :][: last - first]

    def _look(self, settings: Preparation) -> None:
        pairs = [self._read(slice(index, index + 1)) for index in sampled(self.shape).tolist()]
        sample = np.concatenate([values for values, _ in pairs])
        good = np.concatenate([np.isfinite(values) & marks for values, marks in pairs])
        is_sound = self._are_sound(sample, good & self._valid, settings)
        if is_sound.any() and not is_sound.all():
            sample, good = sample[is_sound], good[is_sound]
        before = int(self._valid.sum())
        if settings.codes:
            self._valid &= ~coded_pixels(sample[:FEWEST], good[:FEWEST] & self._valid).all(axis=0)
        good &= self._valid
        total = np.abs(sample).sum(axis=0, where=good, dtype=float)
        if settings.zeros != "data":
            is_gap = unmeasured_zeros(total, np.asarray(good.any(axis=0)), is_sum=True)
            self._valid &= ~(is_gap if settings.zeros == AUTO else total == 0)
        if not (good := good & self._valid).any() or not total[self._valid].any():
            raise InputError(
                "No valid pixel of the frames has any light. Check whether 1 marks good or bad "
                "pixels."
            )
        if lost := before - int(self._valid.sum()):
            self.notes.append(f"Gaps and bad pixels that are ignored: {lost:,}.")
        peaks = sample.max(axis=(1, 2), where=good, initial=0)
        brightest = np.argsort(-peaks.astype(float))[:4]
        level = settings.saturation
        if level is None:
            level = frame_statistics.saturation_level(sample[brightest[0]], good[brightest[0]])
        if level:
            self.notes.append(f"Pixels that read {level:g} or more are saturated, and are ignored.")
        is_float = sample.dtype.kind == "f"
        self._saturation = min(
            level or math.inf, math.inf if is_float else np.iinfo(sample.dtype).max
        )
        self.quantity = settings.quantity
        #: What the values' own levels say of the detector's response, unless that was given.
        self.response: Response | None = None
        if self.quantity == AUTO:
            self.response = response_of_counts(sample[good], white_of(peaks))
            self.quantity = "intensity"
            if is_float and frame_statistics.is_counted_when_squared(
                sample[brightest[0]][good[brightest[0]]]
            ):
                self.quantity = "amplitude"
        light = np.nan_to_num(self._intensities(sample, good), copy=False)
        energies = np.maximum(light.sum(axis=(1, 2), dtype=float), 1e-30)
        weights = screening.capped(energies, np.arange(len(light))).astype("f4")
        #: The mean intensity of the sample, with NaN where none of it is valid.
        self.mean = np.tensordot(weights, light, 1) / np.where(self._valid, len(light), np.nan)

    def _are_sound(self, sample: Array, good: Array, settings: Preparation) -> Array:
        """Garbage would hide the gaps and the saturation, and so it is found before they are."""
        if settings.codes:
            good = good & (coded_pixels(sample[:FEWEST], good[:FEWEST]).mean(axis=0) <= 0.5)
        light = np.where(good, np.subtract(sample, self._dark, dtype=np.float32), np.nan)
        odds = screening.beam_odds(light)
        found = screening.energies_and_likenesses(np.fmax(light, 0, out=light), odds)
        return ~np.any(screening.sorted_out(*found), axis=0)

    def frame(self, index: int) -> Array:
        """Its intensities, with NaN where they are invalid."""
        return self._intensities(*self._read(slice(index, index + 1)))[0]

    def _intensities(self, stored: Array, good: Array | bool) -> Array:
        power = 2 if self.quantity == "amplitude" else 1
        light = (stored.astype(np.float32) ** power - self._dark**power) * self._scale**power
        return np.where(good & self._valid & (stored < self._saturation), light, np.nan)

    def leave_out(self, pixels: Array) -> None:
        self._valid &= ~pixels

    def counts(self, layout: Layout, *, are_alike: bool = True) -> Counts:
        """In the stored type, unless bins must be summed or amplitudes squared."""
        is_kept = layout.area == 1 and self.quantity != "amplitude"
        dtype = self._values.dtype.newbyteorder("=") if is_kept else np.dtype("f4")
        dtype = np.dtype("f4") if dtype.kind == "f" else dtype
        shape = (self.shape[0], *layout.shape)
        remedy = "Crop or bin the frames, or take fewer of them."
        require_memory(1.1 * math.prod(shape) * dtype.itemsize, "The stack of frames", remedy)
        values, is_inside = np.empty(shape, dtype), layout.is_inside
        for batch in batches(self.shape):
            stored, good = self._read(batch)
            if is_kept:
                mark = np.nan if dtype.kind == "f" else np.iinfo(dtype).max
                stored = stored if good is True else np.where(good, stored, dtype.type(mark))
                values[batch] = layout.taken(stored)[..., 0, :, 0]
            else:
                light = np.where(is_inside, layout.taken(self._intensities(stored, good)), np.nan)
                values[batch] = light.sum(axis=(2, 4))
        values.flags.writeable = False
        is_valid = (layout.taken(self._valid) & is_inside).all(axis=(1, 3))
        scale, dark = (
            layout.taken(one)[:, 0, :, 0] if is_kept else np.full(layout.shape, usual)
            for one, usual in ((self._scale, 1), (self._dark, 0))
        )
        scale, dark = np.where(is_valid, scale, np.nan), np.where(is_valid, dark, 0)
        saturation = float(self._saturation) if is_kept else math.inf
        return Counts(values, scale.astype("f4"), dark.astype("f4"), saturation, are_alike)
