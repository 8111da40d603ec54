"""An experiment's files in its folder: NAME.csv, .json, .md, .png and NAME-images/."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import locket

from napari_phasecut.base.errors import FileFormatError, InputError
from napari_phasecut.io.atomic import replacing
from napari_phasecut.io.text import decoded
from napari_phasecut.modalities.coded.sweeps.design import Cell

_FORMAT = 1
_REMEDY = "Choose another folder, or start again with --force."


@dataclass(frozen=True)
class Record:
    """What a folder's rows were run with, so that later rows can be held to the same."""

    settings: Mapping[str, Any]
    molecules: Mapping[str, str]  # the fingerprint of each name's file
    methods: Mapping[str, Any]  # each name's parameters, defaults included
    cells: tuple[Cell, ...]

    @classmethod
    def read(cls, path: Path, cell_type: type[Cell]) -> Self:
        try:
            stored = json.loads(decoded(path.read_bytes()))
            if stored["format"] != _FORMAT:
                raise FileFormatError(f"A newer napari-phasecut wrote {path}. Upgrade to go on.")
            return cls(
                dict(stored["settings"]),
                dict(stored["molecules"]),
                dict(stored["methods"]),
                tuple(cell_type(**cell) for cell in stored["cells"]),
            )
        except FileFormatError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise FileFormatError(f"{path} is not an experiment's record. {_REMEDY}") from error

    def write(self, path: Path) -> None:
        with replacing(path) as temporary:
            temporary.write_text(json.dumps({"format": _FORMAT} | asdict(self), indent=1) + "\n")

    def joined(self, later: "Record", folder: Path) -> "Record":
        """Both records as one, unless their rows could not be compared."""
        for name, value in later.settings.items():
            if (earlier := self.settings.get(name)) != value:
                raise InputError(
                    f"{folder} holds trials with {name} {earlier}, not {value}. {_REMEDY}"
                )
        for name, fingerprint in later.molecules.items():
            if self.molecules.get(name, fingerprint) != fingerprint:
                raise InputError(f"{folder} holds trials of another file called {name}. {_REMEDY}")
        for name, parameters in later.methods.items():
            if self.methods.get(name, parameters) != parameters:
                raise InputError(f"{folder} holds trials of {name} with other defaults. {_REMEDY}")
        return Record(
            later.settings,
            {**self.molecules, **later.molecules},
            {**self.methods, **later.methods},
            tuple(dict.fromkeys(self.cells + later.cells)),
        )


class Folder:
    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        self.table, self.record, self.summary, self.figure = (
            path / f"{name}.{suffix}" for suffix in ("csv", "json", "md", "png")
        )
        self.images = path / f"{name}-images"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock when its process ends, so a killed sweep leaves none."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder. Choose another --out.")
        self.path.mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(os.fspath(self.path.resolve() / ".phasecut.lock"), timeout=0)
        try:
            lock.acquire()
        except locket.LockError:
            raise InputError(
                f"Another sweep is writing to {self.path}. Wait for it, or choose another folder."
            ) from None
        try:
            yield
        finally:
            lock.release()

    def continued(self, record: Record) -> Record:
        """`record` joined to the folder's own. Files that no record accounts for are refused."""
        if self.record.exists():
            earlier = Record.read(self.record, type(record.cells[0]))
            return earlier.joined(record, self.path) if self.table.exists() else record
        for path in (self.table, self.summary, self.figure):
            if os.path.lexists(path):
                raise InputError(
                    f"{path} exists, but {self.record.name}, which would say how it was made, "
                    f"does not. {_REMEDY}"
                )
        return record

    def clear(self) -> None:
        for path in (self.table, self.summary, self.figure, *self.images.glob("k*-1.npy")):
            path.unlink(missing_ok=True)
        self.record.unlink(missing_ok=True)
