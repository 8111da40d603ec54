"""Dry mass from bright-field z-stacks and DPC: accuracy, verdicts, measured sets, time and memory.

`waveorder` needs an environment of its own, with torch and waveorder. Give its Python by --peer.
"""

import argparse
import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import cell_family as family
import numpy as np
import skimage.io
import tifffile
from common import print_table

import napari_phasecut as pc

SHARED = Path(__file__).parents[2] / "shared"
SCOPE = pc.Microscope(530, 0.4, 1.0, 325)
NINE = np.arange(-12, 13, 3.0)
#: Each plane's z in µm, or None for DPC.
SCENES = {
    "Nine planes": NINE,
    "Nine, focus off the middle": NINE + 6,
    "Three planes": np.array([-5.0, 0, 5]),
    "Three, focus off the middle": np.array([-2.0, 3, 8]),
    "DPC": None,
}


def reference():
    """The module of scenes that lies beside the public data."""
    spec = importlib.util.spec_from_file_location("scenes", SHARED / "cells.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def scene(z, seed):
    return reference().scene("dpc", seed) if z is None else reference().scene("stack", seed, z=z)


def weighed(result, phase, labels):
    """Each whole cell's relative error and stated uncertainty."""
    found = pc.phase_map(result)
    table = pc.measure_cells(found, labels).query("not touches_edge")
    scope = result.data.microscope
    per_radian = 1e-9 * scope.wavelength * scope.pixel_size**2 / (2 * np.pi * 0.18)
    true = per_radian * np.array([phase[labels == label].sum() for label in table.label])
    return np.c_[table.dry_mass_pg / true - 1, table.dry_mass_uncertainty_pg / true]


def accuracy(options):
    rows = []
    for name, z in SCENES.items():
        scenes = [scene(z, seed) for seed in range(1, 11)]
        for way in ("as taken", "reversed, NA not given"):
            cells, errors, green = [], [], 0
            for frames, phase, labels in scenes:
                order, na = (1, 0.2) if way == "as taken" else (-1, None)
                if z is None:
                    data = pc.prepare_dpc(frames[::order], SCOPE, na and 0.4, 0.3)
                else:
                    data = pc.prepare_brightfield(frames[::order], SCOPE, 1e3 * (z[1] - z[0]), na)
                result = pc.retrieve(data)
                cells.append(weighed(result, phase, labels))
                errors.append(reference().score(pc.phase_map(result).radians, phase, labels)[1])
                green += result.verdict.trust == "high"
            error, stated = np.abs(np.concatenate(cells)).T
            shares = f"{np.median(error):.1%}", f"{np.mean(error <= stated):.0%}"
            rows.append((name, way, *shares, f"{np.mean(errors):.3f}", green))
    print_table(("Scene", "Order", "Mass error", "Covered", "RMS error", "Green"), rows)


def verdicts(options):
    rows = []
    for kind in family.KINDS:
        runs = []
        for seed in range(options.first_seed, options.first_seed + 12):
            case = family.case(kind, seed)
            result = pc.retrieve(case.data())
            cells = np.abs(weighed(result, case.phase, case.labels))
            runs.append((result.verdict.trust == "high", cells))
        error, stated = np.concatenate([cells for _, cells in runs]).T
        worst = np.array([cells[:, 0].max() for _, cells in runs])
        is_green = np.array([green for green, _ in runs])
        counts = [worst < 0.15, (worst < 0.15) & is_green, worst > 0.3, (worst > 0.3) & is_green]
        shares = f"{np.median(error):.1%}", f"{np.mean(error <= stated):.0%}"
        rows.append((kind, *shares, *map(np.sum, counts)))
    header = ("Kind", "Mass error", "Covered", "All within 15%", "Green", "One 30% off", "Green")
    print_table(header, rows)


def measured_sets():
    def read(folder, *names):
        return np.array([skimage.io.imread(SHARED / "data" / folder / name) for name in names])

    camera, z = pc.Microscope(550, 0.45, 1, 232.5), [-50, -20, -10, 0, 10, 20, 50]
    laser = read("brightfield/laser", *(f"z={one}.png" for one in z))
    halves = read("dpc/cells", *(f"r{number}.BMP" for number in "1234"))
    yield "HeLa", pc.prepare_brightfield(read("brightfield/hela", "I0.tif", "Iz.tif"), camera, 2500)
    lenses = read("brightfield/microlens", "I0.tiff", "Iz.tiff")
    yield "Microlenses", pc.prepare_brightfield(lenses, camera, -1000)
    yield "Laser", pc.prepare_brightfield(laser, pc.Microscope(532, 0.5, 1, 160), 1e3 * np.array(z))
    yield "DPC cells", pc.prepare_dpc(halves, pc.Microscope(523, 0.5, 1, 120), 0.5, 0.45)
    star = tifffile.imread(SHARED / "data/dpc/star.tif")
    yield "DPC star", pc.prepare_dpc(star, pc.Microscope(520, 0.4, 1, 113.5), 0.4)


def measured(options):
    for name, data in measured_sets():
        result = pc.retrieve(data)
        print(f"{name}, {result.seconds:.1f} s: {result.verdict}", *result.warnings, sep="\n  ")
        if options.pictures:
            pc.export(options.pictures / f"{name}.tif", result)


OURS = """
import napari_phasecut as pc
def solve():
    data = pc.prepare_brightfield(stack, pc.Microscope(530, 0.4, 1, 325), 3000, 0.2)
    assert pc.retrieve(data).repeat
"""
THEIRS = """
import torch
from waveorder.models.isotropic_thin_3d import reconstruct
def solve():
    planes = torch.tensor(stack / stack.mean(), dtype=torch.float32)
    z = list(np.arange(-12, 13, 3.0))
    reconstruct(planes, 0.325, z, 0.53, 1.0, 0.2, 0.4, regularization_strength=1e-3)
"""
TIMED = """
import resource, sys, time, numpy as np
stack = np.load(sys.argv[1])
{}
seconds = []
for _ in range(3):
    began = time.perf_counter()
    solve()
    seconds.append(time.perf_counter() - began)
print(np.median(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def speed(options):
    """Each in a process of its own, so that its peak of memory shows."""
    tile, rows = scene(NINE, 1)[0], []
    programs = {"napari-phasecut": (sys.executable, OURS), "waveorder": (options.peer, THEIRS)}
    for side in (1024, 2048):
        with tempfile.TemporaryDirectory() as folder:
            np.save(
                path := f"{folder}/stack.npy",
                np.pad(tile, [(0, 0), *[(0, side - 256)] * 2], "symmetric"),
            )
            for name, (python, code) in programs.items():
                if python:
                    output = subprocess.check_output([python, "-c", TIMED.format(code), path])
                    rows.append((side, name, *(f"{float(x):.2f}" for x in output.split()[-2:])))
    print_table(("Side", "Program", "Seconds", "Peak, GB"), rows)


PARTS = {"accuracy": accuracy, "verdicts": verdicts, "measured": measured, "speed": speed}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first-seed", type=int, default=200, help="Tuning used those below.")
    parser.add_argument("--peer", help="The Python that has waveorder.")
    parser.add_argument("--pictures", type=Path, help="A folder for the measured sets' phases.")
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
