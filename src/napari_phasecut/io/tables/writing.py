"""Results as CSV files."""

import csv
import os
import re
from collections.abc import Iterable, Sequence

from napari_phasecut.io.atomic import replacing

# Where a spreadsheet may take a cell to begin: some split at semicolons, whatever the file uses.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


def inert(text: str) -> str:
    """`text` on one line, with an apostrophe wherever a formula could begin."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return _FORMULA_START.sub(r"\1'", printable)


def write_table(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
