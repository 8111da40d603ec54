"""MATLAB's files. Rows and columns are as MATLAB shows them, and rows × columns × k is k frames."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np

from napari_phasecut.io import hdf5
from napari_phasecut.io.frames import Dataset, Entry, Frames, whole_entry, without_single_axes
from napari_phasecut.io.source import require_readable
from napari_phasecut.model.checks import Array, Shape

_CLASSES: dict[str, Any] = {"double": np.float64, "single": np.float32, "logical": np.bool_} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER_BYTES = 128
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800


def _as_frames(array: Array) -> Array:
    return np.moveaxis(array, -1, 0) if array.ndim > 2 else array


def _frames_shape(shape: Shape) -> Shape:
    return without_single_axes((shape[-1], *shape[:-1]) if len(shape) > 2 else shape)


def entries_v5(stream: BinaryIO) -> list[Entry]:
    import scipy.io  # slow to import, and seldom needed

    def load(name: str) -> Any:
        stream.seek(0)
        return scipy.io.loadmat(stream, variable_names=[name], spmatrix=False)[name]

    def read(name: str, shape: Shape, dtype: np.dtype) -> Array:
        require_readable(shape, dtype, f"The variable {name}")
        values = load(name)
        dense = values if isinstance(values, np.ndarray) else values.toarray()
        # MATLAB stores whole numbers in the smallest type that holds them.
        return _as_frames(dense.astype(dtype, copy=False))

    headers = list(_headers(stream))
    stream.seek(0)
    found = []
    for (name, shape, kind), (size, is_complex) in zip(
        scipy.io.whosmat(stream), headers, strict=False
    ):
        if kind in ("struct", "cell"):
            # Its members have no headers of their own until it is unpacked.
            require_readable(shape, object, f"The variable {name}")
            require_readable((size // 8,), np.float64, f"The variable {name}")
            found += _members(name, load(name))
        elif (kind in _CLASSES or kind == "sparse") and not name.startswith("__"):
            dtype = np.dtype(_CLASSES.get(kind, np.float64))
            dtype = np.result_type(dtype, np.complex64) if is_complex else dtype
            dataset = Dataset(name, _frames_shape(shape), dtype)
            found.append(whole_entry(dataset, partial(read, name, shape, dtype)))
    return found


def _headers(stream: BinaryIO) -> Iterator[tuple[int, bool]]:
    """Each variable's unpacked size and whether it is complex, which SciPy does not list."""
    end = stream.seek(0, 2)
    stream.seek(_HEADER_BYTES - 2)
    order = "<" if stream.read(2) == b"IM" else ">"
    position = _HEADER_BYTES
    while position < end:
        stream.seek(position)
        head = stream.read(1024)
        kind, stored = struct.unpack_from(order + "2I", head)
        position += 8 + stored
        if position > end:
            raise EOFError("it ends inside a variable")
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8:], 20)
        _, size, _, _, flags = struct.unpack_from(order + "5I", head)
        yield size, bool(flags & _COMPLEX_FLAG)


def _members(name: str, value: Any) -> Iterator[Entry]:
    """The arrays in a struct or a cell array, named as MATLAB would index them."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biufc":
        dataset = Dataset(name, _frames_shape(value.shape), value.dtype.newbyteorder("="))
        yield whole_entry(dataset, partial(_as_frames, value))
    elif value.dtype.names:
        for number, item in enumerate(value.ravel("F"), 1):
            prefix = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _members(f"{prefix}.{field}", item[field])
    elif value.dtype.kind == "O":
        for number, item in enumerate(value.ravel("F"), 1):
            yield from _members(f"{name}{{{number}}}", item)


def entries_v73(tree: hdf5.Tree) -> list[Entry]:
    found: list[Entry] = []
    by_identity = {dataset.id: dataset for dataset in tree.datasets.values()}
    for path, dataset in tree.datasets.items():
        name = path[1:].replace("/", ".")
        if name.startswith("#") or "MATLAB_sparse" in dataset.parent.attrs:
            continue
        if h5py.check_ref_dtype(dataset.dtype) is not h5py.Reference:
            found += _entry_v73(name, dataset)
            continue
        require_readable(dataset.shape, object, f"The variable {name}")
        # Without a class of its own, this is one field of an array of structs.
        owner, _, field = name.rpartition(".")
        for number, reference in enumerate(dataset[()].ravel(), 1):
            is_cell = _class_of(dataset) == "cell"
            label = f"{name}{{{number}}}" if is_cell else f"{owner}({number}).{field}"
            if reference and (member := by_identity.get(tree.file[reference].id)) is not None:
                found += _entry_v73(label, member)
    return found


def _class_of(dataset: h5py.Dataset) -> str:
    kind = dataset.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _entry_v73(name: str, dataset: h5py.Dataset) -> Iterator[Entry]:
    kind, stored = _class_of(dataset), hdf5.value_type(dataset)
    if stored is None or (kind and kind not in _CLASSES) or dataset.attrs.get("MATLAB_empty"):
        return
    dtype = np.dtype(bool) if kind == "logical" else stored

    def read(frame: int | None) -> Frames:
        # HDF5 lists the axes of a column-major array in reverse.
        values = hdf5.read(dataset, frame).astype(dtype, copy=False).T
        return Frames(_as_frames(values) if frame is None else values)

    yield Entry(Dataset(name, _frames_shape(dataset.shape[::-1]), dtype), read)
