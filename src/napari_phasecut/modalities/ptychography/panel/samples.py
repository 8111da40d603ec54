"""For File > Open Sample."""

from napari_phasecut.gui.layers.pictures import LayerData
from napari_phasecut.gui.readers import simulated_sample
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.io.molecules.samples import sample_path
from napari_phasecut.modalities.ptychography.pictures import simulated_scan
from napari_phasecut.specimens.cells import Specimen
from napari_phasecut.specimens.molecules.density import project_density

_SAMPLE_SIDE = 128


def scan() -> list[LayerData]:
    density = project_density(read_molecule(sample_path("caffeine")), _SAMPLE_SIDE)
    return simulated_sample(simulated_scan("caffeine scan", density.image, Specimen()))
