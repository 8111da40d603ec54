"""Any source of z-stacks, for the panel, the command and scripts alike."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path

import h5py
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.io.arrays import numbering, series
from napari_phasecut.io.arrays.opening import open_array
from napari_phasecut.io.arrays.patterns import (
    FRAME_SUFFIXES,
    Source,
    files_of,
    read_patterns,
)
from napari_phasecut.io.arrays.source import format_of, opened
from napari_phasecut.io.stacks import named, ndtiff, vendors, zarrs
from napari_phasecut.io.stacks.hyperstack import NAMES, Hyperstack, Index, letter_of, spaced
from napari_phasecut.io.stacks.light import light_in
from napari_phasecut.io.stacks.stated import settings_in
from napari_phasecut.optics.microscope import Microscope
from napari_phasecut.optics.stack_settings import StackSettings


@dataclass(frozen=True, eq=False)
class StoredStack:
    """One z-stack of a file, as `read_stacks` lists it. Its planes are read on request.

    Attributes
    ----------
    position, time, channel : int
        Its indices in the file, counted from 0.
    label : str
        Tells it from the file's other stacks, as in "p0-c1". Empty if there are none.
    notes : tuple of str
        Sentences on how the file was read.
    settings : StackSettings
        What the file says of the microscope and of z, with lengths in nm.
    """

    position: int
    time: int
    channel: int
    label: str
    notes: tuple[str, ...]
    settings: StackSettings = field(repr=False)
    _whole: Hyperstack = field(repr=False)
    _place: dict[str, int] = field(repr=False)

    def read(self) -> Array:
        """Load the stack.

        Returns
        -------
        ndarray, shape (planes, rows, columns)
            The values as stored.
        """
        return self._whole.planes(self._place)

    @property
    def z(self) -> float | tuple[float, ...] | None:
        """The signed step or each plane's position, in nm. None if the file does not say."""
        return self.settings.z

    def microscope(self, **known: float) -> Microscope:
        """Describe the microscope that took the stack.

        Parameters
        ----------
        **known : float
            Any of `wavelength` (nm), `na`, `index` and `pixel_size` (nm), in place of the file's.

        Returns
        -------
        Microscope
            From these and from the file.

        Raises
        ------
        InputError
            If one of the four is neither given nor in the file.
        """
        return replace(self.settings, **known).microscope()  # type: ignore[arg-type]


def read_stacks(path: Source, dataset: str | None = None) -> list[StoredStack]:
    """List the z-stacks in a microscope's file or folder.

    Parameters
    ----------
    path : str, path-like or a sequence of them
        A file, a folder, a wildcard or a list of files. docs/bead-stacks.md lists the formats.
    dataset : str, optional
        Which array of an HDF5 or MATLAB file to read, where it has several.

    Returns
    -------
    list of StoredStack
        One for each position, time and channel. Its `read()`, `microscope()` and `z` are the
        arguments of `retrieve_pupil`.

    Raises
    ------
    InputError
        If the files cannot be read, or their names do not say which number is z.
    """
    wholes = hyperstacks(path, dataset)
    found, first = [], 0
    for whole in wholes:
        for place in whole.places():
            indices = place | {"P": first + place.get("P", 0)}
            shown = [axis for axis in NAMES if axis in place or (axis == "P" and wholes[1:])]
            label = "-".join(f"{axis.lower()}{indices[axis]}" for axis in shown)
            position, time, channel = (indices.get(axis, 0) for axis in NAMES)
            settings = whole.settings_at(place)
            found.append(
                StoredStack(position, time, channel, label, whole.notes, settings, whole, place)
            )
        first += whole.count("P")
    return found


def is_microscope_file(path: Path) -> bool:
    """Whether it can be nothing but stacks."""
    try:
        if folder := ndtiff.folder_of(path):
            return ndtiff.has_depth(folder)
        if not path.is_dir():
            return path.suffix.lower() in vendors.SUFFIXES
        return zarrs.is_group(path) or len(_named_counters(_planes_in(path)[0])) > 1
    except InputError:
        return False


def hyperstacks(
    path: Source, dataset: str | None = None, *, as_light: bool = False
) -> list[Hyperstack]:
    """`as_light` takes the green of colours, undoes a marked curve, and reads z from names."""
    if not isinstance(path, str | os.PathLike):
        return _of_files(files_of(path), dataset, as_light)
    path = Path(path)
    if folder := ndtiff.folder_of(path):
        return ndtiff.hyperstacks(folder, as_light)
    if path.is_dir():
        if zarrs.is_zarr(path):
            return zarrs.hyperstacks(path)
        files, left_out = _planes_in(path)
        series.warn_of_left_out(files, left_out)
        return _of_files(files, dataset, as_light)
    if path.suffix.lower() in vendors.SUFFIXES and path.is_file():
        return vendors.hyperstacks(path, as_light)
    return _of_files(files_of(path), dataset, as_light)


