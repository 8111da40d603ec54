"""The rows of numbers in a text file, between its titles and its notes; and a frame of them."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.base.limits import require_memory
from napari_phasecut.io.arrays.source import require_readable
from napari_phasecut.io.tables.sheet import Sheet
from napari_phasecut.io.text import decoded
from napari_phasecut.io.unpack import require_room

_COPIES_OF_THE_TEXT = 8
_FEWEST_LABELS = 4
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")


class Table:
    def __init__(self, stream: BinaryIO, name: str) -> None:
        size = stream.seek(0, io.SEEK_END)
        require_room(size, name)
        require_memory(_COPIES_OF_THE_TEXT * size, f"Reading {name}", "Save it as TIFF or npy.")
        stream.seek(0)
        if not (text := decoded(stream.read())):
            raise FileFormatError(
                f"{name} is binary or has control characters. Save it as CSV or plain text."
            )
        self.name, self.sheet = name, Sheet(text, name)
        self.rows = _rows_of_numbers(self.sheet)
        widths, is_number = self.sheet.widths[self.rows], self.sheet.is_number[self.rows]
        usual = Counter(widths.tolist()).most_common(1)[0][0]
        #: The columns that have numbers.
        self.numeric: list[int] = np.flatnonzero(is_number[:, :usual].any(axis=0)).tolist()
        #: Without empty columns at the end.
        self.width = 1 + int(np.flatnonzero((self.cells[:, :usual] != "").any(axis=0))[-1])
        is_ragged = (widths <= max(self.numeric, default=0)) | is_number[:, usual:].any(axis=1)
        if is_ragged.any():
            row = self.rows[is_ragged][0]
            raise FileFormatError(
                f"Line {row + 1} of {name} has {self.sheet.widths[row]} values, but most lines "
                f"have {usual}. Correct or delete that line."
            )
        require_readable((len(self.rows), self.width), float, name)

    @property
    def cells(self) -> Array:
        return self.sheet.cells[self.rows]

    @property
    def lines_above(self) -> list[str]:
        """The nearest first."""
        above = reversed(self.sheet.lines[: self.rows[0]])
        return [line for line in above if line.strip(' \t,;|"')]

    def numbers(self, columns: Sequence[int]) -> Array:
        return self.sheet.numbers(self.rows, columns)

    def whole_numbers(self, column: int) -> Array:
        """With NaN for every other cell."""
        cells = self.sheet.cells[self.rows, column]
        return np.array([float(cell) if cell.isdecimal() else np.nan for cell in cells])


def _no_numbers(name: str) -> FileFormatError:
    return FileFormatError(f"{name} holds no rows of numbers. Choose another file.")


def _rows_of_numbers(sheet: Sheet) -> Array:
    """From the first to the last line that is like most, so that none between them is lost."""
    patterns = Counter(row.tobytes() for row in sheet.is_number if row.any())
    if not patterns:
        raise _no_numbers(sheet.name)
    # Many lines of settings, with one number each, must not outvote a short table.
    usual = np.frombuffer(max(patterns, key=lambda one: patterns[one] * sum(one) ** 2), bool)

    def is_row(row: int) -> bool:
        """A slip such as "4?" must be reported, and not make a title of its line."""
        filled = sheet.cells[row, usual & (sheet.cells[row] != "")]
        words = sheet.cells[row, usual & ~sheet.is_number[row]]
        without_digits = [word for word in words if word and not re.search(r"\d", word)]
        return sheet.is_number[row, usual].any() and 2 * len(without_digits) < len(filled)

    def is_last_row(row: int) -> bool:
        return is_row(row) and not any(map(_SUMMARY.fullmatch, sheet.cells[row]))

    rows: Array = np.flatnonzero((sheet.cells != "").any(axis=1))
    first = next(filter(is_row, rows))
    last = next(filter(is_last_row, rows[::-1]), first)
    rows = rows[(first <= rows) & (rows <= last)]
    # Some programs start with the frame's size.
    size = sorted(map(str, (len(rows) - 1, sheet.widths[last])))
    has_size = sheet.widths[last] > 2 and sorted(filter(None, sheet.cells[first])) == size
    return rows[1:] if has_size else rows


def read(stream: BinaryIO, name: str) -> Array:
    """Titles, comments, and labels of rows and columns are left out. An empty cell is NaN."""
    table = Table(stream, name)
    if not table.numeric or 2 * len(table.numeric) < np.count_nonzero(table.cells[0]):
        raise _no_numbers(name)
    has_labels = table.width > 1 and 0 not in table.numeric
    remarks = table.cells[:, table.numeric[-1] + 1 : table.width]
    has_remarks = not re.search(r"\d", "".join(remarks.ravel()))
    values = table.numbers(range(has_labels, table.numeric[-1] + 1 if has_remarks else table.width))
    # pandas and ImageJ number the columns and the rows, and leave the corner blank.
    above = table.sheet.cells[: table.rows[0]]
    heads = above[(above != "").any(axis=1)]
    if counts_up(values[0, 1:]) and np.isnan(values[0, 0]) and counts_up(values[1:, 0]):
        values = values[1:, 1:]
    elif len(heads) and not heads[-1, 0] and not has_labels and counts_up(values[:, 0]):
        values = values[:, 1:]
    else:
        values = _without_numbering(values, name)
    return np.atleast_1d(values.squeeze())


def counts_up(values: Array) -> bool:
    return any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))


def _without_numbering(values: Array, name: str) -> Array:
    for line, turned in (("row", values), ("column", values.T)):
        is_long = len(turned) > 1 and len(turned[0]) >= _FEWEST_LABELS
        if is_long and counts_up(turned[0]) and np.ptp(np.diff(turned[1])) != 0:
            warn(
                f"The first {line} of {name} only counts up from {turned[0, 0]:g}, "
                "so it was taken for labels and left out."
            )
            return values[1:] if line == "row" else values[:, 1:]
    return values
