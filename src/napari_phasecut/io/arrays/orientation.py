"""Frames that a file says are to be transposed or flipped."""

from dataclasses import dataclass, replace

import numpy as np

from napari_phasecut.io.arrays.frames import Entry, Frames
from napari_phasecut.model.checks import Array, Shape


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

    def upright(self, values: Array, rows_axis: int = -2) -> Array:
        """A view. The columns' axis follows that of the rows."""
        axes = (rows_axis, rows_axis + 1)
        values = values.swapaxes(*axes) if self.transposes else values
        flipped = zip(axes, (self.flips_rows, self.flips_columns), strict=True)
        return np.flip(values, tuple(axis for axis, flips in flipped if flips))

    def shape(self, stored: Shape, rows_axis: int = -2) -> Shape:
        return self.upright(np.broadcast_to(0, stored), rows_axis).shape

    def entry(self, stored: Entry) -> Entry:
        if self == Orientation() or len(stored.dataset.shape) < 2:
            return stored

        def read(frame: int | None) -> Frames:
            frames = stored.read(frame)
            valid = None if frames.valid is None else self.upright(frames.valid)
            return replace(frames, values=self.upright(frames.values.squeeze()), valid=valid)

        dataset = replace(stored.dataset, shape=self.shape(stored.dataset.shape))
        return replace(stored, dataset=dataset, read=read)
