"""Virtual datasets, put together here since HDF5 gives fill values for a source that it lacks."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import h5py
import numpy as np
from h5py import h5s

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.io.arrays.hdf5.datasets import Box, Stored, box_shape, read_box
from napari_phasecut.io.arrays.hdf5.growing import block_of, cut_to, first_values, growing_axis
from napari_phasecut.io.arrays.hdf5.links import (
    MOST_LINKS,
    Address,
    BrokenLinkError,
    Files,
    Linked,
    refusal,
)
from napari_phasecut.io.arrays.source import require_readable

Grid = list[Array]  # the indices that are selected along each axis


def dataset_at(files: Files, address: Address, links_left: int = MOST_LINKS) -> Stored:
    address, member = files.find(address)
    if not isinstance(member, h5py.Dataset) or not links_left:
        raise BrokenLinkError(f"{address.path} leads to no dataset. Write the file again.")
    return stored(files, address, member, links_left)


def stored(
    files: Files, address: Address, dataset: h5py.Dataset, links_left: int = MOST_LINKS
) -> Stored:
    """`dataset`, in a form that reads only what links may reach."""
    if dataset.is_virtual:
        return Virtual(files, address, dataset, links_left)
    if dataset.external:
        raise refusal(address.path, f"raw bytes in {dataset.external[0][0]}")
    if address.file is None:
        return dataset
    return Linked(files, address, address.path, dataset.shape, dataset.dtype)


@dataclass(frozen=True)
class _Mapping:
    """The values that `source` selects, in order, go to those that `target` selects."""

    target: h5s.SpaceID
    filename: str
    path: str
    source: h5s.SpaceID


class Virtual:
    def __init__(
        self, files: Files, address: Address, dataset: h5py.Dataset, links_left: int
    ) -> None:
        self._files, self._address, self._links_left = files, address, links_left
        self.name, self.dtype, self._fill = address.path, dataset.dtype, dataset.fillvalue
        declared = [_Mapping(*mapping) for mapping in dataset.virtual_sources()]
        for filename in dict.fromkeys(one.filename for one in declared):
            files.allowed(address, _spelled(filename))
        endless = [one for one in declared if growing_axis(one.target) is not None]
        self._mappings = [one for one in declared if growing_axis(one.target) is None]
        for mapping in endless:
            self._mappings += self._as_far_as_written(mapping)
        self._bounds = [one.target.get_select_bounds() for one in self._mappings]
        # Asked for the shape of a dataset that grows, HDF5 would open its sources.
        self.shape: Shape = endless[0].target.shape if endless else dataset.shape
        for _, last in self._bounds:
            self.shape = tuple(max(a, b + 1) for a, b in zip(self.shape, last, strict=True))

    @property
    def attrs(self) -> Mapping[str, Any]:
        return self._files.find(self._address)[1].attrs

    def __getitem__(self, box: Box) -> Array:
        values = np.full(box_shape(box), self._fill, self.dtype)
        for mapping, grid, inside in self._within(box):
            # Whole rows of the first axis are read, and then cropped.
            axis = _first_long_axis(grid)
            row = math.prod(map(len, grid[axis + 1 :]))
            first, last = np.flatnonzero(inside[axis])[[0, -1]]
            flat = self._values(mapping, first * row, (last + 1) * row)
            slab = flat.reshape([*[1] * axis, -1, *map(len, grid[axis + 1 :])])
            crop = [*inside[:axis], inside[axis][first : last + 1], *inside[axis + 1 :]]
            values[_index(grid, inside, box)] = (
                slab if np.hstack(crop).all() else slab[np.ix_(*crop)]
            )
        return values

    def covered(self, box: Box) -> Array:
        """False where no source lies, as in the gaps between a detector's modules."""
        covered = np.zeros(box_shape(box), bool)
        for _, grid, inside in self._within(box):
            covered[_index(grid, inside, box)] = True
        return covered

    def _within(self, box: Box) -> Iterator[tuple[_Mapping, Grid, list[Array]]]:
        for mapping, bounds in zip(self._mappings, self._bounds, strict=True):
            if all(s.start <= b and a < s.stop for s, a, b in zip(box, *bounds, strict=True)):
                grid = self._grid(mapping.target, self.shape)
                inside = [(s.start <= at) & (at < s.stop) for s, at in zip(box, grid, strict=True)]
                if all(along.any() for along in inside):
                    yield mapping, grid, inside

    def _source(self, mapping: _Mapping) -> Stored:
        address = self._files.linked(
            self._address, *map(_spelled, (mapping.filename, mapping.path))
        )
        return dataset_at(self._files, address, self._links_left - 1)

    def _values(self, mapping: _Mapping, start: int, stop: int) -> Array:
        """A run of the values that the source selects."""
        source = self._source(mapping)
        grid = self._grid(mapping.source, source.shape) or [np.zeros(1, int)]
        axis = _first_long_axis(grid)
        row = math.prod(map(len, grid[axis + 1 :])) or 1
        grid[axis] = grid[axis][start // row : -(-stop // row)]
        if math.prod(map(len, grid)) < start % row + stop - start or any(
            at[-1] >= length for at, length in zip(grid, source.shape, strict=False)
        ):
            raise BrokenLinkError(
                f"{mapping.path} in {mapping.filename} holds only part of what {self.name} takes "
                "from it. Copy it again, or read a frame that was written."
            )
        box = tuple(slice(int(at[0]), int(at[-1]) + 1) for at in grid)
        values = read_box(source, box[: len(source.shape)])
        if values.size != math.prod(map(len, grid)):
            values = values[np.ix_(*(at - at[0] for at in grid))]
        return values.ravel()[start % row :][: stop - start]

    def _grid(self, space: h5s.SpaceID, shape: Shape) -> Grid:
        if space.get_select_type() == h5s.SEL_ALL:
            runs = [(0, 1, 1, length) for length in shape]
        elif space.is_regular_hyperslab():
            runs = list(zip(*space.get_regular_hyperslab(), strict=True))
        else:
            return self._irregular_grid(space)
        require_readable([sum(n * width for *_, n, width in runs)], int, f"An axis of {self.name}")
        return [
            (start + stride * np.arange(n)[:, None] + np.arange(width)).ravel()
            for start, stride, n, width in runs
        ]

    def _irregular_grid(self, space: h5s.SpaceID) -> Grid:
        corners = space.get_select_hyper_blocklist().astype(int).transpose(2, 0, 1)
        require_readable([space.get_select_npoints()], bool, f"A part of {self.name}")
        grid = [np.unique(np.hstack([np.arange(a, b + 1) for a, b in ends])) for ends in corners]
        if math.prod(map(len, grid)) != space.get_select_npoints():
            raise BrokenLinkError(
                f"{self.name} is made of parts that are not rectangular. Open its sources instead."
            )
        return grid

    def _as_far_as_written(self, mapping: _Mapping) -> Iterator[_Mapping]:
        """A mapping without an end, as mappings that end where its sources do."""
        if growing_axis(mapping.source) is not None:
            source = cut_to(mapping.source, self._source(mapping).shape)
            if size := source.get_select_npoints():
                yield replace(mapping, source=source, target=first_values(mapping.target, size))
            return
        # Each block has a source of its own, with the block's number in its name.
        for block in count():
            filename, path = (_numbered(n, block) for n in (mapping.filename, mapping.path))
            numbered = _Mapping(block_of(mapping.target, block), filename, path, mapping.source)
            try:
                self._source(numbered)
            except BrokenLinkError:
                if block == 0:
                    raise
                return
            yield numbered
            if (filename, path) == (mapping.filename, mapping.path):
                return


def _spelled(name: str) -> str:
    return name.replace("%%", "%")


def _numbered(name: str, block: int) -> str:
    return "%%".join(part.replace("%b", str(block)) for part in name.split("%%"))


def _first_long_axis(grid: Grid) -> int:
    return next((axis for axis, at in enumerate(grid) if len(at) > 1), 0)


def _index(grid: Grid, inside: list[Array], box: Box) -> tuple[Any, ...]:
    kept = [at[keep] - side.start for at, keep, side in zip(grid, inside, box, strict=True)]
    if all(at[-1] - at[0] + 1 == len(at) for at in kept):
        return tuple(slice(at[0], at[-1] + 1) for at in kept)
    return np.ix_(*kept)
