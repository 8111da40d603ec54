"""Auto on simulated single patterns: beside the textbook recipe, and in supports that are given.

Errors are those of `pc.relative_error` at the best shift and twin. The search was tuned on seeds
below 100, and the figures come from seed 1000 on.
"""

import argparse
from collections import defaultdict

import numpy as np
import scipy.ndimage
from common import hardware, print_table
from pattern_family import case, textbook

import napari_phasecut as pc

WORSE = 1.2
#: Areas of the given supports, as multiples of the object's.
ROOM = (0.75, 1.0, 1.4, 2.0)


def summary(name, pairs, worse):
    ours, theirs = np.transpose(pairs)
    ratios = ours / theirs
    medians = (f"{np.median(values):.3f}" for values in (ours, theirs))
    spread = f"{np.median(ratios):.2f}", f"{ratios.max():.2f}"
    return name, len(pairs), *medians, *spread, np.count_nonzero(ratios > worse)


def print_summaries(groups, first, rival, worse):
    header = (first, "Cases", "Auto's median error", rival, "Median ratio", "Largest")
    print_table(
        (*header, f"Over {worse:g}"),
        (summary(name, pairs, worse) for name, pairs in groups.items()),
    )


def against_the_textbook(seeds):
    groups = defaultdict(list)
    for one in map(case, seeds):
        data = one.data()
        ours = pc.retrieve(data, signal=one.signal, threads=1, repeat=False).image
        errors = one.error(ours), one.error(textbook(data, one.signal))
        for trait in ("All", *one.traits):
            groups[trait].append(errors)
    print_summaries(dict(sorted(groups.items())), "Patterns", "The textbook's", WORSE)


def given_support(outline, room):
    """The outline, worn down or grown evenly to `room` times its area."""
    inside, outside = map(scipy.ndimage.distance_transform_edt, (outline, ~outline))
    depth = scipy.ndimage.gaussian_filter(inside - outside, 0.5)
    return depth >= np.sort(depth, axis=None)[-round(room * outline.sum())]


def in_given_supports(seeds):
    groups = defaultdict(list)
    for one in map(case, seeds):
        for room in ROOM:
            data = one.data(given_support(one.outline, room))
            results = (
                pc.retrieve(data, m, one.signal, threads=1, repeat=False)
                for m in (pc.Auto(), pc.RAAR())
            )
            groups[f"{room:g}×"].append([one.error(result.image) for result in results])
    print_summaries(groups, "Support's area", "RAAR's", 1.0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--patterns", type=int, default=110, help="beside the textbook recipe")
    parser.add_argument("--supports", type=int, default=25, help="objects in given supports")
    options = parser.parse_args()
    print(hardware(), "\n")
    against_the_textbook(range(options.first_seed, options.first_seed + options.patterns))
    in_given_supports(range(options.first_seed, options.first_seed + options.supports))


if __name__ == "__main__":
    main()
