"""Measured patterns from any of the formats that hold them."""

import contextlib
import glob
import os
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import h5py

from napari_phasecut.base.checks import whole_number
from napari_phasecut.base.errors import FileFormatError, InputError, TooLargeError
from napari_phasecut.io.arrays import choice, empad, hdf5, matlab, npy, numbering, series
from napari_phasecut.io.arrays.conventions import cxi, hawk, nexus, places, ptylab, ptypy
from napari_phasecut.io.arrays.detector_formats import DETECTOR_FORMATS, DETECTOR_SUFFIXES
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, whole_entry
from napari_phasecut.io.arrays.images import IMAGE_SUFFIXES, read_picture
from napari_phasecut.io.arrays.lazy import on_demand
from napari_phasecut.io.arrays.source import TEXT_SUFFIXES, native, opened, reporting_damage

#: A file, a folder of frames, or the files of a stack.
Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_CONTAINER_SUFFIXES = (".cxi", ".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".nx5", ".mat", ".ptyd")
PATTERN_SUFFIXES = (
    *(
        suffix + packing
        for suffix in (*_CONTAINER_SUFFIXES, ".edf", ".cbf")
        for packing in ("", ".gz")
    ),
    *(".tif", ".tiff", ".npy", ".npz", ".npz.bz2", ".dm3", ".dm4"),
    *DETECTOR_SUFFIXES,
    *TEXT_SUFFIXES,
)
FRAME_SUFFIXES = (*PATTERN_SUFFIXES, *IMAGE_SUFFIXES, ".pgm", ".jp2")
# Beside frames of another format, files with these suffixes are no series of their own.
PATTERN_SUFFIXES += (".raw", ".xml")


def read_patterns(path: Source, dataset: str | None = None, *, frame: int | None = None) -> Frames:
    """Read measured patterns, and what their file says about them.

    docs/files.md lists the formats, and the corrections that a file can ask for.

    Parameters
    ----------
    path : str, path-like or a sequence of them
        A file; or a folder, a wildcard or a list of files, which are stacked by their numbers.
    dataset : str, optional
        Which array to read. It is needed where a file has several candidates and no default.
    frame : int, optional
        Read only this frame of a stack, counted from 0.

    Returns
    -------
    Frames
        The values as stored, with the valid pixels and the geometry. A scan that is too large
        to load has values that are read on demand.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large, or `dataset` must be chosen. The message
        then lists the candidates.
    """
    try:
        with open_patterns(path, dataset) as entry:
            return entry.read(frame)
    except TooLargeError:
        # A scan is prepared a batch at a time, so it need never be whole.
        if frame is None and _is_scan(path, dataset):
            return frames_on_demand(path, dataset)
        raise


def frames_on_demand(path: Source, dataset: str | None) -> Frames:
    """What `read_patterns` gives, except that the arrays of a long stack are `LazyArray`s."""
    return on_demand(open_patterns(path, dataset))


def _is_scan(path: Source, dataset: str | None) -> bool:
    with open_patterns(path, dataset) as entry:
        axes = len(entry.dataset.shape)
        return axes == 4 or (axes > 2 and entry.read(0).positions is not None)


def list_datasets(path: Source) -> list[Dataset]:
    """The arrays that may be patterns, likeliest first. Of several files, those of the first."""
    with _contents(files_of(path)[0]) as (entries, tree, _):
        return [entry.dataset for entry in choice.candidates(entries, tree.broken if tree else {})]


def expanded(path: str | os.PathLike[str]) -> list[Path]:
    """The files that a wildcard names. Windows's shells leave that to the program."""
    text = os.fspath(path)
    matches = [] if os.path.lexists(text) else glob.glob(text)  # noqa: PTH207
    return numbering.in_order(matches) or [Path(text)]


def files_of(path: Source) -> list[Path]:
    """The files that `read_patterns` reads, in its order."""
    return _files_and_rest(path)[0]


@contextlib.contextmanager
def open_patterns(path: Source, dataset: str | None = None) -> Iterator[Entry]:
    """Patterns that can be read frame by frame, for as long as the block lasts."""
    files, left_out = _files_and_rest(path)
    series.warn_of_left_out(files, left_out)
    if len(files) == 1:
        with _open_file(files[0], dataset) as entry:
            yield entry
        return
    stack = series.Series(files, partial(_open_file, dataset=dataset))
    yield Entry(stack.dataset, lambda frame: stack.read(_checked_frame(frame, stack.dataset)))


def _files_and_rest(path: Source) -> tuple[list[Path], list[Path]]:
    if isinstance(path, str | os.PathLike):
        # Unlike pathlib, os.path does not raise on an overlong name.
        is_folder = os.path.isdir(path)  # noqa: PTH112
        if is_folder:
            return series.frames_in(Path(path), FRAME_SUFFIXES)
        if len(path := expanded(path)) == 1:
            return path, []
    if not (files := numbering.in_order(path)):
        raise InputError("The list of files is empty. Check the folder and the names searched for.")
    return files, []


@contextlib.contextmanager
def _open_file(path: Path, dataset: str | None) -> Iterator[Entry]:
    wanted = None if dataset is None else str(dataset)
    with _contents(path, wanted) as (entries, tree, kind):
        if wanted is None:
            entry = choice.only(choice.candidates(entries, tree.broken if tree else {}), path.name)
        else:
            entry = _named(entries, tree, path.name, wanted)
        if 0 in entry.dataset.shape:
            raise FileFormatError(
                f"{entry.dataset} in {path.name} is empty. Choose another dataset."
            )

        def read(frame: int | None) -> Frames:
            frame = _checked_frame(frame, entry.dataset)
            with reporting_damage(path.name, kind):
                frames = entry.read(frame)
            values = native(frames.values.squeeze())
            is_volume = frames.is_volume and values.ndim > 2
            return replace(frames, values=values, name=entry.dataset.name, is_volume=is_volume)

        yield replace(entry, read=read)


@contextlib.contextmanager
def _contents(
    path: Path, wanted: str | None = None
) -> Iterator[tuple[list[Entry], hdf5.Tree | None, str | None]]:
    with opened(path) as (stream, kind):
        if kind in (empad.RAW, empad.XML):
            with empad.opened_entry(path, kind) as entry:
                yield [entry], None, kind
            return
        if kind not in ("HDF5", "MATLAB v7.3"):
            yield places.beside(_plain_entries(stream, kind, path.name)), None, kind
            return
        with h5py.File(stream, "r") as file, contextlib.closing(hdf5.Tree(file, path)) as tree:
            if wanted is not None:
                tree.get(wanted)  # opens a numbered part, or says why it cannot be reached
            if kind == "MATLAB v7.3":
                yield places.beside(matlab.entries_v73(tree)), tree, kind
            elif hawk.is_hawk(tree):
                yield hawk.entries(tree), tree, kind
            elif cxi.is_cxi(tree):
                yield cxi.entries(tree), tree, kind
            elif ptylab.is_ptylab(tree):
                yield ptylab.entries(tree), tree, kind
            elif ptypy.is_ptypy(tree):
                yield ptypy.entries(tree), tree, kind
            else:
                yield (
                    places.beside(nexus.entries(tree, needs_signal=wanted is None), tree),
                    tree,
                    kind,
                )


def _plain_entries(stream: BinaryIO, kind: str | None, name: str) -> list[Entry]:
    if kind == "MATLAB v5":
        return matlab.entries_v5(stream)
    if kind == "npy":
        return npy.entries(stream)
    if kind == "npz":
        return npy.archive_entries(zipfile.ZipFile(stream))
    if kind == "TIFF":
        from napari_phasecut.io.arrays.pictures import tiff

        return tiff.entries(stream)
    if kind in ("DM3", "DM4"):
        from napari_phasecut.io.arrays.pictures import gatan

        return [gatan.entry(stream, name)]
    if kind in DETECTOR_FORMATS:
        from napari_phasecut.io.arrays.detectors import reader

        return [reader.entry(stream, kind, name)]
    if (picture := read_picture(stream, kind, name)) is None:
        raise FileFormatError(
            f"{name} is not a file of patterns that can be read, or it is damaged. "
            "Convert it to CXI, HDF5, MATLAB (v5 or later), TIFF or npy."
        )
    frames = Frames(picture.values, picture.valid, response=picture.response)
    return [whole_entry(Dataset("data", frames.values.shape, frames.values.dtype), lambda: frames)]


def _named(entries: list[Entry], tree: hdf5.Tree | None, name: str, wanted: str) -> Entry:
    spellings = {wanted}
    if tree is not None:
        spellings |= {tree.resolved(wanted), wanted.strip("/").replace("/", ".")}
    for entry in entries:
        if entry.dataset.name in spellings:
            return entry
    raise InputError(
        f"{name} has no array of numbers called {wanted!r}. "
        f"Choose from: {choice.listing(choice.candidates(entries, {})) or 'none'}."
    )


def _checked_frame(frame: int | None, dataset: Dataset) -> int | None:
    if frame is None:
        return None
    is_stack = len(dataset.shape) > 2
    count = dataset.shape[0] if is_stack else 1
    if whole_number(frame, "The frame", 0) >= count:
        raise InputError(f"{dataset} has no frame {frame}. Choose one from 0 to {count - 1}.")
    return int(frame) if is_stack else None
