"""Patterns, and the masks and numbers that formats keep beside them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import warn
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, without_single_axes
from napari_phasecut.io.arrays.hdf5.datasets import frame_box, read, value_type
from napari_phasecut.io.arrays.hdf5.links import BrokenLinkError
from napari_phasecut.io.arrays.hdf5.tree import Tree
from napari_phasecut.io.arrays.hdf5.virtual import Virtual

_MOST_READINGS = 2**23


def entries(
    tree: Tree,
    describe: Callable[[Frames, str, int | None], Frames] = lambda frames, path, frame: frames,
    may_be_pattern: Callable[[str], bool] = lambda path: True,
    default: str | None = None,
) -> list[Entry]:
    """Every numeric dataset, once. A format's `describe` adds what the file says about it."""

    def read_frames(path: str, frame: int | None) -> Frames:
        dataset = tree.datasets[path]
        frames = describe(Frames(read(dataset, frame).squeeze()), path, frame)
        if isinstance(dataset, Virtual):
            covered = dataset.covered(frame_box(dataset.shape, frame)).squeeze()
            frames = frames.valid_only_where(covered)
        return frames

    return [
        Entry(
            Dataset(path, without_single_axes(dataset.shape), dtype),
            partial(read_frames, path),
            may_be_pattern(path),
            path == default,
        )
        for path, dataset in tree.datasets.items()
        if (dtype := value_type(dataset)) is not None
    ]


def companion(tree: Tree, path: str, frame: int | None, places: Iterable[str]) -> Array | None:
    """The first of `places` that fits the patterns at `path`: a mask or a dark frame.

    It may be given for each frame, or once for them all.
    """
    shape = without_single_axes(tree.datasets[path].shape)
    for place in places:
        try:
            dataset = tree.get(place)
            if dataset is None or value_type(dataset) is None:
                continue
            own = without_single_axes(dataset.shape)
            if own and own == shape[-len(own) :]:
                return read(dataset, frame if own == shape else None).squeeze()
            cause = "It does not have the shape of the patterns."
        except BrokenLinkError as error:
            cause = str(error)
        warn(f"{place} was not used. {cause}")
    return None


def unflagged(frames: Frames, flags: Array | None, bits: int) -> Frames:
    """`frames`, invalid wherever `flags` has one of these bits."""
    if flags is None:
        return frames
    valid = np.nan_to_num(flags, nan=1).astype(np.int64) & bits == 0
    return replace(frames, valid=valid if frames.valid is None else frames.valid & valid)


def readings(tree: Tree, place: str) -> Array | None:
    """The dataset at `place` as one row, if it can be read and is a list of real numbers."""
    dataset = tree.datasets.get(tree.resolved(place))
    if dataset is None or dataset.shape is None or dataset.dtype.kind not in "iuf":
        return None
    try:
        return (
            read(dataset).astype(float).ravel()
            if 0 < math.prod(dataset.shape) <= _MOST_READINGS
            else None
        )
    except BrokenLinkError:
        return None


def number(tree: Tree, place: str) -> float | None:
    """The first of the readings at `place`, if it is finite."""
    values = readings(tree, place)
    return float(values[0]) if values is not None and np.isfinite(values[0]) else None


def monitor(tree: Tree, places: Iterable[str], count: int) -> Array | None:
    """The first of `places` that has a reading of the beam for each of so many frames."""
    for place in places:
        values = readings(tree, place)
        if values is not None and len(values) == count > 1 and np.median(values) > 0:
            return values
    return None


def vectors(tree: Tree, place: str, count: int) -> tuple[Array, str] | None:
    """So many vectors in space as rows, whichever way they are stored, and their unit."""
    if (values := readings(tree, place)) is None or len(values) != 3 * count:
        return None
    is_in_rows = tree.datasets[tree.resolved(place)].shape[-1] == 3
    rows = values.reshape(count, 3) if is_in_rows else values.reshape(3, count).T
    return rows, tree.attribute(place, "units")


def measure(
    tree: Tree, places: Iterable[str], convert: Callable[[float, str], float | None]
) -> float | None:
    """The first of `places` that converts from its unit. Of many readings, the median."""
    for place in places:
        values, unit = readings(tree, place), tree.attribute(place, "units")
        if values is not None and (value := convert(float(np.median(values)), unit)):
            return value
    return None
