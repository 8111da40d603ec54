"""Frames that a file says are to be transposed or flipped."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.io.arrays.frames import Entry, Frames, StoredImage


@dataclass(frozen=True)
class Orientation:
    """The transposition comes first."""

    transposes: bool = False
    flips_rows: bool = False
    flips_columns: bool = False

    @classmethod
    def of_ptypy(cls, code: int) -> "Orientation":
        """PtyLab has the same codes."""
        return cls(bool(code & 4), bool(code & 2), bool(code & 1))

    @classmethod
    def of_tiff(cls, code: int) -> "Orientation":
        return cls(code in (5, 6, 7, 8), code in (3, 4, 7, 8), code in (2, 3, 6, 7))

    def upright(self, values: Array) -> Array:
        """A view."""
        values = values.swapaxes(-2, -1) if self.transposes else values
        return np.flip(values, (-2,) * self.flips_rows + (-1,) * self.flips_columns)

    def shape(self, stored: Shape) -> Shape:
        return _swapped(stored) if self.transposes else stored

    def picture(self, stored: StoredImage) -> StoredImage:
        if self == Orientation():
            return stored
        spacing = _swapped(stored.spacing) if stored.spacing and self.transposes else stored.spacing
        return replace(stored, values=self.upright(stored.values).copy(), spacing=spacing)

    def entry(self, stored: Entry) -> Entry:
        if self == Orientation() or len(stored.dataset.shape) < 2:
            return stored

        def read(frame: int | None) -> Frames:
            frames = stored.read(frame)
            valid = None if frames.valid is None else self.upright(frames.valid)
            return replace(frames, values=self.upright(frames.values.squeeze()), valid=valid)

        dataset = replace(stored.dataset, shape=self.shape(stored.dataset.shape))
        return replace(stored, dataset=dataset, read=read)


def _swapped(lengths: tuple[Any, ...]) -> tuple[Any, ...]:
    return *lengths[:-2], lengths[-1], lengths[-2]
