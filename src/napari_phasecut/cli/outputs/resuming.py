"""--skip-existing: what an interrupted batch has left to do."""

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_phasecut.base.errors import FileFormatError, InputError
from napari_phasecut.cli import console
from napari_phasecut.cli.outputs.guard import check_place
from napari_phasecut.cli.outputs.planned import REMEDY, Planned, are_alike
from napari_phasecut.core.data import Data
from napari_phasecut.core.driver import STOPPED
from napari_phasecut.core.result import Result
from napari_phasecut.io.names import distinct_stems, shared_stem
from napari_phasecut.io.saved.runs import is_saved_run, load
from napari_phasecut.io.saved.storage import storage_of
from napari_phasecut.parallel.executor import Failure, attempt

# What follows a file's name in the outputs of one of its positions, times or channels.
_LABEL = re.compile(r"(-[ptc]\d+)+$")


def without_own_outputs(options: argparse.Namespace, endings: Sequence[str]) -> list[Path]:
    """The second time, a wildcard also matches what the first wrote. A run's ending comes first."""
    files: list[Path] = options.files
    if not options.skip_existing:
        return files
    stems, out = {*distinct_stems(files), shared_stem(files)}, os.path.realpath(options.out)

    def is_output(path: Path) -> bool:
        bases = [path.name.removesuffix(one) for one in endings if path.name.endswith(one)]
        return os.path.realpath(path.parent) == out and any(
            {base, _LABEL.sub("", base)} & stems and is_saved_run(Path(out, base + endings[0]))
            for base in bases
        )

    inputs = [path for path in files if not is_output(path)]
    if count := len(files) - len(inputs):
        console.say(f"Left out {console.counted(count, 'file')} that this batch writes.")
    return inputs


def left_to_solve(planned: Sequence[Planned], noun: str) -> tuple[list[Planned], int]:
    """Those whose run is missing or was stopped, and how many others have a file in the way.

    The missing exports of finished runs are written here.
    """
    due: list[Planned] = []
    finished: list[str] = []

    def take_up(one: Planned) -> None:
        one = replace(one, spared=frozenset(filter(os.path.lexists, one.exports)))
        if not os.path.lexists(one.run):
            due.append(one)
        elif _is_finished(result := _earlier_result(one)):
            finished.append(one.name)
            _write_missing(one, result)
        else:
            due.append(_in_place_of(result, one))

    failed = 0
    for one in planned:
        if isinstance(outcome := attempt(partial(take_up, one)), Failure):
            console.error(f"{one.name}: {outcome.reason}")
            failed += 1
    if finished:
        console.say(f"Skipped {console.counted(len(finished), f'finished {noun}')}.")
    return due, failed


def _write_missing(planned: Planned, result: Result) -> None:
    for path, write in planned.exports.items():
        if path not in planned.spared:
            write(path, result)
            console.say(f"{planned.name}: Wrote {path}")
    planned.check_spared(result)


def _in_place_of(result: Result, planned: Planned) -> Planned:
    """A stopped run may be replaced, and so may the exports that were made of it."""
    planned.check_spared(result)
    for path in planned.outputs:
        check_place(path)
    if os.path.realpath(planned.name) == os.path.realpath(planned.run):  # with --continue
        return replace(planned, spared=frozenset())
    # Going on from it would give another image, and a worse one if its search was cut short.
    console.say(f"{planned.name}: {planned.run} is unfinished, and is solved again.")
    return replace(planned, spared=frozenset(), earlier_iterations=result.iterations)


def _earlier_result(planned: Planned) -> Result:
    try:
        result = load(planned.run).result
    except FileFormatError as error:
        raise InputError(f"{planned.run} cannot be used. {error} {REMEDY}") from error
    if result is None:
        raise InputError(f"{planned.run} holds no result. {REMEDY}")
    with console.muted():
        source = attempt(planned.read)
    if isinstance(source, Failure):
        console.warn(f"{planned.name} could not be compared with {planned.run}. {source.reason}")
    elif not _have_same_patterns(source.data, result.data):
        raise InputError(f"{planned.run} is the result of other patterns. {REMEDY}")
    return result


def _have_same_patterns(*pair: Data) -> bool:
    return are_alike(*(storage_of(data).parts(data)[1]["patterns"] for data in pair))


def _is_finished(result: Result) -> bool:
    """A run can also end without its certificate, or without the tiles of a worker that died."""
    lacks_certificate = result.settings.certify and result.certificate is None
    return result.is_whole and not (result.stopped_because == STOPPED or lacks_certificate)
