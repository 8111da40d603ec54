"""The files that `retrieve` reads: saved runs, or measured patterns with what belongs to them."""

import argparse
from dataclasses import replace
from pathlib import Path

from napari_phasecut.cli import console, flags
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.runs import Run, is_saved_run, load
from napari_phasecut.model.checks import Array
from napari_phasecut.model.detector.preparation import (
    Preparation,
    Proposal,
    prepare,
    propose,
    valid_from_flags,
)
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.limits import format_shape

_OWN_FLAGS = ("dataset", "frame", "masks", "valid", "one_means", "dark", "centre")
_SLOW_PIXELS = 256**2


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "measured patterns",
        "Not for saved runs. Where a FILE here holds several arrays, write FILE:DATASET.",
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
    group.add_argument("--valid", metavar="FILE", help="Flags for good and bad detector pixels.")
    group.add_argument(
        "--one-means", choices=("good", "bad"), help="What 1 means in --valid, which needs this."
    )
    group.add_argument("--dark", metavar="FILE", help="A dark frame to subtract.")
    group.add_argument(
        "--centre",
        type=float,
        nargs=2,
        metavar=("ROW", "COLUMN"),
        help="Where zero frequency is. Default: found from the pattern.",
    )
    flags.add_flags(group, Preparation)


class Reader:
    """Reads what the inputs share once, when it is made, and then one input at a time."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._preparation = flags.filled(Preparation(), options)
        if (options.valid is None) != (options.one_means is None):
            raise InputError(
                "--valid and --one-means go together, since files differ in whether 1 marks a "
                "good pixel or a bad one. Give --valid FILE with --one-means good or bad."
            )
        self._masks, self._dark, marks = map(_array, (options.masks, options.dark, options.valid))
        self._valid = None if marks is None else valid_from_flags(marks, options.one_means)
        if all(map(is_saved_run, options.files)):
            own = [name for name in _OWN_FLAGS if getattr(options, name) is not None]
            flags.refuse(
                [*own, *flags.given(options, "Preparation")],
                "a saved run holds its masks and prepared patterns already.",
            )

    def read(self, path: Path) -> Run:
        if is_saved_run(path):
            return load(path)
        options, preparation = self._options, self._preparation
        frames = read_patterns(path, options.dataset, frame=options.frame)
        for name in ("quantity", "origin"):
            if getattr(preparation, name) == "auto" and getattr(frames, name):
                preparation = replace(preparation, **{name: getattr(frames, name)})
        valid = _valid_in_both(frames.valid, self._valid)
        data = prepare(
            frames.values,
            self._masks,
            preparation,
            valid=valid,
            dark=frames.dark if self._dark is None else self._dark,
            centre=options.centre and tuple(options.centre),
        )
        is_whole = self._masks is None and preparation.crop is None and preparation.bin == 1
        if is_whole and data.amplitudes.size > _SLOW_PIXELS:
            _suggest_reduction(path, propose(frames.values, valid))
        return Run(data)


def _suggest_reduction(path: Path, proposal: Proposal) -> None:
    advice = [f"--crop {proposal.crop}"] if proposal.crop else []
    if proposal.bin > 1:
        advice.append(f"--bin {proposal.bin}")
    if advice:
        console.warn(f"{path}: The whole frame is used, which is slow. Try {' '.join(advice)}.")


def _array(text: str | None) -> Array | None:
    if text is None:
        return None
    path, _, dataset = text.rpartition(":")
    if Path(text).exists() or not Path(path).is_file():
        return read_patterns(text).values
    return read_patterns(path, dataset).values


def _valid_in_both(own: Array | None, given: Array | None) -> Array | None:
    if own is None or given is None:
        return given if own is None else own
    if any(a != b for a, b in zip(own.shape[::-1], given.shape[::-1], strict=False)):
        raise InputError(
            f"--valid has shape {format_shape(given.shape)}, but the patterns "
            f"{format_shape(own.shape)}. Give flags for the uncropped detector."
        )
    return own & given
