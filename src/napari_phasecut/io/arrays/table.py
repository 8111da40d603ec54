"""A frame saved as text: one row of numbers on each line, as spreadsheets and scripts write it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import BinaryIO

import numpy as np

from napari_phasecut.io.arrays.source import require_readable
from napari_phasecut.io.text import decoded
from napari_phasecut.io.unpack import require_room
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import FileFormatError, warn
from napari_phasecut.model.limits import require_memory

# The text in several forms, and eight bytes for as little as two characters.
_BYTES_PER_CHARACTER = 16
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//)")
_NUMBER = re.compile(r"(?i)[-+]?(?:[.,]?\d[\d.,' ]*(?:[ed][-+]?\d+)?|inf(?:inity)?|nan)")
_MISSING = ("", "na", "n/a", "null", "none", *_SPREADSHEET_ERRORS)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?"
_UNIT = re.compile(r"(?i)-*|[(\[].*[)\]]|[mµμun]?[ms]|å|px|pixels?|deg|°|m?rad|counts|cts|a\.?u\.?")
_WORD = re.compile(r"[A-Za-z]+ ")
_FEWEST_LABELS = 4
_PLAINLY = "Save it with decimal points, commas between cells and no grouping."


@dataclass(frozen=True)
class _Line:
    number: int
    text: str


def read(stream: BinaryIO, name: str) -> Array:
    """Titles, comments, and labels of rows and columns are left out. An empty cell is NaN."""
    return _parsed(stream, name).values()


def read_labelled(stream: BinaryIO, name: str) -> tuple[list[str], Array]:
    """All columns of numbers, and their names if a header or a comment above has one for each."""
    return _parsed(stream, name).labelled()


def _parsed(stream: BinaryIO, name: str) -> "_Table":
    size = stream.seek(0, io.SEEK_END)
    require_room(size, name)
    require_memory(_BYTES_PER_CHARACTER * size, f"Reading {name}", "Save it as TIFF or npy.")
    stream.seek(0)
    texts = re.split(r"\r*\n|\r", decoded(stream.read()).rstrip("\0\x1a"))
    lines = [
        _Line(number, text)
        for number, text in enumerate(texts, 1)
        if text.strip(' \t,;|"') and not _COMMENT.match(text)
    ]
    if not lines:
        raise _no_numbers(name)
    return _Table(lines, name, texts)


def _no_numbers(name: str) -> FileFormatError:
    return FileFormatError(f"{name} holds no rows of numbers. Choose a file with patterns.")


class _Table:
    def __init__(self, lines: list[_Line], name: str, texts: list[str]) -> None:
        self._name, self._texts = name, texts
        self._delimiter = _delimiter(max(lines, key=_lead_of_digits).text)
        self._head, self._rows = self._head_and_rows(lines)
        self._decimal = self._decimal_mark()

    def values(self) -> Array:
        return np.atleast_1d(self._without_numbering(*self._cells_as_numbers()).squeeze())

    def labelled(self) -> tuple[list[str], Array]:
        values, start = self._cells_as_numbers(allows_words=True)
        headers = self._headers(values.shape[1], start)
        labels = next(headers, [])
        if all(map(_UNIT.fullmatch, labels)) and (names := next(headers, None)):
            units = (unit.strip("-()[]") for unit in labels)
            labels = [
                f"{name}({unit})" if unit else name
                for name, unit in zip_longest(names, units, fillvalue="")
            ]
        empty = max(len(labels) - values.shape[1], 0)
        return labels, np.pad(values, ((0, 0), (0, empty)), constant_values=np.nan)

    def _headers(self, count: int, start: int) -> Iterator[list[str]]:
        """The lines above that have a label for each column, the nearest first."""
        width = len(self._cells(self._rows[0])) - start  # with a last column that is empty
        for text in filter(str.strip, reversed(self._texts[: self._rows[0].number - 1])):
            text = re.sub(r"^\s*(#L?|%|!|//)", "", text).strip(" ")
            # A unit in brackets belongs to the name before it.
            joined = re.sub(r"(?<![)\]]) +(?=[(\[])", "", text)
            for labels in (self._cells(_Line(0, joined)), re.split(r"[\s,;|]+", joined.strip())):
                labels = labels[start:] if len(labels) > count else labels
                if len(labels) >= count and not any(labels[width:]):
                    yield labels[: width if any(labels[count:]) else count]
                    break

    def _cells_as_numbers(self, *, allows_words: bool = False) -> tuple[Array, int]:
        """And whether a first column of labels was left out. Other columns of words may be NaN."""
        rows = self._rows
        ends = [(cells[0], cells[-1], len(cells)) for cells in map(self._cells, rows)]
        firsts, lasts, widths = zip(*ends, strict=True)
        width = Counter(widths).most_common(1)[0][0]
        start = int(width > 1 and not any(map(_NUMBER.fullmatch, firsts)))
        stop = width - int(not any(lasts))
        require_readable((len(rows), width), float, self._name)
        values = np.empty((len(rows), stop - start))
        columns = zip(*map(self._cells, rows), strict=False) if allows_words else ()
        wordy = {n for n, cells in enumerate(columns) if not any(map(_NUMBER.match, cells))}
        for row, line in zip(values, rows, strict=True):
            cells = self._cells(line)
            if not stop <= len(cells) or any(cells[stop:]):
                raise FileFormatError(
                    f"Line {line.number} of {self._name} has {len(cells)} values, but most lines "
                    f"have {width}. Correct or delete that line."
                )
            for column in wordy:
                cells[column] = ""
            row[:] = self._numbers(cells[start:stop], line)
        return values, start

    def _cells(self, line: _Line) -> list[str]:
        if self._delimiter == " ":
            return line.text.replace('"', " ").split()
        if '"' not in line.text:
            return [cell.strip() for cell in line.text.split(self._delimiter)]
        parsed = csv.reader([line.text], delimiter=self._delimiter, skipinitialspace=True)
        return [cell.strip() for cell in next(parsed)]

    def _is_row(self, line: _Line) -> bool:
        """Mostly numbers: a row with a slip in it must be reported, not taken for a title."""
        filled = [cell for cell in self._cells(line) if cell.lower() not in _MISSING]
        return 2 * sum(_NUMBER.fullmatch(cell) is not None for cell in filled) > len(filled)

    def _has_slip(self, line: _Line, beside: _Line) -> bool:
        """In a row of two, one slip leaves no majority of numbers."""
        cells = self._cells(line)
        is_pair = len(cells) == len(self._cells(beside)) == 2
        has_digits = all(re.search(r"\d", cell) for cell in cells)
        return is_pair and has_digits and any(map(_NUMBER.fullmatch, cells))

    def _head_and_rows(self, lines: list[_Line]) -> tuple[_Line | None, list[_Line]]:
        first = next((n for n, line in enumerate(lines) if self._is_row(line)), None)
        if first is None:
            raise _no_numbers(self._name)
        last = next(n for n in reversed(range(len(lines))) if self._is_row(lines[n]))
        first -= first > 0 and self._has_slip(lines[first - 1], lines[first])
        last += last + 1 < len(lines) and self._has_slip(lines[last + 1], lines[last])
        rows = lines[first : last + 1]
        # Some programs start with the frame's size.
        size = sorted(map(str, (len(rows) - 1, len(self._cells(rows[-1])))))
        if len(self._cells(rows[-1])) > 2 and sorted(filter(None, self._cells(rows[0]))) == size:
            return None, rows[1:]
        return lines[first - 1] if first else None, rows

    def _decimal_mark(self) -> str:
        """Settled for the whole file by a cell that can be read in only one way."""
        doubtful: dict[str, str] = {}
        for line in self._rows:
            has_comma = "," in line.text and (self._delimiter != "," or '"' in line.text)
            for cell in self._cells(line) if has_comma or "." in line.text else ():
                if not (marks := re.findall("[.,]", cell)) or not _NUMBER.fullmatch(cell):
                    continue
                if len(marks) > 1:
                    return marks[-1] if marks[0] != marks[-1] else _other(marks[0])
                if not re.fullmatch(_GROUPED.format(marks[0], marks[0]), cell):
                    return marks[0]
                doubtful.setdefault(marks[0], f"Line {line.number} of {self._name} has {cell!r}")
        # Where semicolons part the cells, it is the comma that is decimal.
        usual = "," if self._delimiter == ";" else "."
        if place := doubtful.get(_other(usual)):
            raise FileFormatError(f"{place}, which may have decimals or thousands. {_PLAINLY}")
        if (place := doubtful.get(usual)) and self._delimiter not in ",;":
            warn(f"{place}, taken to have decimals. If it has thousands: {_PLAINLY}")
        return usual

    def _numbers(self, cells: list[str], line: _Line) -> list[float]:
        if self._decimal == ".":
            try:
                return list(map(float, cells))
            except ValueError:
                pass
        return [self._number(cell, line) for cell in cells]

    def _number(self, cell: str, line: _Line) -> float:
        if (text := cell.lower()) in _MISSING:
            return np.nan
        grouping = f"{_other(self._decimal)}' \u202f"
        if re.fullmatch(_GROUPED.format(grouping, self._decimal), text):
            text = re.sub(f"[{grouping}]", "", text)
        try:
            if _other(self._decimal) not in text:
                return float(text.replace(",", ".").replace("d", "e"))
        except ValueError:
            pass
        raise FileFormatError(
            f"Line {line.number} of {self._name} has {cell[:40]!r}, which is not a number like "
            "the others. Correct it, or leave the cell empty."
        )

    def _without_numbering(self, values: Array, labels_dropped: int) -> Array:
        """pandas and ImageJ number the columns and the rows, and leave the corner blank."""
        corner = None if self._head is None else self._cells(self._head)
        if _counts(values[0, 1:]) and np.isnan(values[0, 0]) and _counts(values[1:, 0]):
            return values[1:, 1:]
        if corner and not corner[0] and not labels_dropped and _counts(values[:, 0]):
            return values[:, 1:]
        for name, turned in (("row", values), ("column", values.T)):
            is_long = len(turned) > 1 and len(turned[0]) >= _FEWEST_LABELS
            if is_long and _counts(turned[0]) and np.ptp(np.diff(turned[1])) != 0:
                warn(
                    f"The first {name} of {self._name} only counts up from {turned[0, 0]:g}, "
                    "so it was taken for labels and left out."
                )
                return values[1:] if name == "row" else values[:, 1:]
        return values


def _lead_of_digits(line: _Line) -> int:
    """Over words, whose spaces could be taken for the delimiter."""
    return sum(map(line.text.count, "0123456789")) - len("".join(_WORD.findall(line.text)))


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _counts(values: Array) -> bool:
    return any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))


def _delimiter(row: str) -> str:
    row = re.sub(r'"[^"]*"', "0", row).strip(" ")
    for mark in ";|":
        if mark in row:
            return mark
    # In "1,5 2,5" the commas are decimal, and in "1, 5, 2" they are not.
    if "," in row and not re.search(r"[^,\s]\s+[^,\s]", row):
        return ","
    # Between tabs, a space may group thousands.
    return "\t" if "\t" in row and not re.search(r"\S +(?!\d{3}\b)\S", row) else " "
