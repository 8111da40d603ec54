"""Each kind of run on a busy machine, with BLAS allowed every core and with it held to one.

A ratio near 1 means that BLAS's own threads cost nothing. Unset OPENBLAS_NUM_THREADS first.
"""

import argparse
import multiprocessing
import os
import warnings
from functools import partial
from itertools import islice

from common import density, print_table, seconds_of
from threadpoolctl import threadpool_limits

import napari_phasecut as pc
from napari_phasecut.modalities.fpm import simulation as leds
from napari_phasecut.modalities.psf import simulation as beads
from napari_phasecut.modalities.ptychography.simulation import simulate_scan
from napari_phasecut.specimens.cells import Specimen, cells

REPORTS = 60


def begun(data, method=None):
    return list(islice(pc.iterate(data, method), REPORTS))


def jobs():
    field, truth = beads.sample_field(), density("caffeine", 64)
    yield "Beads", partial(pc.retrieve_pupil, field, beads.SAMPLE_MICROSCOPE, beads.SAMPLE_STEP)
    images, directions, _ = leds.simulate_leds(Specimen(photons=1e8), cells())
    yield (
        "LED array, preparation",
        (made := partial(pc.prepare_leds, images, leds.MICROSCOPE, directions)),
    )
    yield "LED array", partial(begun, made())
    frames, positions, _ = simulate_scan(Specimen(), density("caffeine", 128))
    yield "Scan, preparation", (made := partial(pc.prepare_scan, frames, positions))
    yield "Scan", partial(begun, made())
    yield "One pattern, preparation", (made := partial(pc.prepare, frames[0]))
    yield "One pattern", partial(begun, made())
    data = pc.simulate(truth, pc.random_masks(truth.shape, count=3))
    yield "Masks, Auto", partial(begun, data)
    yield "Masks, PhaseCut", partial(begun, data, pc.PhaseCut())


def spin():
    while True:
        pass


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--busy", type=int, default=os.cpu_count(), help="Cores to keep busy.")
    for _ in range(parser.parse_args().busy):
        multiprocessing.Process(target=spin, daemon=True).start()
    warnings.simplefilter("ignore")

    def row(name, job):
        with threadpool_limits(1):
            job()
            one = seconds_of(job)
        with threadpool_limits(os.cpu_count()):
            every = seconds_of(job)
        return name, f"{every:.2f}", f"{one:.2f}", f"{every / one:.2f}"

    print_table(("Run", "Every core, s", "One, s", "Ratio"), (row(*job) for job in jobs()))


if __name__ == "__main__":
    main()
