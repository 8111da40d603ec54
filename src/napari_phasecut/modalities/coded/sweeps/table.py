"""An experiment's CSV file: a row for each trial, added as it arrives and read back to resume.

A row's `id` says which trial it is. The names and conditions beside it are only for people, so
it does no harm when a spreadsheet turns the PDB id 1E10 into a number.
"""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from itertools import product
from pathlib import Path

import numpy as np

from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.io.atomic import replacing
from napari_phasecut.io.names import free_path
from napari_phasecut.io.tables.sheet import Sheet
from napari_phasecut.io.text import decoded
from napari_phasecut.modalities.coded.sweeps import spreadsheet
from napari_phasecut.modalities.coded.sweeps.design import Cell, Row

# The status comes last, so a line that has one is whole.
_STATUSES = {"ok": False, "failed": True}
_NO_VALUE = re.compile(r"(?i)|na|#?n/a|null|none|-")


class Table:
    def __init__(self, path: Path, columns: Sequence[str], cells: Sequence[Cell]) -> None:
        self.path, self._columns = path, columns
        self._cells = {cell.id: cell for cell in cells}
        conditions = [field.name for field in fields(cells[0])]
        self._header = ["id", *conditions, "trial", *columns, "reason", "status"]
        self._found = path.read_bytes() if path.exists() else b""
        self.rows = {row.id: row for row in self._read()}
        self._is_ready = False

    def add(self, row: Row) -> None:
        if not self._is_ready:
            self._make_ready()
        with self.path.open("ab") as file:
            file.write(self._line(row))
            file.flush()
            os.fsync(file.fileno())
        self.rows[row.id] = row

    def _line(self, row: Row) -> bytes:
        values = (row.values.get(column) for column in self._columns)
        status = "failed" if row.failed else "ok"
        return spreadsheet.line_of(
            [row.id, *astuple(row.cell), row.trial, *values, row.reason, status]
        )

    def _make_ready(self) -> None:
        """Bring the file to the form in which rows are added, without a torn last line."""
        ours = spreadsheet.line_of(self._header) + b"".join(map(self._line, self.rows.values()))
        if self._found != ours:
            is_only_torn = ours.startswith(self._found) or (
                self._found.startswith(ours) and b"\n" not in self._found[len(ours) :]
            )
            if not is_only_torn:
                copy = free_path(self.path.with_stem(f"{self.path.stem}-edited"))
                copy.write_bytes(self._found)
                warn(
                    f"{self.path.name} was saved by another program. Its trials are kept, and "
                    f"the file as you left it is now {copy.name}."
                )
            with replacing(self.path) as temporary:
                temporary.write_bytes(ours)
        self._is_ready = True

    def _read(self) -> Iterable[Row]:
        text = decoded(self._found)
        if not text and self._found.strip(b"\0"):
            raise self._refusal("is not a CSV file", "Save it as CSV")
        if ",".join(self._header).startswith(text.strip()):
            return []
        whole_lines, _, last = text.rpartition("\n")
        is_cut_in_quotes = last.count('"') % 2
        sheet = Sheet(f"{whole_lines}\n" if is_cut_in_quotes else text, str(self.path), _NO_VALUE)
        top, names = self._find_header(sheet)
        records = {
            row: dict(zip(names, sheet.cells[row], strict=True))
            for row in range(top + 1, len(sheet.cells))
        }
        if records and _status(records[max(records)]) not in _STATUSES:
            records.popitem()  # what follows the last line end: nothing, or a torn line
        # Empty rows, notes, totals and repeated headers are not trials.
        trials = {
            row: record
            for row, record in records.items()
            if _status(record) in _STATUSES or self._identity(record)
        }
        columns = [names.index(column) for column in self._columns]
        for row, column in product(trials, columns):
            if not sheet.is_number[row, column]:
                fault = f"has {sheet.cells[row, column]!r} as {names[column]} in line {row + 1}"
                raise self._refusal(
                    f"{fault}, which is not a number", "Correct it or delete that row"
                )
        numbers = sheet.numbers(np.array(list(trials), int), columns)
        return [
            self._row(row + 1, record, values)
            for (row, record), values in zip(trials.items(), numbers.tolist(), strict=True)
        ]

    def _find_header(self, sheet: Sheet) -> tuple[int, list[str]]:
        lacking = wanted = {"id", *self._columns, "status"}
        for row, cells in enumerate(sheet.cells):
            names = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            if not (lacking := min(lacking, wanted - set(names), key=len)):
                return row, names
        raise self._refusal(f"has no column called {', '.join(sorted(lacking))}", "Put it back")

    def _identity(self, record: dict[str, str]) -> tuple[Cell, int] | None:
        cell_id, _, trial = record.get("id", "").lower().partition("-")
        is_known = cell_id in self._cells and trial.isdecimal()
        return (self._cells[cell_id], int(trial)) if is_known else None

    def _row(self, line: int, record: dict[str, str], numbers: list[float]) -> Row:
        if not (identity := self._identity(record)):
            fault = f"has the id {record.get('id', '')!r} in line {line}, not one of this sweep's"
            raise self._refusal(fault, "Delete that row")
        if _status(record) not in _STATUSES:
            fault = f"has the status {_status(record)!r} in line {line}, not ok or failed"
            raise self._refusal(fault, "Delete that row")
        values = {
            column: int(number) if record[column].isdecimal() else number
            for column, number in zip(self._columns, numbers, strict=True)
            if not _NO_VALUE.fullmatch(record[column])
        }
        return Row(*identity, values, record.get("reason", ""), _STATUSES[_status(record)])

    def _refusal(self, fault: str, remedy: str) -> FileFormatError:
        return FileFormatError(f"{self.path} {fault}. {remedy}, or start again with --force.")


def _status(record: dict[str, str]) -> str:
    return record.get("status", "").lower()
