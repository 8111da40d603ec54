"""Labels that follow their cells through time, by overlap and by the conservation of mass."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array

#: A cell that is lost for a frame or two, or is taken for part of its neighbour, is still found.
REMEMBERED = 3
# A division halves a mass and a merger doubles it, while growth between two frames is far less.
_MOST_CHANGE = 1.5

Cells = dict[str, list[Any]]


def linked(
    labels: Array, cells: Cells, earlier: Sequence[tuple[Array, Cells]], first_free: int
) -> tuple[Array, Cells]:
    """A frame's labels and table with the numbers that its cells had, and a column `parent`.

    `earlier` has the frames before it, the latest first. Cells that are new are numbered from
    `first_free`. The parent of one is the cell that it mostly lies on, if that has ended.
    """
    own = _by_label(cells)
    numbers: dict[int, int] = {}
    lies_on: dict[int, int] = {}
    for before, table in earlier:
        theirs, taken = _by_label(table), set(numbers.values())
        for new, old, share in _overlaps(labels, before):
            if new in numbers or old in taken:
                continue
            if _may_be_one(own[new], theirs[old]):
                numbers[new] = old
                taken.add(old)
            elif share > 0.5 and before is earlier[0][0]:
                lies_on[new] = old
    taken = set(numbers.values())
    fresh = [label for label in own if label not in numbers]
    parents = {new: lies_on[new] for new in fresh if new in lies_on and lies_on[new] not in taken}
    numbers |= {label: first_free + count for count, label in enumerate(fresh)}

    lookup = np.zeros(labels.max() + 1, np.uint32)
    lookup[list(numbers)] = list(numbers.values())
    table = cells | {
        "label": [numbers[label] for label in own],
        "parent": [parents.get(label, 0) for label in own],
    }
    order = np.argsort(table["label"])
    return lookup[labels], {name: [column[at] for at in order] for name, column in table.items()}


def _by_label(cells: Cells) -> dict[int, tuple[float, bool]]:
    facts = zip(cells["dry_mass_pg"], cells["touches_edge"], strict=True)
    return dict(zip(cells["label"], facts, strict=True))


def _may_be_one(now: tuple[float, bool], before: tuple[float, bool]) -> bool:
    """A cell that the edge cuts can show any part of its mass."""
    lighter, heavier = sorted((abs(now[0]), abs(before[0])))
    return now[1] or before[1] or heavier <= _MOST_CHANGE * lighter


def _overlaps(labels: Array, before: Array) -> list[tuple[int, int, float]]:
    """Each pair with the share of the new label that it has, by falling intersection over union."""
    both, base = (labels > 0) & (before > 0), int(before.max()) + 1
    pairs, shared = np.unique(
        labels[both].astype(np.int64) * base + before[both], return_counts=True
    )
    new, old = np.divmod(pairs, base)
    areas, old_areas = np.bincount(labels.ravel())[new], np.bincount(before.ravel())[old]
    order = np.argsort(-shared / (areas + old_areas - shared), kind="stable")
    return list(zip(*(one[order].tolist() for one in (new, old, shared / areas)), strict=True))
