"""The one way from a file to an array: tell the format, list its arrays, choose one, read it.

`read_image`, `read_patterns` and `read_stacks` differ only in what they make of the `Entry`. The
last also knows formats that hold nothing but z-stacks, which are in `io/stacks`.
"""

import contextlib
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import h5py

from napari_phasecut.base.checks import whole_number
from napari_phasecut.base.errors import FileFormatError, InputError
from napari_phasecut.io.arrays import choice, empad, hdf5, matlab, npy
from napari_phasecut.io.arrays.conventions import cxi, hawk, nexus, places, ptylab, ptypy
from napari_phasecut.io.arrays.detectors.formats import DETECTOR_FORMATS
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, StoredImage, picture_entry
from napari_phasecut.io.arrays.source import native, opened, reporting_damage
from napari_phasecut.io.tables import numbers as table

PHOTO_FORMATS = ("PNG", "JPEG", "JPEG2000", "BMP")


@contextlib.contextmanager
def open_array(
    path: Path, dataset: str | None = None, *, as_picture: bool = False
) -> Iterator[Entry]:
    """The array of this name, or else the likeliest, for as long as the block lasts.

    A file with several candidates and no default is refused with their names. With `as_picture`,
    a picture format gives its first image instead, as any viewer would show it.
    """
    wanted = None if dataset is None else str(dataset)
    with _contents(path, wanted) as (entries, tree, kind):
        if wanted is not None:
            entry = _named(entries, tree, path.name, wanted)
        elif as_picture and entries and entries[0].picture:
            entry = entries[0]
        else:
            entry = choice.only(choice.candidates(entries, tree.broken if tree else {}), path.name)
        if 0 in entry.dataset.shape:
            raise FileFormatError(
                f"{entry.dataset} in {path.name} is empty. Choose another dataset."
            )

        def read(frame: int | None) -> Frames:
            frame = checked_frame(frame, entry.dataset)
            with reporting_damage(path.name, kind):
                frames = entry.read(frame)
            values = native(frames.values.squeeze())
            is_volume = frames.is_volume and values.ndim > 2
            return replace(frames, values=values, name=entry.dataset.name, is_volume=is_volume)

        yield replace(entry, read=read)


def datasets_in(path: Path) -> list[Dataset]:
    """The arrays that may be patterns, likeliest first."""
    with _contents(path) as (entries, tree, _):
        return [entry.dataset for entry in choice.candidates(entries, tree.broken if tree else {})]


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
    # Each picture format's library is imported on first use, to keep the package quick to import.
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
    if kind == "MRC":
        from napari_phasecut.io.arrays.pictures import mrc

        return [picture_entry(mrc.read(stream))]
    if kind in PHOTO_FORMATS:
        from napari_phasecut.io.arrays.pictures import photo

        return [picture_entry(photo.read(stream, kind))]
    if kind == "text":
        return [picture_entry(StoredImage(table.read(stream, name)))]
    raise FileFormatError(
        f"{name} is damaged, or in a format that cannot be read. "
        "Convert it to TIFF, HDF5, CXI, MATLAB (v5 or later), MRC or npy."
    )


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


def checked_frame(frame: int | None, dataset: Dataset) -> int | None:
    if frame is None:
        return None
    is_stack = len(dataset.shape) > 2
    count = dataset.shape[0] if is_stack else 1
    if whole_number(frame, "The frame", 0) >= count:
        raise InputError(f"{dataset} has no frame {frame}. Choose one from 0 to {count - 1}.")
    return int(frame) if is_stack else None
