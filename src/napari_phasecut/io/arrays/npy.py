"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, without_single_axes
from napari_phasecut.io.arrays.source import native, require_readable


def _header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    stream.seek(0)
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def read(stream: IO[bytes], frame: int | None = None) -> Array:
    shape, is_column_major, dtype = _header(stream)
    if dtype.kind not in "biufc":
        raise FileFormatError(
            f"The npy file holds values of type {dtype}, not numbers, and pickled objects are "
            "never loaded. Save a plain numeric array."
        )
    shape = without_single_axes(shape)
    if frame is not None and not is_column_major:
        shape = shape[1:]
        stream.seek(frame * math.prod(shape) * dtype.itemsize, 1)
        frame = None
    require_readable(shape, dtype, "The npy array")
    flat = np.frombuffer(stream.read(math.prod(shape) * dtype.itemsize), dtype)
    values = flat.reshape(shape, order="F" if is_column_major else "C")
    return native(values if frame is None else values[frame])


def entries(stream: IO[bytes]) -> list[Entry]:
    return [_entry("data", lambda: stream)]


def archive_entries(archive: zipfile.ZipFile) -> list[Entry]:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    found = [_entry(name.removesuffix(".npy"), partial(archive.open, name)) for name in names]
    return [entry for entry in found if entry.dataset.dtype.kind in "biufc"]


def _entry(name: str, open_stream: Callable[[], IO[bytes]]) -> Entry:
    shape, _, dtype = _header(open_stream())
    dataset = Dataset(name, without_single_axes(shape), dtype.newbyteorder("="))
    return Entry(dataset, lambda frame: Frames(read(open_stream(), frame)))
