"""Reading HDF5 without leaving the file and without exceeding the size limits."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import numpy as np

from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, without_single_axes
from napari_phasecut.io.arrays.source import native, require_readable
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import FileFormatError

_COMPLEX_MEMBERS = (("r", "i"), ("real", "imag"), ("re", "im"))
_MOST_LINKS = 16
_LONGEST_TEXT = 2**16


class Tree:
    """The datasets of an open file by path, with soft links resolved inside the file only."""

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        #: Datasets under the path at which they are stored.
        self.datasets: dict[str, h5py.Dataset] = {}
        #: Paths that lead to other files, and those files' names.
        self.elsewhere: dict[str, str] = {}
        self._links: dict[str, str] = {}
        self._walk()

    def _walk(self) -> None:
        seen = {self.file["/"].id: ""}
        groups = deque([("", self.file["/"])])
        while groups:
            folder, group = groups.popleft()
            for key in group:
                path = f"{folder}/{key if isinstance(key, str) else key.decode(errors='replace')}"
                link = group.get(key, getlink=True)
                if isinstance(link, h5py.ExternalLink):
                    self.elsewhere[path] = link.filename
                elif isinstance(link, h5py.SoftLink):
                    is_absolute = link.path.startswith("/")
                    self._links[path] = link.path if is_absolute else f"{folder}/{link.path}"
                elif (first := seen.setdefault((member := group[key]).id, path)) != path:
                    self._links[path] = first
                elif isinstance(member, h5py.Group):
                    groups.append((path, member))
                elif isinstance(member, h5py.Dataset):
                    self._add(path, member)

    def _add(self, path: str, dataset: h5py.Dataset) -> None:
        if dataset.is_virtual:
            self.elsewhere[path] = "the sources of a virtual dataset"
        elif dataset.external:
            self.elsewhere[path] = dataset.external[0][0]
        else:
            self.datasets[path] = dataset

    def resolved(self, path: str, links_left: int = _MOST_LINKS) -> str:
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

    def get(self, path: str) -> h5py.Dataset | None:
        """The dataset at `path`, or None. One that lies in another file is refused."""
        path = self.resolved(path)
        for link, other in self.elsewhere.items():
            if f"{path}/".startswith(f"{link}/"):
                raise FileFormatError(
                    f"{link} points outside this file, to {other}, and such links are not "
                    "followed. Open the file that holds the data, or copy them into this one."
                )
        return self.datasets.get(path)

    def array(self, path: str) -> Array | None:
        dataset = self.get(path)
        return None if dataset is None or value_type(dataset) is None else read(dataset)

    def scalar(self, path: str) -> Any:
        """The one number, or the text in lower case, that `path` holds; otherwise None."""
        dataset = self.get(path)
        if dataset is None or dataset.size != 1 or dataset.dtype.itemsize > _LONGEST_TEXT:
            return None
        value = np.asarray(dataset[()]).item()
        return value.decode(errors="replace").strip().lower() if isinstance(value, bytes) else value


def value_type(dataset: h5py.Dataset) -> np.dtype | None:
    """The type that `read` gives, or None if the dataset does not hold numbers."""
    dtype = dataset.dtype
    if dataset.shape is None:
        return None
    if dtype.names and tuple(name.lower() for name in dtype.names) in _COMPLEX_MEMBERS:
        return np.result_type(dtype[0], np.complex64) if dtype[0].kind in "iuf" else None
    return dtype.newbyteorder("=") if dtype.kind in "biufc" else None


def read(dataset: h5py.Dataset, frame: int | None = None) -> Array:
    """The values, or one frame along the first axis that is longer than one."""
    index: tuple[int, ...] = ()
    if frame is not None:
        index = (*[0] * int(np.argmax(np.array(dataset.shape) > 1)), frame)
    dtype = value_type(dataset) or dataset.dtype
    require_readable(dataset.shape[len(index) :], dtype, f"The dataset {dataset.name}")
    try:
        stored = np.asarray(dataset[index])
    except OSError:
        _require_filters(dataset)
        raise
    if not stored.dtype.names:
        return native(stored)
    values = np.empty(stored.shape, dtype)
    values.real[...], values.imag[...] = (stored[name] for name in stored.dtype.names)
    return values


def _require_filters(dataset: h5py.Dataset) -> None:
    properties = dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        if not h5py.h5z.filter_avail(code := properties.get_filter(number)[0]):
            raise FileFormatError(
                f"{dataset.name} is compressed with HDF5 filter {code}, which is not installed. "
                "Install hdf5plugin and import it first, or rewrite the file with gzip compression."
            )


def entries(
    tree: Tree,
    reader: Callable[[str, int | None], Frames] | None = None,
    may_be_pattern: Callable[[str], bool] = lambda path: True,
) -> list[Entry]:
    """Every numeric dataset, once. A format's `reader` adds what the file says about it."""
    read_frames = reader or (lambda path, frame: Frames(read(tree.datasets[path], frame)))
    return [
        Entry(
            Dataset(path, without_single_axes(dataset.shape), dtype),
            partial(read_frames, path),
            may_be_pattern(path),
        )
        for path, dataset in tree.datasets.items()
        if (dtype := value_type(dataset)) is not None
    ]
