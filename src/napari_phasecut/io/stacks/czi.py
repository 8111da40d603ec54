"""Zeiss's CZI, through pylibCZIrw. Each scene is a position."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.arrays.pictures.ome import INDICES
from napari_phasecut.io.arrays.source import reporting_damage
from napari_phasecut.io.stacks.hyperstack import (
    CHANNELS,
    OTHER,
    Hyperstack,
    Index,
    positive,
    spaced,
    with_gaps,
)
from napari_phasecut.io.stacks.legend import MODES, Channel, Legend, timed
from napari_phasecut.io.stacks.light import one_colour
from napari_phasecut.optics.stack_settings import StackSettings

_NM_PER_METRE = 1e9
_LETTERS = {"T": "T", "Z": "Z", "C": CHANNELS}

Place = dict[str, int]


def hyperstacks(library: Any, path: Path, as_light: bool) -> Iterator[Hyperstack]:
    with library.open_czi(str(path)) as file:
        notes, places = fromstring(file.raw_metadata), _places(file)
        scenes = file.scenes_bounding_rectangle_no_pyramid
        scenes = scenes or {None: file.total_bounding_rectangle_no_pyramid}
    channels = notes.findall(".//Information/Image/Dimensions/Channels/Channel")
    for scene, box in scenes.items():
        own = [place for place in places if scene in (None, place.get("S"))]
        axes = {axis: _along(axis, own) for axis in sorted(own[0]) if axis != "S"}
        taken = {tuple(place[axis] for axis in axes) for place in own}
        letters = "".join(_LETTERS.get(axis, OTHER) for axis in axes) + "YX"
        shape = (*map(len, axes.values()), box.h, box.w)
        read = partial(_read, path, scene, tuple(box), axes, taken, as_light)
        # A subset's metadata may list all of the first file's channels, or only its own.
        numbers = axes.get("C", [0])
        is_all = len(channels) > max(numbers) and len(channels) > len(numbers)
        used = [channels[number] for number in numbers] if is_all else channels
        wavelengths = [positive(one.findtext("EmissionWavelength")) for one in used]
        legend = _legend(notes, scene, used, axes.get("T", []))
        yield Hyperstack.of(letters, shape, read, _settings(notes), wavelengths, legend)


def _legend(notes: Element, scene: int | None, channels: list[Element], times: list[int]) -> Legend:
    named = (
        Channel(one.get("Name", ""), " ".join(one.findtext(key, "") for key in MODES).strip())
        for one in channels
    )
    place = next(notes.iterfind(f".//Dimensions/S/Scenes/Scene[@Index='{scene}']"), None)
    interval = positive(notes.findtext(".//Dimensions/T/Positions/Interval/Increment")) or 0
    name = "" if place is None else place.get("Name", "")
    return timed(name, named, 0, (interval * time for time in times))


def _places(file: Any) -> list[Place]:
    """Of each block of pixels. The library's own bounds always start at 0."""
    found = []

    def note(number: int, block: Any) -> bool:
        found.append(block.coordinate.to_dict())
        return True

    file.enumerate_subblocks(note)
    return found


def _along(axis: str, places: list[Place]) -> list[int]:
    """Planes that were left out keep their places along z."""
    numbers = sorted({place[axis] for place in places})
    return list(range(numbers[0], numbers[-1] + 1)) if axis == "Z" else numbers


def _settings(notes: Element) -> StackSettings:
    sides = (notes.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "ZYX")
    nothing = Element("nothing")
    used = next(notes.iterfind(".//Information/Image/ObjectiveSettings"), nothing)
    name = next(used.iterfind("ObjectiveRef"), nothing).get("Id")
    lenses = notes.findall(".//Information//Objective")
    if len(lenses) > 1:
        lenses = [lens for lens in lenses if lens.get("Id") == name]
    lens = lenses[0] if lenses else nothing
    stated = (used.findtext("RefractiveIndex"), lens.findtext("ImmersionRefractiveIndex"))
    medium = used.findtext("Medium") or lens.findtext("Immersion") or ""
    return replace(
        spaced(*(float(side or 0) * _NM_PER_METRE for side in sides)),
        na=positive(lens.findtext("LensNA")),
        index=next(filter(None, map(positive, stated)), INDICES.get(medium)),
    )


def _read(
    path: Path,
    scene: int | None,
    box: tuple[int, ...],
    axes: dict[str, list[int]],
    taken: set[tuple[int, ...]],
    as_light: bool,
    index: Index,
) -> Array:
    from pylibCZIrw import czi

    def plane(place: tuple[int, ...]) -> Array | None:
        if place not in taken:
            return None  # The library would give zeros.
        return one_colour(file.read(box, dict(zip(axes, place, strict=True)), scene), as_light)

    chosen = [np.array(numbers)[at] for numbers, at in zip(axes.values(), index, strict=False)]
    with reporting_damage(path.name, "CZI"), czi.open_czi(str(path)) as file:
        return with_gaps([plane(tuple(map(int, place))) for place in np.broadcast(*chosen)])
