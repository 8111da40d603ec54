"""Files as pictures, for napari's readers and for the panel's Open button."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from napari_phasecut.core.registry import supplied
from napari_phasecut.gui.layers import pictures
from napari_phasecut.gui.layers.molecule_settings import MoleculeSettings
from napari_phasecut.gui.layers.pictures import Picture, frames_style
from napari_phasecut.gui.layers.records import ANGSTROM, Geometry
from napari_phasecut.gui.layers.tags import FramesTag, ObjectTag, RunTag
from napari_phasecut.gui.layers.views import view_of
from napari_phasecut.io.arrays.images import IMAGE_FORMATS, IMAGE_SUFFIXES, read_image
from napari_phasecut.io.arrays.lazy import LazyArray
from napari_phasecut.io.arrays.patterns import (
    PATTERN_SUFFIXES,
    files_of,
    frames_on_demand,
    list_datasets,
)
from napari_phasecut.io.arrays.source import TEXT_SUFFIXES, format_of
from napari_phasecut.io.molecules.reader import is_molecule_file
from napari_phasecut.io.names import shared_stem, stem_of
from napari_phasecut.io.saved.runs import is_saved_run, load
from napari_phasecut.io.unpack import unpacked_name


@dataclass(frozen=True, eq=False)
class MapTag(ObjectTag):
    """The panel moves layers about, so a map's own place is kept here."""

    origin: tuple[float, ...]  # Å


def file_pictures(
    path: Path, drawing: MoleculeSettings, *, is_measured: bool = False
) -> list[Picture]:
    """`is_measured` decides whether a TIFF, npy or picture file holds patterns or an object."""
    for suits, opened in supplied("pictures", "OPENERS").items():
        if suits(path):
            return opened(path)
    if path.is_dir():
        return [frames_picture(path)]
    kind = format_of(path)
    if is_molecule(path, kind):
        return [pictures.molecule_picture(path, drawing)]
    if kind in IMAGE_FORMATS and not is_measured:
        return _image_pictures(path)
    if not is_saved_run(path):
        return [frames_picture(path)]
    saved = load(path)
    restored = view_of(saved.data).saved(stem_of(path), path, saved)
    for tag in (one.tag for one in restored if isinstance(one.tag, RunTag)):
        tag.run.data_name = path.name
        tag.run.date = datetime.fromtimestamp(path.stat().st_mtime)
    # The object of a simulation may well be a measured image.
    return [
        one
        if isinstance(one.tag, ObjectTag)
        else replace(one, is_simulated=saved.data.is_simulated)
        for one in restored
    ]


def is_image_stack(path: Path) -> bool:
    """Whether a TIFF, npy or picture file has several frames. An MRC map is a volume."""
    kind = None if path.is_dir() else format_of(path)
    if kind not in IMAGE_FORMATS or kind == "MRC":
        return False
    return any(len(one.shape) > 2 for one in list_datasets(path)[:1])


def is_molecule(path: Path, kind: str | None) -> bool:
    """Content decides. Where it shows no format of arrays, the name says whose error to give."""
    if is_molecule_file(path):
        return kind in (None, "text")
    suffix = unpacked_name(path).suffix.lower()
    is_named_array = suffix in (*IMAGE_SUFFIXES, *PATTERN_SUFFIXES) and suffix not in TEXT_SUFFIXES
    return kind is None and not is_named_array


def frames_picture(source: Path | list[Path], dataset: str | None = None) -> Picture:
    """One dataset, by default the likeliest, of a file, a folder of frames or a list of them."""
    datasets = tuple(list_datasets(source))
    if isinstance(source, list):
        files = files_of(source)
        path, name = files[0], shared_stem(files)
    else:
        path = source
        name = path.resolve().name if path.is_dir() else stem_of(path)
    if len(datasets) > 1:
        dataset = dataset or datasets[0].name
        name += f" {dataset}"
    frames = frames_on_demand(source, dataset)
    if isinstance(source, list):
        # The tag's path is one file's, from which no other dataset of the stack could be read.
        datasets = tuple(one for one in datasets if one.name == frames.name)
    if isinstance(frames.values, LazyArray):
        shown, sample = frames.values, frames.values[(len(frames.values) - 1) // 2]
    else:
        values = np.atleast_2d(frames.values)
        shown = sample = np.abs(values) if np.iscomplexobj(values) else values
    style = frames_style(sample)
    claims = supplied("pictures", "FRAME_TAGS").items()
    kind = next((tag for tag, suits in claims if suits(frames, path)), FramesTag)
    tag = kind(Geometry.of(shown.shape[-2:]), path, frames, datasets)
    return Picture(name, shown, tag, (1.0,) * shown.ndim, style)


def _image_pictures(path: Path) -> list[Picture]:
    image = read_image(path)
    geometry = Geometry.of(image.values.shape, image.pixel_size)
    tag = ObjectTag(geometry)
    if image.spacing and image.values.ndim > 1:
        geometry = replace(geometry, spacing=image.spacing, unit=ANGSTROM)
        tag = MapTag(geometry, image.origin) if image.origin else ObjectTag(geometry)
    return pictures.image_pictures(stem_of(path), image.values, tag)
