"""TIFF files as hyperstacks: ImageJ's, OME's in one file or many, and those of tifffile."""

import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.pictures import imagej, ome, tiff
from napari_phasecut.io.arrays.pictures.ome_sets import OmeSet
from napari_phasecut.io.arrays.source import format_of, opened, reporting_damage, require_readable
from napari_phasecut.io.stacks.hyperstack import OTHER, SPECTRUM, Hyperstack, Index, spaced
from napari_phasecut.io.stacks.legend import Channel, Legend, in_seconds, of_ome, timed
from napari_phasecut.io.stacks.light import green_of, linear
from napari_phasecut.io.stacks.stated import settings_in
from napari_phasecut.optics.stack_settings import StackSettings

# tifffile's letters for wavelength, and for tile, mosaic, angle, lifetime, exposure and event.
_LETTERS = str.maketrans({"E": SPECTRUM} | dict.fromkeys("RMAHLV", OTHER))


def hyperstacks(path: Path, as_light: bool) -> list[Hyperstack]:
    """Empty for pages that were written one by one and, unless `as_light`, for colours."""
    with _opened(path) as file:
        is_coloured = as_light and bool(file.series) and _has_colours(file.series[0])
        if not (tiff.has_plain_series(file) or (is_coloured and _has_axes(file))):
            return []
        found, legends, kept = [], _legends(file), _KeptOpen(path)
        for number, series in enumerate(file.series):
            wavelengths: tuple[float | None, ...] = ()
            settings = _settings(file, number)
            if series.kind == "ome":
                wavelengths = ome.wavelengths(file.ome_metadata or "", number)
            read = partial(kept.light, number) if as_light else partial(_read, path, number)
            axes, shape = series.axes.translate(_LETTERS), series.shape
            if as_light and _has_colours(series):
                shape = tuple(n for axis, n in zip(axes, shape, strict=True) if axis != "S")
                axes = axes.replace("S", "")
            shape = tiff.orientation(series).shape(shape)
            legend = legends[number] if number < len(legends) else None
            found.append(Hyperstack.of(axes, shape, read, settings, wavelengths, legend))
        return found


def _has_colours(series: tifffile.TiffPageSeries) -> bool:
    """By themselves, three or four planes that are marked as colours are more likely a stack."""
    is_marked = series.keyframe.photometric in (2, 6) and series.keyframe.samplesperpixel in (3, 4)
    return is_marked and (series.axes.endswith("S") or series.kind == "ome")


def _has_axes(file: tifffile.TiffFile) -> bool:
    return file.series[0].ndim > 3


def _legends(file: tifffile.TiffFile) -> list[Legend]:
    if file.series[0].kind == "ome":
        return of_ome(file.ome_metadata or "")
    notes = file.imagej_metadata or {}
    names = notes.get("Labels", [])[: notes.get("channels", 0)]
    interval = in_seconds(notes.get("finterval"), notes.get("tunit", "s"))
    return [timed("", map(Channel, names), interval, ())]


class _KeptOpen:
    """To open a time-lapse is to parse all of it, which should not be done for each stack."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._file: tifffile.TiffFile | None = None

    def light(self, number: int, index: Index) -> Array:
        with self._lock, reporting_damage(self._path.name, "TIFF"):
            if self._file is None:
                files = ExitStack()
                self._file = files.enter_context(_opened(self._path))
                weakref.finalize(self, files.close)
            series = self._file.series[number]
            values = _pages(self._path, self._file, number, index)
            if _has_colours(series):
                values = green_of(np.moveaxis(values, series.axes.index("S") - series.ndim, -1))
                within = index[-2:]
            else:
                within = index[series.ndim - series.keyframe.ndim :]
            response = tiff.response_of(series.keyframe.tags, 1)
            return linear(tiff.orientation(series).upright(values)[..., *within], response)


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
        values = tiff.orientation(series).upright(_pages(path, file, number, index))
        return values[..., *index[series.ndim - series.keyframe.ndim :]]


def _pages(path: Path, file: tifffile.TiffFile, number: int, index: Index) -> Array:
    """The whole pages that an index touches."""
    series, page = file.series[number], file.series[number].keyframe
    leading = series.shape[: series.ndim - page.ndim]
    pages = np.arange(math.prod(leading)).reshape(leading)[index[: len(leading)]]
    is_listed = len(series) == math.prod(leading)
    # Of an acquisition that was stopped, the stacks that are whole can be read.
    needed = pages.ravel().tolist() if is_listed else range(len(series))
    if series.kind == "ome" and any(series[page] is None for page in needed):
        raise FileFormatError(
            f"{path.name} lacks some of the planes that its OME metadata describe. "
            "Copy or save it again."
        )
    start = 0 if is_listed else series.dataoffset or 0
    if pages.size == math.prod(leading) or not (is_listed or start):
        return tiff.values_of(series, None).reshape(series.shape)[index[: len(leading)]]
    shape = (*pages.shape, *page.shape)
    require_readable(shape, series.dtype, "The stack")
    if is_listed:
        return file.asarray(pages.ravel().tolist(), series=number).reshape(shape)
    # A long ImageJ stack lists only its first page.
    kind, starts = file.byteorder + series.dtype.char, start + pages * page.nbytes
    planes = [file.filehandle.read_array(kind, page.size, at) for at in starts.ravel().tolist()]
    return np.reshape(planes, shape)
