"""A table's header: which of the lines above its numbers it is, and its names and units."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays import units
from napari_phasecut.io.tables.numbers import Table, counts_up
from napari_phasecut.io.tables.sheet import COMMENT, split

#: What stands in the place of a unit beside a pure number.
NO_UNIT = re.compile(r"[-=–—]*|1|a\.?u\.?|arb\.?( ?units?)?|sin|sines?|na|none")
PIXEL = re.compile(r"px|pix|pixels?")
ANGLE = re.compile(r"°|deg(ree)?s?|[muμ]?rad(ian)?s?")
OTHER_MEASURE = re.compile(r"in|inch(es)?|steps|counts|ticks|m?v|volts?")
_OTHER_UNIT = re.compile(r"[(\[].*[)\]]|#|[muμn]?s(ec(ond)?s?)?|cts|cps|[muμnp]?a|1/.+")
#: What a wrong code page leaves of µm or of Å.
GARBLED = re.compile(r"(\?|[^\0-\x7f]){1,3}m|[?\ufffdã]")
_BRACKETED = re.compile(r"[(\[{]([^(\[{]*?)[)\]}]")
_UNIT_IN_A_NOTE = re.compile(
    r"(?i)\b(?:positions?|coordinates?|directions?|angles?|units?|values|all|[xy])"
    r"[\s:=,;(\[\"]+(?:are )?(?:in )?(?!a\b)([^\s\d()\[\].,;:\"]+)[\s)\].,;\"]*$"
)


@dataclass(frozen=True)
class Heading:
    text: str
    words: tuple[str, ...]  # in lower case, without what is in brackets
    bracketed: tuple[str, ...]

    @classmethod
    def of(cls, text: str) -> "Heading":
        plain = re.sub(r"(?<=[a-z])(?=[XY]|[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
        plain = re.sub(r"[(\[]([xy])[)\]]|(?<=sin)\((.*?)\)", r" \1\2 ", plain.lower())
        words = re.findall(r"""[^-\s_/.,:;#*'"“”‘’]+""", _BRACKETED.sub(" ", plain))
        bracketed = (unit.strip().removeprefix("in ") for unit in _BRACKETED.findall(plain))
        # In "x in um" it is no inch.
        words = [word for word in words[:-1] if word != "in"] + words[-1:]
        return cls(text, tuple(words), tuple(bracketed))

    @property
    def name(self) -> str:
        return " ".join(self.words)


def find_header(table: Table, is_understood: Callable[[list[Heading]], bool]) -> list[Heading]:
    """A heading for each column, or none if there are only titles. It may not be understood."""
    unit_row: list[str] = []
    doubtful: list[str] = []
    for distance, line in enumerate(table.lines_above):
        text = COMMENT.sub("", line, count=1) if COMMENT.match(line) else line
        own, *others = (_fitted(names, table) for names in _splittings(text, table))
        fitting = [names for names in (own, *others) if names]
        if found := next((names for names in fitting if _are_units(names, table)), None):
            if not all(NO_UNIT.fullmatch(unit) for unit in found):
                unit_row = doubtful = [unit.strip("()[]") for unit in found]
            continue
        for names in fitting:
            headings = [Heading.of(_with_unit(name, unit_row, n)) for n, name in enumerate(names)]
            if is_understood(headings):
                return headings
        if own and 2 * sum(bool(own[n]) for n in table.numeric) > len(table.numeric):
            if text == line:
                return [Heading.of(name) for name in own]
            doubtful = doubtful or own
        elif distance == 0 and text != line and fitting and all(fitting[0]):
            doubtful = fitting[0] if len(text.split()) <= table.width else []
    return [Heading.of(name) for name in doubtful]


def unit_in_notes(table: Table) -> str | None:
    """From a line such as "Positions in µm" or "units: mm", or from one that has only units."""
    for line in table.lines_above:
        stated = _UNIT_IN_A_NOTE.search(line)
        heading = Heading.of(stated[1] if stated else line)
        found = sorted({*heading.words, *heading.bracketed})
        is_garbled = stated and GARBLED.fullmatch(heading.name)
        if is_garbled or (found and all(units.metres(1, u) or ANGLE.fullmatch(u) for u in found)):
            return ", ".join(found)
    return None


def _with_unit(name: str, unit_row: list[str], column: int) -> str:
    unit = unit_row[column] if column < len(unit_row) else ""
    return name if NO_UNIT.fullmatch(unit) else f"{name} ({unit})"


def _splittings(text: str, table: Table) -> Iterator[list[str]]:
    """As the rows are split, and then in the other ways in which people type a header."""
    delimiter = table.sheet.delimiter
    # A unit belongs to the name before it.
    joined = re.sub(r"(?<=[^\s)\],;|]) +(?=[(\[]|in \S)|(?<= in) +", "_", text.strip(" "))
    own: list[str] = []
    with suppress(FileFormatError):
        cells = split([joined if delimiter == " " else text], delimiter, table.name)[0]
        own = [cell.strip() for cell in cells if isinstance(cell, str)]
    yield [re.sub(r"_(?=[(\[])", " ", name) for name in own]
    yield re.split(r"\s*[,;|\t]\s*", text.strip(" "))
    yield re.split(r"\s{2,}", text.strip())
    yield (words := re.sub(r"^[^:]*:\s+", "", joined).replace(",", " ").split())
    if len(words) == 2 * table.width:  # as in "X Position Y Position"
        yield [" ".join(words[n : n + 2]) for n in range(0, len(words), 2)]


def _fitted(names: list[str], table: Table) -> list[str]:
    """`names`, if there is one for each column."""
    delimiter, width = table.sheet.delimiter, table.width
    # R and pandas print no name over the rows' labels.
    lacks_one = len(names) == width - 1 and (delimiter == " " or len(names) > 1)
    if lacks_one and (0 not in table.numeric or counts_up(np.sort(table.whole_numbers(0)))):
        return ["", *names]
    # Names beyond the numbers are those of empty columns, which spaces could not have kept apart.
    has_room = len(names) <= table.sheet.widths[table.rows].max() or not any(names[width:])
    return names if len(names) >= width and has_room else []


def _are_units(names: list[str], table: Table) -> bool:
    cells = (unicodedata.normalize("NFKC", names[n]).lower() for n in table.numeric)
    patterns = (NO_UNIT, PIXEL, ANGLE, OTHER_MEASURE, _OTHER_UNIT)
    return all(
        any(pattern.fullmatch(cell) for pattern in patterns) or units.metres(1, cell)
        for cell in cells
    )
