"""napari-phasecut pupil, and napari-phasecut trend"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import parameters
from napari_phasecut.cli import console, flags
from napari_phasecut.cli.inputs import common_name, distinct, is_one_frame, recordings
from napari_phasecut.cli.outputs.guard import add_existing_flags, add_out_flag, guard
from napari_phasecut.cli.outputs.planned import Planned
from napari_phasecut.cli.outputs.resuming import left_to_solve, without_own_outputs
from napari_phasecut.cli.solving import solve_here
from napari_phasecut.core.result import Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.core.stages import stages_of
from napari_phasecut.engines.dense.method import DenseMethod
from napari_phasecut.io.arrays.patterns import Source
from napari_phasecut.io.names import distinct_stems
from napari_phasecut.io.saved.runs import SavedRun
from napari_phasecut.io.stacks.reader import StoredStack, read_stacks
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.modalities.psf.output import files as output
from napari_phasecut.modalities.psf.output import tables
from napari_phasecut.modalities.psf.pupil import CheckedResult, Pupil
from napari_phasecut.modalities.psf.pupil_function import UNITS
from napari_phasecut.modalities.psf.quality import statements
from napari_phasecut.modalities.psf.quality.batch import Channel, FieldOfView
from napari_phasecut.modalities.psf.quality.check import BeadData
from napari_phasecut.modalities.psf.quality.origin import Origin, described
from napari_phasecut.modalities.psf.quality.presets import Preset, preset_named, save_preset
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.modalities.psf.quality.theory import CONFOCAL, WIDEFIELD
from napari_phasecut.modalities.psf.quality.trend import bead_trend, runs_in
from napari_phasecut.modalities.psf.settings import PsfGrid
from napari_phasecut.optics import zernike
from napari_phasecut.optics.stack_settings import StackSettings, in_words
from napari_phasecut.parallel.executor import Failure, attempt
from napari_phasecut.parallel.retrievals import Retrieval
from napari_phasecut.validation.verdict import FAILS

_AXES = ("channel", "time", "position")


def add_pupil(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "pupil",
        run,
        "Check an objective with z-stacks of beads: widths, aberrations and a report.",
        usage="%(prog)s FILE [FILE ...] [options]",
        epilog="For example:\n"
        "  napari-phasecut pupil beads/*.ome.tif --bead-diameter 175 --out results\n"
        "  napari-phasecut pupil beads.czi --kind confocal --excitations 488 561\n"
        "  napari-phasecut pupil bead.tif --wavelength 520 --na 1.2 --index 1.33 "
        "--pixel-size 100 --step 200",
    )
    parser.add_argument(
        "files",
        nargs="+",
        action=flags.Files,
        metavar="FILE",
        help="A microscope's file, or a folder of planes. Each z-stack in it is checked.",
    )
    add_out_flag(parser, "FOLDER", f"For each stack NAME{', NAME'.join(_endings(WIDEFIELD))}.")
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
        help="Use only the bead here. Default: all good beads.",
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
    for name in ("--wavelengths", "--excitations"):
        stack.add_argument(
            name, type=float, nargs="+", metavar="X", help="One for each channel, in nm."
        )
    for axis in _AXES:
        stack.add_argument(
            flags.flag(axis),
            type=flags.whole_number(axis, 0),
            metavar="N",
            help=f"Use only this {axis}, counted from 0. Default: all.",
        )
    stack.add_argument("--dataset", metavar="NAME", help="The array of an HDF5 file to read.")
    check = parser.add_argument_group("the check")
    flags.add_flags(check, CheckSettings)
    check.add_argument(
        "--date",
        metavar="DAY",
        help="When the stack was taken, as 2026-12-01. Default: the file's.",
    )
    check.add_argument(
        "--preset", metavar="NAME", help="Saved optics, for what neither a flag nor the file gives."
    )
    check.add_argument(
        "--save-preset", metavar="NAME", help="Keep the first stack's optics and limits so."
    )
    grid = parser.add_argument_group("the PSF")
    for field in parameters(PsfGrid):
        renamed = replace(field, name=f"psf_{field.name}")
        flags.add_flag(grid, renamed, f"PsfGrid.{field.name}")
    flags.add_method_flags(parser, lambda method: issubclass(method, DenseMethod))


def _endings(kind: str) -> list[str]:
    return [output.run_ending(kind), *output.writers(kind, PsfGrid())]


def run(options: argparse.Namespace) -> int:
    flags.chosen_method(options)  # so that a bad flag is one error, not one for each file
    flags.filled(CheckSettings(), options)
    Origin().on(options.date)
    preset = preset_named(options.preset) if options.preset else Preset()
    for kind in (WIDEFIELD, CONFOCAL):
        options.files = without_own_outputs(options, _endings(kind))
    sources = _sources(options.files)
    tasks, failed = [], 0
    for (name, source), stem in zip(sources.items(), distinct_stems(list(sources)), strict=True):
        if isinstance(
            found := attempt(partial(_tasks, name, source, stem, options, preset)), Failure
        ):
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
    files = distinct(files)
    found: dict[Path, Source] = {**recordings(files)}
    if len(found) == len(files) > 1 and all(map(is_one_frame, files[:2])):
        return {common_name(files): files}
    return found


def _tasks(
    name: Path, source: Source, stem: str, options: argparse.Namespace, preset: Preset
) -> list[Planned]:
    every = read_stacks(source, options.dataset)
    _check_channels(every, options, preset)
    first_file = source[0] if isinstance(source, list) else name
    grid, tasks = flags.filled(PsfGrid(), options), []
    views: dict[tuple[int, int], FieldOfView] = {}
    for stack in _chosen(every, options):
        channel = _channel(stack, Path(first_file), name.name, options, preset)
        empty = FieldOfView(point=options.point, exclude=options.exclude)
        view = views.setdefault((stack.position, stack.time), empty)
        view.channels[stack.channel] = channel
        own, kind = f"{stem}-{stack.label}" if stack.label else stem, channel.settings.kind
        if kind != WIDEFIELD:
            grid.require_own_voxels()
        exports = {
            options.out / (own + ending): partial(_export, write)
            for ending, write in output.writers(kind, grid).items()
        }
        label = f"{name} {stack.label}".strip()
        read = partial(_read, label, stack, view, preset)
        tasks.append(Planned(label, read, options.out / (own + output.run_ending(kind)), exports))
    return tasks


def _check_channels(stacks: list[StoredStack], options: argparse.Namespace, preset: Preset) -> None:
    count = 1 + max(stack.channel for stack in stacks)
    for name in ("wavelengths", "excitations"):
        if (given := getattr(options, name)) and len(given) != count:
            raise InputError(f"The file has {count} channels. Give one of --{name} for each.")
    is_typed = flags.filled(StackSettings(), options).wavelength is not None
    is_preset = preset.optics.wavelength and not all(one.settings.wavelength for one in stacks)
    if (
        count > 1
        and options.channel is None
        and not options.wavelengths
        and (is_typed or is_preset)
    ):
        raise InputError(
            f"The file has {count} channels, for which one wavelength will not do. "
            "Give --wavelengths with one for each, or choose a --channel."
        )


def _chosen(stacks: list[StoredStack], options: argparse.Namespace) -> list[StoredStack]:
    for axis in _AXES:
        wanted, count = getattr(options, axis), 1 + max(getattr(one, axis) for one in stacks)
        if wanted is not None and wanted >= count:
            raise InputError(
                f"The file has {console.counted(count, axis)}. "
                f"Give {flags.flag(axis)} from 0 to {count - 1}."
            )
        stacks = [one for one in stacks if wanted in (None, getattr(one, axis))]
    return stacks


def _channel(
    stack: StoredStack, file: Path, name: str, options: argparse.Namespace, preset: Preset
) -> Channel:
    """Flags come before the file, and the file before the preset."""
    origin, stated = described(file, stack.position, stack.channel)
    optics = flags.filled(StackSettings(), options).over(stack.settings.over(preset.optics))
    settings = flags.filled(preset.settings.beside(stated.settings()), options)
    if options.wavelengths:
        optics = replace(optics, wavelength=options.wavelengths[stack.channel])
    if options.excitations:
        settings = replace(settings, excitation=options.excitations[stack.channel])
    origin = replace(origin.on(options.date), name=f"{name} {stack.label}".strip())
    return Channel(stack.read, optics, settings, origin)


def _export(write: output.Writer, path: Path, result: Result) -> None:
    assert isinstance(result, CheckedResult)
    write(path, result.check)


def _read(name: str, stack: StoredStack, view: FieldOfView, preset: Preset) -> SavedRun:
    channel = view.channels[stack.channel]
    for note in (*stack.notes, *preset.disagreement(stack.settings)):
        console.warn(f"{name}: {note}")
    if missing := channel.optics.missing():
        raise InputError(
            f"The file does not give the {in_words(missing)}. "
            f"Add {', '.join(map(flags.flag, missing))}."
        )
    with one_blas_thread:
        data = console.with_bar("Measuring the beads", view.preparing(stack.channel))
    console.say(f"{name}: {channel.settings.kind}, {channel.optics}.")
    if stack.settings.known():
        console.say(f"  The file says: {stack.settings}.")
    return SavedRun(data)


def _treat(task: Planned, options: argparse.Namespace) -> None:
    data = task.read().data
    assert isinstance(data, BeadData)
    assert data.widths is not None
    for line in (*tables.in_words(data.widths), statements.on_measurement(data.widths)):
        console.say(f"  {line}")
    for warning in (*data.widths.doubts, *data.widths.notes):
        console.warn(f"{task.name}: {warning}")
    if options.save_preset is not None:
        save_preset(options.save_preset, Preset.of(data.widths))
        console.say(f"  Saved the preset {options.save_preset!r}.")
        options.save_preset = None
    settings = Settings(signal=stages_of(data).default_signal)
    solve_here(
        Retrieval(data, flags.chosen_method(options), settings), partial(_keep, task, options)
    )


def _keep(task: Planned, options: argparse.Namespace, result: Result) -> None:
    assert isinstance(result, CheckedResult)
    console.say(f"  {result.check.objective}")
    if pupil := result.check.pupil:
        _tell_of(pupil, options.unit)
        for warning in result.warnings:
            console.warn(f"{task.name}: {warning}")
    task.write(result)


def _tell_of(pupil: Pupil, unit: str) -> None:
    verdict = pupil.result.verdict
    # The causes of a failure are among the warnings.
    judgement = [str(verdict), *verdict.causes] if verdict and verdict.level != FAILS else []
    for sentence in (pupil.summary(unit), *judgement, *pupil.result.notes):
        console.say(f"  {sentence}")
    sizes, spreads = np.multiply((pupil.zernike, pupil.spread), pupil.per_radian(unit))
    console.say(f"  ANSI  Noll  {unit:>8}" + "  spread" * bool(np.isfinite(spreads[0])))
    for j in zernike.notable(pupil.zernike):
        spread = f"{spreads[j]:8.3f}" if np.isfinite(spreads[j]) else ""
        console.say(
            f"  {j:4}  {zernike.noll_index(j):4}  {sizes[j]:z8.3f}{spread}  {zernike.name(j)}"
        )


def add_trend(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "trend",
        run_trend,
        "Plot earlier checks of an objective by date, and tell what changed.",
        epilog="For example:\n  napari-phasecut trend results --out results",
    )
    parser.add_argument(
        "files",
        nargs="+",
        action=flags.Files,
        metavar="FILE",
        help="A saved run of beads, or a folder that holds such runs at any depth.",
    )
    add_out_flag(parser, "FOLDER", "For trend.pdf and trend.csv.")
    parser.add_argument("--force", action="store_true", help="Replace outputs that exist.")


def run_trend(options: argparse.Namespace) -> int:
    plot, table = options.out / "trend.pdf", options.out / "trend.csv"
    # Of a folder only the runs are read, so last month's trend in it may be replaced.
    runs = options.files
    options.files = [x for path in runs for x in (runs_in(path) if path.is_dir() else [path])]
    guard([plot, table], options)
    trend = bead_trend(runs)
    for line in str(trend).splitlines():
        console.say(line)
    options.out.mkdir(parents=True, exist_ok=True)
    trend.plot(plot)
    trend.save_table(table)
    console.say(f"Wrote {plot}, {table}")
    return 0


COMMANDS = {"pupil": add_pupil, "trend": add_trend}
