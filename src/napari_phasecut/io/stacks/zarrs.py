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
        if (notes := path / "OME" / "METADATA.ome.xml").is_file():
            xml = notes.read_text("utf-8")
            found = [_described(one, xml, number) for number, one in enumerate(found)]
    if not found:
        raise FileFormatError(f"{path.name} is a Zarr group with no OME-Zarr image in it.")
    return found


def _images(path: Path, group: Any) -> Iterator[Hyperstack]:
    if not (scales := group.attrs.get("ome", group.attrs).get("multiscales")):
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
    scale *= (scale != 1) * [(units.metres(1, axis.get("unit") or "") or 0) * 1e9 for axis in axes]
    voxel = dict(zip(letters, scale.tolist(), strict=True))
    yield Hyperstack.of(
        letters, array.shape, partial(_read, path, array), spaced(*map(voxel.get, "ZYX"))
    )


def _letter(axis: dict[str, str]) -> str:
    kind, letter = axis.get("type"), letter_of(axis["name"])
    if kind in ("channel", "time"):
        return kind[0].upper()
    return OTHER if letter == "?" and kind not in (None, "space") else letter


def _described(stack: Hyperstack, xml: str, number: int) -> Hyperstack:
    """The converted file's own metadata know the microscope, and which way its stage ran."""
    settings = settings_in(ome.described(np.broadcast_to(np.nan, (2, 2, 2)), xml, number))
    wavelengths = ome.wavelengths(xml, number)
    return replace(stack, settings=settings.over(stack.settings), wavelengths=wavelengths)


def _read(path: Path, array: Any, index: Index) -> Any:
    with reporting_damage(path.name, "Zarr"):
        return array[index]
