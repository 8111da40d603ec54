"""A measured Bragg crystal: Auto beside the textbook recipe and cohere-core, in one run.

The data are scan 54 of Argonne National Laboratory's cohere_examples, a folder of 201 frames.
Install the peer with `pip install -r benchmarks/requirements.txt`. Auto is timed warm, and every
program keeps its own default of threads.
"""

import argparse
import contextlib
import importlib.util
import io
import itertools
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
from common import hardware, print_table
from pattern_family import textbook

import napari_phasecut as pc
from napari_phasecut.base.registration import match_position

FRAMES = Path(__file__).parents[2] / "shared/data/measured/bragg/frames"
CROP, BRIGHTEST = (64, 128, 128), (99, 126, 127)
OTHER_CROPS = ((64, 96, 96), (48, 112, 112), (80, 160, 160), "auto", None)
COHERE_RECIPE = {
    "algorithm_sequence": "3*(20*ER+180*HIO)+20*ER",
    "hio_beta": 0.9,
    "initial_support_area": [0.5] * 3,
    "shrink_wrap_trigger": [1, 1],
    "shrink_wrap_type": "GAUSS",
    "shrink_wrap_threshold": 0.1,
    "shrink_wrap_gauss_sigma": 1.0,
    "twin_trigger": [2],
    "twin_halves": [0, 0],
}


def prepared(stack, crop, centre=None):
    return pc.prepare(stack, None, pc.Preparation(stack="volume", crop=crop), centre=centre)


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def cohere(data):
    from cohere_core.controller.phasing import create_rec

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        np.save(path := f"{folder}/amplitudes.npy", np.fft.fftshift(data.amplitudes[0]))
        worker = create_rec(dict(COHERE_RECIPE), path, "np", -1)
        worker.iterate()
    return worker.get_image().conj() * (worker.get_support() > 0)


def misfit_at_best_scale(image, data):
    predicted, measured = np.abs(scipy.fft.fftn(image)), data.amplitudes[0]
    return np.sqrt(1 - cosine(predicted, measured) ** 2)


def cosine(first, second):
    return np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second))


def correlation(image, reference):
    """Of the aligned amplitudes, at the resolution that both have."""
    common = np.ix_(
        *(
            np.fft.fftfreq(n, 1 / n).round().astype(int)
            for n in map(min, image.shape, reference.shape)
        )
    )
    first, second = (np.abs(scipy.fft.ifftn(scipy.fft.fftn(x)[common])) for x in (image, reference))
    return np.corrcoef(match_position(first, second).ravel(), second.ravel())[0, 1]


def describe(result):
    misfits = f"{result.misfit:.3f}", f"{result.verdict.misfit:.3f}"
    return (
        *misfits,
        f"{result.details['support area']:,.0f}",
        f"{result.seconds:.1f}",
        result.verdict.trust,
    )


def race(data, result, seconds):
    peers = {
        "Auto on one core": lambda: pc.retrieve(data, signal="complex", threads=1).image,
        "Textbook recipe": partial(textbook, data, "complex"),
    }
    if importlib.util.find_spec("cohere_core"):
        peers["cohere-core"] = partial(cohere, data)
    else:
        print("Left out cohere-core, which is not installed: see benchmarks/requirements.txt.\n")
    runs = {"Auto": (result.image, seconds)} | {name: timed(run) for name, run in peers.items()}
    print_table(
        ("Program", "Seconds", "Times Auto's", "Misfit", "Support", "Correlation with Auto"),
        (
            (
                *(name, f"{took:.1f}", f"{took / seconds:.1f}"),
                *(f"{misfit_at_best_scale(image, data):.3f}", f"{np.count_nonzero(image):,}"),
                f"{correlation(image, result.image):.3f}",
            )
            for name, (image, took) in runs.items()
        ),
    )


def crop_rows(stack, solve, reference):
    for crop in (CROP, *OTHER_CROPS):
        tracemalloc.start()
        result = solve(prepared(stack, crop))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        shape = "×".join(map(str, result.data.detector_shape))
        agreement = correlation(result.image, reference)
        yield shape, *describe(result), f"{peak / 1e6:,.0f}", f"{agreement:.3f}"


def main():
    parts = ("peers", "seeds", "crops")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=Path, default=FRAMES, help="the folder of frames")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    if not options.frames.is_dir():
        print(f"Skipped: there are no frames in {options.frames}. Give their folder with --frames.")
        sys.exit()
    print(hardware(), "\n")
    stack = pc.read_patterns(options.frames).values
    solve = partial(pc.retrieve, signal="complex")
    solve(prepared(stack, (32, 48, 48)))
    data = prepared(stack, CROP, BRIGHTEST)
    first, seconds = timed(partial(solve, data))
    header = ("Misfit", "Under the instrument", "Support", "Seconds", "Trust")
    if "peers" in options.only:
        race(data, first, seconds)
    if "seeds" in options.only:
        results = [first, *(solve(data, seed=seed) for seed in range(1, 5))]
        least = np.ones(len(results))
        for i, j in itertools.combinations(range(len(results)), 2):
            least[[i, j]] = np.minimum(
                least[[i, j]], correlation(results[i].image, results[j].image)
            )
        print_table(
            ("Seed", *header, "Least correlation with another"),
            ((seed, *describe(one), f"{least[seed]:.3f}") for seed, one in enumerate(results)),
        )
    if "crops" in options.only:
        print_table(
            ("Crop", *header, "Peak of arrays, MB", "Correlation with seed 0"),
            crop_rows(stack, solve, first.image),
        )


if __name__ == "__main__":
    main()
