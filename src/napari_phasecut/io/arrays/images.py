"""Images and maps in, and reconstructions out."""

import os
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.io.arrays import npy
from napari_phasecut.io.arrays.frames import Picture
from napari_phasecut.io.arrays.source import MAP_SUFFIXES, opened
from napari_phasecut.io.atomic import replacing
from napari_phasecut.model.checks import finite_array, real_number
from napari_phasecut.model.errors import FileFormatError, InputError
from napari_phasecut.model.limits import format_shape
from napari_phasecut.model.masks import MAX_AXES

__all__ = ["IMAGE_SUFFIXES", "MAP_SUFFIXES", "Picture", "export_image", "read_image"]

IMAGE_SUFFIXES = (".tif", ".tiff", ".npy", ".png", ".jpg", ".jpeg", *MAP_SUFFIXES)


def read_image(path: str | os.PathLike[str]) -> Picture:
    """An MRC or CCP4 map, or a TIFF, npy, PNG or JPEG image. Colours become grey."""
    with opened(path) as (stream, kind):
        picture = read_picture(stream, kind)
    if picture is None:
        raise FileFormatError(
            f"{Path(path).name} is not an image that can be read. "
            "Convert it to MRC, CCP4, TIFF, npy, PNG or JPEG."
        )
    return picture


def read_picture(stream: BinaryIO, kind: str | None) -> Picture | None:
    # Each format's library is imported on first use, to keep the package quick to import.
    if kind == "MRC":
        from napari_phasecut.io.arrays import mrc

        return mrc.read(stream)
    if kind == "TIFF":
        from napari_phasecut.io.arrays import tiff

        return tiff.read(stream)
    if kind in ("PNG", "JPEG"):
        from napari_phasecut.io.arrays import photo

        return photo.read(stream)
    return Picture(npy.read(stream)) if kind == "npy" else None


def export_image(
    path: str | os.PathLike[str], image: ArrayLike, pixel_size: float | None = None
) -> None:
    """Write TIFF or MRC, by the suffix of `path`, in single precision. `pixel_size` is in Å.

    A complex image becomes amplitude and phase channels in TIFF, and stays complex in MRC.
    """
    from napari_phasecut.io.arrays import mrc, tiff

    writers = dict.fromkeys((".tif", ".tiff"), tiff.write)
    writers |= dict.fromkeys((".mrc", ".map", ".ccp4"), mrc.write)
    if (write := writers.get(Path(path).suffix.lower())) is None:
        raise InputError(
            f"{Path(path).name} does not say which format to write. End it in .tif or .mrc."
        )
    values = finite_array(image, "The image")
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
    if pixel_size is not None:
        pixel_size = real_number(pixel_size, "The pixel size")
    with replacing(path) as temporary:
        write(temporary, values.astype("c8" if np.iscomplexobj(values) else "f4"), pixel_size)
