"""Images and maps in, and reconstructions out."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import finite_array, loaded, real_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import MAX_AXES, format_shape
from napari_phasecut.io.arrays.frames import StoredImage
from napari_phasecut.io.arrays.opening import PHOTO_FORMATS, open_array
from napari_phasecut.io.arrays.source import MAP_SUFFIXES
from napari_phasecut.io.atomic import replacing

IMAGE_SUFFIXES = (".tif", ".tiff", ".npy", ".png", ".jpg", ".jpeg", ".bmp", *MAP_SUFFIXES)
#: Formats that hold an object as often as they hold patterns.
IMAGE_FORMATS = ("MRC", "TIFF", "npy", *PHOTO_FORMATS)


def read_image(path: str | os.PathLike[str]) -> StoredImage:
    """Read an image or a map, in grey. The format is told from the file's content.

    Parameters
    ----------
    path : str or path-like
        An MRC or CCP4 map, or a TIFF, npy, PNG, JPEG, BMP, DM3, DM4, text or detector image.
        Any other file that `read_patterns` reads gives its one array.

    Returns
    -------
    StoredImage
        Its `values`, with `pixel_size` and `spacing` in Å where the file gives them.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or of another format.
    """
    with open_array(Path(path), as_picture=True) as entry:
        return entry.image()


def export_image(
    path: str | os.PathLike[str],
    image: ArrayLike,
    pixel_size: float | Sequence[float] | None = None,
    *,
    origin: Sequence[float] | None = None,
) -> None:
    """Write an image as TIFF or MRC, in single precision.

    Parameters
    ----------
    path : str or path-like
        Its suffix gives the format: .tif, .tiff, .mrc, .map or .ccp4. A file of that name is
        replaced, but stays whole if the write fails.
    image : array_like
        Of one to three axes. A complex image stays complex in a map. In TIFF it becomes two
        channels, amplitude and phase in radians.
    pixel_size : float or sequence of float, optional
        In Å: one number, or one for each axis with 0 where it is unknown.
    origin : sequence of float, optional
        Where the first voxel of a map lies, in Å along each axis. TIFF does not keep it.

    Raises
    ------
    InputError
        If the suffix is none of these, or the values do not fit in single precision.
    """
    from napari_phasecut.io.arrays.pictures import imagej, mrc

    writers = {".tif": imagej.write, ".tiff": imagej.write, ".mrc": mrc.write}
    writers |= dict.fromkeys((".map", ".ccp4"), partial(mrc.write, is_ccp4=True))
    if (write := writers.get(Path(path).suffix.lower())) is None:
        raise InputError(
            f"{Path(path).name} does not say which format to write. End it in .tif or .mrc."
        )
    values = finite_array(loaded(image, "The image", 32, "Export a part of it."), "The image")
    if not 1 <= values.ndim <= MAX_AXES:
        raise InputError(
            f"The image has shape {format_shape(values.shape)}, but only 1 to {MAX_AXES} axes "
            "can be exported. Take one slice of it."
        )
    single = np.finfo(np.float32)
    if (peak := float(np.abs(values).max())) and not float(single.tiny) <= peak <= float(
        single.max
    ):
        raise InputError(
            f"The image's peak, {peak:.3g}, is outside the range of single precision. Rescale it."
        )
    spacing = None
    if pixel_size is not None:
        steps = _for_each_axis(pixel_size, values.ndim, "The pixel size")
        may_be_zero = np.ndim(pixel_size) > 0
        spacing = tuple(
            0.0 if may_be_zero and step == 0 else real_number(step, "The pixel size")
            for step in steps
        )
    if origin is not None:
        origin = _for_each_axis(finite_array(origin, "The origin"), values.ndim, "The origin")
    single_values = values.astype("c8" if np.iscomplexobj(values) else "f4")
    with replacing(path) as temporary:
        write(temporary, StoredImage(single_values, spacing=spacing, origin=origin))


def _for_each_axis(numbers: ArrayLike, axes: int, name: str) -> tuple[float, ...]:
    if np.ndim(numbers) == 0:
        return (np.asarray(numbers).item(),) * axes
    if np.shape(numbers) != (axes,):
        raise InputError(
            f"{name} has {np.size(numbers)} numbers, but the image has {axes} axes. "
            "Give one number, or one for each axis."
        )
    return tuple(np.asarray(numbers).tolist())
