"""Time for each iteration and peak memory of Auto on clean data, as the size grows."""

import math
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import density, hardware, measure, print_table

import napari_phasecut as pc


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():
        # Unlike getrusage, this does not inherit the parent's peak.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def solve(path):
    """In a fresh process. The peak includes the measurements and the arrays they are made from."""
    pc.retrieve(measure(density("caffeine", 16), masks=4))
    interpreter = peak_bytes()
    with np.load(path) as arrays:
        amplitudes, masks = arrays["amplitudes"], arrays["masks"]
    result = pc.retrieve(pc.Measurements(amplitudes, masks), threads=1)
    return result.image, result.seconds, result.iterations, peak_bytes() - interpreter


def row(truth, folder):
    data, path = measure(truth), Path(folder, "data.npz")
    np.savez(path, amplitudes=data.amplitudes, masks=data.masks)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        image, seconds, iterations, peak = pool.submit(solve, path).result()
    n, each = data.amplitudes.size, seconds / iterations
    return [
        "×".join(map(str, truth.shape)),
        f"{seconds:.3g}",
        iterations,
        f"{pc.relative_error(image, truth):.0e}",
        f"{1e3 * each:.3g}",
        f"{1e9 * each / (n * math.log2(n)):.2f}",
        f"{peak / 2**20:.0f}",
        f"{peak / (4 * n):.1f}",
    ]


def main():
    print(hardware(), end="\n\n")
    truths = [density("caffeine", size) for size in (128, 512, 2048)]
    truths.append(pc.build_volume(pc.read_molecule(pc.sample_path("caffeine")), 64).image)
    header = ["Object", "Seconds", "Iterations", "Error", "ms an iteration", "ns ÷ n log₂ n"]
    with tempfile.TemporaryDirectory() as folder:
        print_table([*header, "Peak MiB", "Peak ÷ 4n bytes"], (row(t, folder) for t in truths))


if __name__ == "__main__":
    main()
