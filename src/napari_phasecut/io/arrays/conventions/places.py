"""A scan's positions, where a file that follows no convention keeps them beside its frames."""

import math
import re
from dataclasses import replace
from functools import cache, partial

import numpy as np

from napari_phasecut.io.arrays import hdf5, units
from napari_phasecut.io.arrays.choice import UNLIKELY_NAME
from napari_phasecut.io.arrays.frames import Entry, Frames

_NAME = re.compile(r"(?i)(.*[/.])?(scan|(probe_?|scan_?)?(positions?|pos)(_px)?)")


def beside(entries: list[Entry], tree: hdf5.Tree | None = None) -> list[Entry]:
    """With the positions on each stack that has a frame for each. If one has, it is the default."""
    tables = [one for one in entries if _is_table(one)]
    if len(tables) != 1:
        return entries
    (table,) = tables
    count, name = math.prod(table.dataset.shape) // 2, table.dataset.name
    metres = units.metres(1, tree.attribute(name, "units")) if tree else None

    @cache
    def positions() -> np.ndarray:
        values = table.read(None).values.squeeze()
        return (values if values.shape[-1] == 2 else values.T).reshape(-1, 2) * (metres or 1.0)

    def read(entry: Entry, frame: int | None) -> Frames:
        return replace(entry.read(frame), positions=positions(), in_metres=bool(metres))

    stacks = [
        one
        for one in entries
        if len(one.dataset.shape) > 2 and math.prod(one.dataset.shape[:-2]) == count
    ]
    likely = [one for one in stacks if not UNLIKELY_NAME.search(one.dataset.name)]
    return [
        replace(one, read=partial(read, one), is_default=one.is_default or likely == [one])
        if one in stacks
        else one
        for one in entries
    ]


def _is_table(entry: Entry) -> bool:
    shape, is_real = entry.dataset.shape, entry.dataset.dtype.kind in "iuf"
    has_pairs = len(shape) > 1 and (shape[-1] == 2 or shape[:-1] == (2,))
    return is_real and has_pairs and bool(_NAME.fullmatch(entry.dataset.name))
