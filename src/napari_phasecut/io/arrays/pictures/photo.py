"""PNG, JPEG and BMP pictures, as grey values."""

import warnings
from typing import BinaryIO

import numpy as np
from PIL import Image, ImageOps

from napari_phasecut.io.arrays.frames import StoredImage
from napari_phasecut.io.arrays.pictures.colour import from_colours
from napari_phasecut.io.arrays.source import native, require_readable
from napari_phasecut.model.errors import TooLargeError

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
    if is_deep and photo.mode not in _GREY_MODES:
        # Pillow keeps only eight bits of each colour.
        import imagecodecs

        stream.seek(0)
        colours = imagecodecs.png_decode(stream.read())
        return from_colours(colours[..., [0, 0, 0, 1]] if colours.shape[-1] == 2 else colours)
    upright = ImageOps.exif_transpose(photo)
    if upright.mode in _GREY_MODES:
        return StoredImage(native(np.array(upright)))
    return from_colours(np.asarray(upright.convert("RGBA")), is_lossy=kind == "JPEG")
