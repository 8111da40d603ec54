"""For File > Open Sample."""

from napari_phasecut.gui.layers.pictures import LayerData
from napari_phasecut.gui.readers import simulated_sample
from napari_phasecut.modalities.psf.pictures import field_picture, sample_picture


def bead_stack() -> list[LayerData]:
    return simulated_sample(sample_picture())


def bead_field() -> list[LayerData]:
    return simulated_sample(field_picture())
