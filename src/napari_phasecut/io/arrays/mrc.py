"""MRC and CCP4 maps. Arrays have the axes z, y, x, whatever their order in the file."""

import io
import math
import warnings
from pathlib import Path
from typing import BinaryIO

import mrcfile
import numpy as np
from mrcfile.mrcinterpreter import MrcInterpreter
from mrcfile.utils import data_dtype_from_header

from napari_phasecut.io.arrays.frames import Picture
from napari_phasecut.io.arrays.source import native, require_readable
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import InputWarning

_HEADER_BYTES = 1024
_EXTENDED_HEADER_FIELD = slice(92, 96)


def read(stream: BinaryIO) -> Picture:
    header = _header(stream)
    dtype = data_dtype_from_header(header)
    shape = (int(header.nz), int(header.ny), int(header.nx))
    if min(shape) < 1 or header.nsymbt < 0:
        raise ValueError("its header gives sizes that are not positive")
    require_readable(shape, dtype, "The map")
    stream.seek(_HEADER_BYTES + int(header.nsymbt))
    size = math.prod(shape) * dtype.itemsize
    if len(content := stream.read(size)) < size:
        raise EOFError(f"it holds {len(content):,} of the map's {size:,} bytes")
    values = np.frombuffer(content, dtype).reshape(shape)

    # Which of x, y and z (1, 2, 3) runs along the sections, the rows and the columns.
    along = [int(header.maps), int(header.mapr), int(header.mapc)]
    if sorted(along) == [1, 2, 3]:
        values = values.transpose([along.index(axis) for axis in (3, 2, 1)])
    if any(angle and abs(angle - 90) > 0.5 for angle in header.cellb.item()):
        warnings.warn(
            "The map's axes are not at right angles, so it will look sheared. "
            "Resample it on a rectangular grid for its true shape.",
            InputWarning,
            stacklevel=2,
        )
    cell = zip(header.cella.item()[::-1], (header.mz, header.my, header.mx), strict=True)
    # The header has single precision: 1.1 should not come back as 1.100000023.
    spacing = tuple(float(f"{side / int(steps):.7g}") if steps else 0.0 for side, steps in cell)
    return Picture.spaced(native(values), spacing)


def _header(stream: BinaryIO) -> np.recarray:
    head = bytearray(stream.read(_HEADER_BYTES))
    extended = bytes(head[_EXTENDED_HEADER_FIELD])
    # mrcfile would take memory for the extended header, which is of no use here.
    head[_EXTENDED_HEADER_FIELD] = bytes(4)
    with warnings.catch_warnings():
        # Many programs leave out the signature or the machine stamp.
        warnings.simplefilter("ignore", RuntimeWarning)
        parsed = MrcInterpreter(io.BytesIO(head), permissive=True, header_only=True)
    header = parsed.header.copy()
    header.nsymbt = np.frombuffer(extended, header.dtype["nsymbt"])[0]
    return header


def write(path: Path, image: Array, pixel_size: float | None) -> None:
    """`image` is in single precision, real or complex."""
    with mrcfile.new(path, overwrite=True) as file:
        file.set_data(np.atleast_2d(image))
        file.voxel_size = pixel_size or 0.0
