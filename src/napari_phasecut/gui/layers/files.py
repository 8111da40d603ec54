"""Files as pictures, for napari's readers and for the panel's Open button."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_phasecut.gui.layers import pictures
from napari_phasecut.gui.layers.molecule_settings import MoleculeSettings
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import ANGSTROM, Experiment, Geometry, Run
from napari_phasecut.gui.layers.tags import (
    FramesTag,
    ObjectTag,
    RunTag,
    SavedPatternsTag,
)
from napari_phasecut.io.arrays.images import IMAGE_SUFFIXES, MAP_SUFFIXES, read_image
from napari_phasecut.io.arrays.patterns import PATTERN_SUFFIXES, list_datasets, read_patterns
from napari_phasecut.io.runs import is_saved_run, load

# Raw frames keep their values, so a gamma does the work of a logarithm.
_FRAME_GAMMA = 0.25


def file_pictures(
    path: Path, drawing: MoleculeSettings, *, is_measured: bool = False
) -> list[Picture]:
    """`is_measured` decides whether a TIFF or npy file holds patterns or an object."""
    name = path.name.lower()
    is_image = name.removesuffix(".gz").endswith(IMAGE_SUFFIXES) or name.endswith(MAP_SUFFIXES)
    if is_image and not is_measured:
        return _image_pictures(path)
    if is_image or name.endswith(PATTERN_SUFFIXES):
        return _saved_pictures(path) if is_saved_run(path) else [frames_picture(path)]
    return [pictures.molecule_picture(path, drawing)]


def frames_picture(path: Path, dataset: str | None = None) -> Picture:
    """One dataset of a file, by default the likeliest."""
    datasets = tuple(list_datasets(path))
    name = pictures.layer_name(path)
    if len(datasets) > 1:
        dataset = dataset or datasets[0].name
        name += f" {dataset}"
    frames = read_patterns(path, dataset)
    values = np.atleast_2d(frames.values)
    shown = np.abs(values) if np.iscomplexobj(values) else values
    peak = float(np.max(shown, where=np.isfinite(shown), initial=0))
    style = {"colormap": "inferno", "gamma": _FRAME_GAMMA, "contrast_limits": (0, peak or 1)}
    tag = FramesTag(Geometry.of(values.shape[-2:]), path, frames, datasets)
    return Picture(name, shown, tag, (1.0,) * values.ndim, style)


def _image_pictures(path: Path) -> list[Picture]:
    image = read_image(path)
    geometry = Geometry.of(image.values.shape, image.pixel_size)
    if image.spacing and image.values.ndim > 1:
        geometry = replace(geometry, spacing=image.spacing, unit=ANGSTROM)
    tag = ObjectTag(geometry)
    return pictures.image_pictures(pictures.layer_name(path), image.values, tag)


def _saved_pictures(path: Path) -> list[Picture]:
    saved, name = load(path), pictures.layer_name(path)
    geometry = Geometry.of(saved.data.object_shape, saved.data.pixel_size)
    experiment = Experiment(saved.data, geometry, saved.truth)
    restored = []
    if saved.truth is not None:
        restored += pictures.image_pictures(f"{name} object", saved.truth, ObjectTag(geometry))
    patterns = pictures.patterns_picture(experiment, SavedPatternsTag)
    restored += [
        pictures.masks_picture(f"{name} masks", saved.data.masks, geometry, paintable=True),
        replace(patterns, name=f"{name} patterns (log₁₀)"),
    ]
    if (result := saved.result) is not None:
        run = Run(experiment, result.method, path=path.resolve())
        run.conclude(result)
        restored += pictures.image_pictures(f"{name} result", result.image, RunTag(geometry, run))
    return restored
