"""The check of an objective: widths against psfmodels and a plain fit, a mirror, and the times."""

import argparse
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import psfmodels
import scipy.optimize
import scipy.signal
from common import print_table

import napari_phasecut as pc

DATA = Path(__file__).parents[2] / "shared/data"
FIELD = pc.Microscope(520, 0.95, 1.0, 108)
FWHM = ["fwhm_x_nm", "fwhm_y_nm", "fwhm_z_nm"]
OBJECTIVES = ((0.5, 1.0), (0.95, 1.0), (1.2, 1.33), (1.4, 1.515))
FINER = 4  # the model's voxels to a camera's, along each axis
KINDS = {  # the excitation, and the PSF from those of the emission and the excitation
    "widefield": (None, lambda emitted, excited: emitted),
    "confocal": (488, lambda emitted, excited: emitted * excited),
    "two-photon": (920, lambda emitted, excited: excited**2),
}


def half_width(line):
    """Between the crossings of half the peak, in samples."""
    sides, half = (line[line.argmax() :], line[line.argmax() :: -1]), line.max() / 2
    ends = ((side, (side < half).argmax()) for side in sides)
    return sum(np.interp(half, side[[n, n - 1]], [n, n - 1]) for side, n in ends)


def simulated_errors(kind, na, index, diameter, rng, coarser):
    """Of four beads between voxels, on a slope of half their peak: without noise, and with it."""
    excitation, combined = KINDS[kind]
    scope = pc.Microscope(520, na, index, coarser * 520 / na / (8.6 if kind == "confocal" else 4.5))
    voxel = (
        np.array(
            [
                coarser * scope.depth / (4.3 if kind == "confocal" else 3),
                scope.pixel_size,
                scope.pixel_size,
            ]
        )
        / FINER
    )
    optics = {"dxy": voxel[1] / 1e3, "NA": na, "ni": index, "ni0": index, "ns": index}
    z = voxel[0] / 1e3 * np.arange(-32, 33)
    psf = combined(
        *(psfmodels.make_psf(z, 209, wvl=one / 1e3, **optics) for one in (520, excitation or 520))
    )
    truth = voxel[::-1] * list(map(half_width, (psf[32, 104], psf[32, :, 104], psf[:, 104, 104])))
    if diameter := diameter * truth[0]:
        # The ball's chords along z, shared among the planes that they cross.
        along, y, x = np.ix_(*(size * np.arange(-8, 9) for size in voxel))
        half = np.sqrt(np.maximum(diameter**2 / 4 - y**2 - x**2, 0))
        ball = np.minimum(along + voxel[0] / 2, half) - np.maximum(along - voxel[0] / 2, -half)
        psf = scipy.signal.fftconvolve(psf, ball.clip(0), "same").clip(0)
    errors = []
    for start in rng.integers(FINER, size=(4, 3)):
        bead = psf[*(slice(at, None, FINER) for at in start)] / psf.max()
        slope = np.tensordot(rng.dirichlet([1] * 3) / bead.shape, np.indices(bead.shape), 1) / 2
        photons = 1e4 * (bead + slope)
        checks = (
            pc.measure_beads(one, scope, FINER * voxel[0], diameter, kind, excitation=excitation)
            for one in (photons, rng.poisson(photons) + rng.normal(100, 2, bead.shape))
        )
        errors.append([one.summary.corrected_nm.to_numpy() / truth - 1 for one in checks])
    return errors


def simulated(_):
    rng, rows = np.random.default_rng(0), []
    cases = (*((kind, 0, 1) for kind in KINDS), ("widefield", 0.75, 1), ("confocal", 0, 1.43))
    for kind, diameter, coarser in cases:
        errors = np.vstack(
            [simulated_errors(kind, *one, diameter, rng, coarser) for one in OBJECTIVES]
        )
        clean, noisy = errors[:, 0], errors[:, 1]
        figures = (np.abs(clean).max(), noisy.mean(), noisy.std(), np.abs(noisy).max())
        rows.append(
            (
                kind + ", undersampled" * (coarser > 1),
                diameter,
                len(errors),
                *(f"{one:.1%}" for one in figures),
            )
        )
    header = ("Kind", "Bead / FWHM", "Beads", "Worst, no noise", "Bias with noise", "SD", "Worst")
    print_table(header, rows)


