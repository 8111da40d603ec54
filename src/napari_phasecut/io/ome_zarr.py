"""OME-Zarr 0.5 that is written a plane at a time: one image, several positions, or a plate."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

_CHUNK = 1024  # pixels along a side
_WELL = re.compile(r"[A-Za-z0-9]+/[A-Za-z0-9]+/[A-Za-z0-9][A-Za-z0-9._-]*")


@dataclass(frozen=True)
class Film:
    """One position: a plane for each time, with the pixel size in µm and the interval in s."""

    name: str
    shape: tuple[int, int, int]
    pixel_size: float
    interval: float | None
    well: tuple[str, ...] = ()


def _is_plate(films: Sequence[Film]) -> bool:
    """Wells whose names the format forbids are written as plain positions."""
    return all(_WELL.fullmatch("/".join(film.well)) for film in films)


def paths_of(films: Sequence[Film]) -> list[str]:
    """Where in the store each film's image lies."""
    if _is_plate(films):
        return ["/".join(film.well) for film in films]
    return [str(number) for number in range(len(films))] if films[1:] else [""]


def create(
    path: Path,
    films: Sequence[Film],
    channel: str,
    limits: tuple[float, float],
    labels: str,
    notes: Mapping[str, Any],
) -> None:
    """Lay out empty images of float32, each with labels of uint32, and `notes` at the root.

    They have all five axes, which the most programs open. `limits` are for display.
    """
    from yaozarrs import v05
    from yaozarrs.write.v05 import Bf2RawBuilder, LabelsBuilder, prepare_image

    low, high = limits
    window = {"start": low, "end": high, "min": -1e3, "max": 1e3}
    shown = {"channels": [{"label": channel, "color": "FFFFFF", "active": True, "window": window}]}
    shapes = [(film.shape[0], 1, 1, *film.shape[1:]) for film in films]
    images = [
        (v05.Image.model_validate({**_scales(film), "omero": shown}), (shape, np.float32))
        for film, shape in zip(films, shapes, strict=True)
    ]
    chunks = (1, 1, 1, *(min(_CHUNK, max(one[axis] for one in shapes)) for axis in (3, 4)))
    options: dict[str, Any] = {"writer": "zarr", "chunks": chunks}
    places = paths_of(films)
    if _is_plate(films):
        _lay_out_plate(path, [film.well for film in films], notes)
        for place, image in zip(places, images, strict=True):
            prepare_image(path / place, *image, **options)
    elif films[1:]:
        series = Bf2RawBuilder(path, extra_attributes=dict(notes), **options)
        for place, image in zip(places, images, strict=True):
            series.add_series(place, *image)
        series.prepare()
    else:
        prepare_image(path, *images[0], extra_attributes=dict(notes), **options)
    for film, place, shape in zip(films, places, shapes, strict=True):
        model = v05.LabelImage.model_validate({**_scales(film), "image-label": {}})
        builder = LabelsBuilder(path / place / "labels", **options)
        builder.add_label(labels, model, (shape, np.uint32)).prepare()


def _lay_out_plate(path: Path, places: list[tuple[str, ...]], notes: Mapping[str, Any]) -> None:
    """The library's own builder takes only rows of letters, and iohub numbers them."""
    import zarr
    from yaozarrs import v05

    def attributes(model: Any, **facts: Any) -> dict[str, Any]:
        return {"ome": model.model_validate(facts).model_dump(mode="json", exclude_none=True)}

    wells: dict[tuple[str, ...], list[dict[str, str]]] = {}
    for row, column, field in places:
        wells.setdefault((row, column), []).append({"path": field})
    rows, columns = (sorted(set(x), key=lambda x: (len(x), x)) for x in zip(*wells, strict=True))
    plate = {
        "rows": [{"name": name} for name in rows],
        "columns": [{"name": name} for name in columns],
        "wells": [
            {"path": f"{a}/{b}", "rowIndex": rows.index(a), "columnIndex": columns.index(b)}
            for a, b in wells
        ],
    }
    root = zarr.create_group(
        os.fspath(path), attributes=attributes(v05.Plate, plate=plate) | {**notes}
    )
    for well, fields in wells.items():
        root.create_group("/".join(well), attributes=attributes(v05.Well, well={"images": fields}))


def arrays(path: Path, place: str, labels: str, mode: Any) -> tuple[Any, Any]:
    """The image and its labels, each of shape (times, 1, 1, rows, columns)."""
    import zarr

    image, marks = (path / place / name for name in ("0", f"labels/{labels}/0"))
    return zarr.open_array(os.fspath(image), mode=mode), zarr.open_array(
        os.fspath(marks), mode=mode
    )


def _scales(film: Film) -> dict[str, Any]:
    axes = [
        {"name": "t", "type": "time"} | ({"unit": "second"} if film.interval else {}),
        {"name": "c", "type": "channel"},
        *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"),
    ]
    scale = {"type": "scale", "scale": [film.interval or 1, 1, 1, film.pixel_size, film.pixel_size]}
    datasets = [{"path": "0", "coordinateTransformations": [scale]}]
    return {"multiscales": [{"name": film.name or None, "axes": axes, "datasets": datasets}]}
