"""Tables with a row for each frame: positions, directions, exposures and monitor readings."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_phasecut.io.arrays import table, units
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.arrays.source import opened
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import FileFormatError
from napari_phasecut.model.limits import format_shape

POSITIONS, DIRECTIONS = "positions", "directions"
_ALONG = (r"[kds]?y|rows?|vertical", r"[kds]?x|col(umn)?s?|horizontal")
_READING = r"mon(itor)?\d*|i0|ic\d*|exposures?|exptime|time|seconds|ms"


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
    """Two columns, by their names or else as row and column."""
    labels, values, path = _read(name)
    found = [_matching(labels, pattern) for pattern in _ALONG]
    if all(len(one) == 1 for one in found) and found[0] != found[1]:
        factors = [_metres(labels[index]) or 0 for (index,) in found]
        values = values[:, [index for (index,) in found]]
        if all(factors):
            return Columns(values * np.divide(factors, factors[0]), factors[0])
        return Columns(values, next(filter(None, factors), None))
    if bool(found[0]) != bool(found[1]):
        raise FileFormatError(
            f"{path.name} has the columns {', '.join(labels)}, which name only one axis of the "
            f"{what}. Head two of them y and x."
        )
    if values.shape[1] != 2 and len(values) == 2 and not labels:
        values = values.T
    values = _without_numbering(values, 2)
    if values.shape[1] != 2:
        raise FileFormatError(
            f"{path.name} holds {format_shape(values.shape)} numbers, but the {what} need two "
            "columns. Head them y and x, or leave only the row and then the column."
        )
    return Columns(values)


def read_readings(name: str | os.PathLike[str]) -> Array:
    """One number for each frame."""
    labels, values, path = _read(name)
    if (wanted := split_name(name)[1]) and labels:
        names = [(label.lower(), label.lower().partition("(")[0]) for label in labels]
        found = [index for index, both in enumerate(names) if wanted.lower() in both]
    else:
        values = values.T if len(values) == 1 and not labels else values
        named = _matching(labels, _READING) if values.shape[1] > 1 else []
        values = values if labels else _without_numbering(values, 1)
        found = named if len(named) == 1 else list(range(values.shape[1]))
    if len(found) != 1:
        choices = f": {', '.join(labels)}" if labels else ", under a header"
        raise FileFormatError(f"Name one column of {path.name}, as in {path.name}:NAME{choices}.")
    return values[:, found[0]]


def chosen_monitor(name: str | None) -> Array | bool | None:
    """As `prepare` takes it. The word none turns a file's own monitor off."""
    if name is None:
        return None
    return False if name.lower() == "none" else read_readings(name)


def _read(name: str | os.PathLike[str]) -> tuple[list[str], Array, Path]:
    path, part = split_name(name)
    with opened(path) as (stream, kind):
        if kind == "text":
            return *table.read_labelled(stream, path.name), path
    values = read_patterns(path, part).values
    return [], values.reshape(-1, values.shape[-1] if values.ndim > 1 else 1), path


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())


def _matching(labels: list[str], pattern: str) -> list[int]:
    whole = re.compile(rf"(?:pos|sam|scan|sin)?(?:{pattern})(?:pos)?")
    return [index for index, label in enumerate(labels) if any(map(whole.fullmatch, _words(label)))]


def _metres(label: str) -> float | None:
    return next(filter(None, (units.metres(1, word) for word in _words(label)[1:])), None)


def _without_numbering(values: Array, wanted: int) -> Array:
    is_numbered = values.shape[1] == wanted + 1 and (np.diff(values[:, 0]) == 1).all()
    return values[:, 1:] if is_numbered else values
