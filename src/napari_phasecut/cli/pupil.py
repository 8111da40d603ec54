"""napari-phasecut pupil"""

import argparse
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_phasecut.cli import console, flags
from napari_phasecut.cli.outputs import Planned, add_out_flag, check_outputs
from napari_phasecut.cli.solving import solve_here
from napari_phasecut.experiments.names import distinct_stems
from napari_phasecut.io.arrays.frames import StoredImage
from napari_phasecut.io.arrays.images import read_image
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.bead_stacks import settings_in, write_coefficients, write_psf
from napari_phasecut.io.runs import save
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.microscope import zernike
from napari_phasecut.model.microscope.pupil import UNITS
from napari_phasecut.model.microscope.settings import PsfGrid, StackSettings, in_words
from napari_phasecut.model.parameters import parameters
from napari_phasecut.parallel.executor import Failure, attempt
from napari_phasecut.parallel.retrievals import Retrieval
from napari_phasecut.solvers.pupil import Pupil
from napari_phasecut.solvers.result import FAILS, Result
from napari_phasecut.solvers.settings import Settings

_ENDINGS = ("-pupil.cxi", "-zernike.csv", "-psf.tif")


def add_to(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "pupil",
        run,
        "Find a microscope's aberrations from z-stacks of a bead.",
        usage="%(prog)s FILE [FILE ...] [options]",
        epilog="For example:\n"
        "  napari-phasecut pupil beads/*.ome.tif --out results\n"
        "  napari-phasecut pupil bead.tif --wavelength 520 --na 1.2 --index 1.33 "
        "--pixel-size 100 --step 200",
    )
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="A stack, or a folder of its planes."
    )
    add_out_flag(parser, "FOLDER", f"For each FILE{', FILE'.join(_ENDINGS)}.")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--force", action="store_true", help="Replace earlier outputs.")
    existing.add_argument("--skip-existing", action="store_true", help="Pass over finished files.")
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
        help="Take the bead here. Default: the brightest.",
    )
    stack.add_argument(
        "--channel",
        type=flags.whole_number("channel", 0),
        metavar="N",
        help="Of a stack that has several, from 0.",
    )
    grid = parser.add_argument_group("the PSF")
    for field in parameters(PsfGrid):
        renamed = replace(field, name=f"psf_{field.name}")
        flags.add_flag(grid, renamed, f"PsfGrid.{field.name}")
    flags.add_method_flags(parser)


def run(options: argparse.Namespace) -> int:
    flags.chosen_method(options)  # so that a bad flag is one error, not one for each file
    files, failed = _planned(options), 0
    for file in files:
        if isinstance(outcome := attempt(partial(_treat, file, options)), Failure):
            console.error(f"{file.source}: {outcome.reason}")
            failed += 1
    if failed and len(files) > 1:
        console.error(f"{failed} of {len(files)} stacks failed.")
    return console.FAILED if failed else 0


def _planned(options: argparse.Namespace) -> list[Planned]:
    sources = {os.path.realpath(path): path for path in options.files}
    paths = list(sources.values())
    stems = distinct_stems(paths)
    files = [
        Planned(path, tuple(options.out / (stem + ending) for ending in _ENDINGS))
        for path, stem in zip(paths, stems, strict=True)
    ]
    if options.skip_existing:
        files = [file for file in files if not all(path.exists() for path in file.outputs)]
        if skipped := len(paths) - len(files):
            console.say(f"Skipped {console.counted(skipped, 'finished stack')}.")
    outputs = [path for file in files for path in file.outputs]
    if clash := next((path for path in outputs if os.path.realpath(path) in sources), None):
        raise InputError(f"{clash} would be written over a stack. Choose another --out.")
    check_outputs(outputs, force=options.force)
    return files


def _treat(file: Planned, options: argparse.Namespace) -> None:
    source = file.source
    picture = StoredImage(read_patterns(source).values) if source.is_dir() else read_image(source)
    read, typed = settings_in(picture), flags.filled(StackSettings(), options)
    settings = typed.over(read)
    if missing := settings.missing():
        raise InputError(
            f"The file does not give the {in_words(missing)}. "
            f"Add {', '.join(map(flags.flag, missing))}."
        )
    data = settings.measure(_channel(picture.values, options.channel), options.point)
    console.say(f"{source}: {settings}.")
    if read.known():
        console.say(f"  The file says: {read}.")
    retrieval = Retrieval(data, flags.chosen_method(options), Settings(signal="complex"))
    solve_here(retrieval, partial(_keep, file, options))


def _channel(values: Array, channel: int | None) -> Array:
    """Of the two axes before the planes' own, the shorter holds the channels."""
    if values.ndim != 4:
        flags.refuse(["channel"] * bool(channel), "the stack has no axis of channels.")
        return values
    count = min(values.shape[:2])
    if channel is None or channel >= count:
        raise InputError(f"The stack has {count} channels. Give --channel, from 0 to {count - 1}.")
    return values.take(channel, axis=values.shape.index(count))


def _keep(file: Planned, options: argparse.Namespace, result: Result) -> None:
    pupil, verdict = Pupil(result), result.verdict
    # The causes of a failure are among the warnings.
    judgement = [str(verdict), *verdict.causes] if verdict and verdict.level != FAILS else []
    for sentence in (pupil.summary(options.unit), *judgement, *result.notes):
        console.say(f"  {sentence}")
    console.say(f"  ANSI  Noll  {options.unit:>8}")
    for j in zernike.notable(pupil.zernike):
        size = pupil.zernike[j] * pupil.per_radian(options.unit)
        console.say(f"  {j:4}  {zernike.noll_index(j):4}  {size:z8.3f}  {zernike.name(j)}")
    for warning in result.warnings:
        console.warn(f"{file.source}: {warning}")
    saved, table, volume = file.outputs
    options.out.mkdir(parents=True, exist_ok=True)
    save(saved, result.data, result)
    write_coefficients(table, pupil)
    write_psf(volume, pupil, flags.filled(PsfGrid(), options))
    console.say(f"  Wrote {', '.join(map(str, file.outputs))}")