def members(path: Path) -> set[Path]:
    """The files that one file stands for."""
    from napari_phasecut.io.stacks import tiffs

    if path.is_file() and (folder := ndtiff.folder_of(path)):
        return ndtiff.members(folder)
    return tiffs.members(path) if path.is_file() and format_of(path) == "TIFF" else {path}


def _planes_in(folder: Path) -> tuple[list[Path], list[Path]]:
    return series.frames_in(folder, FRAME_SUFFIXES, may_join=True)


def _of_files(files: list[Path], dataset: str | None, as_light: bool) -> list[Hyperstack]:
    from napari_phasecut.io.stacks import tiffs

    kind = format_of(first := files[0])
    if kind == "TIFF" and set(files) <= members(first):
        if ndtiff.is_part(first):
            return ndtiff.hyperstacks(ndtiff.required_folder(first), as_light)
        if found := tiffs.hyperstacks(first, as_light):
            return found
    axes, settings = "", StackSettings()
    if kind == "TIFF":
        settings = tiffs.settings_of(first)
    with open_array(first, dataset) as entry:
        name, shape = entry.dataset.name, entry.dataset.shape
        # A voxel of 1 Å is what a map has when it knows of none.
        if kind == "MRC" and (picture := entry.image()).pixel_size != 1:
            settings = settings_in(picture)
    if kind == "HDF5":
        axes, settings = _of_hdf5(first, name)
    axes = axes if len(axes) == len(shape) else "?" * len(shape)
    if len(files) == 1:
        read = partial(_light if as_light else _indexed, first, dataset)
        return [Hyperstack.of(axes, shape, read, settings)]
    if len(shape) > 2:  # a stack in each file
        stacks = [one for path in files for one in _of_files([path], dataset, as_light)]
        return named.of_stacks(files, stacks) if as_light else stacks
    return [(named.of_planes if as_light else _of_planes)(files, dataset, shape, settings)]


def _of_planes(
    files: list[Path], dataset: str | None, shape: tuple[int, ...], settings: StackSettings
) -> Hyperstack:
    others, along = _named_counters(files), "Z"
    if not others.pop("Z", None) and len(runs := numbering.runs_in(files)) > 1:
        raise InputError(
            f"Those are {len(runs)} series of planes, starting with {runs[0][0].name} and "
            f"{runs[1][0].name}, and their names do not say which number is z. Give the files "
            "of one, with a wildcard."
        )
    if len(axes := named.labelled(files)) == 1 and set(axes) < {"T", "C"}:
        (along,) = axes  # It still becomes z, but with a note.
    indices = [np.unique(values, return_inverse=True)[1] for values in others.values()]
    counts = [int(index.max()) + 1 for index in indices]

    def read(index: Index) -> Array:
        chosen = np.all([own == at for own, at in zip(indices, index, strict=False)], axis=0)
        return _indexed(list(compress(files, chosen)) if others else files, dataset, ())

    planes = max(len(files) // int(np.prod(counts)), 2)
    return Hyperstack.of("".join(others) + f"{along}YX", (*counts, planes, *shape), read, settings)


def _named_counters(files: Sequence[Path]) -> dict[str, list[float]]:
    """Empty unless one of them is z."""
    return found if "Z" in (found := named.labelled(files)) else {}


def _indexed(source: Source, dataset: str | None, index: Index) -> Array:
    frames = read_patterns(source, dataset)
    if frames.valid is None or frames.valid.all():
        return frames.values[index]
    return np.where(frames.valid, frames.values, np.float32("nan"))[index]


def _light(path: Path, dataset: str | None, index: Index) -> Array:
    if index and isinstance(index[0], int):
        return light_in(path, dataset, index[0])[index[1:]]
    return light_in(path, dataset)[index]


def _of_hdf5(path: Path, name: str) -> tuple[str, StackSettings]:
    """Axes as HDF5 itself or ilastik names them, and the voxel as Fiji's plugin notes it."""
    with opened(path) as (stream, _), h5py.File(stream, "r") as file:
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            return "", StackSettings()
        array = file[name]
        labels = [axis.label for axis in array.dims]
        if "axistags" in array.attrs:
            labels = [axis["key"] for axis in json.loads(array.attrs["axistags"])["axes"]]
        voxel = np.ravel(array.attrs.get("element_size_um", ())) * 1000.0
        voxel *= voxel != 1000  # Like ImageJ, it has 1 for what it does not know.
        kept = (label for label, length in zip(labels, array.shape, strict=False) if length > 1)
        axes = "".join(map(letter_of, kept))
    return axes, spaced(*voxel.tolist()) if len(voxel) == 3 else StackSettings()
