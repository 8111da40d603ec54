"""Phase maps and masses: on known cells over faulty backgrounds, on blood smears, and for speed."""

import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import scipy.ndimage
from common import print_table

import napari_phasecut as pc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import phase_scenes as scenes

SIDE, NOISE = 256, 0.03
CELLS = {
    "spread": {},
    "crowded": {"cover": 0.7, "gap": 0.95},
    "smear": {"kind": "red", "radius": 8, "cover": 0.65, "height": 0.45, "gap": 0.92},
    "thick": {"kind": "sphere", "radius": 20, "height": 6},
    "soft": {"kind": "soft", "radius": 20, "height": 1},
    "few": {"cover": 0.03},
}
BACKGROUNDS = {
    "levelled": lambda rng: scenes.clouds(rng, SIDE, 15, 0.02),
    "bowl": lambda rng: scenes.bowl(SIDE, 2),
    "clouds": lambda rng: scenes.clouds(rng, SIDE, 25, 0.08) + scenes.clouds(rng, SIDE, 5, 0.01),
    "tiles": lambda rng: scenes.tiles(rng, SIDE),
}


def family(options):
    """The sign is hidden, and every other seed has halves. The labels are the true ones."""
    rows, seeds = [], range(options.first_seed, options.first_seed + options.seeds)
    for fault, background in BACKGROUNDS.items():
        for kind, settings in CELLS.items():
            errors, stated, misjudged, is_level = [], [], 0, fault == "levelled"
            for seed in seeds:
                rng = np.random.default_rng(seed)
                truth, labels = scenes.scattered(rng, SIDE, **settings)
                sign = 1 if is_level else rng.choice([-1, 1])
                facts = {"is_level": is_level, "is_sign_known": is_level, "has_halves": seed % 2}
                seen = scenes.observed(sign * (truth + background(rng)), rng, NOISE, **facts)
                phase = pc.phase_map(seen)
                misjudged += phase.is_inverted != (sign < 0) or not phase.has_background
                table, masses = pc.measure_cells(phase, labels), scenes.masses(truth, labels)
                errors += list(abs(table["dry_mass_pg"] / masses - 1))
                stated += list(table["dry_mass_uncertainty_pg"] / masses)
            figures = f"{np.median(errors):.1%}", f"{np.nanmedian(stated):.1%}"
            rows.append((fault, kind, *figures, f"{np.less(errors, stated).mean():.0%}", misjudged))
    header = "Median error", "Median uncertainty", "Errors covered", "Wrong sign or no background"
    print_table(("Background", "Cells", *header), rows)


def smears(_):
    from leds import BLOOD_ARRAY, Blood

    def span(phase):
        parts = [np.array_split(band, 4, axis=1) for band in np.array_split(phase, 4)]
        return f"{np.ptp([[np.median(part) for part in band] for band in parts]):.2f}"

    rows = []
    for colour in ("red", "green", "blue"):
        blood = Blood(f"bloodsmear_{colour}")
        result = pc.retrieve(pc.prepare_leds(blood.images, blood.microscope, BLOOD_ARRAY))
        rows.append((colour, span(np.angle(result.image)), span(pc.phase_map(result).radians)))
    print_table(("Smear", "Span of 16 medians as solved, rad", "In the phase map"), rows)


def speed(_):
    """2048² with some 350 cells, against one Gaussian filter of that image."""

    def costs(work, *arguments):
        began = time.process_time()
        outcome = work(*arguments)
        seconds = time.process_time() - began
        tracemalloc.start()
        work(*arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return outcome, seconds, peak

    rng, rows = np.random.default_rng(0), []
    truth = scenes.scattered(rng, 2048, radius=32)[0].astype(np.float32)
    unit = costs(scipy.ndimage.gaussian_filter, truth, 2)[1]
    pc.measure_cells(pc.phase_map(scenes.observed(truth[:256, :256])))  # imports

    def add(name, work, *arguments):
        outcome, seconds, peak = costs(work, *arguments)
        rows.append((name, f"{seconds:.2f}", f"{seconds / unit:.1f}", f"{peak / 1e6:.0f}"))
        return outcome

    sloping = scenes.observed(truth + scenes.bowl(2048), rng, NOISE, is_unwrapped=True)
    add("phase_map, flattening", pc.phase_map, sloping)
    facts = {"is_unwrapped": True, "is_level": True, "is_sign_known": True, "has_halves": True}
    phase = add("phase_map, level", pc.phase_map, scenes.observed(truth, rng, NOISE, **facts))
    add("measure_cells", pc.measure_cells, phase, add("propose_labels", pc.propose_labels, phase))
    print_table(("Step", "CPU seconds", "Gaussian filters", "Peak, MB"), rows)


PARTS = {"family": family, "smears": smears, "speed": speed}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first-seed", type=int, default=100, help="Tuning used those below.")
    parser.add_argument("--seeds", type=int, default=6)
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
