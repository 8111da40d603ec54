"""The cost of one HIO iteration, against plain NumPy, its bare FFTs and a second core."""

import numba
import numpy as np
import rocket_fft
import scipy.fft
from common import best_time, density, hardware, measure, plain_iteration_seconds, print_table

import napari_phasecut as pc

COLUMNS, ROWS = np.array([1]), np.array([2])


@numba.njit
def our_ffts(rows, spectra, back):
    """Both ways, with the library that the solver uses and the padded rows skipped."""
    size = rows.shape[1]
    rocket_fft.r2c(rows, spectra[:, :size], ROWS, True, 1.0, 1)
    for spectrum in spectra:
        spectrum[size:].fill(0)
    rocket_fft.c2c(spectra, spectra, COLUMNS, True, 1.0, 1)
    rocket_fft.c2c(spectra, spectra, COLUMNS, False, 1.0, 1)
    rocket_fft.c2r(spectra[:, :size], back, ROWS, False, 1.0, 1)


def scipy_ffts(rows):
    size = rows.shape[1]
    spectra = scipy.fft.fft(scipy.fft.rfft(rows), n=2 * size, axis=1)
    scipy.fft.irfft(scipy.fft.ifft(spectra, axis=1, overwrite_x=True)[:, :size])


def iteration_seconds(data, iterations, threads):
    """Through `retrieve`, so with its set-up, checks and history."""
    method = pc.HIO(iterations=iterations, tolerance=0)
    return best_time(lambda: pc.retrieve(data, method, threads=threads), 1) / iterations


def main():
    print(hardware(), end="\n\n")
    data = measure(density("caffeine"))
    rows = np.random.default_rng(0).random((2, 128, 256), np.float32)
    spectra, back = np.zeros((2, 256, 129), np.complex64), np.empty_like(rows)
    # In turns, so that a slow spell of the machine does not fall on one of them.
    turns = [
        (
            iteration_seconds(data, 1500, 1),
            best_time(lambda: [our_ffts(rows, spectra, back) for _ in range(1500)], 1) / 1500,
        )
        for _ in range(8)
    ]
    ours, bare = np.min(turns, axis=0)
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
    one, two = np.min([[iteration_seconds(large, 60, n) for n in (1, 2)] for _ in range(2)], axis=0)
    print_table(
        ["1024×1024, two masks", "One core, ms", "Two cores, ms", "Gain"],
        [["HIO iteration", f"{1e3 * one:.1f}", f"{1e3 * two:.1f}", f"{one / two:.2f}×"]],
    )


if __name__ == "__main__":
    main()
