"""Scans: a simulated family with and without faults, and how a pass and the memory grow."""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import h5py
import numba
import numpy as np
import scan_family as family
import scipy.fft
from common import against_truth, best_time, peak_of, print_table, seconds_of, with_faults

import napari_phasecut as pc
from napari_phasecut.engines.patches.engine import Engine, ModelState
from napari_phasecut.kernels import fft
from napari_phasecut.kernels.patches import patch_kernels
from napari_phasecut.kernels.patches.patch_kernels import _propagate
from napari_phasecut.kernels.threads import Team
from napari_phasecut.specimens.cells import Specimen, cells


@numba.njit
def _bare(near, far, plans, count):
    side = plans[0].length
    for _ in range(count):
        _propagate(near, far, plans, side, side // 8, True)
        _propagate(near, far, plans, side, side // 8, False)


def _pass(count, side, modes, threads=1, floor=0.0):
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 12 * count**0.5, (count, 2))
    data = pc.prepare_scan(rng.integers(1, 50, (count, side, side), np.uint16), positions)
    engine = Engine(data.counts, 0, Team(threads, 2**30))
    image, probes = (
        (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype("c8")
        for shape in (data.object_shape, (modes, side, side))
    )
    ones = np.ones(count)
    state = ModelState(
        image, probes, data.corners(positions), ones, 0 * ones, np.zeros(engine.pixels, "f4"), floor
    )
    return lambda: engine.evaluate(state, engine.frames, holds_out=True)


def passes(_):
    def row(side, modes, count=500):
        work = patch_kernels.scratch(1, side, (side, side))
        plans = (fft.plan(side, np.dtype("c8")),) * 2
        waves = np.ones((8, side, side), np.complex64)
        theirs = best_time(lambda: scipy.fft.ifft2(scipy.fft.fft2(waves)), 50) * count * modes / 8
        runs = [_pass(count, side, modes, floor=floor) for floor in (0.0, 0.1)]
        runs.append(lambda: _bare(*work[1], plans, count * modes))
        squares, counted, bare = np.min([list(map(seconds_of, runs)) for _ in range(10)], axis=0)
        ratios = squares / bare, counted / bare, squares / theirs
        return side, modes, f"{1e6 * squares / count:.0f}", *(f"{one:.2f}" for one in ratios)

    rows = (row(side, modes) for side in (64, 128, 256) for modes in (1, 3))
    header = ("Frame", "Modes", "µs a frame", "Over its own FFTs", "With the likelihood")
    print_table((*header, "Over SciPy's"), rows)
    few, many = (_pass(count, 128, 1, threads=None) for count in (1000, 10_000))
    # In turn and for as long, so that a machine whose speed varies treats both alike.
    ratios = [
        10 * seconds_of(many) / seconds_of(lambda: [few() for _ in range(10)]) for _ in range(12)
    ]
    low, middle, high = np.quantile(ratios[1:], (0, 0.5, 1))
    print(f"10,000 frames take {middle:.1f} times as long as 1,000 ({low:.1f} to {high:.1f}).")


def memory(_):
    frames, positions, _ = Specimen(photons=1e6).scan(np.tile(cells(), (4, 4))[:745, :745])
    frames = np.pad(frames.astype(np.uint16), ((0, 0), (32, 32), (32, 32)))
    with tempfile.TemporaryDirectory() as name:
        with h5py.File(path := Path(name) / "scan.h5", "w") as file:
            file["data"], file["positions"] = frames, 2 * positions
        seconds, peak = peak_of(
            [
                sys.executable,
                "-m",
                "napari_phasecut",
                "scan",
                path,
                "--out",
                name,
                "--zeros",
                "data",
            ]
        )
    print(
        f"{len(frames):,} frames of {frames.nbytes / 1e9:.2f} GB: {seconds:.0f} s, {peak:,} bytes"
    )


def _faulty(seed, fault):
    return family.faulty(fault, seed)


PARTS = {
    "family": lambda options: against_truth(family.case, options.first_seed),
    "large": lambda options: against_truth(partial(family.case, rows=44), options.first_seed, 12),
    "faults": lambda options: with_faults(_faulty, family.FAULTS, options.first_seed, 8),
    "passes": passes,
    "memory": memory,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first-seed", type=int, default=4000, help="Tuning used those below.")
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
