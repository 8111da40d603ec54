"""Does a time-lapse's memory grow with its length, and do its labels and masses hold?

    python benchmarks/time_lapse.py [SIDE]

Each length is solved from an OME-TIFF by `measure_series`, in a new process. The cells grow by
half over 100 time points, and the stage creeps by a pixel every fifth.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import tifffile

from napari_phasecut.modalities.brightfield import simulation
from napari_phasecut.modalities.brightfield.series.script import measure_series

LENGTHS, GROWTH, CREEP = (10, 100), 0.005, 5


def write(path: Path, side: int, times: int) -> None:
    """The light is computed at both ends and interpolated, which is close for so slow a growth."""
    ends = [
        simulation.z_stack(np.exp(1j * simulation.cells(side, growth=growth)[0]))
        for growth in (0.6, 0.6 * (1 + GROWTH * max(LENGTHS)))
    ]

    def planes():
        for at in range(times):
            light = ends[0] + (ends[1] - ends[0]) * at / max(LENGTHS)
            yield from simulation.recorded(np.roll(light, at // CREEP, axis=-1), seed=at)

    facts = {"axes": "TZYX", "PhysicalSizeX": 0.4, "PhysicalSizeY": 0.4, "PhysicalSizeZ": 4.0}
    tifffile.imwrite(path, planes(), shape=(times, *ends[0].shape), dtype="u2", metadata=facts)


def solve(path: Path) -> str:
    began = time.process_time()
    table = measure_series(path, path.with_suffix(".zarr"), na=simulation.MICROSCOPE.na)
    seconds, times = time.process_time() - began, table["time"].max() + 1
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    masses = table.pivot(index="time", columns="label", values="dry_mass_pg")
    followed = masses.dropna(axis=1)
    slopes, starts = np.polyfit(followed.index, followed, 1)
    return (
        f"| {times} | {peak:.0f} | {seconds / times:.2f} | "
        f"{followed.shape[1]} of {masses.iloc[0].count()} | {np.median(slopes / starts):.2%} |"
    )


def main() -> None:
    side = int(sys.argv[1]) if sys.argv[1:] else 512
    print(f"Five planes of {side}×{side}. The true growth is {GROWTH:.2%} a time point.\n")
    print("| Time points | Peak, MB | CPU s each | Cells with one label throughout | Growth |")
    print("|---|---|---|---|---|")
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        for times in LENGTHS:
            # A child's peak starts from its parent's, so the parent stays small.
            with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
                pool.submit(write, path := Path(folder, f"{times}.ome.tif"), side, times).result()
                print(pool.submit(solve, path).result(), flush=True)


if __name__ == "__main__":
    main()
