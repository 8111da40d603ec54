"""No command writes over what it reads, by any flag and under any name."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from commands import FRAMES

from napari_phasecut.cli.outputs.guard import _INPUT_METAVARS
from napari_phasecut.cli.program import build_parser

COMMANDS = next(one.choices for one in build_parser()._actions if isinstance(one.choices, dict))
EXPORTS = {"tiff": ".tif", "mrc": ".mrc", "ome-tiff": ".ome.tif", "probe": ".probe.tif"}
EXPORTS |= {"csv": ".csv", "lab-tiff": ".lab.tif", "vtk": ".vtk"}


def actions(command):
    return {(one.option_strings or [""])[0]: one for one in COMMANDS[command]._actions}


BATCHES = [command for command in COMMANDS if "--continue" in actions(command)]


def every_output():
    """Command lines that read raw.tif, each with one file that it writes."""
    yield "simulate raw.tif", "raw.cxi"
    yield "simulate raw.tif --out mine.cxi", "mine.cxi"
    for command in BATCHES:
        yield f"{command} raw.tif", "raw-result.cxi"
        yield f"{command} raw.tif --out mine.cxi --continue", "mine.cxi"
        for export in actions(command)["--export"].choices:
            yield f"{command} raw.tif --export {export}", f"raw-result{EXPORTS[export]}"
    for ending in ("pupil.cxi", "zernike.csv", "psf.tif", "beads.csv"):
        yield "pupil raw.tif --out o", f"o/raw-{ending}"
    for ending in ("check.cxi", "report.pdf", "summary.csv", "widths.csv"):
        yield "pupil raw.tif --kind confocal --out o", f"o/raw-{ending}"
    for name in ("trend.pdf", "trend.csv"):
        yield "trend raw.tif", name
    for ending in ("result.cxi", "phase.tif", "labels.tif", "cells.csv"):
        yield "cells raw.tif --na 0.4 --pixel-size 400 --step 4000", f"raw-{ending}"
    for ending in (".csv", ".json", ".md", ".png", "-images/k0-1.npy"):
        yield "experiment noise-and-masks --out o --molecules raw.tif", f"o/noise-and-masks{ending}"


def test_no_command_and_no_path_is_left_out_of_these_tests():
    assert {line.split()[0] for line, _ in every_output()} == set(COMMANDS) - {"demo"}
    paths = {flag for x in COMMANDS for flag, one in actions(x).items() if one.type is Path}
    assert paths - {"--colour"} == {"--out"}  # tests/modalities/fpm has that one


@pytest.mark.parametrize(("line", "output"), list(every_output()))
def test_no_output_replaces_an_input_by_a_link(refused, line, output):
    Path(output).parent.mkdir(parents=True, exist_ok=True)
    for link in (os.symlink, os.link):
        link(Path("raw.tif").absolute(), output)
        refused(line)
        Path(output).unlink()


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        (command, flag)
        for command in BATCHES
        for flag, action in actions(command).items()
        if flag and action.metavar in _INPUT_METAVARS
    ],
)
def test_the_file_of_every_flag_is_an_input(refused, command, flag):
    tifffile.imwrite("raw-result.tif", np.ones(5))
    marks = "--one-means good" * (flag == "--valid")
    for part in ("", ":series_1"):
        refused(f"{command} raw.tif --export tiff {flag} raw-result.tif{part} {marks}")


@pytest.mark.parametrize("is_virtual", [False, True])
def test_linked_data_are_inputs(refused, is_virtual):
    with h5py.File("frames.cxi", "w") as file:
        file["data"] = FRAMES
    with h5py.File("between.h5", "w") as file:
        layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
        layout[:] = h5py.VirtualSource("frames.cxi", "data", FRAMES.shape)
        if is_virtual:
            file.create_virtual_dataset("data", layout)
        else:
            file["data"] = h5py.ExternalLink("frames.cxi", "data")
    with h5py.File("master.h5", "w") as file:
        file["entry/data"] = h5py.ExternalLink("between.h5", "data")
        file["entry/loop"] = h5py.ExternalLink("master.h5", "entry")
        file["entry/lost"] = h5py.ExternalLink("missing.h5", "data")
    refused("scan master.h5 --out frames.cxi")
    refused("retrieve raw.tif --dark master.h5:entry/data --out frames.cxi")


def test_an_earlier_result_among_the_frames_can_be_replaced(cli):
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(f"shot{number}.tif", frame)
    line = "retrieve . --stack mean --method HIO --iterations 1 --export tiff -o own.cxi --force"
    assert [cli(line).status for _ in range(2)] == [0, 0]


def test_two_outputs_cannot_be_one_file(refused):
    Path("raw-result.cxi").symlink_to("g-result.cxi")
    refused("retrieve raw.tif g.tif", "Two outputs")