def plain_width(line):
    """As MetroloJ fits it: a Gaussian with an offset, through the brightest voxel."""

    def gaussian(x, height, centre, sigma, offset):
        return offset + height * np.exp(-0.5 * ((x - centre) / sigma) ** 2)

    start = np.ptp(line), line.argmax(), 1.5, line.min()
    return 2.355 * scipy.optimize.curve_fit(gaussian, np.arange(len(line)), line, start)[0][2]


def field(_):
    stack, plain = pc.read_stacks(DATA / "beads/field")[0].read(), []
    began = time.process_time()
    check = pc.measure_beads(stack, FIELD, 300)
    seconds, ours = time.process_time() - began, check.table[FWHM].to_numpy()
    for row, column in check.table[["row", "column"]].round().astype(int).to_numpy():
        box = stack[:, row - 12 : row + 13, column - 12 : column + 13].astype(float)
        z, y, x = np.unravel_index(box.argmax(), box.shape)
        plain.append(list(map(plain_width, (box[z, y], box[z, :, x], box[:, y, x]))))
    plain = np.multiply(plain, (108, 108, 300))
    columns = (np.median(ours, 0), np.median(plain, 0), 100 * np.abs(ours / plain - 1).max(0))
    header = ("Axis", "Median FWHM, nm", "By a plain fit", "Worst bead, %")
    print_table(header, zip("xyz", *np.round(columns, 1), strict=True))
    print(f"{len(ours)} beads in {seconds:.2f} s of CPU.\n")


def mirror(_):
    volts, scope = np.linspace(-0.03, 0.03, 5), pc.Microscope(532, 1.2, 1.333, 80)
    files = (DATA / f"beads/mirror/cropped_A_Poke_{one:z.4f}.tif" for one in volts)
    checks = [pc.measure_beads(pc.read_stacks(one)[0].read(), scope, 1000) for one in files]
    modes, rows = pc.bead_trend(checks).table.filter(like="_rad"), []
    for name, sizes in modes.items():
        line = np.polyval(np.polyfit(volts, sizes, 1), volts)
        figures = (line[-1] - line[0], np.std(sizes - line), np.corrcoef(volts, sizes)[0, 1] ** 2)
        rows.append((name, *(f"{one:.3f}" for one in figures)))
    print_table(("Mode", "Change, rad", "RMS off the line", "R²"), rows)


def cells(_):
    planes = [
        pc.read_patterns(DATA / f"brightfield/hela/{name}.tif").values for name in ("I0", "Iz")
    ]
    began = time.process_time()
    try:
        pc.measure_beads(np.squeeze(planes), pc.Microscope(550, 0.45, 1.0, 232.5), 2500)
    except pc.InputError as error:
        print(f"HeLa cells, after {time.process_time() - began:.2f} s of CPU: {error}\n")


_TIMED = f"""
import time, napari_phasecut as pc
stack, scope = pc.read_stacks({str(DATA / "beads/field")!r})[0].read(), pc.{FIELD!r}
pc.retrieve_pupil(stack[10:25, 294:334, 381:421], scope, 300)  # loads the kernels
began = time.process_time()
pupil = pc.retrieve_pupil(stack, scope, 300)
print(time.process_time() - began, *pupil.zernike[3:])
"""


def pupil_time(options):
    """In turns with another checkout, each on one BLAS thread."""

    def timed(checkout):
        variables = os.environ | {"PYTHONPATH": str(checkout / "src"), "OPENBLAS_NUM_THREADS": "1"}
        return subprocess.check_output([sys.executable, "-c", _TIMED], env=variables).split()

    if options.against:
        both = (Path(__file__).parents[1], options.against)
        ours, theirs = np.median(np.array([list(map(timed, both)) for _ in range(3)], float), 0)
        figures = (ours[0], theirs[0], ours[0] / theirs[0], np.abs(ours - theirs)[1:].max())
        header = ("CPU, s", "The other's", "Ratio", "Largest difference, rad")
        print_table(header, [[f"{one:.3g}" for one in figures]])


def main():
    studies = {study.__name__: study for study in (simulated, field, mirror, cells, pupil_time)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    parser.add_argument("--against", type=Path, help="A checkout to time the pupil against.")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.only:
        studies[name](options)


if __name__ == "__main__":
    main()
