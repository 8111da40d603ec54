"""What the readers of arrays give back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.limits import format_shape


@dataclass(frozen=True, eq=False)
class Frames:
    """One pattern, or a stack along the first axis, and what its file says about it."""

    values: Array = field(repr=False)
    valid: Array | None = field(default=None, repr=False)  # true where a pixel is good
    quantity: str | None = None  # "intensity" or "amplitude"
    origin: str | None = None  # of zero frequency: "centre" or "corner"
    name: str = ""
    dark: Array | None = field(default=None, repr=False)  # not yet subtracted


@dataclass(frozen=True, eq=False)
class Picture:
    """An image or a map. Lengths are in Å, and None where the file does not give them."""

    values: Array = field(repr=False)
    pixel_size: float | None = None  # also None if the axes differ in it
    spacing: tuple[float, ...] | None = None  # the pixel size along each axis

    @classmethod
    def spaced(cls, values: Array, spacing: tuple[float, ...]) -> "Picture":
        """Without axes of length one. A spacing that is not positive counts as unknown."""
        kept = [step for step, length in zip(spacing, values.shape, strict=True) if length > 1]
        values = np.atleast_1d(values.squeeze())
        if not kept or not all(0 < step < np.inf for step in kept):
            return cls(values)
        is_even = max(kept) <= 1.01 * min(kept)
        return cls(values, kept[-1] if is_even else None, tuple(kept))


@dataclass(frozen=True)
class Dataset:
    """An array in a file, as its header describes it."""

    name: str
    shape: Shape
    dtype: np.dtype

    def __str__(self) -> str:
        return f"{self.name} ({format_shape(self.shape)}, {self.dtype})"


@dataclass(frozen=True)
class Entry:
    """A dataset of an open file. `read` takes the index of one frame, or None for them all."""

    dataset: Dataset
    read: Callable[[int | None], Frames]
    #: False for what the format says is no pattern, which can still be read by name.
    may_be_pattern: bool = True


def whole_entry(dataset: Dataset, read: Callable[[], Array]) -> Entry:
    """The entry of a bare array that its format can only read whole."""
    return Entry(dataset, lambda frame: Frames(read() if frame is None else read()[frame].copy()))


def without_single_axes(shape: Shape) -> Shape:
    return tuple(int(length) for length in shape if length != 1)
