"""What the commands for scans and LED arrays share."""

import argparse
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_phasecut.base.parameters import parameters
from napari_phasecut.cli import batches, console, flags
from napari_phasecut.cli.inputs import (
    add_pixel_flags,
    chosen_valid,
    common_name,
    is_one_frame,
    named_array,
    named_path,
)
from napari_phasecut.cli.workers import add_worker_flags
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.settings import Settings
from napari_phasecut.io.arrays.patterns import Frames, read_patterns
from napari_phasecut.io.saved.runs import SavedRun, is_saved_run, load


def add_own_flags(group: Any, owner: type, names: Sequence[str]) -> None:
    for field in parameters(owner):
        if field.name in names:
            flags.add_flag(group, field, f"{owner.__name__}.{field.name}")


def add_shared_flags(parser: argparse.ArgumentParser, frames: Any) -> None:
    frames.add_argument("--dataset", metavar="NAME", help="The array that holds the frames.")
    add_pixel_flags(frames)
    group = parser.add_argument_group("settings", "--mask-shifts off holds the positions.")
    batches.add_continue_flag(group)
    add_own_flags(group, Settings, ("seed", "repeat"))
    add_own_flags(group, Instrument, ("gains", "backgrounds", "mask_shifts"))
    add_worker_flags(parser)
    parser.set_defaults(start=None, instrument=None, method=None)


class StackReader(ABC):
    """Files of one frame each are one stack. `own` are the flags that a saved run cannot take."""

    own: tuple[str, ...] = ()
    owners: tuple[str, ...] = ()

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.calibration = {"valid": chosen_valid(options), "dark": named_array(options.dark)}
        files = list({os.path.realpath(path): path for path in options.files}.values())
        if all(map(is_saved_run, files)):
            given = [name for owner in self.owners for name in flags.given(options, owner)]
            given += [x for x in (*self.own, "dataset", "valid", "dark") if getattr(options, x)]
            flags.refuse(given, "a saved run holds its prepared frames already.")
        is_joined = len(files) > 1 and is_one_frame(files[0], options.dataset)
        self._parts = files if is_joined else None
        self.sources = [common_name(files)] if is_joined else list(map(named_path, files))

    def read(self, path: Path) -> SavedRun:
        if self._parts is None and is_saved_run(path):
            return load(path)
        data = self.prepare(read_patterns(self._parts or path, self.options.dataset), path)
        for note in data.notes:
            console.say(f"{path}: {note}")
        return SavedRun(data)

    @abstractmethod
    def prepare(self, frames: Frames, path: Path) -> Data: ...
