"""Micro-Manager's NDTiff, versions 2 and 3: TIFF files whose planes an index places on axes."""

import json
import struct
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.source import reporting_damage
from napari_phasecut.io.stacks.hyperstack import (
    CHANNELS,
    OTHER,
    Hyperstack,
    Index,
    letter_of,
    positive,
    spaced,
    with_gaps,
)
from napari_phasecut.io.stacks.legend import Channel, Legend
from napari_phasecut.io.stacks.light import one_colour
from napari_phasecut.optics.stack_settings import StackSettings

_INDEX = "NDTiff.index"
_MARK, _MARK_AT = struct.pack("<I", 483729), slice(8, 12)
_EIGHT_BITS, _COLOUR = 0, 2
_NM_PER_MICRON = 1000


@dataclass(frozen=True)
class _Plane:
    place: dict[str, Any]
    name: str
    start: int
    width: int
    height: int
    pixel_type: int
    compression: int
    notes_start: int
    notes_size: int


def folder_of(path: Path) -> Path | None:
    """The one with the index, if `path` is a dataset's folder or one of its files."""
    if path.is_dir():
        folders = [path, path / "Full resolution"]
    else:
        folders = [path.parent] * (path.name == _INDEX or is_part(path))
    found = next((one for one in folders if (one / _INDEX).is_file()), None)
    if found and not path.is_dir() and path.name != _INDEX and path not in members(found):
        return None  # The index is another dataset's.
    return found


def required_folder(part: Path) -> Path:
    if (folder := folder_of(part)) is None:
        raise FileFormatError(
            f"{part.name} is part of an NDTiff dataset, but the {_INDEX} that tells its channels "
            "from its planes is not beside it. Put them in one folder, under their first names."
        )
    return folder


def has_depth(folder: Path) -> bool:
    return len({plane.place.get("z") for plane in _planes(folder)}) > 1


def is_part(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(_MARK_AT.stop)[_MARK_AT] == _MARK
    except OSError:
        return False


def members(folder: Path) -> set[Path]:
    return {folder / _INDEX, *(folder / plane.name for plane in _planes(folder))}


def hyperstacks(folder: Path, as_light: bool) -> list[Hyperstack]:
    planes = _planes(folder)
    with reporting_damage(folder.name, "NDTiff"):
        names = _slowest_first(planes)
        values = [_values_along(name, planes) for name in names]
        ranks = [{value: rank for rank, value in enumerate(along)} for along in values]
        placed = {
            tuple(
                rank.get(one.place.get(name), 0) for name, rank in zip(names, ranks, strict=True)
            ): one
            for one in planes
        }
        letters = "".join(map(_letter, names))
        grid = tuple(map(len, values))
        settings = _settings(folder, placed, letters)
    shape = (*grid, planes[0].height, planes[0].width)
    read = partial(_read, folder, placed, grid, as_light)
    channels = dict(zip(names, values, strict=True)).get("channel", ())
    legend = Legend(channels=tuple(Channel(str(name)) for name in channels))
    return [Hyperstack.of(letters + "YX", shape, read, settings, legend=legend)]


def _planes(folder: Path) -> list[_Plane]:
    from tifffile import read_ndtiff_index

    with reporting_damage(_INDEX, "NDTiff"):
        planes = [_Plane(*fields[:9]) for fields in read_ndtiff_index(folder / _INDEX)]
        if not planes:
            raise EOFError("it lists no plane")
    return planes


def _slowest_first(planes: list[_Plane]) -> list[str]:
    """The axes in the order that napari's own reader gives them."""

    def changes(name: str) -> int:
        return sum(a.place.get(name) != b.place.get(name) for a, b in pairwise(planes))

    return sorted(sorted({name for plane in planes for name in plane.place}), key=changes)


def _letter(name: str) -> str:
    known = {"channel": CHANNELS, "row": OTHER, "column": OTHER}
    return known.get(name) or letter_of(name)


def _values_along(name: str, planes: list[_Plane]) -> list[Any]:
    """Words in the order of their use, and numbers in theirs. A plane left out keeps its place."""
    values = list(dict.fromkeys(plane.place[name] for plane in planes if name in plane.place))
    if not all(isinstance(value, int | float) for value in values):
        return values
    if name == "z" and all(isinstance(value, int) for value in values):
        stride = int(np.gcd.reduce(np.subtract(values, min(values)))) or 1
        return list(range(min(values), max(values) + 1, stride))
    return sorted(values)


def _path(folder: Path, plane: _Plane) -> Path:
    if Path(plane.name).name != plane.name or not (path := folder / plane.name).is_file():
        raise FileFormatError(
            f"{plane.name} is part of an NDTiff dataset, but is not beside its index. "
            "Put them all in one folder, under their first names."
        )
    return path


def _settings(folder: Path, placed: dict[Shape, _Plane], letters: str) -> StackSettings:
    """The stage's own positions where each plane of the first stack has one."""
    from tifffile import read_micromanager_metadata

    def notes_of(plane: _Plane) -> dict[str, Any]:
        with _path(folder, plane).open("rb") as file:
            file.seek(plane.notes_start)
            return json.loads(file.read(plane.notes_size).rstrip(b"\0") or "{}")

    first = next(iter(placed))
    with _path(folder, placed[first]).open("rb") as file:
        summary = read_micromanager_metadata(file, {"Summary"}).get("Summary") or {}
    pixel = positive(notes_of(placed[first]).get("PixelSizeUm"))
    pixel = (pixel or positive(summary.get("PixelSize_um")) or 0) * _NM_PER_MICRON
    if "Z" not in letters:
        return spaced(None, pixel, pixel)
    settings = spaced(units.number_in(summary.get("z-step_um")) * _NM_PER_MICRON, pixel, pixel)
    axis = letters.index("Z")
    depth = 1 + max(place[axis] for place in placed)
    stack = (placed.get((*first[:axis], z, *first[axis + 1 :])) for z in range(depth))
    notes = [notes_of(plane) if plane else {} for plane in stack]
    for field in ("ZPosition_um_Intended", "ZPositionUm"):
        heights = np.array([units.number_in(one.get(field)) for one in notes])
        if np.ptp(heights) > 0:
            return settings.with_z(heights * _NM_PER_MICRON)
    return settings


def _read(
    folder: Path, placed: dict[Shape, _Plane], grid: Shape, as_light: bool, index: Index
) -> Array:
    chosen = [np.arange(length)[at] for length, at in zip(grid, index, strict=False)]
    planes = (placed.get(tuple(map(int, place))) for place in np.broadcast(*chosen))
    with reporting_damage(folder.name, "NDTiff"):
        return with_gaps(
            [_pixels(_path(folder, one), one, as_light) if one else None for one in planes]
        )


def _pixels(path: Path, plane: _Plane, as_light: bool) -> Array:
    shape = (plane.height, plane.width, 3 if plane.pixel_type == _COLOUR else 1)
    dtype = np.uint8 if plane.pixel_type in (_EIGHT_BITS, _COLOUR) else np.dtype("<u2")
    values = np.fromfile(path, dtype, int(np.prod(shape)), offset=plane.start).reshape(shape)
    return one_colour(values, as_light)
