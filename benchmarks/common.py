"""What the benchmarks share: their objects, their yardstick and their clock."""

import contextlib
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import psutil

import napari_phasecut as pc


def seconds_of(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def best_time(function: Callable[[], object], repeats: int = 5) -> float:
    """Seconds for one warm call, best of `repeats`."""
    function()
    return min(seconds_of(function) for _ in range(repeats))


@cache
def _molecule(name: str) -> pc.Molecule | None:
    path = os.environ.get("LYSOZYME") if name == "lysozyme" else None
    try:
        return pc.read_molecule(path or pc.sample_path(name))
    except pc.InputError as error:
        print(f"{error} Offline, set LYSOZYME to a copy of PDB entry 2LZM.", file=sys.stderr)
        return None


def at_hand(names: Iterable[str]) -> list[str]:
    """`names` without lysozyme, if that cannot be had."""
    return [name for name in names if name != "lysozyme" or _molecule(name) is not None]


def density(name: str, size: int = 128) -> np.ndarray:
    if (molecule := _molecule(name)) is None:
        raise SystemExit(f"This benchmark cannot run without {name}.")
    return pc.project_density(molecule, size).image


def measure(
    image: np.ndarray, masks: int = 2, seed: int = 1, resolution: int = 1, **options: float
) -> pc.Measurements:
    drawn = pc.random_masks(image.shape, masks, resolution, seed)
    return pc.simulate(image, drawn, seed=seed, **options)


def plain_iteration_seconds() -> float:
    """One Gerchberg-Saxton iteration with positivity in plain NumPy: 128×128, two masks."""
    data = measure(density("caffeine"))
    masks, b = data.masks.astype(np.float64), data.amplitudes
    duals = masks / np.sum(masks**2, axis=0)
    x = np.random.default_rng(0).random(data.object_shape)
    # Freeing one large block makes the allocator keep later temporaries, which would otherwise
    # page-fault and flatter us by a factor of two or three.
    np.ones(3_000_000)

    def iteration() -> np.ndarray:
        y = np.fft.fft2(masks * x, s=data.detector_shape, norm="ortho")
        y = b * y / np.abs(y)
        back = np.fft.ifft2(y, norm="ortho")[:, : x.shape[0], : x.shape[1]]
        return np.clip(np.sum(duals * back, axis=0).real, 0, None)

    return best_time(iteration, 100)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def peak_of(command):
    """The seconds that a command takes, and the most bytes that it and its workers hold."""
    began, peak, process = time.perf_counter(), 0, psutil.Popen(command, stdout=sys.stderr)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = (process, *process.children(recursive=True))
            peak = max(peak, sum(one.memory_info().rss for one in family))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit("The command failed.")
    return time.perf_counter() - began, peak


def _both_errors(draw, seed):
    case = draw(seed)
    result = pc.retrieve(case.data(), threads=1)
    return case.error(result), case.error(case.from_truth()), bool(result.warnings), case.traits


def against_truth(draw, first_seed, count=50):
    """How often a default run ends within 1.5 times the error of one started from the truth."""
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(_both_errors, draw), range(first_seed, first_seed + count)))
    near = [row for row in rows if row[0] <= 1.5 * row[1]]
    far = [row for row in rows if row not in near]
    print(
        f"{len(near)} of {count} are within 1.5 times, of which {sum(row[2] for row in near)} "
        f"warn. The median error is {statistics.median(row[0] for row in rows):.3f}."
    )
    cells = ((f"{ours:.3f}", f"{best:.3f}", warns, traits) for ours, best, warns, traits in far)
    print_table(("Error", "From the truth", "Warns", "Case"), cells)


def _error_and_trust(draw, fault, seed):
    case = draw(seed, fault)
    result = pc.retrieve(case.data(), threads=1)
    return case.error(result), result.verdict.trust


def with_faults(draw, faults, first_seed, count, wrong=0.3):
    """For each fault, the errors and the verdicts of default runs that are not told of it."""

    def row(fault, pool):
        seeds = range(first_seed, first_seed + count)
        outcomes = pool.map(partial(_error_and_trust, draw, fault), seeds)
        errors, trusts = map(np.array, zip(*outcomes, strict=True))
        figures = f"{np.median(errors):.3f}", f"{errors.max():.3f}"
        verdicts = (np.sum(trusts == one) for one in ("high", "unsure", "low"))
        are_green = trusts[errors > wrong] == "high"
        return fault or "none", *figures, *verdicts, len(are_green), are_green.sum()

    header = ("Fault", "Median error", "Largest", "Green", "Amber", "Red")
    with ProcessPoolExecutor() as pool:
        rows = (row(fault, pool) for fault in faults)
        print_table((*header, f"Over {wrong}", "Of those, green"), rows)
