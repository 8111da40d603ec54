"""The files that `retrieve` reads: saved runs, or measured patterns with what belongs to them."""

import argparse
import os
from pathlib import Path

from napari_phasecut.base.errors import InputError
from napari_phasecut.cli import console, flags
from napari_phasecut.cli.inputs import (
    add_pixel_flags,
    chosen_valid,
    common_name,
    is_one_frame,
    named_array,
    named_path,
)
from napari_phasecut.detector.recording import AmbiguousStackError
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.saved.runs import SavedRun, is_saved_run, load
from napari_phasecut.io.tables.columns import chosen_monitor
from napari_phasecut.modalities.cdi.data import bragg_of
from napari_phasecut.modalities.cdi.preparation import Preparation, Preparer, Proposal

_OWN_FLAGS = (
    *("dataset", "frame", "masks", "valid", "one_means"),
    *("dark", "flat", "monitor", "centre", "centre_frame"),
)

# So many files of one frame each may well be a rocking curve.
_MANY_FRAMES = 16

_SLOW_PIXELS = 256**2


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "measured patterns",
        "Not for saved runs. With --stack, files of one frame each are joined. "
        "Where a FILE here holds several arrays, write FILE:DATASET.",
    )
    group.add_argument("--dataset", metavar="NAME", help="The array that holds the patterns.")
    group.add_argument(
        "--frame",
        type=flags.whole_number("frame", 0),
        metavar="N",
        help="Use only this frame of a stack, counted from 0.",
    )
    group.add_argument(
        "--masks",
        metavar="FILE",
        help="A mask for each pattern, or one pattern's support. Default: a support from the "
        "autocorrelation.",
    )
    add_pixel_flags(group)
    group.add_argument("--flat", metavar="FILE", help="A flat field to divide by.")
    group.add_argument(
        "--monitor",
        metavar="FILE",
        help="A reading for each frame to divide by: an array, a table or FILE:COLUMN, or none. "
        "Default: the file's.",
    )
    group.add_argument(
        "--centre",
        type=float,
        nargs=2,
        metavar=("ROW", "COLUMN"),
        help="Where zero frequency is. Default: found from the pattern.",
    )
    group.add_argument(
        "--centre-frame",
        type=float,
        metavar="N",
        help="With --centre, the frame of a volume that holds it. Default: found.",
    )
    flags.add_flags(group, Preparation)


class Reader:
    """Reads what the inputs share once, when it is made, and then one input at a time."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._preparation = flags.filled(Preparation(), options)
        if options.centre is None and options.centre_frame is not None:
            flags.refuse(["centre_frame"], "it needs --centre ROW COLUMN as well.")
        self._valid = chosen_valid(options)
        named = (options.masks, options.dark, options.flat)
        self._masks, self._dark, self._flat = map(named_array, named)
        self._monitor = chosen_monitor(options.monitor)
        if all(map(is_saved_run, options.files)):
            own = [name for name in _OWN_FLAGS if getattr(options, name) is not None]
            flags.refuse(
                [*own, *flags.given(options, "Preparation")],
                "a saved run holds its masks and prepared patterns already.",
            )
        files = list({os.path.realpath(path): path for path in options.files}.values())
        is_joined = (
            len(files) > 1
            and self._preparation.stack != "auto"
            and is_one_frame(files[0], options.dataset)
        )
        self._parts = files if is_joined else None
        #: What `read` takes. Joined files go by one name, which no file need have.
        self.sources = [common_name(files)] if is_joined else list(map(named_path, files))
        if len(self.sources) >= _MANY_FRAMES and is_one_frame(files[0], options.dataset):
            console.say(
                f"Each of the {len(files)} files is solved by itself. "
                "If they are the frames of one 3D pattern, add --stack volume."
            )

    def read(self, path: Path) -> SavedRun:
        saved = self._read(path)
        is_crystal = bragg_of(saved.data) is not None
        if {"lab-tiff", "vtk"} & set(self._options.export) and not is_crystal:
            raise InputError(
                "That export needs a rocking curve with its geometry: --energy, --distance, "
                "--detector-pixel, --rocking-step, --delta and --gamma."
            )
        return saved

    def _read(self, path: Path) -> SavedRun:
        if self._parts is None and is_saved_run(path):
            return load(path)
        options, preparation = self._options, self._preparation
        frames = read_patterns(self._parts or path, options.dataset, frame=options.frame)
        try:
            preparer = Preparer(
                frames,
                self._masks,
                preparation,
                valid=self._valid,
                dark=self._dark,
                flat=self._flat,
                monitor=self._monitor,
            )
        except AmbiguousStackError as error:
            raise InputError(
                f"{error.facts} Say what they are: --stack volume for one 3D pattern such as a "
                "rocking curve, --stack mean to average them, --frame N for one of them, or "
                "--masks with one mask for each."
            ) from error
        frame = [] if options.centre_frame is None else [options.centre_frame]
        data = preparer.measurements(options.centre and (*frame, *options.centre))
        for note in data.notes:
            console.say(f"{path}: {note}")
        for doubt in preparer.doubts:
            console.warn(f"{path}: {doubt}")
        if preparer.guessed_gaps:
            console.say(f"{path}: If those zeros were measured, add --zeros data.")
        is_whole = self._masks is None and preparation.crop is None and preparation.bin == 1
        if is_whole and data.amplitudes.size > _SLOW_PIXELS:
            _suggest_reduction(path, preparer.proposal())
        return SavedRun(data)


def _suggest_reduction(path: Path, proposal: Proposal) -> None:
    crop = ",".join(map(str, proposal.crop)) if isinstance(proposal.crop, tuple) else proposal.crop
    advice = [f"--crop {crop}"] if crop else []
    if proposal.bin > 1:
        advice.append(f"--bin {proposal.bin}")
    if advice:
        console.warn(f"{path}: The whole frame is used, which is slow. Try {' '.join(advice)}.")
