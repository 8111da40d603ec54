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
    """One pattern, or a stack along the first axis, and what its file says about it.

    `read_patterns` returns it. What the file does not say is None.

    Attributes
    ----------
    values : ndarray
        One frame, or a stack of them. Axes of length one are dropped.
    valid : ndarray of bool
        True where a pixel is good.
    quantity : {"intensity", "amplitude"}
        What the values are.
    origin : {"centre", "corner"}
        Where zero frequency lies.
    name : str
        The name of the array in its file.
    dark : ndarray
        A dark frame, which is not yet subtracted.
    is_volume : bool
        Whether three axes are one pattern, rather than a stack.
    wavelength, distance, detector_pixel : float
        In metres. The distance is from the sample to the detector.
    saturation : float
        Values from this one up are invalid.
    positions : ndarray, shape (frames, 2)
        A scan's row and column for each frame of the whole file.
    in_metres : bool
        Whether `positions` are in metres, rather than in the object's pixels.
    directions : ndarray, shape (frames, 2)
        The sines of an LED's direction for each frame of the whole file.
    monitor : ndarray, shape (frames,)
        A reading of the beam for each frame of the whole file.
    is_near_field : bool
        Whether a scan was taken in the near field.
    na, magnification : float
        The objective's numerical aperture and magnification.
    rocking_step, delta, gamma : float
        A rocking curve's angles in degrees, as in `Preparation`.
    rocking_axis, detector_axes : tuple
        Its directions in the laboratory, as in `Preparation`.
    response : Response
        How the values follow from the light, where a picture is marked as sRGB or with a gamma.
    """

    values: Array = field(repr=False)
    valid: Array | None = field(default=None, repr=False)
    quantity: str | None = None
    origin: str | None = None
    name: str = ""
    dark: Array | None = field(default=None, repr=False)
    is_volume: bool | None = None
    wavelength: float | None = None
    distance: float | None = None
    detector_pixel: float | None = None
    saturation: float | None = None
    positions: Array | None = field(default=None, repr=False)
    in_metres: bool = False
    directions: Array | None = field(default=None, repr=False)
    monitor: Array | None = field(default=None, repr=False)
    is_near_field: bool | None = None
    na: float | None = None
    magnification: float | None = None
    rocking_step: float | None = None
    rocking_axis: tuple[float, ...] | None = None
    delta: float | None = None
    gamma: float | None = None
    detector_axes: tuple[tuple[float, ...], ...] | None = None
    response: Response | None = None

    def valid_only_where(self, good: Array | None) -> "Frames":
        if good is None or good.all():
            return self
        return replace(self, valid=good if self.valid is None else self.valid & good)


@dataclass(frozen=True, eq=False)
class StoredImage:
    """An image or a map, as `read_image` returns it. What the file does not say is None.

    Attributes
    ----------
    values : ndarray
        The pixels. A map's axes are in the order z, y, x.
    pixel_size : float
        In Å. Also None if the axes differ in it by more than 1%.
    spacing : tuple of float
        The pixel size along each axis, in Å.
    origin : tuple of float
        Where a map's first voxel lies, in Å along each axis.
    positions : tuple of float
        The z of each of a microscope's planes, in Å.
    wavelength : float
        Of the emission, in nm.
    na, index : float
        The numerical aperture, and the refractive index of the immersion medium.
    valid : ndarray of bool
        False where a colour is clipped.
    response : Response
        How the values follow from the light, where a picture is marked as sRGB or with a gamma.
    """

    values: Array = field(repr=False)
    pixel_size: float | None = None
    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    positions: tuple[float, ...] | None = None
    wavelength: float | None = None
    na: float | None = None
    index: float | None = None
    valid: Array | None = field(default=None, repr=False)
    response: Response | None = None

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
    #: Reads it whole with its pixel size and the like, in a format that is made for pictures.
    picture: Callable[[], StoredImage] | None = None

    def image(self) -> StoredImage:
        return self.picture() if self.picture else StoredImage(self.read(None).values)


def whole_entry(dataset: Dataset, read: Callable[[], Frames]) -> Entry:
    """The entry of an array that its format can only read whole."""

    def read_frames(frame: int | None) -> Frames:
        frames = read()
        if frame is None:
            return frames
        valid = None if frames.valid is None else frames.valid[frame]
        return replace(frames, values=frames.values[frame].copy(), valid=valid)

    return Entry(dataset, read_frames)


def picture_entry(picture: StoredImage) -> Entry:
    """The entry of a format that holds one picture, which has been read."""
    frames = Frames(picture.values, picture.valid, response=picture.response)
    entry = whole_entry(Dataset("data", frames.values.shape, frames.values.dtype), lambda: frames)
    return replace(entry, picture=lambda: picture)


def without_single_axes(shape: Shape) -> Shape:
    return tuple(int(length) for length in shape if length != 1)
