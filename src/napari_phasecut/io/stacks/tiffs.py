"""TIFF files as hyperstacks: ImageJ's, OME's in one file or many, and those of tifffile."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.pictures import imagej, ome, tiff
from napari_phasecut.io.arrays.source import opened, require_readable
from napari_phasecut.io.bead_stacks import settings_in
from napari_phasecut.io.stacks.hyperstack import Hyperstack, Index, spaced
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import FileFormatError
from napari_phasecut.model.microscope.settings import StackSettings


def hyperstacks(path: Path) -> list[Hyperstack]:
    """Empty for colours and for pages that were written one by one, which have no axes."""
    with _opened(path) as file:
        if not tiff.has_plain_series(file):
            return []
        found = []
        for number, series in enumerate(file.series):
            wavelengths: tuple[float | None, ...] = ()
            settings = _settings(file, number)
            if series.kind == "ome":
                wavelengths = ome.wavelengths(file.ome_metadata or "", number)
            read = partial(_read, path, number)
            found.append(Hyperstack.of(series.axes, series.shape, read, settings, wavelengths))
        return found


def settings_of(path: Path) -> StackSettings:
    with opened(path) as (stream, _), tifffile.TiffFile(stream, _multifile=False) as file:
        return _settings(file, 0)


def members(path: Path) -> set[Path]:
    """The files that OME metadata join to this one. Only those beside it are ever opened."""
    with opened(path) as (stream, _), tifffile.TiffFile(stream, _multifile=False) as file:
        names = ome.file_names(file.ome_metadata or "") if file.is_ome else set()
        is_whole = not names or 0 < ome.plane_count(file.ome_metadata or "") <= len(file.pages)
    if is_whole and len(names) < 2:  # It may have been renamed.
        return {path}
    for name in sorted(names):
        if Path(name).name != name or not path.with_name(name).is_file():
            raise FileFormatError(
                f"{path.name} is part of a set of OME files, but {name} is not beside it. "
                "Put them all in one folder, under their first names."
            )
    return {path, *map(path.with_name, names)}


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    is_joined = len(members(path)) > 1
    with opened(path) as (stream, _):
        only_ome = partial(tifffile.TiffFile, is_mmstack=False, is_ndtiff=False)
        with only_ome(path) if is_joined else only_ome(stream, _multifile=False) as file:
            yield file


def _settings(file: tifffile.TiffFile, number: int) -> StackSettings:
    series = file.series[number]
    if series.kind == "ome":
        planes = np.broadcast_to(np.nan, (2, 2, 2))
        return settings_in(ome.described(planes, file.ome_metadata or "", number))
    notes = file.imagej_metadata or {}
    depth, height, width = np.divide(imagej.voxel(notes, series.keyframe.resolution), 10).tolist()
    # ImageJ leaves out a spacing of 1, which is also what it has when it knows of none.
    step = math.copysign(depth, units.number_in(notes["spacing"])) if "spacing" in notes else None
    return spaced(step, height, width)


def _read(path: Path, number: int, index: Index) -> Array:
    with _opened(path) as file:
        series = file.series[number]
        if series.kind == "ome" and any(page is None for page in series):
            raise FileFormatError(
                f"{path.name} lacks some of the planes that its OME metadata describe. "
                "Copy or save it again."
            )
        leading = series.shape[: series.ndim - series.keyframe.ndim]
        pages = np.arange(math.prod(leading)).reshape(leading)[index[: len(leading)]]
        if len(series) != math.prod(leading) or pages.size == len(series):
            return tiff.values_of(series, None).reshape(series.shape)[index]
        shape = (*pages.shape, *series.keyframe.shape)
        require_readable(shape, series.dtype, "The stack")
        values = file.asarray(pages.ravel().tolist(), series=number).reshape(shape)
        return values[..., *index[len(leading) :]]
