"""PNG, JPEG and BMP pictures, as grey values."""

import warnings
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import Image, ImageOps
from PIL.ExifTags import IFD, Base, Interop

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import TooLargeError
from napari_phasecut.detector.response import Response
from napari_phasecut.io.arrays.frames import StoredImage
from napari_phasecut.io.arrays.pictures import encoding
from napari_phasecut.io.arrays.pictures.colour import from_colours, white_of
from napari_phasecut.io.arrays.source import native, require_readable

_GREY_MODES = ("1", "L", "I", "I;16", "I;16B", "F")
_PNG_DEPTH_AT = 24


def read(stream: BinaryIO, kind: str) -> StoredImage:
    is_deep = kind == "PNG" and stream.read(_PNG_DEPTH_AT + 1).endswith(b"\x10")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            photo = Image.open(stream, formats=(kind,))
    except Image.DecompressionBombError as error:
        raise TooLargeError(f"The picture is too large. {error} Crop or shrink it.") from error
    require_readable((photo.height, photo.width), np.complex128, "The picture")
    values = _deep_colours(stream) if is_deep and photo.mode not in _GREY_MODES else _values(photo)
    white: float = 1 if values.dtype == bool else 255 if values.dtype == np.uint8 else 65535
    if values.ndim == 2:
        picture = StoredImage(values)
    else:
        picture, white = from_colours(values, is_lossy=kind == "JPEG"), white_of(values, white)
    return replace(picture, response=_response(photo, stream, white))


def _values(photo: Image.Image) -> Array:
    upright = ImageOps.exif_transpose(photo)
    return native(np.array(upright if upright.mode in _GREY_MODES else upright.convert("RGBA")))


def _deep_colours(stream: BinaryIO) -> Array:
    """Pillow keeps only eight bits of each colour."""
    import imagecodecs

    stream.seek(0)
    colours = imagecodecs.png_decode(stream.read())
    return colours[..., [0, 0, 0, 1]] if colours.shape[-1] == 2 else colours


def _response(photo: Image.Image, stream: BinaryIO, white: float) -> Response | None:
    exif = photo.getexif()
    if photo.format == "PNG":
        marked = encoding.of_png(stream, photo.info, white)
    else:
        marked = encoding.of_profile(photo.info.get("icc_profile"), white)
    tags = exif.get_ifd(IFD.Exif)
    rules = exif.get_ifd(IFD.Interop).get(Interop.InteropIndex) if IFD.Interop in tags else None
    return marked or encoding.of_exif(tags.get(Base.ColorSpace), tags.get(Base.Gamma), rules, white)
