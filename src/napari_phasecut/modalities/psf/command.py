"""napari-phasecut pupil"""

import argparse
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import parameters
from napari_phasecut.cli import console, flags
from napari_phasecut.cli.inputs import common_name, is_one_frame
from napari_phasecut.cli.outputs.guard import add_existing_flags, add_out_flag, guard
from napari_phasecut.cli.outputs.planned import Planned
from napari_phasecut.cli.outputs.resuming import left_to_solve, without_own_outputs
from napari_phasecut.cli.solving import solve_here
from napari_phasecut.core.result import Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.method import DenseMethod
from napari_phasecut.io.arrays.patterns import Source
from napari_phasecut.io.names import distinct_stems
from napari_phasecut.io.saved.runs import SavedRun
from napari_phasecut.io.stacks.reader import StoredStack, members, read_stacks
from napari_phasecut.modalities.psf.exports import write_beads, write_coefficients, write_psf
from napari_phasecut.modalities.psf.field import measuring
from napari_phasecut.modalities.psf.pupil import Pupil
from napari_phasecut.modalities.psf.pupil_function import UNITS
from napari_phasecut.modalities.psf.settings import PsfGrid, recording_of
from napari_phasecut.optics import zernike
from napari_phasecut.optics.stack_settings import StackSettings, in_words
from napari_phasecut.parallel.executor import Failure, attempt
from napari_phasecut.parallel.retrievals import Retrieval
from napari_phasecut.validation.verdict import FAILS

_ENDINGS = ("-pupil.cxi", "-zernike.csv", "-psf.tif", "-beads.csv")
_AXES = ("channel", "time", "position")


def add_to(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "pupil",
        run,
        "Find a microscope's aberrations from z-stacks of beads.",
        usage="%(prog)s FILE [FILE ...] [options]",
        epilog="For example:\n"
        "  napari-phasecut pupil beads/*.ome.tif --out results\n"
        "  napari-phasecut pupil bead.tif --wavelength 520 --na 1.2 --index 1.33 "
        "--pixel-size 100 --step 200",
    )
    parser.add_argument(
        "files",
        nargs="+",
        action=flags.Files,
        metavar="FILE",
        help="A microscope's file, or a folder of planes. Each z-stack in it is fitted.",
    )
    add_out_flag(parser, "FOLDER", f"For each stack NAME{', NAME'.join(_ENDINGS)}.")
    add_existing_flags(parser)
    parser.add_argument(
        "--unit", choices=UNITS, default=UNITS[0], help="Of what is printed. Default: radians."
    )
    stack = parser.add_argument_group("the stack", "What is left out is read from the file.")
    for field in parameters(StackSettings):
        flags.add_flag(stack, field, f"StackSettings.{field.name}", help=field.help)
    stack.add_argument(
        "--point",
        type=float,
        nargs=2,
        metavar=("ROW", "COLUMN"),
        help="Fit only the bead here. Default: all good beads.",
    )
    stack.add_argument(
        "--exclude",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=("ROW", "COLUMN"),
        help="Leave out the bead here. May be given many times.",
    )
    stack.add_argument(
        "--wavelengths", type=float, nargs="+", metavar="X", help="One for each channel, in nm."
    )
    for axis in _AXES:
        stack.add_argument(
            flags.flag(axis),
            type=flags.whole_number(axis, 0),
            metavar="N",
            help=f"Fit only this {axis}, counted from 0. Default: all.",
        )
    stack.add_argument("--dataset", metavar="NAME", help="The array of an HDF5 file to read.")
    grid = parser.add_argument_group("the PSF")
    for field in parameters(PsfGrid):
        renamed = replace(field, name=f"psf_{field.name}")
        flags.add_flag(grid, renamed, f"PsfGrid.{field.name}")
    flags.add_method_flags(parser, lambda method: issubclass(method, DenseMethod))


def run(options: argparse.Namespace) -> int:
    flags.chosen_method(options)  # so that a bad flag is one error, not one for each file
    options.files = without_own_outputs(options, _ENDINGS)
    sources = _sources(options.files)
    tasks, failed = [], 0
    for (name, source), stem in zip(sources.items(), distinct_stems(list(sources)), strict=True):
        if isinstance(found := attempt(partial(_tasks, name, source, stem, options)), Failure):
            console.error(f"{name}: {found.reason}")
            failed += 1
        else:
            tasks += found
    guard([path for task in tasks for path in task.outputs], options, resumes=options.skip_existing)
    count = failed + len(tasks)
    if options.skip_existing:
        tasks, blocked = left_to_solve(tasks, "stack")
        failed += blocked
    for task in tasks:
        if isinstance(outcome := attempt(partial(_treat, task, options)), Failure):
            console.error(f"{task.name}: {outcome.reason}")
            failed += 1
    if failed and count > 1:
        console.error(f"{failed} of {count} stacks failed.")
    return console.FAILED if failed else 0


