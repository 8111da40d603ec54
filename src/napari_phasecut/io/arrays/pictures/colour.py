"""Colour pictures as grey ones that remember where a channel was clipped."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.arrays.frames import StoredImage
from napari_phasecut.specimens.objects import grey

# A camera keeps its 10, 12 or 14 bits at either end of the file's 16.
_FULL_SCALES = {(2**bits - 1) << shift for bits in (10, 12, 14, 16) for shift in (0, 16 - bits)}
# JPEG's ripples spread a clipped 255 over the next few values.
_LOSSY_FULL_SCALE = 250


def from_colours(colours: Array, *, is_lossy: bool = False) -> StoredImage:
    return StoredImage(grey(colours), valid=unclipped(colours, is_lossy=is_lossy))


def white_of(colours: Array, full_scale: float) -> float:
    """The grey value at full scale. A picture in one colour has less than a white one."""
    is_lit = [bool(colours[..., channel].any()) for channel in range(3)]
    return round(float(grey(np.array([is_lit]) * float(full_scale))[0]), 6) or full_scale


def unclipped(colours: Array, *, is_lossy: bool = False) -> Array | None:
    """False where a channel is at full scale, which luminance hides. None if none is."""
    brightest = colours[..., :3].max(axis=-1)
    if colours.dtype == np.uint8:
        full_scale = _LOSSY_FULL_SCALE if is_lossy else 255
    elif colours.dtype != np.uint16 or (full_scale := int(brightest.max())) not in _FULL_SCALES:
        return None
    valid = brightest < full_scale
    return None if valid.all() else valid
