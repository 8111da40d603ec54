"""Saved runs: one CXI file with the measurements, the masks and the result.

docs/files.md gives the layout. Loading reads the arrays and the record, which all have checksums;
the remaining members are there for other programs.
"""

import datetime
import importlib.metadata
import json
import math
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array
from napari_phasecut.base.errors import FileFormatError, InputError, TooLargeError
from napari_phasecut.base.limits import format_shape, require_memory
from napari_phasecut.core.data import Data, as_simulated
from napari_phasecut.core.result import Result
from napari_phasecut.engines.patches.counts import batches
from napari_phasecut.io.arrays import hdf5
from napari_phasecut.io.arrays.conventions.cxi import PIXEL_INSIDE_SUPPORT, PIXEL_IS_INVALID
from napari_phasecut.io.arrays.source import opened
from napari_phasecut.io.atomic import Unfailing, replacing
from napari_phasecut.io.saved.detector import write_detector
from napari_phasecut.io.saved.record import result_from_parts, result_parts
from napari_phasecut.io.saved.storage import KIND, storage_in, storage_of

FORMAT_VERSION = 4
_CXI_VERSION = 160
_PROGRAM = "napari-phasecut"
_OWN = "/napari_phasecut"
_PATTERNS = "/entry_1/image_1"
_IMAGE = "/entry_1/image_2"
_METRES_PER_ANGSTROM = 1e-10
_CHUNK_VALUES = 2**20
_REMEDY = "Close other programs or layers, and try again."


@dataclass(frozen=True, eq=False)
class SavedRun:
    """What `save` was given, as `load` returns it.

    Attributes
    ----------
    data : Data
        The measurements, which `retrieve` takes.
    result : Result or None
        The reconstruction, if one was saved.
    truth : ndarray of shape ``data.object_shape``, or None
        The true object, if it was saved.
    """

    data: Data
    result: Result | None = None
    truth: Array | None = None

    @property
    def pupil(self) -> Any:
        """What `retrieve_pupil` gave, for a run of a bead stack, and otherwise None."""
        # A shorthand that the manual promises. The attribute itself is the bead result's.
        return getattr(self.result, "pupil", None)


def save(
    path: str | os.PathLike[str],
    data: Data,
    result: Result | None = None,
    *,
    truth: ArrayLike | None = None,
) -> None:
    """Write measurements and their result to one CXI file, which `load` restores.

    Parameters
    ----------
    path : str or path-like
        Usually ends in .cxi. A file of that name is replaced, but stays whole if the write fails.
    data : Data
        `Measurements`, or the data of a scan, an LED array or a bead stack.
    result : Result, optional
        A reconstruction from these data.
    truth : array_like, shape ``data.object_shape``, optional
        The true object of a simulation.

    Raises
    ------
    InputError
        If the result comes from other data, or the truth has another shape.
    """
    _check_pair(data, result)
    record, arrays = storage_of(data).parts(data)
    patterns = arrays.pop("patterns")
    if truth is not None:
        arrays["truth"] = _checked_truth(truth, data)
    if result is not None:
        record["result"], of_result = result_parts(result)
        arrays |= of_result
    record["is_simulated"] = data.is_simulated
    record["arrays"] = sorted(arrays)
    record["has_valid"] = data.valid is not None
    arrays["record"] = np.frombuffer(json.dumps(record, indent=1).encode(), np.uint8)

    require_memory(8 * patterns.size * (data.valid is not None), "Saving the run", _REMEDY)
    with (
        replacing(path) as temporary,
        Unfailing(temporary) as stream,
        h5py.File(stream, "w", libver=("v110", "v110")) as file,
    ):
        file["cxi_version"], file["number_of_entries"] = _CXI_VERSION, 1
        _write_texts(file.create_group("entry_1"), program_name=_PROGRAM)
        own = file.create_group(_OWN)
        own.attrs["format_version"] = FORMAT_VERSION
        for name, array in arrays.items():
            _write_array(own, name, array, packed=name == "masks")
        _write_patterns(file, patterns, data.valid, *record.get(KIND, ()))
        if KIND in record:
            saturation = record[data.modality]["saturation"] or math.inf
            write_detector(
                file[_PATTERNS], patterns, arrays["dark"], arrays.get("response", 1), saturation
            )
        if "mask" in file[_PATTERNS]:
            file["entry_1/data_1/mask"] = h5py.SoftLink(f"{_PATTERNS}/mask")
        if result is not None:
            _write_image(file, result)


