"""The relaxations' speed, and how long Stop may have to wait. Takes a minute or two.

Times are given in plain NumPy iterations (128×128, two masks), measured in the same run.
With the argument `toeplitz`, it tests instead what the Toeplitz constraint adds.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from common import best_time, density, hardware, measure, plain_iteration_seconds, print_table

import napari_phasecut as pc

DEFAULTS = {
    "PhaseCut": pc.PhaseCut(),
    "PhaseCutReal": pc.PhaseCutReal(),
    "PhaseCutToeplitz": pc.PhaseCutToeplitz(),
    "PhaseLift": pc.PhaseLift(),
}
OTHERS = {
    "PhaseCut, keep=None": pc.PhaseCut(keep=None),
    "PhaseCut, bcd": pc.PhaseCut(solver="bcd"),
    "PhaseCut, interior-point": pc.PhaseCut(solver="interior-point"),
    "PhaseCut, cvxpy": pc.PhaseCut(solver="cvxpy"),
    "PhaseCut, cvxpy, keep=150": pc.PhaseCut(solver="cvxpy", keep=150),
    "PhaseCutReal, interior-point": pc.PhaseCutReal(solver="interior-point"),
    "PhaseCutReal, cvxpy": pc.PhaseCutReal(solver="cvxpy"),
    "PhaseCutReal, nonnegative": pc.PhaseCutReal(nonnegative=True),
    "PhaseLift, cvxpy": pc.PhaseLift(solver="cvxpy"),
    "GreedyPhase": pc.GreedyPhase(),
}
PATIENCE = 8  # seconds, after which a run is stopped
RECOVERED = 1e-2  # of error, as in the experiments


@dataclass(frozen=True)
class Watched:
    seconds: float
    longest_gap: float
    error: float
    was_stopped: bool


def watch(data: pc.Measurements, method: object, truth: np.ndarray, patience: float) -> Watched:
    times = [time.perf_counter()]
    run = pc.iterate(data, method)
    for _ in run:
        times.append(time.perf_counter())
        if times[-1] - times[0] > patience:
            run.stop()
    result = run.finish()
    return Watched(
        times[-1] - times[0],
        float(np.diff(times).max()),
        pc.relative_error(result.image, truth),
        result.stopped_because == "stopped by the user",
    )


def warm_up() -> None:
    """Compile the kernels and import cvxpy."""
    data = measure(density("caffeine", 8))
    for method in (*DEFAULTS.values(), pc.PhaseCut(keep=None), pc.GreedyPhase(iterations=1)):
        pc.retrieve(data, method)


def matrix_and_cycles(plain: float) -> Iterator[list[str]]:
    data = measure(density("caffeine"))
    method = pc.PhaseCut(tolerance=0, refine=None)
    seconds = best_time(lambda: pc.retrieve(data, method), 10)
    name = "M, 20 cycles on 1000 observations, and rounding"
    yield [name, f"{seconds:.3f}", f"{seconds / plain:.1f}", "20"]


def small_caffeine(plain: float, draws: int = 3) -> Iterator[list[str]]:
    truth = density("caffeine", 16)
    for name, method in (DEFAULTS | OTHERS).items():
        if name in ("PhaseCut, cvxpy, keep=150", "PhaseLift, cvxpy", "GreedyPhase"):
            continue
        runs = [watch(measure(truth, 3, seed), method, truth, np.inf) for seed in range(draws)]
        seconds, error = max(run.seconds for run in runs), max(run.error for run in runs)
        yield [name, f"{seconds:.2f}", f"{seconds / plain:.0f}", "8000", f"{error:.0e}"]


def large_caffeine(plain: float) -> Iterator[list[str]]:
    truth = density("caffeine")
    data = measure(truth)
    for name, method in (DEFAULTS | OTHERS).items():
        try:
            run = watch(data, method, truth, np.inf if name in DEFAULTS else PATIENCE)
        except pc.InputError:
            yield [name, "refused", "", "", ""]
            continue
        outcome = [f"{run.seconds:.2f}", f"{run.seconds / plain:.0f}", f"{run.error:.0e}"]
        if run.was_stopped:
            outcome = [f"stopped after {PATIENCE}", "", ""]
        yield [name, *outcome, f"{run.longest_gap:.2f}"]


def toeplitz_at_equal_keep(draws: int = 10) -> Iterator[list[str]]:
    """Both go through SCS on the same observations, so only the constraints differ."""
    truths = [density(name, 16) for name in ("caffeine", "cocaine")]
    for keep, masks in product((64, 128), (2, 3)):
        methods = (
            pc.PhaseCutReal(solver="cvxpy", keep=keep, refine=None),
            pc.PhaseCutToeplitz(keep=keep, refine=None),
        )
        errors = np.array(
            [
                [rounded_and_refined(measure(truth, masks, seed), one, truth) for one in methods]
                for truth, seed in product(truths, range(draws))
            ]
        )
        rounded, recovered = errors[..., 0], (errors[..., 1:] < RECOVERED).sum(axis=0)
        yield [
            *map(str, (keep, masks)),
            " / ".join(f"{error:.2f}" for error in np.median(rounded, axis=0)),
            f"{np.count_nonzero(rounded[:, 1] < rounded[:, 0])} of {len(rounded)}",
            *(" / ".join(map(str, counts)) for counts in recovered.T),
        ]


def rounded_and_refined(data: pc.Measurements, method: object, truth: np.ndarray) -> list[float]:
    start = pc.retrieve(data, method).image
    refined = [pc.retrieve(data, one, start=start).image for one in (pc.Fienup(), pc.HIO())]
    return [pc.relative_error(image, truth) for image in (start, *refined)]


def main() -> None:
    if sys.argv[1:] == ["toeplitz"]:
        print("16×16 caffeine and cocaine. Pairs are PhaseCutReal / PhaseCutToeplitz.\n")
        outcomes = ["Median error, unrefined", "Toeplitz nearer", "Recovered by Fienup", "By HIO"]
        print_table(["keep", "Masks", *outcomes], toeplitz_at_equal_keep())
        return
    warm_up()
    plain = plain_iteration_seconds()
    print(f"{hardware()}. A plain NumPy iteration takes {1000 * plain:.1f} ms.\n")
    times = ["Seconds", "Plain iterations"]
    print_table(["128×128, two masks", *times, "Target"], matrix_and_cycles(plain))
    print_table(
        ["16×16, three masks, worst of 3", *times, "Target", "Error"], small_caffeine(plain)
    )
    gap = "Longest gap between reports (s)"
    print_table(["128×128, two masks", *times, "Error", gap], large_caffeine(plain))


if __name__ == "__main__":
    main()
