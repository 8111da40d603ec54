"""The one table of all cells at all times and positions, and what was wrong with which frames."""

import math
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_phasecut.io.tables.writing import inert, write_table
from napari_phasecut.modalities.brightfield.series.frame import REFUSED
from napari_phasecut.modalities.brightfield.series.recording import Position
from napari_phasecut.modalities.brightfield.series.store import Record
from napari_phasecut.validation.verdict import HIGH, LOW, UNSURE

if TYPE_CHECKING:
    import pandas as pd

_PLACE = ("position", "position_name", "time", "time_s")
# What a table with no cell at all has, after the place.
_LEAST = ("label", "dry_mass_pg")
_MOST_NAMED = 8  # frames in one sentence
_FATES = {
    REFUSED: "No phase for",
    LOW: "No cells were measured in",
    UNSURE: "Treat with care",
    HIGH: "In",
}


def write(
    path: Path, positions: Sequence[Position], records: Iterable[tuple[int, int, Record]]
) -> None:
    """Row by row, so that the table is never whole in memory."""
    measured = (one for one in records if one[2].cells)
    first = next(measured, None)
    columns = list(first[2].cells) if first else list(_LEAST)

    def rows(index: int, time: int, record: Record) -> Iterator[list[Any]]:
        position = positions[index]
        place = [position.number, inert(position.legend.name), time, position.seconds(time)]
        for row in zip(*(record.cells[name] for name in columns), strict=True):
            yield [*place, *("" if isinstance(x, float) and math.isnan(x) else x for x in row)]

    every = (row for part in ([first] if first else [], measured) for x in part for row in rows(*x))
    write_table(path, [*_PLACE, *columns], every)


def checksum(path: Path) -> int | None:
    """None if there is no table."""
    if not path.exists():
        return None
    with path.open("rb") as file:
        return reduce(lambda total, line: zlib.crc32(line, total), file, 0)


def read(path: Path) -> "pd.DataFrame":
    import pandas as pd

    return pd.read_csv(path, converters={"position_name": str})


def frame_name(positions: Sequence[Position], index: int, time: int) -> str:
    position = positions[index]
    name = f" ({position.legend.name})" if position.legend.name else ""
    parts = [f"position {position.number}{name}"] * (len(positions) > 1)
    return " at ".join(parts + [f"time {time}"] * (position.times > 1 or not parts))


class Doubts:
    """Frames whose warnings differ only in their figures are named in one sentence."""

    def __init__(self, positions: Sequence[Position]) -> None:
        self._positions = positions
        self._groups: dict[tuple[str, str], tuple[str, list[tuple[int, int]]]] = {}

    def add(self, index: int, time: int, trust: str, warnings: Sequence[str]) -> None:
        if text := " ".join(warnings):
            key = trust, re.sub(r"\d[\d.,]*", "#", text)
            self._groups.setdefault(key, (text, []))[1].append((index, time))

    def sentences(self) -> list[str]:
        """The worst first."""
        total, found = sum(one.times for one in self._positions), []
        order = list(_FATES)
        for (trust, _), (text, frames) in sorted(
            self._groups.items(), key=lambda group: order.index(group[0][0])
        ):
            # The table's column of trust names the others, but has no row for a frame that is lost.
            most = len(frames) if trust in (REFUSED, LOW) else _MOST_NAMED
            names = ", ".join(frame_name(self._positions, *one) for one in sorted(frames)[:most])
            names += f" and {len(frames) - most:,} more" if len(frames) > most else ""
            which = f"all {total:,} frames" if len(frames) == total > 1 else names
            found.append(f"{_FATES[trust]} {which}: {text}")
        return found
