"""A simulation as the Python that repeats it."""

from pathlib import Path

from napari_phasecut.base.checks import Shape
from napari_phasecut.gui.layers.molecule_settings import MoleculeSettings
from napari_phasecut.gui.panel.copy_as_python import keywords
from napari_phasecut.modalities.coded.acquisition import Acquisition


def simulation_recipe(
    path: Path, drawing: MoleculeSettings, acquisition: Acquisition, masks_shape: Shape
) -> str:
    draw = "build_volume" if drawing.volume else "project_density"
    masks = {
        "count": acquisition.masks,
        "resolution": acquisition.resolution,
        "seed": acquisition.seed,
    }
    detector = {
        name: getattr(acquisition, name) for name in ("oversampling", "poisson", "gaussian", "seed")
    }
    if faults := acquisition.instrument(masks_shape):
        detector["instrument"] = faults
    return (
        f"molecule = pc.read_molecule({str(path)!r}, {keywords(drawing.reading)})\n"
        f"density = pc.{draw}(molecule, {keywords(drawing.sampling)})\n"
        f"masks = pc.random_masks(density.image.shape, {keywords(masks)})\n"
        f"data = pc.simulate(density.image, masks, {keywords(detector)}, "
        "pixel_size=density.pixel_size)\n"
    )
