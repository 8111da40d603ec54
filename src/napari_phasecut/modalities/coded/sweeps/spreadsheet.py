"""Lines of CSV in which a spreadsheet finds no formula."""

import csv
import io
from collections.abc import Iterable

from napari_phasecut.io.tables.writing import inert


def line_of(cells: Iterable[object]) -> bytes:
    buffer = io.StringIO()
    safe = (inert(cell) if isinstance(cell, str) else cell for cell in cells)
    csv.writer(buffer, lineterminator="\n").writerow(safe)
    return buffer.getvalue().encode()
