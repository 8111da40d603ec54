"""napari's readers and samples, which bring up the panel beside what they open."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import napari
from napari.utils import progress
from napari.utils.notifications import show_warning

from napari_phasecut.base.errors import FileFormatError, InputError
from napari_phasecut.gui.layers.files import MapTag, file_pictures, frames_picture, is_molecule
from napari_phasecut.gui.layers.molecule_settings import MoleculeSettings
from napari_phasecut.gui.layers.pictures import LayerData, Picture
from napari_phasecut.gui.layers.tags import (
    KEY,
    Tag,
    tag_of,
)
from napari_phasecut.gui.layers.units import unit_beside, unit_of
from napari_phasecut.gui.panel_api import open_panel
from napari_phasecut.io.arrays.numbering import family_of
from napari_phasecut.io.arrays.patterns import files_of, list_datasets
from napari_phasecut.io.arrays.source import format_of
from napari_phasecut.io.molecules.reader import require_atoms
from napari_phasecut.io.molecules.samples import sample_path
from napari_phasecut.io.saved.runs import is_saved_run
from napari_phasecut.io.stacks.reader import is_microscope_file

Reader = Callable[..., list[LayerData]]

_CONTAINERS = ("HDF5", "MATLAB v5", "MATLAB v7.3")
# How a reader tells napari that it has dealt with a file, and has no layer to add.
_NO_LAYER: Any = (None,)


def get_reader(path: str | list[str]) -> Reader | None:
    """None for a file of another kind, which leaves it to other plugins."""
    first = _as_paths(path)[0]
    try:
        if is_microscope_file(first):
            pass
        elif first.is_dir():
            files_of(first)
        elif is_molecule(first, kind := format_of(first)):
            require_atoms(first)
        elif kind is None or (kind in _CONTAINERS and _has_no_frames(first)):
            raise FileFormatError(f"{first.name} holds no patterns that PhaseCut can read.")
    except FileFormatError as refusal:
        # napari says only that the file was refused.
        if napari.current_viewer() is not None:
            show_warning(str(refusal))
        return None
    except InputError:
        pass  # The file is ours, and reading it will say what is wrong.
    return _read_with_panel


def get_map_reader(path: str | list[str]) -> Reader | None:
    """Maps are opened for many purposes, so they do not bring up the panel."""
    try:
        return _read_maps if format_of(_as_paths(path)[0]) == "MRC" else None
    except InputError:
        return None


def _as_paths(paths: str | list[str]) -> list[Path]:
    return [Path(path) for path in (paths if isinstance(paths, list) else [paths])]


def _has_no_frames(path: Path) -> bool:
    try:
        return not any(len(one.shape) > 1 for one in list_datasets(path)) and not is_saved_run(path)
    except InputError:
        return False


def _read_maps(paths: str | list[str]) -> list[LayerData]:
    if len(files := _as_paths(paths)) > 1:
        return [frames_picture(files).layer_data]
    layers = []
    for picture in file_pictures(files[0], MoleculeSettings()):
        place = {"translate": picture.tag.origin} if isinstance(picture.tag, MapTag) else {}
        layers.append(replace(picture, style=picture.style | place).layer_data)
    return layers


def _pictures(files: list[Path]) -> list[Picture]:
    first = files[0]
    if not (first.is_dir() or is_microscope_file(first)) and not is_molecule(
        first, format_of(first)
    ):
        series = files if len(files) > 1 else _series_around(first)
        if first != series[0]:
            return []
        if len(series) > 1 and not is_saved_run(first):
            return [frames_picture(series)]
    drawing = MoleculeSettings()
    return [picture for file in files for picture in file_pictures(file, drawing, is_measured=True)]


def _read_with_panel(paths: str | list[str]) -> list[LayerData]:
    return _with_panel(_pictures(_as_paths(paths)))


def _with_panel(pictures: list[Picture]) -> list[LayerData]:
    if not (layers := [picture.layer_data for picture in pictures]):
        return [_NO_LAYER]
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


def _series_around(path: Path) -> list[Path]:
    """The numbered frames that are being opened along with `path`, in the order of opening.

    napari hands a reader the files that were dropped together one at a time, and only its progress
    bar knows the others. Should that change, each frame gets a layer.
    """
    for bar in getattr(progress, "_all_instances", ()):
        if isinstance(bar.iterable, list) and str(path) in bar.iterable:
            batch = tuple(one for one in bar.iterable if isinstance(one, str))
            return _series_in(batch, path.parent, family_of(path)) or [path]
    return [path]


@lru_cache(maxsize=4)
def _series_in(batch: tuple[str, ...], folder: Path, family: str) -> list[Path]:
    alike = [one for one in map(Path, batch) if one.parent == folder and family_of(one) == family]
    return alike if len(set(alike)) == len(alike) > 1 and _are_frames(alike[0], alike[-1]) else []


def _are_frames(*files: Path) -> bool:
    """Single frames of one shape. Whole scans and saved runs keep a layer each."""
    try:
        shapes = {one.shape for file in files for one in list_datasets(file)[:1]}
    except InputError:
        return False
    return len(shapes) == 1 and len(shapes.pop()) == 2 and not is_saved_run(files[0])


def _sample(name: str) -> list[LayerData]:
    if napari.current_viewer() is None:
        return _read_with_panel(str(sample_path(name)))
    # These load Qt, which a reader with no window does without.
    from napari_phasecut.gui.background.coroutines import wait_until
    from napari_phasecut.gui.background.threads import Job

    job = Job(sample_path, name)
    wait_until(lambda: job.done)
    job.join()
    return _read_with_panel(str(job.result()))


def simulated_sample(frames: Picture) -> list[LayerData]:
    """For File > Open Sample."""
    return _with_panel([replace(frames, is_simulated=True)])


caffeine = partial(_sample, "caffeine")
cocaine = partial(_sample, "cocaine")
lysozyme = partial(_sample, "lysozyme")
