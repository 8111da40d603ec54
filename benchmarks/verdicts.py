"""How often a ruined image carries a warning, and how often a sound one does."""

import sys
from collections import defaultdict

from common import print_table
from mistakes import pair

import napari_phasecut as pc

# The verdict's constants were chosen on seeds below 1300.
FIRST_SEED = 2000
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


def main(pairs):
    sound, ruined = defaultdict(list), defaultdict(list)
    for seed in range(FIRST_SEED, FIRST_SEED + pairs):
        case = pair(seed)
        good, bad = (pc.retrieve(one, signal=case.signal) for one in (case.sound, case.mistaken))
        is_dim = case.photons < 3 * case.sound.amplitudes.size
        groups = [case.kind, "α given" if case.sound.poisson else "α not given", "all"]
        for group in groups + ["under 3 photons a pixel"] * is_dim:
            sound[group].append(bool(good.warnings))
        if case.error(bad.image) > max(0.2, 3 * case.error(good.image)):
            is_named = CAUSES[case.mistake] in " ".join(bad.warnings).split("Check the signal")[0]
            for group in (f"{case.kind}: {case.mistake}", "all"):
                ruined[group].append((bool(bad.warnings), is_named))
    print_table(
        ["Ruined images", "Runs", "Warned", "Cause named"],
        (
            [name, len(runs), *map(sum, zip(*runs, strict=True))]
            for name, runs in sorted(ruined.items())
        ),
    )
    print_table(
        ["Sound runs", "Runs", "Warned"],
        ([name, len(runs), sum(runs)] for name, runs in sorted(sound.items())),
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 210)
