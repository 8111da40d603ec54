"""One stack from the parts that Dectris detectors write: data_000001, data_000002 and so on."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.limits import format_shape
from napari_phasecut.io.arrays.hdf5.datasets import Box, Stored, box_shape, read_box
from napari_phasecut.io.arrays.hdf5.links import BrokenLinkError


class Joined:
    """`open_part` raises for a part that is missing, whose frames alone are then refused."""

    def __init__(self, name: str, parts: list[str], open_part: Callable[[str], Stored]) -> None:
        self.name, self._parts, self._open_part = name, parts, open_part
        self.attrs: Mapping[str, Any] = {}
        found = self._found(parts[:1] + parts[-1:])
        if not self._are_numbered_evenly(found):
            found = self._found(parts)
        sample = next(iter(found.values()), None) or open_part(parts[0])
        self.dtype = np.result_type(*(part.dtype for part in found.values()))
        # Every part but the last is written with the same length.
        usual = {part.shape[0] for path, part in found.items() if path != parts[-1]}
        self._is_even = len(usual) == 1
        self._lengths = [found.get(path, sample).shape[0] for path in parts]
        self._unseen = [path for path in parts if path not in found]
        self.shape = (sum(self._lengths), *sample.shape[1:])

    def __getitem__(self, box: Box) -> Array:
        frames, values = box[0], np.empty(box_shape(box), self.dtype)
        for path, length, end in zip(
            self._parts, self._lengths, accumulate(self._lengths), strict=True
        ):
            start = end - length
            low, high = max(start, frames.start), min(end, frames.stop)
            if low < high:
                within = (slice(low - start, high - start), *box[1:])
                part = self._checked(path, length)
                values[low - frames.start : high - frames.start] = read_box(part, within)
            elif start < frames.stop and not self._is_even and path in self._unseen:
                # Without its length, later frames cannot be numbered.
                self._open_part(path)
        return values

    def _found(self, paths: list[str]) -> dict[str, Stored]:
        found = {}
        for path in paths:
            with suppress(BrokenLinkError):
                found[path] = self._open_part(path)
        return found

    def _are_numbered_evenly(self, ends: dict[str, Stored]) -> bool:
        """Whether the number of the last part's first frame spares opening those in between."""
        if len(ends) < 2:
            return False
        first, last = ends.values()
        before = (len(self._parts) - 1) * first.shape[0]
        return np.array_equal(np.ravel(last.attrs.get("image_nr_low", 0)), [before + 1])

    def _checked(self, path: str, length: int) -> Stored:
        part, expected = self._open_part(path), (length, *self.shape[1:])
        if part.shape != expected or not np.can_cast(part.dtype, self.dtype):
            raise BrokenLinkError(
                f"{path} holds {format_shape(part.shape)} values of {part.dtype}, not the "
                f"{format_shape(expected)} of {self.dtype} that the other parts call for. "
                "Read each part by its name."
            )
        return part
