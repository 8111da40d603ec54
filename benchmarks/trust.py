"""With no mistake made: which images warn, and how true the stated resolution is."""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.fft
from common import print_table
from mistakes import pair
from pattern_family import harder_case

import napari_phasecut as pc
from napari_phasecut.base.registration import match_phase, match_position

WRONG, RIGHT, NEAR = 0.3, 0.15, 1.3
warnings.filterwarnings("ignore", "The light jumps")


def true_resolution(image, truth):
    """The period at which their ring correlation over the whole field first falls to half a bit."""
    ours, theirs = map(scipy.fft.fftn, (match_phase(match_position(image, truth), truth), truth))
    radius = np.linalg.norm(np.meshgrid(*map(np.fft.fftfreq, truth.shape), indexing="ij"), axis=0)
    width = 2 / min(truth.shape)
    for inner in np.arange(width, 0.5, width):
        a, b = (one[(radius >= inner) & (radius < inner + width)] for one in (ours, theirs))
        root = np.sqrt(a.size)
        half_bit = (0.2071 + 1.9102 / root) / (1.2071 + 0.9102 / root)
        if np.vdot(a, b).real < half_bit * np.linalg.norm(a) * np.linalg.norm(b):
            return 1 / inner
    return 2.0


def outcome(case, data):
    began = time.process_time()
    result = pc.retrieve(data, signal=case.signal, threads=1)
    seconds, repeat = time.process_time() - began, result.repeat
    ratio = repeat.resolution / true_resolution(result.image, case.truth) if repeat else np.nan
    return case.error(result.image), bool(result.warnings), ratio, seconds


def single(seed):
    return outcome(case := harder_case(seed), case.data())


def masked(seed):
    return outcome(case := pair(3 * seed + seed % 2), case.sound)


def row(name, outcomes):
    errors, warned, ratios, seconds = np.transpose(outcomes)
    warned = warned.astype(bool)
    is_near = np.abs(np.log(ratios[~warned & np.isfinite(ratios)])) < np.log(NEAR)
    shares = (
        f"{np.sum(one)} of {len(one)}"
        for one in (warned[errors > WRONG], warned[errors < RIGHT], is_near)
    )
    return name, len(errors), f"{np.median(errors):.3f}", *shares, f"{seconds.mean():.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=130_000, help="Tuning used those below.")
    parser.add_argument("--single", type=int, default=1260)
    parser.add_argument("--masked", type=int, default=600)
    options = parser.parse_args()
    kinds = {"Single": (single, options.single), "Masked": (masked, options.masked)}
    header = ("Patterns", "Cases", "Median error", f"Warned, error over {WRONG}")
    with ProcessPoolExecutor() as pool:
        print_table(
            (*header, f"Warned, under {RIGHT}", f"Resolution within {NEAR}", "Mean seconds"),
            (
                row(
                    name,
                    list(pool.map(solve, range(options.first_seed, options.first_seed + count))),
                )
                for name, (solve, count) in kinds.items()
                if count
            ),
        )


if __name__ == "__main__":
    main()
