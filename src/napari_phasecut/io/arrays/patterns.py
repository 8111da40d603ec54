"""Measured patterns from any of the formats that hold them."""

import contextlib
import math
import os
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import h5py

from napari_phasecut.io.arrays import cxi, hawk, hdf5, matlab, npy
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, whole_entry
from napari_phasecut.io.arrays.images import read_picture
from napari_phasecut.io.arrays.source import native, opened
from napari_phasecut.model.checks import whole_number
from napari_phasecut.model.errors import FileFormatError, InputError

__all__ = ["PATTERN_SUFFIXES", "Dataset", "Frames", "list_datasets", "read_patterns"]

PATTERN_SUFFIXES = (
    *(
        suffix + packing
        for suffix in (".cxi", ".h5", ".hdf5", ".nxs", ".mat")
        for packing in ("", ".gz")
    ),
    *(".tif", ".tiff", ".npy", ".npz"),
)
_LIKELY_NAME = re.compile("pattern|diff|intens|amplitude|frame|data", re.IGNORECASE)
_UNLIKELY_NAME = re.compile("mask|dark|support|valid|background|error|flat|white", re.IGNORECASE)
# Anything narrower is a list of positions or a rotation matrix sooner than a pattern.
_NARROWEST = 4
_MOST_LISTED = 20


def list_datasets(path: str | os.PathLike[str]) -> list[Dataset]:
    """The arrays in a file that may be patterns, likeliest first."""
    with _contents(path) as (entries, _):
        return [entry.dataset for entry in _candidates(entries)]


def read_patterns(
    path: str | os.PathLike[str], dataset: str | None = None, *, frame: int | None = None
) -> Frames:
    """Patterns from a CXI, Hawk, HDF5, MATLAB, TIFF, npy or npz file, with their values as stored.

    dataset: which array to read, needed where `list_datasets` finds several.
    frame: read only this frame of a stack, counted from 0.
    """
    name = Path(path).name
    with _contents(path) as (entries, tree):
        if dataset is None:
            entry = _only_candidate(entries, tree, name)
        else:
            entry = _named(entries, tree, name, str(dataset))
        if 0 in entry.dataset.shape:
            raise FileFormatError(f"{entry.dataset} in {name} is empty. Choose another dataset.")
        frames = entry.read(_checked_frame(frame, entry.dataset))
        return replace(frames, values=native(frames.values.squeeze()), name=entry.dataset.name)


@contextlib.contextmanager
def _contents(path: str | os.PathLike[str]) -> Iterator[tuple[list[Entry], hdf5.Tree | None]]:
    with opened(path) as (stream, kind):
        if kind not in ("HDF5", "MATLAB v7.3"):
            yield _plain_entries(stream, kind, Path(path).name), None
            return
        with h5py.File(stream, "r") as file:
            tree = hdf5.Tree(file)
            if kind == "MATLAB v7.3":
                yield matlab.entries_v73(tree), tree
            elif hawk.is_hawk(tree):
                yield hawk.entries(tree), tree
            else:
                yield cxi.entries(tree) if cxi.is_cxi(tree) else hdf5.entries(tree), tree


def _plain_entries(stream: BinaryIO, kind: str | None, name: str) -> list[Entry]:
    if kind == "MATLAB v5":
        return matlab.entries_v5(stream)
    if kind == "npy":
        return npy.entries(stream)
    if kind == "npz":
        return npy.archive_entries(zipfile.ZipFile(stream))
    if kind == "TIFF":
        from napari_phasecut.io.arrays import tiff

        return tiff.entries(stream)
    if (picture := read_picture(stream, kind)) is None:
        raise FileFormatError(
            f"{name} is not a file of patterns that can be read, or it is damaged. "
            "Convert it to CXI, HDF5, MATLAB (v5 or later), TIFF or npy."
        )
    values = picture.values
    return [whole_entry(Dataset("data", values.shape, values.dtype), lambda: values)]


def _candidates(entries: list[Entry]) -> list[Entry]:
    arrays = [entry for entry in entries if math.prod(entry.dataset.shape) > 1]
    planes = [entry for entry in arrays if len(entry.dataset.shape) > 1]
    wide = [entry for entry in planes if min(entry.dataset.shape[-2:]) >= _NARROWEST]
    marked = [entry for entry in planes if entry.may_be_pattern]
    found = [entry for entry in wide if entry.may_be_pattern] or marked or wide or planes or arrays
    return sorted(found or entries[:1] * (len(entries) == 1), key=_unlikeliness)


def _unlikeliness(entry: Entry) -> tuple[bool, bool, int]:
    dataset = entry.dataset
    last_name = re.split("[/.]", dataset.name)[-1]
    return (
        dataset.dtype == bool or bool(_UNLIKELY_NAME.search(last_name)),
        not _LIKELY_NAME.search(last_name),
        -math.prod(dataset.shape[-2:]),
    )


def _listing(entries: list[Entry]) -> str:
    shown = ", ".join(str(entry.dataset) for entry in entries[:_MOST_LISTED])
    hidden = len(entries) - _MOST_LISTED
    return shown + (f" and {hidden:,} more" if hidden > 0 else "")


def _only_candidate(entries: list[Entry], tree: hdf5.Tree | None, name: str) -> Entry:
    candidates = _candidates(entries)
    if tree is not None and not any(
        entry.may_be_pattern and len(entry.dataset.shape) > 1 and not _unlikeliness(entry)[0]
        for entry in candidates
    ):
        # The patterns are probably behind a link to another file: say so.
        for link in tree.elsewhere:
            tree.get(link)
    if not candidates:
        raise FileFormatError(f"{name} holds no array of numbers. Choose a file with patterns.")
    if len(candidates) > 1:
        raise InputError(
            f"{name} holds several datasets, so name the one to read: {_listing(candidates)}."
        )
    return candidates[0]


def _named(entries: list[Entry], tree: hdf5.Tree | None, name: str, wanted: str) -> Entry:
    spellings = {wanted}
    if tree is not None:
        tree.get(wanted)
        spellings |= {tree.resolved(wanted), wanted.strip("/").replace("/", ".")}
    for entry in entries:
        if entry.dataset.name in spellings:
            return entry
    raise InputError(
        f"{name} has no array of numbers called {wanted!r}. "
        f"Choose from: {_listing(_candidates(entries)) or 'none'}."
    )


def _checked_frame(frame: int | None, dataset: Dataset) -> int | None:
    if frame is None:
        return None
    is_stack = len(dataset.shape) > 2
    count = dataset.shape[0] if is_stack else 1
    if whole_number(frame, "The frame", 0) >= count:
        raise InputError(f"{dataset} has no frame {frame}. Choose one from 0 to {count - 1}.")
    return int(frame) if is_stack else None
