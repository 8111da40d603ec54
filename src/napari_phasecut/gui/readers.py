"""napari's readers and samples, which bring up the panel beside what they open."""

from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path

import napari

from napari_phasecut.gui.background.threads import Job
from napari_phasecut.gui.layers.files import file_pictures
from napari_phasecut.gui.layers.molecule_settings import MoleculeSettings
from napari_phasecut.gui.layers.pictures import LayerData
from napari_phasecut.gui.layers.tags import (
    KEY,
    Tag,
    tag_of,
)
from napari_phasecut.gui.layers.units import unit_beside, unit_of
from napari_phasecut.gui.panel_api import open_panel
from napari_phasecut.io.molecules.samples import sample_path


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]]:
    return _read_with_panel


def get_map_reader(path: str | list[str]) -> Callable[..., list[LayerData]]:
    """Maps are opened for many purposes, so they do not bring up the panel."""
    return _read


def _read(paths: str | list[str]) -> list[LayerData]:
    files = map(Path, paths if isinstance(paths, list) else [paths])
    return [
        picture.layer_data for file in files for picture in file_pictures(file, MoleculeSettings())
    ]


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
        from napari_phasecut.gui.background.coroutines import wait_until

        wait_until(lambda: job.done)
    job.join()
    return _read_with_panel(str(job.result()))


def caffeine() -> list[LayerData]:
    return _sample("caffeine")


def cocaine() -> list[LayerData]:
    return _sample("cocaine")


def lysozyme() -> list[LayerData]:
    return _sample("lysozyme")
