"""MRC and CCP4 maps. Arrays have the axes z, y, x, whatever their order in the file."""

import io
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import mrcfile
import numpy as np
from mrcfile.mrcinterpreter import MrcInterpreter
from mrcfile.utils import data_dtype_from_header

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import warn
from napari_phasecut.io.arrays.frames import StoredImage
from napari_phasecut.io.arrays.source import native, require_readable
from napari_phasecut.io.arrays.units import rounded

_HEADER_BYTES = 1024
_EXTENDED_HEADER_FIELD = slice(92, 96)
_IMOD_FIELDS = slice(152, 160)
_IMOD_STAMP, _IMOD_SIGNED_BYTES, _IMOD_USUAL_ORIGIN = 1146047817, 0x1, 0x4
_MRC_2014 = range(20140, 30000)


def read(stream: BinaryIO) -> StoredImage:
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
    if dtype == np.int8:
        values = _bytes_as_meant(values, header)
    starts = [int(header.nzstart), int(header.nystart), int(header.nxstart)]

    # Which of x, y and z (1, 2, 3) runs along the sections, the rows and the columns.
    along = [int(header.maps), int(header.mapr), int(header.mapc)]
    if along[1] == -2:  # IMOD's mark of rows that are stored from the top down
        values = values[:, ::-1]
    elif sorted(along) == [1, 2, 3]:
        order = [along.index(axis) for axis in (3, 2, 1)]
        values, starts = values.transpose(order), [starts[axis] for axis in order]
    if any(angle and abs(angle - 90) > 0.5 for angle in header.cellb.item()):
        warn(
            "The map's axes are not at right angles, so it will look sheared. "
            "Resample it on a rectangular grid for its true shape."
        )
    cell = zip(header.cella.item()[::-1], (header.mz, header.my, header.mx), strict=True)
    spacing = tuple(rounded(side / int(steps)) if steps else 0.0 for side, steps in cell)
    if header.ispg == 0 and header.mz == 1 < len(values):  # a stack of images, with no depth
        return StoredImage.of_planes(native(values), 0, *spacing[1:])
    # Electron microscopists give the origin in Å, and crystallographers in voxels.
    origin = header.origin.item()[::-1]
    if (flags := _imod_flags(header)) is not None and not flags & _IMOD_USUAL_ORIGIN:
        origin = np.subtract(0, origin)
    if not any(origin) or not np.isfinite(origin).all():
        origin = np.multiply(starts, spacing)
    kept = tuple(rounded(at) for at, length in zip(origin, values.shape, strict=True) if length > 1)
    picture = StoredImage.spaced(native(values), spacing)
    return replace(picture, origin=kept) if picture.spacing else picture


def _imod_flags(header: np.recarray) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes()[_IMOD_FIELDS], header.dtype["mode"])
    return int(flags) if stamp == _IMOD_STAMP else None


def _bytes_as_meant(values: Array, header: np.recarray) -> Array:
    """Mode 0 has been signed since 2014. Most earlier programs meant 0 to 255, as IMOD does."""
    unsigned = values.view(np.uint8)
    if (flags := _imod_flags(header)) is not None:
        # To store signed bytes, IMOD takes 128 off.
        return unsigned ^ 0x80 if flags & _IMOD_SIGNED_BYTES else unsigned
    if header.dmin < header.dmax and (header.dmin < 0 or header.dmax > 127):
        return values if header.dmin < 0 else unsigned
    return values if int(header.nversion) in _MRC_2014 else unsigned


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


def write(path: Path, picture: StoredImage, *, is_ccp4: bool = False) -> None:
    """The values are in single precision, real or complex."""
    with mrcfile.new(path, overwrite=True) as file:
        file.set_data(np.atleast_2d(picture.values))
        spacing = picture.spacing or (0.0,)
        steps = np.array([*spacing[::-1], spacing[-1], spacing[-1]][:3])
        origin = np.array([*(picture.origin or ())[::-1], 0, 0, 0][:3], float)
        file.voxel_size = tuple(steps)
        starts = origin / steps if steps.all() else np.full(3, np.nan)
        # CCP4's programs know the origin only in voxels.
        if is_ccp4 and np.allclose(starts, starts.round(), rtol=0, atol=1e-3):
            file.nstart = tuple(int(start) for start in starts.round())
        else:
            file.header.origin = tuple(origin)
