"""Frames in several files, as one stack."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, InputError, warn
from napari_phasecut.base.limits import format_shape
from napari_phasecut.io.arrays import empad
from napari_phasecut.io.arrays.choice import UNLIKELY_NAME
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames
from napari_phasecut.io.arrays.numbering import family_of, in_order, places, runs_in
from napari_phasecut.io.arrays.source import TEXT_SUFFIXES, require_readable
from napari_phasecut.io.unpack import unpacked_name

_MOST_NAMED = 4
_OF_EACH_FRAME = ("positions", "directions", "monitor")


def frames_in(
    folder: Path, suffixes: tuple[str, ...], *, may_join: bool = False
) -> tuple[list[Path], list[Path]]:
    """The longest numbered series in a folder, and the files of its kind that are not in it.

    Series that differ only in a number are refused, unless they `may_join`.
    """
    try:
        listed = [path for path in folder.iterdir() if path.name[0] != "." and path.is_file()]
    except OSError as error:
        raise FileFormatError(
            f"{folder} cannot be read: {error.strerror}. Check its permissions."
        ) from error
    files = in_order(path for path in listed if _suffix(path) in suffixes)
    masters = [path for path in files if unpacked_name(path).stem.endswith("_master")]
    masters += [path for path in listed if empad.SCAN_NAME.fullmatch(unpacked_name(path).name)]
    if not files and not masters:
        raise FileFormatError(f"The folder {folder} holds no frames. Choose another, or a file.")
    if masters:
        if len(masters) > 1:
            raise InputError(f"{folder} holds several scans. Choose one: {_names(masters)}.")
        return masters, []
    # Logs lie beside frames, often one for each; so do dark frames and flat fields.
    likely = [path for path in files if _suffix(path) not in TEXT_SUFFIXES]
    likely = likely if len(likely) > 1 or len(files) < 3 * len(likely) else files
    likely = [path for path in likely if not UNLIKELY_NAME.search(path.name)] or likely
    series = _largest_groups(likely, family_of)
    if len(series[0]) == 1:
        series = _largest_groups(likely, _suffix)
    if len(series) == 1:
        series = [in_order(series[0])] if may_join else runs_in(in_order(series[0]))
    if len(series) > 1:
        raise InputError(
            f"{folder} holds several series of frames, starting with "
            f"{_names([one[0] for one in series])}. Give the files of one, as a list or "
            "with a wildcard, or move the others."
        )
    chosen, kind = set(series[0]), _suffix(series[0][0])
    return series[0], [path for path in files if _suffix(path) == kind and path not in chosen]


def warn_of_left_out(files: list[Path], left_out: list[Path]) -> None:
    if left_out:
        warn(f"The frames are taken from {_names(files)}. Left out: {_names(left_out)}.")


def _suffix(path: Path) -> str:
    return unpacked_name(path).suffix.lower()


def _largest_groups(files: list[Path], key: Callable[[Path], str]) -> list[list[Path]]:
    groups: dict[str, list[Path]] = {}
    for path in files:
        groups.setdefault(key(path), []).append(path)
    most = max(map(len, groups.values()))
    return [group for group in groups.values() if len(group) == most]


def _names(files: list[Path]) -> str:
    more = len(files) - _MOST_NAMED
    shown = ", ".join(path.name for path in files[:_MOST_NAMED])
    return shown + (f" and {more:,} more" if more > 0 else "")


class Series:
    """Files of one frame each are opened only when read. Stacks are joined end to end."""

    def __init__(
        self, files: list[Path], open_entry: Callable[[Path], AbstractContextManager[Entry]]
    ) -> None:
        self._files, self._open = files, open_entry
        first = self._dataset_in(files[0])
        self._frame_shape = first.shape[-2:]
        self._counts = [1] * len(files)
        if len(first.shape) > 2:
            self._frame_shape = first.shape[1:]
            shapes = [first.shape, *(self._dataset_in(path).shape for path in files[1:])]
            self._counts = [one[0] if len(one) == len(first.shape) else 1 for one in shapes]
        self._starts = (
            [0, *accumulate(self._counts[:-1])] if len(first.shape) > 2 else places(files)
        )
        count = self._starts[-1] + self._counts[-1]
        self.dataset = Dataset(first.name, (count, *self._frame_shape), first.dtype)
        self._has_gaps = count > sum(self._counts)
        if self._has_gaps:
            before = [files[at] for at in np.flatnonzero(np.diff(self._starts) > 1)]
            warn(
                f"The series lacks {count - len(files)} of its {count} frames, after "
                f"{_names(before)}. Each is kept as a frame that was not measured."
            )

    def read(self, frame: int | None) -> Frames:
        if frame is not None:
            number = bisect_right(self._starts, frame) - 1
            within = frame - self._starts[number] if self._counts[number] > 1 else None
            unknown: dict[str, Any] = dict.fromkeys(_OF_EACH_FRAME)
            frames = replace(self._read_file(number, within), **unknown)
            if not self._has_gaps:
                return frames
            is_there = frame == self._starts[number]
            good = np.full(self._frame_shape, is_there) & (frames.valid is None or frames.valid)
            return replace(frames, values=frames.values * is_there, valid=good)
        shape, name = self.dataset.shape, f"The series that starts with {self._files[0].name}"
        require_readable(shape, self.dataset.dtype, name)
        values, marks = np.zeros(shape, self.dataset.dtype), []
        for number, start in enumerate(self._starts):
            frames = self._read_file(number, None)
            if (dtype := np.result_type(values, frames.values)) != values.dtype:
                require_readable(shape, dtype, name)
                values = values.astype(dtype)
            values[start : start + self._counts[number]] = frames.values
            marks.append(replace(frames, values=np.empty(0)))
        valid = self._joined([one.valid for one in marks], True)
        if self._has_gaps:
            are_there = np.isin(np.arange(shape[0]), self._starts)[:, None, None]
            valid = np.broadcast_to(are_there, shape) & (valid is None or valid)
        dark = self._joined([one.dark for one in marks], 0)
        of_each: dict[str, Any] = {}
        for name in _OF_EACH_FRAME:
            parts = [getattr(one, name) for one in marks]
            is_whole = not self._has_gaps and all(part is not None for part in parts)
            of_each[name] = np.concatenate(parts) if is_whole else None
        ((response, _),) = Counter(one.response for one in marks).most_common(1)
        whole = replace(marks[0], values=values, valid=valid, dark=dark, response=response)
        return replace(whole, is_volume=None, **of_each)

    def _dataset_in(self, path: Path) -> Dataset:
        with self._open(path) as entry:
            return entry.dataset

    def _read_file(self, number: int, frame: int | None) -> Frames:
        path, count = self._files[number], self._counts[number]
        with self._open(path) as entry:
            if entry.dataset.shape != (count,) * (count > 1) + self._frame_shape:
                raise InputError(
                    f"{path.name} holds {format_shape(entry.dataset.shape)} values, but the frames "
                    f"of {self._files[0].name} have {format_shape(self._frame_shape)}. "
                    "Choose files with frames of one shape."
                )
            return entry.read(frame)

    def _joined(self, parts: list[Array | None], otherwise: float) -> Array | None:
        """One array for all the frames if every file has the same, or else one for each."""
        given = [part for part in parts if part is not None]
        if not given:
            return None
        is_shared = len(given) == len(parts) and given[0].shape == self._frame_shape
        if is_shared and all(np.array_equal(part, given[0]) for part in given):
            return given[0]
        joined = np.full(self.dataset.shape, otherwise, np.result_type(*{a.dtype for a in given}))
        for part, start, count in zip(parts, self._starts, self._counts, strict=True):
            if part is not None:
                joined[start : start + count] = part
        return joined
