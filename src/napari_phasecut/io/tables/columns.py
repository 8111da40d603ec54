"""Tables with a row for each frame: positions, directions, exposures and monitor readings."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.arrays.source import opened
from napari_phasecut.io.tables.axes import axis_columns, units_of
from napari_phasecut.io.tables.frame_order import frame_column, in_order_of_frames
from napari_phasecut.io.tables.headers import PIXEL, Heading, find_header, unit_in_notes
from napari_phasecut.io.tables.numbers import Table, counts_up

POSITIONS, DIRECTIONS = "positions", "directions"
# Each of these is looked for among the words of a heading.
EXPOSURE = r"exposures?|expo?|exp(osure)?time|texp|dwell(time)?|(count|integration) ?time"
MONITOR = r"mon(itor)?\d*|i ?0|ic\d*"
_TIME = r"time|seconds|ms"
_INCH = 0.0254  # metres


@dataclass(frozen=True, eq=False)
class Columns:
    values: Array  # along rows, and along columns
    metres: float | None = None  # in their unit, if the header names one


def split_name(name: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """FILE, or FILE:PART for one of its arrays or columns."""
    path, _, part = os.fspath(name).rpartition(":")
    is_whole = os.path.exists(name) or not os.path.isfile(path)  # noqa: PTH110, PTH113
    return (Path(name), None) if is_whole else (Path(path), part)


def read_columns(name: str | os.PathLike[str], what: str) -> Columns:
    """Two columns: by their names or, if there is no header, as row and column."""
    path, part = split_name(name)
    if (table := _text_table(path)) is None:
        return Columns(_unnamed(_array(path, part), 2, path.name, what))
    if headings := find_header(table, lambda headings: all(axis_columns(headings))):
        columns = _two_axes(table, headings, what)
        values = in_order_of_frames(table, headings, columns)
        stated = [units_of(headings[column]) for column in columns]
    else:
        _refuse_unmatched_header(table, what)
        if len(table.rows) == 2 and all(axis_columns(list(map(Heading.of, table.cells[:, 0])))):
            raise FileFormatError(
                f"{path.name} has a row for each axis. Transpose it, to a row for each frame."
            )
        values = _unnamed(table.numbers(table.numeric), 2, path.name, what)
        stated = [set(), set()]
    if not any(stated) and (unit := unit_in_notes(table)):
        stated = [{unit}, {unit}]
    both = stated[0] | stated[1]
    if not both or (what == POSITIONS and all(map(PIXEL.fullmatch, both))):
        return Columns(values)
    # A unit that follows only one of the two, as in "x y (um)", is that of both.
    metres = [_metres(own or both, path.name, what) for own in stated]
    return Columns(values * np.divide(metres, metres[0]), metres[0])


def read_readings(name: str | os.PathLike[str], preferred: str = EXPOSURE) -> Array:
    """One number for each frame. `preferred` decides in a table of both exposures and a monitor."""
    path, part = split_name(name)
    if (table := _text_table(path)) is None:
        return _unnamed(_array(path, part), 1, path.name, "readings")[:, 0]

    def candidates(headings: list[Heading]) -> list[int]:
        return _called(headings, part) if part else _readings(table, headings, preferred)

    headings = find_header(table, lambda headings: bool(candidates(headings)))
    if not headings and not part:
        _refuse_unmatched_header(table, "readings")
        return _unnamed(table.numbers(table.numeric), 1, path.name, "readings")[:, 0]
    found = candidates(headings)
    if not found and not part and len(table.numeric) == 1:
        found = [column for column in table.numeric if column != frame_column(table, headings)]
    if len(found) != 1:
        choices = f": {_listed(headings)}" if headings else ", under a header"
        raise FileFormatError(f"Name one column of {path.name}, as in {path.name}:NAME{choices}.")
    return in_order_of_frames(table, headings, found)[:, 0]


def chosen_monitor(name: str | None) -> Array | bool | None:
    """As `prepare` takes it. The word none turns a file's own monitor off."""
    if name is None:
        return None
    return False if name.lower() == "none" else read_readings(name, MONITOR)


def _text_table(path: Path) -> Table | None:
    with opened(path) as (stream, kind):
        # A log with an unusual suffix and many words is not recognised as text.
        return Table(stream, path.name) if kind in ("text", None) else None


def _array(path: Path, part: str | None) -> Array:
    values = read_patterns(path, part).values
    return values.reshape(-1, values.shape[-1] if values.ndim > 1 else 1)


