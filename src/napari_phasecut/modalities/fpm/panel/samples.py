"""For File > Open Sample."""

from napari_phasecut.gui.layers.pictures import LayerData
from napari_phasecut.gui.readers import simulated_sample
from napari_phasecut.modalities.fpm.pictures import simulated_leds
from napari_phasecut.specimens.cells import Specimen, cells


def led_array() -> list[LayerData]:
    return simulated_sample(simulated_leds("cells", cells(), Specimen(photons=1e8)))
