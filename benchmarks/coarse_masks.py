"""Auto on 16×16 caffeine under every second mask of 4×4 blocks that is not constant."""

import itertools
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import density, print_table
from threadpoolctl import threadpool_limits

import napari_phasecut as pc

GOAL = 1e-2


def outcome(truth, bits):
    blocks = np.reshape(bits, (4, 4))
    masks = np.stack([np.ones(truth.shape), np.kron(blocks, np.ones((4, 4)))])
    result = pc.retrieve(pc.simulate(truth, masks))
    if pc.relative_error(result.image, truth) < GOAL:
        found = "the object"
    elif pc.relative_error(result.image, np.flip(truth)) < GOAL:
        found = "its twin"
    else:
        found = f"neither, for mask {''.join(map(str, bits))}"
    kind = "Symmetric" if np.array_equal(blocks, np.flip(blocks)) else "Not symmetric"
    return kind, found, "yes" if result.warnings else "no"


def main():
    masks = [bits for bits in itertools.product((0, 1), repeat=16) if len(set(bits)) > 1]
    began = time.perf_counter()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        counts = Counter(pool.map(partial(outcome, density("caffeine", 16)), masks, chunksize=64))
    print_table(
        ["Second mask", "Auto finds", "It warns", "Masks"],
        ([*case, f"{count:,}"] for case, count in sorted(counts.items())),
    )
    print(f"{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
