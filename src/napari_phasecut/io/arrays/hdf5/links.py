"""Following links to other files, as long as those lie in the first file's folder or below it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays.hdf5.datasets import Box, read_box
from napari_phasecut.io.arrays.source import reporting_damage

MOST_LINKS = 16
# A scan may have more files than a process can keep open.
_MOST_OPEN = 32


class BrokenLinkError(FileFormatError):
    """Data that are missing, or that lie where links are not followed."""


@dataclass(frozen=True)
class Address:
    """A path in a file. `file` is None for the file that was opened first."""

    file: Path | None
    path: str


def refusal(link: str, target: str) -> BrokenLinkError:
    return BrokenLinkError(
        f"{link} points outside this file, to {target}. Only links to HDF5 files in the same "
        "folder or below it are followed. Open the file that holds the data, or move it there."
    )


class Files:
    """The first file and those that it links to. Without its `path`, no link leaves it."""

    def __init__(self, first: h5py.File, path: Path | None) -> None:
        self._first, self._path = first, path and path.resolve()
        self._open: dict[Path, h5py.File] = {}

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def linked(self, holder: Address, filename: str, path: str) -> Address:
        """Where a link at `holder` leads. The file exists, but has not been opened."""
        target = self.allowed(holder, filename)
        if target is not None and not os.path.isfile(target):  # noqa: PTH113
            raise BrokenLinkError(
                f"{holder.path} is stored in {filename}, which is missing. "
                f"Copy it to {target.parent}."
            )
        return Address(target, path)

    def allowed(self, holder: Address, filename: str) -> Path | None:
        """The file that a link at `holder` names, unless that lies elsewhere."""
        if filename == ".":
            return holder.file
        if self._path is None:
            raise refusal(holder.path, filename)
        beside = (holder.file or self._path).parent
        # Unlike pathlib, os.path does not raise on loops of links or overlong names.
        target = Path(os.path.realpath(beside / filename))
        if Path(filename).is_absolute() and not os.path.exists(target):  # noqa: PTH110
            # The files were copied from the beamline, and HDF5 too would look here next.
            target = Path(os.path.realpath(beside / Path(filename).name))
        if not target.is_relative_to(self._path.parent):
            raise refusal(holder.path, filename)
        return None if target == self._path else target

    def find(self, address: Address, links_left: int = MOST_LINKS) -> tuple[Address, Any]:
        """The group or dataset at `address`, and its address without links.

        HDF5 would follow a link anywhere, so it is given one step at a time.
        """
        member, folder = self._file(address.file), ""
        steps = [step for step in address.path.split("/") if step not in ("", ".")]
        for count, step in enumerate(steps, 1):
            link = member.get(step, getlink=True) if isinstance(member, h5py.Group) else None
            if isinstance(link, h5py.HardLink):
                member, folder = member[step], f"{folder}/{step}"
                continue
            if link is None or not links_left:
                name = (address.file or self._path or Path("The file")).name
                raise BrokenLinkError(
                    f"{name} has no {address.path}, though a link leads there. Copy it again."
                )
            onward = "/".join([link.path, *steps[count:]])
            if isinstance(link, h5py.ExternalLink):
                target = self.linked(
                    Address(address.file, f"{folder}/{step}"), link.filename, onward
                )
            else:
                target = Address(address.file, onward if onward[0] == "/" else f"{folder}/{onward}")
            return self.find(target, links_left - 1)
        return Address(address.file, folder or "/"), member

    def _file(self, path: Path | None) -> h5py.File:
        if path is None:
            return self._first
        if (file := self._open.pop(path, None)) is None:
            try:
                file = h5py.File(path, "r")
            except OSError as error:
                raise BrokenLinkError(
                    f"{path.name}, which holds linked data, is damaged, truncated or still being "
                    f"written ({error}). Copy it again."
                ) from error
        self._open[path] = file
        if len(self._open) > _MOST_OPEN:
            # Not closed outright: HDF5 does that once nothing in it is in use.
            del self._open[next(iter(self._open))]
        return file


@dataclass(eq=False)
class Linked:
    """A dataset in another file, which need not stay open."""

    files: Files
    address: Address
    name: str
    shape: Shape
    dtype: Any

    @property
    def attrs(self) -> Mapping[str, Any]:
        return self.files.find(self.address)[1].attrs

    def __getitem__(self, box: Box) -> Array:
        with reporting_damage(self.address.file.name if self.address.file else self.name, "HDF5"):
            return read_box(self.files.find(self.address)[1], box)
