"""OME-Zarr, versions 0.1 to 0.5: an image, the series of a converted file, or a plate."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.numbering import in_order
from napari_phasecut.io.arrays.pictures import ome
from napari_phasecut.io.arrays.source import reporting_damage
from napari_phasecut.io.stacks.hyperstack import OTHER, Hyperstack, Index, letter_of, spaced
from napari_phasecut.io.stacks.legend import Channel, Legend, in_seconds, of_ome, timed
from napari_phasecut.io.stacks.stated import settings_in

_MARKS = (".zgroup", ".zarray", "zarr.json")


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _MARKS)


def is_group(path: Path) -> bool:
    """A bare array may be anything, and is left to napari's own reader."""
    marked = path / "zarr.json"
    return (path / ".zgroup").is_file() or (marked.is_file() and b'"group"' in marked.read_bytes())


def hyperstacks(path: Path) -> list[Hyperstack]:
    import zarr

    with reporting_damage(path.name, "Zarr"):
        root = zarr.open(path, mode="r")
        if isinstance(root, zarr.Array):
            return [Hyperstack.of("?" * root.ndim, root.shape, partial(_read, path, root))]
        found = list(_images(path, root))
        if "plate" in _notes(root):
            found = list(map(_on_plate, found))
        if (notes := path / "OME" / "METADATA.ome.xml").is_file():
            xml = notes.read_text("utf-8")
            found = [_described(one, xml, number) for number, one in enumerate(found)]
    if not found:
        raise FileFormatError(f"{path.name} is a Zarr group with no OME-Zarr image in it.")
    return found


def _notes(group: Any) -> Any:
    """From version 0.5 on, they are under a key of their own."""
    return group.attrs.get("ome", group.attrs)


def _images(path: Path, group: Any) -> Iterator[Hyperstack]:
    if not (scales := _notes(group).get("multiscales")):
        for name in in_order(set(group.group_keys()) - {"labels", "OME"}):
            yield from _images(path, group[str(name)])
        return
    finest = scales[0]["datasets"][0]
    array = group[finest["path"]]
    axes = scales[0].get("axes", "tczyx"[-array.ndim :])
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in axes]
    letters = "".join(map(_letter, axes))
    scale = np.ones(len(axes))
    for holder in (finest, scales[0]):
        for change in holder.get("coordinateTransformations", ()):
            scale = scale * change.get("scale", 1)
    # The format asks for a scale of 1 where none is known.
    scale *= scale != 1
    times = (in_seconds(x, axis.get("unit")) for x, axis in zip(scale, axes, strict=True))
    legend = _legend(group, dict(zip(letters, times, strict=True)).get("T", 0))
    scale *= [(units.metres(1, axis.get("unit") or "") or 0) * 1e9 for axis in axes]
    voxel = dict(zip(letters, scale.tolist(), strict=True))
    settings = spaced(*map(voxel.get, "ZYX"))
    yield Hyperstack.of(letters, array.shape, partial(_read, path, array), settings, (), legend)


def _legend(group: Any, interval: float) -> Legend:
    notes = _notes(group)
    channels = (
        Channel(one.get("label") or "") for one in notes.get("omero", {}).get("channels", ())
    )
    return timed(group.path, channels, interval, ())


def _on_plate(stack: Hyperstack) -> Hyperstack:
    well = tuple(stack.legend.name.split("/"))
    return replace(stack, legend=replace(stack.legend, well=well if len(well) == 3 else ()))


def _letter(axis: dict[str, str]) -> str:
    kind, letter = axis.get("type"), letter_of(axis["name"])
    if kind in ("channel", "time"):
        return kind[0].upper()
    return OTHER if letter == "?" and kind not in (None, "space") else letter


def _described(stack: Hyperstack, xml: str, number: int) -> Hyperstack:
    """The converted file's own metadata know the microscope, and which way its stage ran."""
    settings = settings_in(ome.described(np.broadcast_to(np.nan, (2, 2, 2)), xml, number))
    wavelengths = ome.wavelengths(xml, number)
    own, stated = stack.legend, [*of_ome(xml)[number:], stack.legend][0]
    legend = replace(
        stated,
        name=own.name if own.well else stated.name,
        well=own.well,
        interval=stated.interval or own.interval,
    )
    settings = settings.over(stack.settings)
    return replace(stack, settings=settings, wavelengths=wavelengths, legend=legend)


def _read(path: Path, array: Any, index: Index) -> Any:
    with reporting_damage(path.name, "Zarr"):
        return array[index]
