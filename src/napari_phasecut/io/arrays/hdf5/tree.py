"""The groups and datasets of an HDF5 file, and of the files that it links to, by path."""

import math
import re
from collections import deque
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.arrays.hdf5.datasets import Stored, read, read_box, value_type
from napari_phasecut.io.arrays.hdf5.joined import Joined
from napari_phasecut.io.arrays.hdf5.links import MOST_LINKS, Address, BrokenLinkError, Files
from napari_phasecut.io.arrays.hdf5.virtual import dataset_at, stored

_LONGEST_TEXT = 2**16
_PART = re.compile(r".*/data/data_\d{6}")


class Tree:
    """Links are followed to other files only if the `path` of this one is given."""

    def __init__(self, file: h5py.File, path: Path | None = None) -> None:
        self.file, self._files = file, Files(file, path)
        #: Datasets under the first path at which they were met.
        self.datasets: dict[str, Stored] = {}
        self.groups: dict[str, Address] = {"": Address(None, "/")}
        #: What NeXus calls each group, if anything.
        self.classes: dict[str, str] = {}
        #: Paths that cannot be followed, and why.
        self.broken: dict[str, str] = {}
        self._links: dict[str, str] = {}
        #: The numbered parts of a stack. They may be thousands, so each is opened when needed.
        self._parts: dict[str, Address] = {}
        self._walk()
        self._join_parts()

    def close(self) -> None:
        self._files.close()

    def _walk(self) -> None:
        seen: dict[object, str] = {self.file["/"].id: ""}
        folders = deque([""])
        while folders:
            folder = folders.popleft()
            home, group = self._files.find(self.groups[folder])
            for key in group:
                if not isinstance(key, str):  # a name that is not UTF-8
                    continue
                path, link = f"{folder}/{key}", group.get(key, getlink=True)
                address = Address(home.file, f"{home.path.rstrip('/')}/{key}")
                if isinstance(link, h5py.SoftLink) and home.file is None:
                    is_absolute = link.path.startswith("/")
                    self._links[path] = link.path if is_absolute else f"{folder}/{link.path}"
                elif isinstance(link, h5py.ExternalLink) and _PART.fullmatch(path):
                    self._parts[path] = address
                else:
                    member = group[key] if isinstance(link, h5py.HardLink) else None
                    self._add(path, address, member, seen)
                    folders += [path] * (path in self.groups)

    def _add(self, path: str, address: Address, member: Any, seen: dict[object, str]) -> None:
        try:
            if member is None:
                address, member = self._files.find(address)
            place = (address.file, h5py.h5o.get_info(member.id).addr) if address.file else member.id
            if (first := seen.setdefault(place, path)) != path:
                self._links[path] = first
            elif isinstance(member, h5py.Group):
                self.groups[path] = address
                self.classes[path] = _text(member.attrs.get("NX_class", ""))
            elif isinstance(member, h5py.Dataset):
                self.datasets[path] = stored(self._files, address, member)
        except BrokenLinkError as error:
            self.broken[path] = str(error)

    def _join_parts(self) -> None:
        """Give each group of parts the `data` that newer files have as a virtual dataset."""
        inside = [path for path in self.datasets if _PART.fullmatch(path)]
        inside = [path for path in inside if len(self.datasets[path].shape or ()) > 2]
        numbers: dict[str, list[int]] = {}
        for path in (*inside, *self._parts):
            numbers.setdefault(path[:-7], []).append(int(path[-6:]))
        for whole, found in numbers.items():
            if whole in self.datasets or whole in self._links:
                continue
            parts = [f"{whole}_{number:06}" for number in range(min(found), max(found) + 1)]
            try:
                self.datasets[whole] = Joined(whole, parts, self._part)
            except BrokenLinkError as error:
                self.broken[whole] = str(error)

    def _part(self, path: str) -> Stored:
        if path in self.datasets:
            return self.datasets[path]
        part = dataset_at(self._files, self._parts.get(path, Address(None, path)))
        if len(part.shape or ()) < 3:
            raise BrokenLinkError(f"{path} is not a stack of frames. Open the file that holds it.")
        return part

    def resolved(self, path: str, links_left: int = MOST_LINKS) -> str:
        """Where `path` leads once its links are followed. A loop leads nowhere."""
        parts = [part for part in path.split("/") if part not in ("", ".")]
        for count in range(1, len(parts) + 1):
            if (target := self._links.get("/" + "/".join(parts[:count]))) is not None:
                onward = "/".join([target, *parts[count:]])
                return self.resolved(onward, links_left - 1) if links_left else ""
        return "/" + "/".join(parts)

    def aliases(self) -> dict[str, list[str]]:
        """The other paths of each dataset or group that has any."""
        found: dict[str, list[str]] = {}
        for path in self._links:
            found.setdefault(self.resolved(path), []).append(path)
        return found

    def why_broken(self, path: str) -> str | None:
        inner = f"{self.resolved(path)}/"
        return next(
            (why for link, why in self.broken.items() if inner.startswith(f"{link}/")), None
        )

    def get(self, path: str) -> Stored | None:
        """The dataset at `path`, or None. One behind a broken link is refused."""
        if why := self.why_broken(path):
            raise BrokenLinkError(why)
        if (path := self.resolved(path)) in self._parts:
            self.datasets[path] = self._part(path)
        return self.datasets.get(path)

    def array(self, path: str) -> Array | None:
        dataset = self.get(path)
        return None if dataset is None or value_type(dataset) is None else read(dataset)

    def scalar(self, path: str) -> Any:
        """The one number, or the text in lower case, that `path` holds; otherwise None."""
        value = self._item(path)
        return _text(value).lower() if isinstance(value, bytes) else value

    def text(self, path: str) -> str:
        return _text(self._item(path) or "")

    def _item(self, path: str) -> Any:
        dataset = self.datasets.get(self.resolved(path))
        if dataset is None or dataset.shape is None or math.prod(dataset.shape) != 1:
            return None
        if dataset.dtype.itemsize > _LONGEST_TEXT:
            return None
        return read_box(dataset, (slice(0, 1),) * len(dataset.shape)).item()

    def attribute(self, path: str, name: str) -> str:
        """An attribute of a group or a dataset, as text. Empty where there is none."""
        path = self.resolved(path).rstrip("/")
        holder = self._files.find(self.groups[path])[1] if path in self.groups else None
        if holder is None and (holder := self.datasets.get(path)) is None:
            return ""
        return _text(holder.attrs.get(name, ""))


def _text(attribute: Any) -> str:
    value = next(iter(np.ravel(attribute)), "")
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
