"""napari-phasecut leds"""

import argparse
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import parameters
from napari_phasecut.cli import batches, console, flags
from napari_phasecut.cli.outputs.planned import REMEDY, is_written_by
from napari_phasecut.cli.outputs.resuming import left_to_solve
from napari_phasecut.cli.patches import StackReader, add_shared_flags
from napari_phasecut.cli.workers import open_executor
from napari_phasecut.core.data import Data
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.io.saved.runs import load
from napari_phasecut.modalities.fpm.array import LedArray
from napari_phasecut.modalities.fpm.colour import colour_picture, write_colour
from napari_phasecut.modalities.fpm.data import prepare_leds
from napari_phasecut.modalities.fpm.preparation import LedSettings, Optics
from napari_phasecut.parallel.executor import Executor, Failure, Tasks, attempt


def add_to(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "leds",
        run,
        "Reconstruct amplitude and phase from the images of an LED-array microscope.",
        usage="%(prog)s FILE [FILE ...] [options]",
        epilog="For example:\n"
        "  napari-phasecut leds images/ --wavelength 520 --na 0.1 --pixel-size 1625 "
        "--pitch 4 --height 90 --order spiral --export ome-tiff\n"
        "  napari-phasecut leds images-result.cxi --continue --out finished.cxi",
    )
    files = "A stack or a folder with an image for each LED, or a saved run."
    batches.add_file_flags(parser, files, ("ome-tiff", "tiff", "probe", "csv"))
    parser.add_argument(
        "--colour", type=Path, metavar="TIFF", help="A TIFF to make of three FILEs' colours."
    )
    group = parser.add_argument_group("the microscope", "What is left out is read from the file.")
    group.add_argument("--directions", metavar="FILE", help="A table of sines, for each image.")
    group.add_argument(
        "--wavelengths", type=float, nargs="+", metavar="X", help="One for each FILE, in nm."
    )
    for owner in (Optics, LedArray):
        for field in parameters(owner):
            flags.add_flag(group, field, f"{owner.__name__}.{field.name}", help=field.help)
    images = parser.add_argument_group("the images", "Write FILE:DATASET for one array of many.")
    images.add_argument("--exposures", metavar="FILE", help="A table of each image's time.")
    images.add_argument(
        "--region",
        type=int,
        nargs=4,
        metavar=("ROW", "COLUMN", "HEIGHT", "WIDTH"),
        help="Solve only this part of the field.",
    )
    flags.add_flags(images, LedSettings)
    add_shared_flags(parser, images)


def run(options: argparse.Namespace) -> int:
    """The files are taken in turn, and their tiles go to the workers."""
    colour = options.colour
    if colour and options.skip_existing and len(options.files) > 3:  # by a wildcard
        options.files = [path for path in options.files if path.absolute() != colour.absolute()]
    planned = batches.plan(options, _Reader, [colour] if colour else [])
    if colour and (len(planned) != 3 or colour.suffix.lower() not in (".tif", ".tiff")):
        raise InputError("--colour needs three FILEs to solve, and a name that ends in .tif.")
    files, failed = left_to_solve(planned, "file") if options.skip_existing else (planned, 0)
    with open_executor(options) as executor:
        spread = partial(_spread, executor)
        for file in files:
            outcome = attempt(partial(batches.treat_here, file, options, spread))
            if isinstance(outcome, Failure):
                console.error(f"{file.name}: {outcome.reason}")
                failed += 1
    if colour and not failed:
        _keep_colour(colour, [file.run for file in planned], options.skip_existing)
    return console.FAILED if failed else 0


def _keep_colour(path: Path, runs: list[Path], spares: bool) -> None:
    results: list[Any] = [load(run).result for run in runs]
    write = partial(write_colour, picture=colour_picture(results))
    if not (spares and os.path.lexists(path)):
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path)
        console.say(f"Wrote {path}")
    elif not is_written_by(write, path):
        raise InputError(f"{path} is damaged, or is not the picture of these results. {REMEDY}")


def _spread(executor: Executor, tasks: Tasks[int, Any]) -> Iterator[tuple[int, Any]]:
    """A tile that fails stays unfinished, and takes none of the others with it."""
    try:
        for number, outcome in executor.run(tasks):
            if isinstance(outcome, Failure):
                console.warn(f"Tile {number} failed. {outcome.reason}")
            else:
                yield number, outcome
    except InputError as error:
        console.warn(str(error))


class _Reader(StackReader):
    own = ("directions", "wavelengths", "exposures", "region")
    owners = ("Optics", "LedArray", "LedSettings")

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__(options)
        if options.wavelengths and len(options.wavelengths) != len(self.sources):
            raise InputError(f"Give one of --wavelengths for each of {len(self.sources)} stacks.")
        self._directions, described = options.directions, flags.given(options, "LedArray")
        if self._directions:
            flags.refuse(described, "--directions says where the LEDs are.")
        elif described:
            if not {"pitch", "height"} <= described.keys():
                raise InputError("An array needs both --pitch and --height.")
            self._directions = LedArray(**described)

    def prepare(self, frames: Frames, path: Path) -> Data:
        options, typed = self.options, flags.given(self.options, "Optics")
        if options.wavelengths:
            typed["wavelength"] = options.wavelengths[self.sources.index(path)]
        settings = flags.given(options, "LedSettings") | self.calibration
        settings |= {"exposures": options.exposures, "region": options.region}
        microscope = Optics(**typed).microscope(frames, flags.flag)
        return prepare_leds(frames, microscope, self._directions, **settings)


COMMANDS = {"leds": add_to}