def _sources(files: list[Path]) -> dict[Path, Source]:
    """By name. Files that make up one stack, as planes or as an OME set, count once."""
    files = list({os.path.realpath(path): path for path in files}.values())
    found: dict[Path, Source] = {}
    taken: set[Path] = set()
    for path in files:
        if path not in taken:
            found[path.resolve() if path.name in ("", "..") else path] = path
            with suppress(InputError):  # It is reported when its turn comes.
                taken |= members(path)
    if len(found) == len(files) > 1 and all(map(is_one_frame, files[:2])):
        return {common_name(files): files}
    return found


def _tasks(name: Path, source: Source, stem: str, options: argparse.Namespace) -> list[Planned]:
    stacks, typed = read_stacks(source, options.dataset), flags.filled(StackSettings(), options)
    channels = 1 + max(stack.channel for stack in stacks)
    if options.wavelengths and len(options.wavelengths) != channels:
        raise InputError(f"The file has {channels} channels. Give one of --wavelengths for each.")
    if channels > 1 and typed.wavelength and options.channel is None:
        raise InputError(
            f"The file has {channels} channels, for which one wavelength will not do. "
            "Give --wavelengths with one for each, or choose a --channel."
        )
    for axis in _AXES:
        wanted, count = getattr(options, axis), 1 + max(getattr(one, axis) for one in stacks)
        if wanted is not None and wanted >= count:
            raise InputError(
                f"The file has {console.counted(count, axis)}. "
                f"Give {flags.flag(axis)} from 0 to {count - 1}."
            )
        stacks = [one for one in stacks if wanted in (None, getattr(one, axis))]
    tasks = []
    for stack in stacks:
        own = f"{stem}-{stack.label}" if stack.label else stem
        if options.wavelengths:
            typed = replace(typed, wavelength=options.wavelengths[stack.channel])
        run, *paths = (options.out / (own + ending) for ending in _ENDINGS)
        label = f"{name} {stack.label}".strip()
        read = partial(_read, label, stack, typed, options)
        tasks.append(Planned(label, read, run, dict(zip(paths, _writers(options), strict=True))))
    return tasks


def _writers(options: argparse.Namespace) -> list[Callable[[Path, Result], None]]:
    """In the order of `_ENDINGS`."""
    grid = flags.filled(PsfGrid(), options)
    return [
        lambda path, result: write_coefficients(path, Pupil(result)),
        lambda path, result: write_psf(path, Pupil(result), grid),
        lambda path, result: write_beads(path, Pupil(result)),
    ]


def _read(
    name: str, stack: StoredStack, typed: StackSettings, options: argparse.Namespace
) -> SavedRun:
    settings = typed.over(stack.settings)
    for note in stack.notes:
        console.warn(f"{name}: {note}")
    if missing := settings.missing():
        raise InputError(
            f"The file does not give the {in_words(missing)}. "
            f"Add {', '.join(map(flags.flag, missing))}."
        )
    finding = measuring(recording_of(stack.read(), settings), options.point, options.exclude)
    data = console.with_bar("Finding the beads", finding)
    console.say(f"{name}: {settings}.")
    if stack.settings.known():
        console.say(f"  The file says: {stack.settings}.")
    return SavedRun(data)


def _treat(task: Planned, options: argparse.Namespace) -> None:
    method = flags.chosen_method(options)
    retrieval = Retrieval(task.read().data, method, Settings(signal="complex"))
    solve_here(retrieval, partial(_keep, task, options))


def _keep(task: Planned, options: argparse.Namespace, result: Result) -> None:
    pupil, verdict = Pupil(result), result.verdict
    # The causes of a failure are among the warnings.
    judgement = [str(verdict), *verdict.causes] if verdict and verdict.level != FAILS else []
    for sentence in (pupil.summary(options.unit), *judgement, *result.notes):
        console.say(f"  {sentence}")
    sizes, spreads = np.multiply((pupil.zernike, pupil.spread), pupil.per_radian(options.unit))
    console.say(f"  ANSI  Noll  {options.unit:>8}" + "  spread" * bool(np.isfinite(spreads[0])))
    for j in zernike.notable(pupil.zernike):
        spread = f"{spreads[j]:8.3f}" if np.isfinite(spreads[j]) else ""
        console.say(
            f"  {j:4}  {zernike.noll_index(j):4}  {sizes[j]:z8.3f}{spread}  {zernike.name(j)}"
        )
    for warning in result.warnings:
        console.warn(f"{task.name}: {warning}")
    task.write(result)


COMMANDS = {"pupil": add_to}
