"""Every file that may be read for one input, so that none of them is written over."""

import glob
import os
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import h5py

from napari_phasecut.base.errors import InputError
from napari_phasecut.io.arrays import empad, series
from napari_phasecut.io.arrays.hdf5.links import Address, BrokenLinkError, Files
from napari_phasecut.io.arrays.patterns import FRAME_SUFFIXES
from napari_phasecut.io.arrays.source import format_of, opened
from napari_phasecut.io.stacks import zarrs
from napari_phasecut.io.stacks.reader import members


def files_behind(path: Path) -> Iterator[Path]:
    """A file or a folder's frames, and the files that these name. Damage ends the search."""
    for file in _frames_in(path) if path.is_dir() else [path]:
        yield file
        with suppress(InputError):  # It is reported when the file is read.
            yield from _named_by(file)


def _frames_in(folder: Path) -> list[Path]:
    if zarrs.is_zarr(folder):
        return list(folder.rglob("*"))
    try:
        return series.frames_in(folder, FRAME_SUFFIXES, may_join=True)[0]
    except InputError:
        return list(folder.glob("*"))


def _named_by(file: Path) -> Iterator[Path]:
    kind = format_of(file)
    if kind == "TIFF":
        yield from members(file)
    elif kind in (empad.RAW, empad.XML):
        yield from (one for one in file.parent.iterdir() if {".raw", ".xml"} & {*one.suffixes})
    elif kind in ("HDF5", "MATLAB v7.3"):
        yield from _linked_from(file)


def _linked_from(first: Path) -> Iterator[Path]:
    """Links are followed only where the reader follows them."""
    with (
        opened(first) as (stream, _),
        h5py.File(stream, "r") as file,
        closing(Files(file, first)) as files,
    ):
        found: set[Path | None] = {None}  # which stands for the first
        due = [Address(None, "/")]
        while due:
            holder = due.pop()
            for name in _names_in(files, holder):
                with suppress(BrokenLinkError):
                    for target in _spellings(files.allowed(holder, name)):
                        if target not in found:
                            found.add(target)
                            due.append(Address(target, "/"))
                            yield target


def _names_in(files: Files, holder: Address) -> set[str]:
    """Of the files behind one file's external links and virtual datasets."""
    names: set[str] = set()

    def note(path: str, link: object) -> None:
        if isinstance(link, h5py.ExternalLink):
            names.add(link.filename)
        elif isinstance(link, h5py.HardLink) and getattr(root[path], "is_virtual", False):
            names.update(source.file_name for source in root[path].virtual_sources())

    with suppress(BrokenLinkError):
        root = files.find(holder)[1]
        root.visititems_links(note)
    return names


def _spellings(target: Path | None) -> list[Path]:
    """In a virtual dataset's source, %b stands for a number and %% for a percent sign."""
    if target is None:
        return []
    parts = glob.escape(os.fspath(target)).split("%%")
    pattern = "%".join(part.replace("%b", "[0-9]*") for part in parts)
    return [target, *map(Path, glob.glob(pattern))]  # noqa: PTH207
