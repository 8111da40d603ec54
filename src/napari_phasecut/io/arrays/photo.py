"""PNG and JPEG pictures, as grey values."""

import warnings
from typing import BinaryIO

import numpy as np
from PIL import Image, ImageOps

from napari_phasecut.io.arrays.frames import Picture
from napari_phasecut.io.arrays.source import native, require_readable
from napari_phasecut.model.errors import TooLargeError
from napari_phasecut.model.objects import grey

_GREY_MODES = ("1", "L", "I", "I;16", "I;16B", "F")


def read(stream: BinaryIO) -> Picture:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            photo = Image.open(stream, formats=("PNG", "JPEG"))
    except Image.DecompressionBombError as error:
        raise TooLargeError(f"The picture is too large. {error} Crop or shrink it.") from error
    require_readable((photo.height, photo.width), np.complex128, "The picture")
    upright = ImageOps.exif_transpose(photo)
    if upright.mode in _GREY_MODES:
        return Picture(native(np.array(upright)))
    return Picture(grey(np.asarray(upright.convert("RGBA"))))
