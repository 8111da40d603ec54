"""One of each object that the public functions return."""

import numpy as np
from bead_stacks import SCOPE, Z, light, recorded

import napari_phasecut as pc


def examples(folder):
    molecule = pc.read_molecule(pc.sample_path("caffeine"))
    density = pc.project_density(molecule, size=16)
    data = pc.simulate(density.image, pc.random_masks((16, 16), count=3))
    run = pc.iterate(data, pc.HIO(iterations=20), starts=2, certify=True)
    *_, progress = run
    result, frame = progress.result, np.fft.fftshift(data.amplitudes[0] ** 2)
    pc.save(folder / "run.cxi", data, result)
    pc.export_image(folder / "image.tif", result.image)
    pupil = pc.retrieve_pupil(recorded(light(size=24)), SCOPE, Z)
    return {
        "molecule": molecule,
        "density": density,
        "measurements": data,
        "iterator": run,
        "progress": progress,
        "result": result,
        "settings": result.settings,
        "certificate": result.certificate,
        "prtf": result.prtf,
        "saved run": pc.load(folder / "run.cxi"),
        "image": pc.read_image(folder / "image.tif"),
        "frames": pc.read_patterns(folder / "image.tif"),
        "proposal": pc.propose(frame),
        "preparation": pc.propose(frame).preparation,
        "verdict": result.verdict,
        "instrument": result.instrument,
        "method": result.method,
        "microscope": pupil.microscope,
        "pupil": pupil,
    }
