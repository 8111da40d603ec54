"""Where a command writes, and checks before any work that it can and replaces nothing unasked."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_phasecut.io.arrays.images import IMAGE_SUFFIXES
from napari_phasecut.io.arrays.patterns import PATTERN_SUFFIXES
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import InputError

_LONGEST_NAME_BYTES = 255


@dataclass(frozen=True, eq=False)
class Planned:
    """An input, and the files to be made of it. The first of them is its saved run."""

    source: Path
    outputs: tuple[Path, ...]
    truth: Array | None = None
    twin: bool = False  # whether a crystal is exported as that


def add_out_flag(parser: argparse.ArgumentParser, metavar: str, help: str) -> None:
    help += " Default: the current folder."
    parser.add_argument("--out", "-o", type=Path, default=Path(), metavar=metavar, help=help)


def names_a_run(out: Path) -> bool:
    """Whether --out is a file's name. Otherwise it is a folder's."""
    if out.suffix.lower() == ".cxi":
        return True
    if out.suffix.lower() in (*IMAGE_SUFFIXES, *PATTERN_SUFFIXES) and not out.is_dir():
        raise InputError(f"Runs are saved as CXI, not {out.suffix}. Give a .cxi file or a folder.")
    return False


def check_outputs(paths: Sequence[Path], *, force: bool, otherwise: str = "") -> None:
    """`otherwise` is a further remedy for a file that exists."""
    for path in paths:
        _check_place(path)
    taken = [path for path in paths if os.path.lexists(path)]
    if taken and not force:
        which = f"and {len(taken) - 1} more of the outputs exist" if taken[1:] else "exists"
        raise InputError(
            f"{taken[0]} {which} already. Choose another --out, {otherwise}or replace "
            f"{'them' if taken[1:] else 'it'} with --force."
        )


def _check_place(path: Path) -> None:
    if len(os.fsencode(path.name)) > _LONGEST_NAME_BYTES:
        raise InputError(f"The name {path.name} is too long. Give a shorter one with --out.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name with --out.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder. Choose another --out.")
    for place in (folder, path):
        if place.exists() and not os.access(place, os.W_OK):
            raise InputError(f"{place} is read-only. Choose another --out.")
