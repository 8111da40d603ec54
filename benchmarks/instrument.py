"""How well Auto does under each fault of an instrument, and what noisy data cost."""

import sys

import numpy as np
from common import at_hand, best_time, density, measure, print_table, seconds_of
from imperfect import FAULTS, aligned_error, measurements

import napari_phasecut as pc
from napari_phasecut.core.instrument import IDEAL

OBJECTS = at_hand(("lysozyme", "photograph", "complex"))
CASES = {"none": {}} | {name: {name: value} for name, value in FAULTS.items()} | {"all": FAULTS}


def slips(instrument, faults):
    """The worst relative error of a gain, and the worst error of a shift in pixels."""
    shape = (4, 128, 128)
    gains = instrument.numbers("gains", shape) / faults.get("gains", 1)
    # The first mask is open, so it has no place, and the others have theirs only among themselves.
    shifts = (instrument.numbers("mask_shifts", shape) - faults.get("shifts", 0))[1:]
    return np.abs(gains - 1).max(), np.abs(shifts - shifts.mean(axis=0)).max()


def faults_table(seeds):
    perfect = {}
    for label, faults in CASES.items():
        row, worst = [label], np.zeros(2)
        for name in OBJECTS:
            errors = []
            for seed in seeds:
                data, truth, signal = measurements(name, seed, **faults)
                fitted, ignored = (
                    pc.retrieve(data, signal=signal, instrument=one) for one in (None, IDEAL)
                )
                errors.append([aligned_error(one.image, truth) for one in (ignored, fitted)])
                worst = np.maximum(worst, slips(fitted.instrument, faults))
            ignored, fitted = np.mean(errors, axis=0)
            ratio = fitted / perfect.setdefault(name, fitted)
            row.append(f"{ignored:.3f} → {fitted:.3f} ({ratio:.2f})")
        yield [*row, f"{worst[0]:.0%}", f"{worst[1]:.2f}"]


def noisy_cost(name):
    truth = density(name, 512)
    data = measure(truth, masks=4, poisson=0.01)

    def hio(iterations):
        method = pc.HIO(iterations=iterations, tolerance=0)
        return best_time(lambda: pc.retrieve(data, method, threads=1), 3)

    each = (hio(140) - hio(20)) / 120
    result = pc.retrieve(data, threads=1)
    seconds = min(seconds_of(lambda: pc.retrieve(data, threads=1)) for _ in range(2))
    error = pc.relative_error(result.image, truth)
    return [name, f"{seconds:.2f}", f"{seconds / each:.0f}", f"{error:.4f}"]


def main(parts):
    if "faults" in parts:
        print_table(["Fault", *OBJECTS, "Gains within", "Shifts within"], faults_table(range(1, 4)))
    if "cost" in parts:
        header = ["512×512, four masks, α = 0.01", "Seconds", "HIO iterations", "Error"]
        print_table(header, map(noisy_cost, at_hand(("caffeine", "lysozyme"))))


if __name__ == "__main__":
    main(sys.argv[1:] or ("faults", "cost"))
