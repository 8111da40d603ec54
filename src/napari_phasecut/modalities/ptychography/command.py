"""napari-phasecut scan"""

import argparse
from pathlib import Path
from typing import Any

from napari_phasecut.cli import batches, flags
from napari_phasecut.cli.inputs import named_array
from napari_phasecut.cli.patches import StackReader, add_own_flags, add_shared_flags
from napari_phasecut.core.data import Data
from napari_phasecut.detector.settings import Preparation
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.modalities.ptychography.data import prepare_scan
from napari_phasecut.modalities.ptychography.settings import OF_FRAMES, ScanSettings
from napari_phasecut.modalities.ptychography.solver import ScanStages


def add_to(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "scan",
        run,
        "Reconstruct the object and the probe of ptychographic scans.",
        usage="%(prog)s FILE [FILE ...] [options]",
        epilog="For example:\n"
        "  napari-phasecut scan scans/*.cxi --out results --export tiff\n"
        "  napari-phasecut scan frames/ --positions motors.csv --unit um --energy 9 "
        "--distance 2 --detector-pixel 75e-6 --crop 256",
    )
    files = "A scan's file, a folder of frames, or a saved run."
    batches.add_file_flags(parser, files, ("tiff", "ome-tiff", "mrc", "probe", "csv"))
    group = parser.add_argument_group("the scan", "What is left out is read from the file.")
    group.add_argument("--positions", metavar="FILE", help="A table with a row for each frame.")
    group.add_argument("--probe", metavar="FILE", help="An array or a saved run to start from.")
    flags.add_flags(group, ScanSettings)
    frames = parser.add_argument_group("the frames", "Write FILE:DATASET for one array of many.")
    frames.add_argument("--flat", metavar="FILE", help="A flat field to divide by.")
    frames.add_argument(
        "--centre", type=float, nargs=2, metavar=("ROW", "COLUMN"), help="Of the beam."
    )
    add_own_flags(frames, Preparation, OF_FRAMES)
    add_shared_flags(parser, frames)
    flags.add_method_flags(parser, ScanStages.accepts)


def run(options: argparse.Namespace) -> int:
    return batches.treat(options, _Reader)


class _Reader(StackReader):
    own = ("positions", "probe", "flat", "centre")
    owners = ("ScanSettings", "Preparation")

    def prepare(self, frames: Frames, path: Path) -> Data:
        options = self.options
        settings = flags.given(options, "ScanSettings") | flags.given(options, "Preparation")
        settings |= {"probe": options.probe, "flat": named_array(options.flat), **self.calibration}
        return prepare_scan(frames, options.positions, centre=options.centre, **settings)


COMMANDS = {"scan": add_to}
