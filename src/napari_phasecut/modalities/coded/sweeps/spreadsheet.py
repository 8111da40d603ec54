"""Lines of CSV in which a spreadsheet finds no formula."""

import csv
import io
import re
from collections.abc import Iterable

# Where a spreadsheet may take a cell to begin: some split at semicolons, whatever the file uses.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


def inert(text: str) -> str:
    """`text` on one line, with an apostrophe wherever a formula could begin."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return _FORMULA_START.sub(r"\1'", printable)


def line_of(cells: Iterable[object]) -> bytes:
    buffer = io.StringIO()
    safe = (inert(cell) if isinstance(cell, str) else cell for cell in cells)
    csv.writer(buffer, lineterminator="\n").writerow(safe)
    return buffer.getvalue().encode()
