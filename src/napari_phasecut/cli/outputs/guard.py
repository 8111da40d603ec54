"""Where a command writes. Before any work, `guard` sees that it can, and that nothing is lost."""

import argparse
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path

from napari_phasecut.base.errors import InputError
from napari_phasecut.io.arrays.images import IMAGE_SUFFIXES
from napari_phasecut.io.arrays.patterns import PATTERN_SUFFIXES, expanded
from napari_phasecut.io.input_files import files_behind
from napari_phasecut.io.tables.columns import split_name

_LONGEST_NAME_BYTES = 255
#: A flag's value is an input if its help calls it one of these.
_INPUT_METAVARS = ("FILE", "OBJECT", "MOLECULE")


def add_out_flag(parser: argparse.ArgumentParser, metavar: str, help: str) -> None:
    help += " Default: the current folder."
    parser.add_argument("--out", "-o", type=Path, default=Path(), metavar=metavar, help=help)


def add_existing_flags(parser: argparse.ArgumentParser) -> None:
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--force", action="store_true", help="Replace outputs that exist.")
    existing.add_argument(
        "--skip-existing",
        action="store_true",
        help="Finish an interrupted batch: solve what is missing or was stopped, and write the "
        "missing files of the rest.",
    )


def names_a_run(out: Path) -> bool:
    """Whether --out is a file's name. Otherwise it is a folder's."""
    if out.suffix.lower() == ".cxi":
        return True
    if out.suffix.lower() in (*IMAGE_SUFFIXES, *PATTERN_SUFFIXES) and not out.is_dir():
        raise InputError(f"Runs are saved as CXI, not {out.suffix}. Give a .cxi file or a folder.")
    return False


def guard(
    outputs: Sequence[Path],
    options: argparse.Namespace,
    *,
    resumes: bool = False,
    continued: Mapping[Path, Path] | None = None,
) -> None:
    """Refuse outputs that are inputs, that collide, that cannot be written or that exist.

    Only the last gives way to --force. A command that `resumes` judges what exists by itself.
    `continued` has the saved run that an output goes on from. That one it may replace, since it
    holds the same data again.
    """
    for path in outputs:
        if not (resumes and os.path.lexists(path)):
            check_place(path)
    _check_inputs(outputs, _inputs(options), continued or {})
    _check_collisions(outputs)
    taken = [path for path in outputs if os.path.lexists(path)]
    if taken and not (resumes or getattr(options, "force", False)):
        which = f"and {len(taken) - 1} more of the outputs exist" if taken[1:] else "exists"
        finish = "finish the batch with --skip-existing, " * hasattr(options, "skip_existing")
        raise InputError(
            f"{taken[0]} {which} already. Choose another --out, {finish}or replace "
            f"{'them' if taken[1:] else 'it'} with --force."
        )


def check_place(path: Path) -> None:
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


def _inputs(options: argparse.Namespace) -> list[Path]:
    """Taken from the parser, so that a new flag's file is protected with no code of its own."""
    paths: list[Path] = []
    for action in options.parser._actions:
        given = getattr(options, action.dest, None) if action.metavar in _INPUT_METAVARS else None
        for name in given if isinstance(given, list) else filter(None, [given]):
            named = expanded(split_name(name)[0])
            # A molecule's path may be pasted, with its quotes.
            pasted = os.path.expanduser(os.fspath(name).strip().strip("\"'"))  # noqa: PTH111
            paths += dict.fromkeys([*named, Path(pasted)])
    return paths


def _identity(path: Path) -> Hashable:
    """The same for every name of one file, be it a symbolic link or a hard one."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    # Some file systems number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _check_inputs(
    outputs: Sequence[Path], inputs: list[Path], continued: Mapping[Path, Path]
) -> None:
    written = {_identity(path): path for path in outputs}
    for path, source in continued.items():
        if _identity(path) == _identity(source):
            written.pop(_identity(path), None)
    read: Iterable[Path] = inputs
    # Finding the files behind an input takes time, and only an output that exists can be one.
    if any(map(os.path.exists, written.values())):
        read = (file for path in inputs for file in files_behind(path))
    for file in read:
        if (clash := written.get(_identity(file))) is not None:
            alias = "" if clash == file else f", since it is {file}"
            raise InputError(f"{clash} is both an input and an output{alias}. Write it elsewhere.")


def _check_collisions(outputs: Sequence[Path]) -> None:
    """Letter case does not count as a difference, since many disks ignore it."""
    first: dict[Hashable, int] = {}
    for number, path in enumerate(outputs):
        for key in (_identity(path), os.path.realpath(path).casefold()):
            if first.setdefault(key, number) != number:
                raise InputError(
                    f"Two outputs would be one file: {outputs[first[key]]} and {path}. "
                    "Give one of them another name or folder."
                )
