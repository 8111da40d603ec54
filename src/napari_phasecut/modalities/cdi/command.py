"""napari-phasecut retrieve"""

import argparse
from typing import Any

from napari_phasecut.cli import batches, flags
from napari_phasecut.cli.solving import add_instrument_flags
from napari_phasecut.cli.workers import add_worker_flags
from napari_phasecut.core.driver import NAMED_STARTS
from napari_phasecut.core.settings import Settings
from napari_phasecut.modalities.cdi.command_inputs import Reader, add_input_flags


def add_to(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "retrieve",
        run,
        "Reconstruct saved runs or measured patterns, and save each result as a CXI file.",
        usage="%(prog)s FILE [FILE ...] [options]",
        epilog="For example:\n"
        "  napari-phasecut retrieve caffeine.cxi --method PhaseCut --keep 2000\n"
        "  napari-phasecut retrieve shots/*.h5 --crop 256 --starts 8 --out results\n"
        "  napari-phasecut retrieve scan54/ --stack volume --crop auto --export mrc",
    )
    files = "A saved run, a file of measured patterns, or a folder of frames."
    batches.add_file_flags(parser, files, ("tiff", "mrc", "ome-tiff", "lab-tiff", "vtk"))
    parser.add_argument("--twin", action="store_true", help="Export a crystal's twin.")
    settings = parser.add_argument_group(
        "settings",
        "For a simulated file, --signal defaults to the kind that its object is, "
        "and for a measured 3D pattern or a bead stack to complex.",
    )
    flags.add_flags(settings, Settings)
    start = settings.add_mutually_exclusive_group()
    start.add_argument(
        "--start", choices=NAMED_STARTS, help="A random image, or phases of one. Default: random."
    )
    batches.add_continue_flag(start)
    add_input_flags(parser)
    add_instrument_flags(parser)
    add_worker_flags(parser)
    flags.add_method_flags(parser)


def run(options: argparse.Namespace) -> int:
    return batches.treat(options, Reader)


COMMANDS = {"retrieve": add_to}
