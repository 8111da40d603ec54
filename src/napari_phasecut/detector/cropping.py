"""The shape of a frame once it is cropped and binned."""

import numpy as np

from napari_phasecut.base.checks import Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_array
from napari_phasecut.detector.settings import Lengths


def prepared_shape(frame: Shape, crop: Lengths | None, width: Lengths) -> tuple[Shape, Shape]:
    """The number of bins along each axis, and their widths."""
    lengths = frame if crop is None else _for_each_axis(crop, "crop", frame)
    widths = _for_each_axis(width, "bin", (1,) * len(frame))
    # One number asks for a square, which may reach past the frame's shorter side.
    if np.greater(lengths, max(frame) if isinstance(crop, int) else frame).any():
        asked = crop if isinstance(crop, int) else format_shape(lengths)
        raise InputError(
            f"The crop of {asked} pixels is larger than the {format_shape(frame)} frame. Lower it."
        )
    shape = tuple(length // width for length, width in zip(lengths, widths, strict=True))
    if any(width > 1 and bins < 2 for width, bins in zip(widths, shape, strict=True)):
        raise InputError(f"Bins {max(widths)} pixels wide leave too few of them. Lower bin.")
    require_array(shape, 48, "The prepared pattern", "Crop or bin it.")
    return shape, widths


def _for_each_axis(lengths: Lengths, name: str, usual: Shape) -> Shape:
    """Two numbers are for rows and columns, and leave a volume's frames as `usual`."""
    if not isinstance(lengths, tuple):
        return (int(lengths),) * len(usual)
    if len(lengths) > len(usual):
        raise InputError(
            f"{name} has {len(lengths)} numbers, but a pattern has {len(usual)} axes. "
            "Give one for each axis, or say that the stack is a volume."
        )
    return usual[: -len(lengths)] + lengths