def _listed(headings: list[Heading]) -> str:
    return ", ".join(heading.text for heading in headings if heading.text)


def _unnamed(values: Array, count: int, name: str, what: str) -> Array:
    if values.shape[1] != count and len(values) == count:
        values = values.T
    if values.shape[1] == count + 1 and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]
    if values.shape[1] != count:
        remedy = (
            "two columns. Head them y and x, or leave only the row and then the column"
            if count == 2
            else f"one column, with decimal points. Under a header, {name}:NAME chooses one"
        )
        raise FileFormatError(
            f"{name} holds {format_shape(values.shape)} numbers, but the {what} need {remedy}."
        )
    return values


def _refuse_unmatched_header(table: Table, what: str) -> None:
    """A line that names what is looked for is no title, even if it does not fit the columns."""
    for line in table.lines_above:
        headings = [Heading.of(word) for word in re.split(r"[\s,;|]+", line)]
        if what == "readings":
            # Under a single name, 0,5 is more likely a half than a frame and its reading.
            is_one_name = line.strip().isalpha() and table.sheet.delimiter == ","
            is_named = is_one_name or _named(headings, f"{EXPOSURE}|{MONITOR}")
            is_header = len(table.numeric) > 1 and bool(is_named)
        else:
            is_header = all(axis_columns(headings))
        if is_header:
            raise FileFormatError(
                f"The header {line.strip()[:200]!r} of {table.name} does not have one name for "
                f"each of its {table.width} columns. Put commas between names and between cells, "
                "and use decimal points."
            )


def _two_axes(table: Table, headings: list[Heading], what: str) -> list[int]:
    along = axis_columns(headings)
    if len(along[0]) == len(along[1]) == 2:
        # Beside x and y, a whole row and column are only the place in a raster.
        raster = _named(headings, "row|col|column")
        raster = [n for n in raster if np.isfinite(table.whole_numbers(n)).all()]
        along = ([n for n in along[0] if n not in raster], [n for n in along[1] if n not in raster])
    if len(along[0]) == len(along[1]) == 1:
        return [*along[0], *along[1]]
    if all(along):
        fault = f"of which more than two could be the {what}. Leave only one y and one x"
    elif any(along):
        fault = f"which name only one axis of the {what}. Head two of them y and x"
    else:
        fault = f"which do not say where the {what} are. Head them y and x"
    raise FileFormatError(f"{table.name} has the columns {_listed(headings)}, {fault}.")


def _metres(stated: set[str], name: str, what: str) -> float:
    listed = " and ".join(map(repr, sorted(stated)))
    if what == DIRECTIONS:
        raise FileFormatError(
            f"{name} gives its directions as {listed}, but they must be sines, with no unit. "
            "Convert them and head them y and x, or describe the LED array instead."
        )
    if any(map(PIXEL.fullmatch, stated)):
        raise FileFormatError(f"{name} mixes pixels with another unit. Give both axes in one.")
    lengths = {
        _INCH if unit in ("in", "inch", "inches") else units.metres(1, unit) for unit in stated
    }
    if len(lengths) > 1 or not (length := lengths.pop()):
        raise FileFormatError(
            f"{name} gives its {what} in {listed}, which is not one known unit of length. "
            "Head the columns as in x (um), x (mm) or x (pixels)."
        )
    return length


def _called(headings: list[Heading], name: str) -> list[int]:
    wanted = Heading.of(name)
    found = [n for n, heading in enumerate(headings) if heading.name == wanted.name]
    return [n for n in found if headings[n].bracketed == wanted.bracketed] or found


def _named(headings: list[Heading], pattern: str) -> list[int]:
    words = re.compile(rf"\b({pattern})\b")
    return [n for n, heading in enumerate(headings) if words.search(heading.name)]


def _readings(table: Table, headings: list[Heading], preferred: str) -> list[int]:
    # The title "Exposure times" over numbered rows must not make exposures of their numbers.
    is_pair = table.sheet.delimiter == " " and table.numeric == [0, 1]
    first = int(is_pair and counts_up(table.whole_numbers(0)))
    for pattern in (preferred, EXPOSURE, MONITOR):
        if found := [n for n in _named(headings, pattern) if n >= first]:
            return [n for n in found if n in table.numeric] or found
    # A time that only rises is a clock's, and no exposure.
    times = [n for n in _named(headings, _TIME) if n in table.numeric]
    return [n for n in times if (np.diff(table.numbers([n])[:, 0]) <= 0).any()]