def _check_pair(data: Data, result: Result | None) -> None:
    if not isinstance(data, Data):
        raise InputError(f"data must be Measurements, not {type(data).__name__}.")
    if result is None:
        return
    if not isinstance(result, Result):
        raise InputError(f"result must be what retrieve returns, not {type(result).__name__}.")
    is_same = partial(np.array_equal, equal_nan=True)
    ours, theirs = (storage_of(one).parts(one)[1].values() for one in (data, result.data))
    if result.data is not data and not all(map(is_same, ours, theirs)):
        raise InputError("The result comes from other measurements. Save it with result.data.")


def _checked_truth(truth: ArrayLike, data: Data) -> Array:
    array = finite_array(truth, "The truth")
    if array.shape != data.object_shape:
        raise InputError(
            f"The truth has shape {format_shape(array.shape)}, but must match the object's "
            f"{format_shape(data.object_shape)}."
        )
    return array


def _write_array(group: h5py.Group, name: str, array: Array, *, packed: bool = False) -> None:
    if not array.size:
        group[name] = array
        return
    chunks, room = [], _CHUNK_VALUES
    for length in array.shape[::-1]:
        # Equal pieces, since HDF5 stores the last one whole however little of it is used.
        pieces = -(-length // max(room, 1))
        chunks.append(-(-length // pieces))
        room //= length
    compression = "gzip" if packed else None
    group.create_dataset(
        name, data=array, chunks=tuple(chunks[::-1]), fletcher32=True, compression=compression
    )


def _write_texts(group: h5py.Group, **texts: str) -> None:
    for name, text in texts.items():
        group[name] = np.bytes_(text.encode())


def _name_axes(group: h5py.Group, names: list[str]) -> None:
    """CXI wants a dataset for each axis besides y and x."""
    data = group["data"]
    data.attrs["axes"] = ":".join(names)
    for name, length in zip(names, data.shape, strict=True):
        if name not in ("y", "x"):
            group[name] = np.arange(length)


def _publish(image: h5py.Group, name: str, axes: list[str]) -> None:
    """Link an image from a data group, which is where most programs look."""
    data = image.parent.create_group(name)
    data["data"] = h5py.SoftLink(f"{image.name}/data")
    _name_axes(image, axes)
    for axis in set(axes) - {"y", "x"}:
        data[axis] = h5py.SoftLink(f"{image.name}/{axis}")


def _write_patterns(
    file: h5py.File,
    patterns: Array,
    valid: Array | None,
    kind: str = "unphased amplitude",
    is_shifted: bool = True,
) -> None:
    image, axes = file.create_group(_PATTERNS), patterns.ndim - 1
    _write_array(image, "data", patterns)
    if valid is not None:
        _write_array(image, "mask", ~valid * np.uint32(PIXEL_IS_INVALID), packed=True)
    _write_texts(image, data_space="diffraction", data_type=kind)
    image["dimensionality"], image["is_fft_shifted"] = axes, int(is_shifted)
    _publish(image, "data_1", ["illumination", *"zyx"[-axes:]])


def _write_image(file: h5py.File, result: Result) -> None:
    image, data = file.create_group(_IMAGE), result.data
    _write_array(image, "data", result.image)
    support = np.broadcast_to(data.support & data.lit(result.instrument), data.object_shape)
    _write_array(image, "mask", support * np.uint32(PIXEL_INSIDE_SUPPORT), packed=True)
    _write_texts(image, data_space="real", data_type="electron density")
    image["dimensionality"], image["is_fft_shifted"] = result.image.ndim, 0
    if data.spacing and all(data.spacing):
        sides = np.multiply(result.image.shape, data.spacing)[::-1]
        sides = np.append(sides, [data.spacing[-1]] * (3 - len(sides)))
        image["image_size"] = sides * _METRES_PER_ANGSTROM
    _publish(image, "data_2", list("zyx"[-result.image.ndim :]))
    _write_texts(
        image.create_group("process_1"),
        program=_PROGRAM,
        version=importlib.metadata.version(_PROGRAM),
        date=datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S%z"),
        comments=f"{result.method!r} with {result.settings!r}",
    )


def is_saved_run(path: str | os.PathLike[str]) -> bool:
    """Whether `save` wrote this file, in any version. False for what cannot be opened."""
    try:
        with opened(path) as (stream, kind):
            if kind != "HDF5":
                return False
            with h5py.File(stream, "r") as file:
                return _has_own_group(file)
    except InputError:
        return False


def _has_own_group(file: h5py.File) -> bool:
    return isinstance(file.get(_OWN, getlink=True), h5py.HardLink)


def load(path: str | os.PathLike[str]) -> SavedRun:
    """Read a run that `save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The CXI file.

    Returns
    -------
    SavedRun
        Its `data`, `result` and `truth`. ``retrieve(run.data, start=run.result)`` continues it.

    Raises
    ------
    InputError
        If the file is damaged, or comes from a newer release or from another program.
        `read_patterns` reads other programs' CXI files.
    """
    name = Path(path).name
    with opened(path) as (stream, kind):
        if kind != "HDF5":
            raise FileFormatError(
                f"{name} is not a saved run, or its start is damaged or truncated. "
                "Choose a .cxi file that napari-phasecut saved."
            )
        with h5py.File(stream, "r") as file:
            _check_version(file, name)
            try:
                return _read_run(hdf5.Tree(file))
            except TooLargeError:
                raise
            except InputError as error:
                raise FileFormatError(f"The run in {name} cannot be restored. {error}") from error


def _check_version(file: h5py.File, name: str) -> None:
    if not _has_own_group(file):
        raise FileFormatError(
            f"{name} is not a run saved by napari-phasecut. "
            "To take the patterns from it, use read_patterns."
        )
    if (version := int(file[_OWN].attrs["format_version"])) > FORMAT_VERSION:
        raise FileFormatError(
            f"{name} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            "this napari-phasecut reads. Upgrade napari-phasecut."
        )


def _stack(tree: hdf5.Tree, path: str) -> Array:
    if (stored := tree.get(path)) is None:
        raise LookupError(f"{path} is missing")
    require_memory(math.prod(stored.shape) * stored.dtype.itemsize, "The stack of frames", _REMEDY)
    values = np.empty(stored.shape, stored.dtype)
    for batch in batches(values.shape):
        values[batch] = stored[batch,]
    return values


def _read_run(tree: hdf5.Tree) -> SavedRun:
    def array(path: str) -> Array:
        if (values := tree.array(path)) is None:
            raise LookupError(f"{path} is missing")
        return values

    record = json.loads(array(f"{_OWN}/record").tobytes())
    arrays = {name: array(f"{_OWN}/{name}") for name in record["arrays"]}
    valid = array(f"{_PATTERNS}/mask") == 0 if record["has_valid"] else None
    is_long = KIND in record  # and may be past the limit on one array
    arrays["patterns"] = (partial(_stack, tree) if is_long else array)(f"{_PATTERNS}/data")
    data = storage_in(record, arrays).restore(record, arrays, valid)
    if record.get("is_simulated"):  # from format version 4 on
        data = as_simulated(data)
    result = None
    if "result" in record:
        result = result_from_parts(record["result"], arrays, array(f"{_IMAGE}/data"), data)
    return SavedRun(
        data, result, _checked_truth(arrays["truth"], data) if "truth" in arrays else None
    )
