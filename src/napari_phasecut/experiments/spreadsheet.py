"""CSV text as spreadsheets read it and as they save it again."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

from napari_phasecut.io.text import as_typed, marked_encoding

_DELIMITERS = ",;\t|"
# Where a spreadsheet may take a cell to begin: some split at semicolons, whatever the file uses.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?inf|nan")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[,.'’\s]\d{2,3})*[,.'’\s]\d{3}")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")


def inert(text: str) -> str:
    """`text` on one line, with an apostrophe wherever a formula could begin."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return _FORMULA_START.sub(r"\1'", printable)


def line_of(cells: Iterable[object]) -> bytes:
    buffer = io.StringIO()
    safe = (inert(cell) if isinstance(cell, str) else cell for cell in cells)
    csv.writer(buffer, lineterminator="\n").writerow(safe)
    return buffer.getvalue().encode()


def decoded(content: bytes) -> str:
    """An unknown code page can spoil only names and reasons, which nothing is computed from."""
    wide = marked_encoding(content)
    if wide is None and b"\0" in content[:2]:
        wide = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = as_typed(content, wide)
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\0\x1a"))


def records(text: str, columns: Iterable[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """The line number and the cells by name of each row under the first line that has `columns`.

    Raises LookupError, with the columns that the likeliest header lacks, if there is no such line.
    """
    lines = text.split("\n")
    lacking = wanted = set(columns)
    for above, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            header = [_name(cell) for cell in next(_reader([line], delimiter), [])]
            lacking = min(lacking, wanted - set(header), key=len)
            if not lacking:
                reader = _reader((f"{rest}\n" for rest in lines[above + 1 :]), delimiter)
                for cells in reader:
                    named = dict(zip(header, map(_bare, cells), strict=False))
                    yield above + 1 + reader.line_num, named
                return
    raise LookupError(", ".join(sorted(lacking)))


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most cells use, which settles those like 1,234 that could be either."""
    marks = [_own_mark(cell, "") for cell in cells]
    return "," if marks.count(",") > marks.count(".") else "."


def number(cell: str, usual_mark: str) -> float:
    """Raises ValueError if `cell` is not a number."""
    text = cell.replace("−", "-").removesuffix("%").strip()
    whole, mark, fraction = text.partition(_own_mark(text, usual_mark) or "\0")
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[^-\d]", "", whole)
    plain = f"{whole}.{fraction}" if mark else whole
    if not _NUMBER.fullmatch(plain):
        raise ValueError(cell)
    if cell.endswith("%"):
        return float(plain) / 100
    return int(plain) if plain.isdecimal() else float(plain)


def _own_mark(cell: str, usual: str) -> str | None:
    marks = re.findall("[,.]", cell)
    if not marks or marks.count(marks[-1]) > 1:
        return None
    return usual if _EITHER.fullmatch(cell) else marks[-1]


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", _bare(cell).lower())


def _bare(cell: str) -> str:
    """Without spaces, or the marks with which spreadsheets force a cell to be text."""
    forced = re.fullmatch(r'="(.*)"', cell.strip())
    return forced[1] if forced else cell.strip().removeprefix("'")
