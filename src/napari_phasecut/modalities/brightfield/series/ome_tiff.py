"""A finished store as one OME-TIFF, for Fiji: a series for each position, with two channels."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.atomic import replacing
from napari_phasecut.io.ome_zarr import Film
from napari_phasecut.modalities.brightfield.series.store import KEY, LABELS, PHASE, Store

ENDINGS = (".ome.tif", ".ome.tiff")
_LARGEST_PLAIN = 2**32 - 2**26  # bytes, past which a TIFF must be a BigTIFF


def write(path: Path, store: Store, films: Sequence[Film], notes: dict[str, Any]) -> None:
    """A plane at a time. The first image's description holds `notes`."""
    import tifffile

    def planes(position: int, times: int) -> Iterator[Array]:
        for time in range(times):
            is_solved = store.record(position, time) is not None
            yield store.radians(position, time) + np.float32(0 if is_solved else "nan")
            yield store.labels(position, time).astype(np.float32)

    is_large = 8 * sum(int(np.prod(film.shape)) for film in films) > _LARGEST_PLAIN
    with (
        replacing(path) as partial,
        tifffile.TiffWriter(partial, bigtiff=is_large, ome=True) as file,
    ):
        for position, film in enumerate(films):
            times, *shape = film.shape
            facts: dict[str, Any] = {"axes": "TCYX", "Channel": {"Name": [PHASE, LABELS]}}
            facts |= {"PhysicalSizeX": film.pixel_size, "PhysicalSizeY": film.pixel_size}
            facts |= {"TimeIncrement": film.interval} if film.interval else {}
            facts |= {"Name": _xml_safe(film.name)} if film.name else {}
            facts |= {} if position else {"Description": json.dumps({KEY: notes})}
            file.write(
                planes(position, times),
                shape=(times, 2, *shape),
                dtype=np.float32,
                photometric="minisblack",
                metadata=facts,
            )


def _xml_safe(text: str) -> str:
    return "".join(one if one.isprintable() and one != '"' else " " for one in text)


def notes_in(path: Path) -> dict[str, Any] | None:
    """None unless a job of ours wrote this file."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            text = fromstring(file.ome_metadata or "").findtext("{*}Image/{*}Description")
        return json.loads(text or "")[KEY]
    except Exception:  # Parsers meet damage with all sorts.
        return None
