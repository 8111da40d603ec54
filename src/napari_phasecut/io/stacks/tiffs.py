"""TIFF files as hyperstacks: ImageJ's, OME's in one file or many, and those of tifffile."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.pictures import imagej, ome, tiff
from napari_phasecut.io.arrays.pictures.ome_sets import OmeSet
from napari_phasecut.io.arrays.source import format_of, opened, require_readable
from napari_phasecut.io.stacks.hyperstack import OTHER, SPECTRUM, Hyperstack, Index, spaced
from napari_phasecut.io.stacks.stated import settings_in
from napari_phasecut.optics.stack_settings import StackSettings

# tifffile's letters for wavelength, and for tile, mosaic, angle, lifetime, exposure and event.
_LETTERS = str.maketrans({"E": SPECTRUM} | dict.fromkeys("RMAHLV", OTHER))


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
            axes, shape = (
                series.axes.translate(_LETTERS),
                tiff.orientation(series).shape(series.shape),
            )
            found.append(Hyperstack.of(axes, shape, read, settings, wavelengths))
        return found


def settings_of(path: Path) -> StackSettings:
    """Of one of several files, whose planes together may make up a stack."""
    with opened(path) as (stream, _), tiff.open_alone(stream) as file:
        return _settings(file, 0)


def members(path: Path) -> set[Path]:
    """The files that OME metadata join to this one."""
    return {path, *_others(path)[1]}


def _others(path: Path) -> tuple[OmeSet | None, list[Path]]:
    with opened(path) as (stream, _), tifffile.TiffFile(stream, _multifile=False) as file:
        if not file.is_ome or not (whole := OmeSet(file, path)).is_spread:
            return None, []
        # One position of several is of use by itself. Micro-Manager's has ImageJ's axes too.
        stands_alone = whole.has_whole_images or (
            file.is_imagej and whole.master is None and whole.is_stub
        )
    found = {name: whole.beside(name) for name in sorted(whole.names())}
    if not (missing := [name for name, other in found.items() if other is None]):
        return whole, list(filter(None, found.values()))
    if stands_alone:
        return None, []
    raise FileFormatError(
        f"{path.name} is part of a set of OME files, but {missing[0]} is not beside it. "
        "Put them all in one folder, under their first names."
    )


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    whole, _ = _others(path)
    only_ome = partial(tifffile.TiffFile, is_mmstack=False, is_ndtiff=False)
    with opened(path) as (stream, _):
        if whole is None:
            file = tiff.open_alone(stream, keeps_gaps=True)
        elif whole.master and format_of(whole.master) != "TIFF":
            file = only_ome(path, omexml=whole.xml)
        else:
            file = only_ome(whole.master or path)
        with file:
            yield file


def _settings(file: tifffile.TiffFile, number: int) -> StackSettings:
    series = file.series[number]
    if series.kind == "ome":
        planes = np.broadcast_to(np.nan, (2, 2, 2))
        return settings_in(ome.described(planes, file.ome_metadata or "", number, any_depth=True))
    notes = file.imagej_metadata or {}
    depth, height, width = np.divide(imagej.voxel(notes, series.keyframe), 10).tolist()
    # ImageJ leaves out a spacing of 1, which is also what it has when it knows of none.
    step = math.copysign(depth, units.number_in(notes["spacing"])) if "spacing" in notes else None
    return spaced(step, height, width)


def _read(path: Path, number: int, index: Index) -> Array:
    with _opened(path) as file:
        series = file.series[number]
        leading = series.shape[: series.ndim - series.keyframe.ndim]
        pages = np.arange(math.prod(leading)).reshape(leading)[index[: len(leading)]]
        is_listed = len(series) == math.prod(leading)
        # Of an acquisition that was stopped, the stacks that are whole can be read.
        needed = pages.ravel().tolist() if is_listed else range(len(series))
        if series.kind == "ome" and any(series[page] is None for page in needed):
            raise FileFormatError(
                f"{path.name} lacks some of the planes that its OME metadata describe. "
                "Copy or save it again."
            )
        upright = tiff.orientation(series).upright
        if not is_listed or pages.size == len(series):
            return upright(tiff.values_of(series, None).reshape(series.shape))[index]
        shape = (*pages.shape, *series.keyframe.shape)
        require_readable(shape, series.dtype, "The stack")
        values = file.asarray(pages.ravel().tolist(), series=number).reshape(shape)
        return upright(values)[..., *index[len(leading) :]]
