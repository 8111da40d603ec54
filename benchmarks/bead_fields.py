"""Fields of beads: accuracy on a family, the measured field against crops, and a very large one."""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import bead_family as family
import numpy as np
from common import print_table

import napari_phasecut as pc
from napari_phasecut.core.method import Relay
from napari_phasecut.modalities.psf.field import measuring
from napari_phasecut.modalities.psf.model import Recording

MEASURED = Path(__file__).parents[2] / "shared/data/beads/field"
WITHIN = 0.05


def outcome(seed):
    field = family.field(seed)
    pupil = pc.retrieve_pupil(field.stack, field.scope, field.step, threads=1)
    return field.error(pupil), bool(pupil.result.warnings)


def accuracy(first_seed):
    with ProcessPoolExecutor() as pool:
        errors, warned = np.transpose(list(pool.map(outcome, range(first_seed, first_seed + 50))))
    is_right = errors < WITHIN
    counts = (is_right.sum(), warned[~is_right].sum(), warned[is_right].sum())
    header = ("Fields", f"Within {WITHIN} rad", "Others that warn", "Right, but warn", "Median")
    print_table(header, [(len(errors), *map(int, counts), f"{np.median(errors):.3f}")])


def dim(first_seed):
    errors = []
    for field in map(family.dim_field, range(first_seed, first_seed + 5)):
        runs = (
            pc.retrieve_pupil(field.stack, field.scope, field.step, point=point)
            for point in (None, field.singles[0])
        )
        errors.append(list(map(field.error, runs)))
    print_table(("Twenty dim beads", "One"), [[f"{error:.3f}" for error in np.mean(errors, 0)]])


def measured(_):
    stack, scope = pc.read_patterns(MEASURED).values, pc.Microscope(520, 0.95, 1.0, 108)
    pc.retrieve_pupil(stack[10:25, 294:334, 381:421], scope, 300)  # loads the kernels
    began = time.perf_counter()
    pupil = pc.retrieve_pupil(stack, scope, 300)
    whole, used = time.perf_counter() - began, [one for one in pupil.beads if not one.left_out]
    began = time.perf_counter()
    for one in used:
        plane, row, column = np.abs(pupil.z - one.z).argmin(), round(one.row), round(one.column)
        crop = stack[plane - 7 : plane + 8, row - 20 : row + 20, column - 20 : column + 20]
        pc.retrieve_pupil(crop, scope, 300)
    seconds = (f"{one:.1f}" for one in (whole, time.perf_counter() - began))
    sizes = (f"{pupil.zernike[j]:.3f} ± {pupil.spread[j]:.3f}" for j in (7, 5, 12))
    header = ("Beads", "Coma", "Astigmatism", "Spherical", "Seconds", "From crops", "Verdict")
    print_table(header, [(len(used), *sizes, *seconds, pupil.result.verdict.trust)])


def large(_):
    rng, scope, z = np.random.default_rng(0), family.SCOPES[0], 200.0 * np.arange(-50, 50)
    truth, near = family.aberration(rng, 0.5), np.flatnonzero(scope.beam_radius(z) < 64)
    bead = 3e4 * family.light(scope, truth, z[near], np.zeros((len(near), 2)))
    stack = np.empty((100, 2048, 2048), np.uint16)
    dark = rng.normal(100, 2, (2148, 2048)).round().astype(np.uint16)
    for index, plane in enumerate(stack):
        plane[...] = dark[index : index + 2048]
    for cell in rng.permutation(225)[:200]:
        row, column = 130 * np.array(divmod(cell, 15)) + rng.integers(0, 60, 2)
        stack[near, row : row + 128, column : column + 128] += rng.poisson(bead).astype(np.uint16)
    times = [time.perf_counter()]
    finding = Relay(measuring(Recording(stack, scope, 200.0)))
    times += [time.perf_counter() for _ in finding]
    run = pc.iterate(finding.returned)
    times += [time.perf_counter() for _ in run]
    result, peak = run.finish(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    pause = max(after - before for before, after in pairwise(times))
    figures = (stack.nbytes / 2**30, peak, times[-1] - times[0], pause)
    header = ("Stack, GiB", "Peak, GiB", "Seconds", "Longest between reports", "Route")
    print_table(header, [(*(f"{one:.2f}" for one in figures), result.notes[0])])


def main():
    studies = {study.__name__: study for study in (large, accuracy, dim, measured)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    parser.add_argument("--first-seed", type=int, default=1000, help="Tuning used those below.")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.only:
        studies[name](options.first_seed)


if __name__ == "__main__":
    main()
