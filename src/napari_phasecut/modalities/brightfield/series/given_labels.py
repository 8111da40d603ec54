"""The user's own labels for a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.modalities.brightfield.series.recording import Position

_LARGEST = 2**24  # up to which an OME-TIFF's floats hold whole numbers


class GivenLabels:
    """One image for all frames, or one for each time, for each position or for both."""

    def __init__(self, values: Any, positions: Sequence[Position]) -> None:
        self._values = values if hasattr(values, "shape") else np.asarray(values)
        self._lengths = tuple(self._values.shape[:-2])
        times, _, *plane = positions[0].shape
        counts = [length for length in self._lengths if length > 1]
        whole = [length for length in (len(positions), times) if length > 1]
        is_alike = all((x.times, *x.shape[2:]) == (times, *plane) for x in positions)
        if not is_alike or list(self._values.shape[-2:]) != plane or counts not in ([], whole):
            raise InputError(
                f"The labels have the shape {format_shape(self._values.shape)}. Give one image of "
                f"{format_shape(plane)} for all frames, or {format_shape([*whole, *plane])}."
            )
        self._times = times if counts else 0
        self.at(0, 0)

    def at(self, position: int, time: int) -> Array:
        number = position * self._times + time if self._times else 0
        index = tuple(map(int, np.unravel_index(number, self._lengths))) if self._lengths else ...
        labels = np.asarray(self._values[index])
        if labels.dtype.kind == "b":
            raise InputError("The labels are a mask. Give each cell a number of its own.")
        if labels.dtype.kind not in "iuf" or not np.array_equal(
            labels, labels % float(_LARGEST) // 1
        ):
            raise InputError(
                f"The labels must be whole numbers under {_LARGEST:,}, with 0 for the background."
            )
        return np.ascontiguousarray(labels, np.uint32)
