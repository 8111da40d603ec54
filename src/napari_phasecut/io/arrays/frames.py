"""What the readers of arrays give back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.limits import format_shape
from napari_phasecut.detector.response import Response
from napari_phasecut.io.arrays.units import square_pixel


@dataclass(frozen=True, eq=False)
class Frames:
    """One pattern, or a stack along the first axis, and what its file says about it."""

    values: Array = field(repr=False)
    valid: Array | None = field(default=None, repr=False)  # true where a pixel is good
    quantity: str | None = None  # "intensity" or "amplitude"
    origin: str | None = None  # of zero frequency: "centre" or "corner"
    name: str = ""
    dark: Array | None = field(default=None, repr=False)  # not yet subtracted
    is_volume: bool | None = None  # whether three axes are one pattern, rather than a stack
    wavelength: float | None = None  # metres, like the next two
    distance: float | None = None  # from the sample to the detector
    detector_pixel: float | None = None
    saturation: float | None = None  # values from this one up are invalid
    #: For each frame of the whole file: a scan's row and column, in metres if `in_metres` and
    #: otherwise in the object's pixels; an LED's sines; a monitor's reading.
    positions: Array | None = field(default=None, repr=False)
    in_metres: bool = False
    directions: Array | None = field(default=None, repr=False)
    monitor: Array | None = field(default=None, repr=False)
    is_near_field: bool | None = None  # of a scan
    na: float | None = None
    magnification: float | None = None
    #: Of a rocking curve, as in `Preparation`.
    rocking_step: float | None = None
    rocking_axis: tuple[float, ...] | None = None
    delta: float | None = None
    gamma: float | None = None
    detector_axes: tuple[tuple[float, ...], ...] | None = None
    response: Response | None = None  # where a picture is marked as sRGB or with a gamma

    def valid_only_where(self, good: Array | None) -> "Frames":
        if good is None or good.all():
            return self
        return replace(self, valid=good if self.valid is None else self.valid & good)


@dataclass(frozen=True, eq=False)
class StoredImage:
    """An image or a map. Lengths are in Å, and None where the file does not give them."""

    values: Array = field(repr=False)
    pixel_size: float | None = None  # also None if the axes differ in it
    spacing: tuple[float, ...] | None = None  # the pixel size along each axis
    origin: tuple[float, ...] | None = None  # of a map: where its first voxel lies
    positions: tuple[float, ...] | None = None  # of a microscope's planes, along z
    wavelength: float | None = None  # of the emission, in nm
    na: float | None = None
    index: float | None = None  # of the immersion medium
    valid: Array | None = field(default=None, repr=False)  # false where a colour is clipped
    response: Response | None = None  # as in `Frames`

    @classmethod
    def spaced(cls, values: Array, spacing: tuple[float, ...]) -> "StoredImage":
        """Without axes of length one. A spacing that is not positive counts as unknown."""
        kept = [step for step, length in zip(spacing, values.shape, strict=True) if length > 1]
        values = np.atleast_1d(values.squeeze())
        if not kept or not all(0 < step < np.inf for step in kept):
            return cls(values)
        is_even = max(kept) <= 1.01 * min(kept)
        return cls(values, kept[-1] if is_even else None, tuple(kept))

    @classmethod
    def of_planes(cls, values: Array, depth: float, height: float, width: float) -> "StoredImage":
        """Planes whose step is unknown, as in a film, still have their pixel size."""
        picture = cls.spaced(values, (*[depth] * (values.ndim - 2), height, width))
        if picture.spacing is not None:
            return picture
        return replace(picture, pixel_size=square_pixel(width or None, height or None))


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
    #: True for the one that the file itself puts forward.
    is_default: bool = False


def whole_entry(dataset: Dataset, read: Callable[[], Frames]) -> Entry:
    """The entry of an array that its format can only read whole."""

    def read_frames(frame: int | None) -> Frames:
        frames = read()
        if frame is None:
            return frames
        valid = None if frames.valid is None else frames.valid[frame]
        return replace(frames, values=frames.values[frame].copy(), valid=valid)

    return Entry(dataset, read_frames)


def without_single_axes(shape: Shape) -> Shape:
    return tuple(int(length) for length in shape if length != 1)
