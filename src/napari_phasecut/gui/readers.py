"""Files as layers: napari's readers and samples, and what the panel's Open button does."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from pathlib import Path

import napari
import numpy as np

from napari_phasecut.gui import pictures
from napari_phasecut.gui.drawing import Drawing
from napari_phasecut.gui.jobs import Job
from napari_phasecut.gui.pictures import LayerData, Picture
from napari_phasecut.gui.records import ANGSTROM, Experiment, Geometry, Run
from napari_phasecut.gui.scripting import open_panel
from napari_phasecut.gui.tags import (
    KEY,
    FramesTag,
    ObjectTag,
    RunTag,
    SavedPatternsTag,
    Tag,
    tag_of,
)
from napari_phasecut.gui.units import unit_beside, unit_of
from napari_phasecut.io.images import IMAGE_SUFFIXES, MAP_SUFFIXES, read_image
from napari_phasecut.io.patterns import PATTERN_SUFFIXES, list_datasets, read_patterns
from napari_phasecut.io.runs import is_saved_run, load
from napari_phasecut.io.samples import sample_path

# Raw frames keep their values, so a gamma does the work of a logarithm.
_FRAME_GAMMA = 0.25


def file_pictures(path: Path, drawing: Drawing, *, is_measured: bool = False) -> list[Picture]:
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


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]]:
    return _read_with_panel


def get_map_reader(path: str | list[str]) -> Callable[..., list[LayerData]]:
    """Maps are opened for many purposes, so they do not bring up the panel."""
    return _read


def _read(paths: str | list[str]) -> list[LayerData]:
    files = map(Path, paths if isinstance(paths, list) else [paths])
    return [picture.layer_data for file in files for picture in file_pictures(file, Drawing())]


def _read_with_panel(paths: str | list[str]) -> list[LayerData]:
    layers = _read(paths)
    if (viewer := napari.current_viewer()) is not None:
        from qtpy.QtCore import QTimer

        geometry = layers[0][1]["metadata"][KEY].geometry
        QTimer.singleShot(0, partial(_open_panel_beside, geometry.group))
        # napari would warn of a clash before the panel is there to settle it.
        for _, settings, _ in layers if viewer.layers else ():
            unit = unit_beside(geometry.unit, unit_of(viewer.layers[0]))
            settings["units"] = (unit,) * len(settings["units"])
    return layers


def _open_panel_beside(group: Hashable) -> None:
    """A reader is not told its viewer, so look for the layers once they have been added."""
    viewer = napari.current_viewer()
    tags = [tag_of(layer, Tag) for layer in viewer.layers] if viewer else []
    if viewer and any(tag and tag.geometry.group == group for tag in tags):
        open_panel(viewer)


def _sample(name: str) -> list[LayerData]:
    job = Job(sample_path, name)
    if napari.current_viewer() is not None:
        from napari_phasecut.gui.tasks import wait_until

        wait_until(lambda: job.done)
    job.join()
    return _read_with_panel(str(job.result()))


def caffeine() -> list[LayerData]:
    return _sample("caffeine")


def cocaine() -> list[LayerData]:
    return _sample("cocaine")


def lysozyme() -> list[LayerData]:
    return _sample("lysozyme")
