"""A job's OME-Zarr: the phases, the labels and, beside them, the records by which it resumes.

The root's attributes hold the settings and the calibration. Each image has an array of text with
a record for each time, which is written after its pixels: a frame is finished once it has one.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.io import ome_zarr
from napari_phasecut.io.ome_zarr import Film

KEY = "napari-phasecut"
PHASE, LABELS = "phase (rad)", "cells"
_RECORDS = "records/frames"
_SHOWN = (-0.2, 2.5)  # radians, which holds most cells


@dataclass(frozen=True)
class Record:
    checksum: int  # of the raw frames, and of the labels if they were given
    trust: str
    warnings: Sequence[str]
    cells: dict[str, list[Any]]  # by column; empty if the frame has no labels


def notes_in(path: Path) -> dict[str, Any] | None:
    """None unless a job of ours wrote this store."""
    try:
        return json.loads((path / "zarr.json").read_bytes())["attributes"][KEY]
    except (OSError, ValueError, KeyError, TypeError):
        return None


class Store:
    def __init__(self, path: Path, mode: str = "r+") -> None:
        if (notes := notes_in(path)) is None:
            raise InputError(f"{path} is not the output of a series. Choose another name.")
        self.path, self.notes, self._mode = path, notes, mode
        # A plate has thousands of positions, of which one is worked on at a time.
        self._arrays = lru_cache(maxsize=2)(self._open)

    @classmethod
    def create(cls, path: Path, films: Sequence[Film], notes: dict[str, Any]) -> "Store":
        """It appears whole or not at all. An earlier store of ours is replaced only then."""
        import zarr

        places = ome_zarr.paths_of(films)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
            fresh = Path(folder, "new")
            ome_zarr.create(fresh, films, PHASE, _SHOWN, LABELS, {KEY: notes | {"places": places}})
            for film, place in zip(films, places, strict=True):
                zarr.open_group(os.fspath(fresh / place), mode="r+").create_array(
                    _RECORDS, shape=film.shape[:1], chunks=(1,), dtype=str
                )
            if notes_in(path) is not None:
                path.rename(Path(folder, "old"))
            fresh.rename(path)
        return cls(path)

    @property
    def table_checksum(self) -> Any:
        """Of the table as it was last written, by which an edited one is known."""
        return self._arrays(0)[2].attrs.get("table")

    @table_checksum.setter
    def table_checksum(self, checksum: int | None) -> None:
        self._arrays(0)[2].attrs["table"] = checksum

    def remove(self) -> None:
        shutil.rmtree(self.path)

    def _open(self, position: int) -> tuple[Any, Any, Any]:
        import zarr

        place = self.notes["places"][position]
        records = zarr.open_array(os.fspath(self.path / place / _RECORDS), mode=self._mode)
        return *ome_zarr.arrays(self.path, place, LABELS, self._mode), records

    def write(
        self, position: int, time: int, radians: Array | None, labels: Array | None, record: Record
    ) -> None:
        """A frame with no phase is NaN, which cannot be taken for empty glass."""
        phases, marks, records = self._arrays(position)
        phases[time, 0, 0] = np.nan if radians is None else radians
        marks[time, 0, 0] = 0 if labels is None else labels
        records[time] = json.dumps(asdict(record))

    def radians(self, position: int, time: int) -> Array:
        return self._arrays(position)[0][time, 0, 0]

    def labels(self, position: int, time: int) -> Array:
        return self._arrays(position)[1][time, 0, 0]

    def record(self, position: int, time: int) -> Record | None:
        text = str(self._arrays(position)[2][time])
        return Record(**json.loads(text)) if text else None

    def records(self) -> Iterator[tuple[int, int, Record]]:
        """Those of the finished frames, one at a time."""
        for position in range(len(self.notes["places"])):
            for time in range(self._arrays(position)[2].shape[0]):
                if record := self.record(position, time):
                    yield position, time, record
