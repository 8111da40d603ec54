"""MATLAB's files. Rows and columns are as MATLAB shows them, and rows × columns × k is k frames."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import h5py
import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.io.arrays import hdf5, matlab_v5
from napari_phasecut.io.arrays.frames import (
    Dataset,
    Entry,
    Frames,
    whole_entry,
    without_single_axes,
)
from napari_phasecut.io.arrays.source import require_readable

_NUMERIC_CLASS = re.compile(r"double|single|logical|u?int\d+|")
# The Fourier ptychography toolbox of the Smart Imaging Lab keeps its amplitudes in this variable.
_QUANTITIES = {"imlow_HDR": "amplitude"}


def _as_frames(array: Array) -> Array:
    return np.moveaxis(array, -1, 0) if array.ndim > 2 else array


def _frames_shape(shape: Shape) -> Shape:
    return without_single_axes((shape[-1], *shape[:-1]) if len(shape) > 2 else shape)


def entries_v5(stream: BinaryIO) -> list[Entry]:
    def entry(variable: matlab_v5.Variable) -> Entry:
        dataset = Dataset(variable.name, _frames_shape(variable.shape), variable.dtype)
        quantity = _QUANTITIES.get(variable.name)
        found = whole_entry(
            dataset, lambda: Frames(_as_frames(variable.read()).squeeze(), quantity=quantity)
        )
        return replace(found, is_default=bool(quantity))

    return [entry(variable) for variable in matlab_v5.variables(stream)]


def entries_v73(tree: hdf5.Tree) -> list[Entry]:
    found: list[Entry] = []
    own = {path: one for path, one in tree.datasets.items() if isinstance(one, h5py.Dataset)}
    by_identity = {dataset.id: dataset for dataset in own.values()}
    for path, dataset in own.items():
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
    if stored is None or not _NUMERIC_CLASS.fullmatch(kind) or dataset.attrs.get("MATLAB_empty"):
        return
    dtype = np.dtype(bool) if kind == "logical" else stored

    def read(frame: int | None) -> Frames:
        # HDF5 lists the axes of a column-major array in reverse.
        values = hdf5.read(dataset, frame).astype(dtype, copy=False).T
        return Frames(
            _as_frames(values) if frame is None else values, quantity=_QUANTITIES.get(name)
        )

    yield Entry(
        Dataset(name, _frames_shape(dataset.shape[::-1]), dtype),
        read,
        is_default=name in _QUANTITIES,
    )
