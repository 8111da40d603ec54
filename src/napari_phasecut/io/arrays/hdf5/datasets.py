"""The values of a dataset, wherever they are stored."""

import importlib
from collections.abc import Mapping
from typing import Any, Protocol

import h5py
import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays.source import native, require_readable

Box = tuple[slice, ...]  # with a start and a stop along each axis, and no step

_COMPLEX_MEMBERS = (("r", "i"), ("real", "imag"), ("re", "im"))


class Stored(Protocol):
    """What h5py's datasets share with those that lie in other files."""

    name: str
    shape: Shape
    dtype: np.dtype

    @property
    def attrs(self) -> Mapping[str, Any]: ...

    def __getitem__(self, box: Box) -> Array: ...


def value_type(dataset: Stored) -> np.dtype | None:
    """The type that `read` gives, or None if the dataset does not hold numbers."""
    dtype = dataset.dtype
    if dataset.shape is None:
        return None
    if dtype.names and tuple(name.lower() for name in dtype.names) in _COMPLEX_MEMBERS:
        return np.result_type(dtype[0], np.complex64) if dtype[0].kind in "iuf" else None
    return dtype.newbyteorder("=") if dtype.kind in "biufc" else None


def frame_box(shape: Shape, frame: int | None) -> Box:
    """Everything, or one frame along the first axis that is longer than one."""
    box = [slice(0, length) for length in shape]
    if frame is not None:
        box[int(np.argmax(np.array(shape) > 1))] = slice(frame, frame + 1)
    return tuple(box)


def box_shape(box: Box) -> Shape:
    return tuple(side.stop - side.start for side in box)


def read(dataset: Stored, frame: int | None = None) -> Array:
    """The values, or one frame along the first axis that is longer than one."""
    stored = read_box(dataset, frame_box(dataset.shape, frame))
    if frame is not None:
        stored = stored.reshape(stored.shape[np.argmax(np.array(dataset.shape) > 1) + 1 :])
    if not stored.dtype.names:
        return native(stored)
    values = np.empty(stored.shape, value_type(dataset))
    values.real[...], values.imag[...] = (stored[name] for name in stored.dtype.names)
    return values


def read_box(dataset: Stored, box: Box) -> Array:
    require_readable(box_shape(box), dataset.dtype, f"The dataset {dataset.name}")
    if isinstance(dataset, h5py.Dataset) and dataset.chunks:
        require_readable(dataset.chunks, dataset.dtype, f"Each chunk of {dataset.name}")
        if _missing_filter(dataset):
            importlib.import_module("hdf5plugin")
    try:
        return np.asarray(dataset[box])
    except OSError as error:
        if isinstance(dataset, h5py.Dataset) and (code := _missing_filter(dataset)):
            raise FileFormatError(
                f"{dataset.name} is compressed with HDF5 filter {code}, which hdf5plugin does not "
                "have. Put that filter on HDF5_PLUGIN_PATH, or rewrite the file with gzip."
            ) from error
        raise


def _missing_filter(dataset: h5py.Dataset) -> int | None:
    properties = dataset.id.get_create_plist()
    codes = (properties.get_filter(number)[0] for number in range(properties.get_nfilters()))
    return next((code for code in codes if not h5py.h5z.filter_avail(code)), None)
