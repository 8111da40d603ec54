"""How often a ruined image carries a warning, and how often a sound one does."""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

from common import print_table
from mistakes import pair

import napari_phasecut as pc

# The verdict's constants were chosen on seeds below 3000.
FIRST_SEED = 3000
#: Words of the sentence that names each mistake.
CAUSES = {
    "order": "another order",
    "flipped": "flipped",
    "transposed": "transposed",
    "one pattern": "disagrees",
    "amplitudes": "taken for intensities",
    "centre": "centre",
    "support": "too tight",
}


def trial(seed):
    """The sound run's groups and warning, and those of the other with its cause, if ruined."""
    case = pair(seed)
    good, bad = (
        pc.retrieve(one, signal=case.signal, threads=1) for one in (case.sound, case.mistaken)
    )
    groups = [case.kind, "α given" if case.sound.poisson else "α not given", "all"]
    groups += ["under 3 photons a pixel"] * (case.photons < 3 * case.sound.amplitudes.size)
    # Even with no mistake an image can be wrong, and a warning on it is then no false one.
    warned = bool(good.warnings), bool(good.warnings) and case.error(good.image) < 0.15
    if case.error(bad.image) <= max(0.2, 3 * case.error(good.image)):
        return groups, warned, [], None
    is_named = CAUSES[case.mistake] in " ".join(bad.warnings).split("Check the signal")[0]
    kinds = [f"{case.kind}: {case.mistake}", "all"]
    return groups, warned, kinds, (bool(bad.warnings), is_named)


def main(pairs):
    sound, ruined = defaultdict(list), defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for groups, warned, kinds, found in pool.map(trial, range(FIRST_SEED, FIRST_SEED + pairs)):
            for group in groups:
                sound[group].append(warned)
            for kind in kinds:
                ruined[kind].append(found)
    print_table(
        ["Ruined images", "Runs", "Warned", "Cause named"],
        (
            [name, len(runs), *map(sum, zip(*runs, strict=True))]
            for name, runs in sorted(ruined.items())
        ),
    )
    print_table(
        ["Sound runs", "Runs", "Warned", "Warned, error under 0.15"],
        (
            [name, len(runs), *map(sum, zip(*runs, strict=True))]
            for name, runs in sorted(sound.items())
        ),
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 210)
