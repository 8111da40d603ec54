"""Files and flags that several commands read."""

import argparse
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.detector.calibration import valid_from_flags
from napari_phasecut.io.arrays.patterns import open_patterns, read_patterns
from napari_phasecut.io.names import shared_stem
from napari_phasecut.io.saved.runs import is_saved_run
from napari_phasecut.io.stacks.reader import members
from napari_phasecut.io.tables.columns import split_name


def add_pixel_flags(group: Any) -> None:
    group.add_argument("--valid", metavar="FILE", help="Flags for good and bad detector pixels.")
    group.add_argument(
        "--one-means", choices=("good", "bad"), help="What 1 means in --valid, which needs this."
    )
    group.add_argument("--dark", metavar="FILE", help="A dark frame to subtract.")


def chosen_valid(options: argparse.Namespace) -> Array | None:
    if (options.valid is None) != (options.one_means is None):
        raise InputError(
            "--valid and --one-means go together, since files differ in whether 1 marks a "
            "good pixel or a bad one. Give --valid FILE with --one-means good or bad."
        )
    marks = named_array(options.valid)
    return None if marks is None else valid_from_flags(marks, options.one_means)


def is_one_frame(path: Path, dataset: str | None = None) -> bool:
    if path.is_dir() or is_saved_run(path):
        return False
    try:
        with open_patterns(path, dataset) as entry:
            return len(entry.dataset.shape) == 2
    except InputError:
        return False  # It is reported when its turn comes.


def named_path(path: Path) -> Path:
    """A folder given as . or .. has no name to call its result by."""
    return path.resolve() if path.name in ("", "..") else path


def distinct(files: list[Path]) -> list[Path]:
    """Each file once, under however many names it was given."""
    return list({os.path.realpath(path): path for path in files}.values())


def recordings(files: list[Path]) -> dict[Path, Path]:
    """By name. Files that their metadata join, as in an OME set, count once."""
    found: dict[Path, Path] = {}
    taken: set[Path] = set()
    for path in files:
        if path not in taken:
            found[named_path(path)] = path
            with suppress(InputError):  # It is reported when its turn comes.
                taken |= members(path)
    return found


def common_name(files: list[Path]) -> Path:
    return files[0].with_name((shared_stem(files) or "frames") + files[0].suffix)


def named_array(text: str | None) -> Array | None:
    return None if text is None else read_patterns(*split_name(text)).values
