"""The cost of one HIO iteration, against plain NumPy, its bare FFTs and a second core."""

import time
import timeit

import numba
import numpy as np
import scipy.fft
from common import (
    best_time,
    density,
    hardware,
    measure,
    plain_iteration_seconds,
    print_table,
    seconds_of,
)

import napari_phasecut as pc
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.kernels.sweep_kernels import _load, _store


@numba.njit
def sweep_without_a_rule(planes, axes, sums, y, begin, end):
    for plane in range(begin, end):
        _load(planes, plane, axes, y)
        _store(planes, plane, axes, y)


def hio_and_bare_seconds(data, iterations=1500, turn=150):
    """A whole run with its set-up and checks, and A*Ax alone by the same kernels.

    They take short turns, so that a slow spell of the machine falls on both.
    """
    problem = Problem(data, Settings())
    transform, image = problem.transform, problem.random_image()
    back = np.empty_like(image)

    def bare():
        transform.expose(image)
        transform.sweep(sweep_without_a_rule)
        transform.collect(back)

    began, bare_seconds, done = time.perf_counter(), 0.0, 0
    for report in pc.iterate(data, pc.HIO(iterations=iterations, tolerance=0), repeat=False):
        if report.iteration >= done + turn:
            bare_seconds += timeit.timeit(bare, number=report.iteration - done)
            done = report.iteration
    return (time.perf_counter() - began - bare_seconds) / iterations, bare_seconds / done


def scipy_ffts(rows):
    size = rows.shape[1]
    spectra = scipy.fft.fft(scipy.fft.rfft(rows), n=2 * size, axis=1)
    scipy.fft.irfft(scipy.fft.ifft(spectra, axis=1, overwrite_x=True)[:, :size])


def iteration_seconds(data, iterations, threads):
    """Through `retrieve`, so with its set-up, checks and history."""
    method = pc.HIO(iterations=iterations, tolerance=0)
    return seconds_of(lambda: pc.retrieve(data, method, threads=threads, repeat=False)) / iterations


def main():
    print(hardware(), end="\n\n")
    data = measure(density("caffeine"))
    rows = np.random.default_rng(0).random((2, 128, 256), np.float32)
    hio_and_bare_seconds(data)  # compiles
    ours, bare = np.mean([hio_and_bare_seconds(data) for _ in range(20)], axis=0)
    others = {
        "HIO iteration": ours,
        "Plain NumPy iteration": plain_iteration_seconds(),
        "Its bare FFTs": bare,
        "The same FFTs in `scipy.fft`": best_time(lambda: scipy_ffts(rows), 500),
    }
    print_table(
        ["128×128, two masks", "ms", "÷ HIO iteration", "HIO iteration ÷"],
        (
            [name, f"{1e3 * t:.3f}", f"{t / ours:.2f}", f"{ours / t:.2f}"]
            for name, t in others.items()
        ),
    )
    large = measure(density("caffeine", 1024))
    turns = [[iteration_seconds(large, 60, threads) for threads in (1, 2)] for _ in range(15)]
    one, two = np.min(turns, axis=0)
    print_table(
        ["1024×1024, two masks", "One core, ms", "Two cores, ms", "Gain"],
        [["HIO iteration", f"{1e3 * one:.1f}", f"{1e3 * two:.1f}", f"{one / two:.2f}×"]],
    )


if __name__ == "__main__":
    main()
