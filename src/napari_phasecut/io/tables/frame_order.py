"""A table's rows in the order that its column of frame numbers gives."""

import re
from itertools import pairwise

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.io.tables.headers import Heading
from napari_phasecut.io.tables.numbers import Table, counts_up

_FRAME = re.compile(r"(frame|image|img) ?(no|nr|num|number|index|idx|id)?")
_COUNTER = re.compile(r"|n|no|nr|index|idx|point")
_MOST_LISTED = 5


def frame_column(table: Table, headings: list[Heading]) -> int | None:
    found = [n for n in table.numeric if _FRAME.fullmatch(headings[n].name)]
    return min(found, key=lambda n: "frame" not in headings[n].name, default=None)


def in_order_of_frames(table: Table, headings: list[Heading], columns: list[int]) -> Array:
    values = table.numbers(columns)
    if (column := frame_column(table, headings)) is None:
        _warn_of_shuffled_counter(table, headings, columns)
        return values
    frames = table.numbers([column])[:, 0]
    source = f"The column {headings[column].text} of {table.name}"
    if (is_wrong := ~np.isfinite(frames) | (frames != np.round(frames))).any():
        line = table.rows[is_wrong][0] + 1
        raise FileFormatError(f"{source} has no whole number in line {line}. Give it one.")
    numbers, counts = np.unique(frames, return_counts=True)
    if repeated := [f"{number:.0f}" for number in numbers[counts > 1]]:
        raise FileFormatError(f"{source} repeats {_some(repeated)}. Leave one row for each frame.")
    gaps = [
        f"{before + 1:.0f}" + f" to {after - 1:.0f}" * int(after - before > 2)
        for before, after in pairwise(numbers)
        if after - before > 1
    ]
    if gaps:
        warn(f"{source} skips {_some(gaps)}. Check that the frames skip the same.")
    return values[np.argsort(frames)]


def _warn_of_shuffled_counter(table: Table, headings: list[Heading], columns: list[int]) -> None:
    """Such a column may number the frames, but just as well the places or the LEDs."""
    for column in set(table.numeric) - set(columns):
        numbers = table.whole_numbers(column)
        is_shuffled = counts_up(np.sort(numbers)) and not counts_up(numbers)
        if is_shuffled and _COUNTER.fullmatch(headings[column].name):
            warn(
                f"Column {column + 1} of {table.name} numbers its rows in another order, "
                "which was not followed. If it numbers the frames, head it frame."
            )


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
