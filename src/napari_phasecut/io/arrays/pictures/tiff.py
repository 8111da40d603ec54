"""TIFF files. A series is a run of pages of one shape."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import TiffPageSeries

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.detector.response import Response
from napari_phasecut.io.arrays.detectors.headers import with_pilatus_header
from napari_phasecut.io.arrays.frames import (
    Dataset,
    Entry,
    Frames,
    StoredImage,
    without_single_axes,
)
from napari_phasecut.io.arrays.orientation import Orientation
from napari_phasecut.io.arrays.pictures import encoding, imagej, ome
from napari_phasecut.io.arrays.pictures.colour import from_colours, white_of
from napari_phasecut.io.arrays.pictures.ome_sets import OmeSet
from napari_phasecut.io.arrays.source import native, require_readable


def entries(stream: BinaryIO) -> list[Entry]:
    """One for each series, and one for the pages of a stack that was written one by one."""
    series = _series(file := open_alone(stream))
    pages = _single_pages(series)
    found = [
        _entry(f"series_{number}", [one], may_be_pattern=id(one) not in pages)
        for number, one in enumerate(series, 1)
    ]
    first, *others = [_entry("pages", list(pages.values())), *found] if pages else found
    picture = partial(_described, file, list(pages.values()) or series[:1])
    return [replace(first, picture=picture), *others]


def _described(file: tifffile.TiffFile, stack: list[TiffPageSeries]) -> StoredImage:
    """With what the file's OME or ImageJ metadata say of its first image."""
    first, values = stack[0], _picture(stack, None).values
    if first.kind == "ome":
        picture = ome.described(values, file.ome_metadata or "")
    else:
        notes = file.imagej_metadata or {}
        values = imagej.as_written(values, first.axes, notes)
        picture = imagej.described(values, notes, first.keyframe)
    return orientation(first).picture(picture)


def has_plain_series(file: tifffile.TiffFile) -> bool:
    """Whether the file is whole, and its series are its stacks just as tifffile gives them."""
    series = _series(file)
    return not (_single_pages(series) or _is_colour(series[0]))


def orientation(series: TiffPageSeries) -> Orientation:
    """Of the last two axes, or of a colour picture's once it is grey."""
    page = series.keyframe
    is_plane = min(page.imagelength, page.imagewidth) > 1
    if not is_plane or not (series.axes.endswith("YX") or _is_colour(series)):
        return Orientation()
    return Orientation.of_tiff(page.tags.valueof("Orientation", 1))


def open_alone(stream: BinaryIO, *, keeps_gaps: bool = False) -> tifffile.TiffFile:
    """With only its own planes. Unless it `keeps_gaps`, none that it lacks is in a series."""

    def alone(**options: Any) -> tifffile.TiffFile:
        stream.seek(0)
        return tifffile.TiffFile(
            stream, _multifile=False, is_mmstack=False, is_ndtiff=False, **options
        )

    if not (file := alone()).is_ome:
        return file
    name = getattr(stream, "name", None)
    if (whole := OmeSet(file, Path(name) if name else None)).is_spread:
        if xml := whole.own_xml():
            return alone(omexml=xml)
        if whole.is_stub:
            return alone(is_ome=False)
    elif keeps_gaps or ome.plane_count(file.ome_metadata or "") <= len(file.pages):
        return file
    # tifffile would fill in the others with zeros.
    if len(file.pages) > 1:
        warn(
            f"The TIFF file holds only {len(file.pages)} of the planes that its OME metadata "
            "describe. Those are read, without the metadata."
        )
    return alone(is_ome=False)


def _series(file: tifffile.TiffFile) -> list[TiffPageSeries]:
    if not file.series:
        raise EOFError("it has no readable image")
    # tifffile only logs a broken chain of pages, and gives those that it could reach.
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise EOFError("its last pages are missing")
    if (file.imagej_metadata or {}).get("images", 1) > 1 and file.series[0].kind != "imagej":
        raise EOFError("it holds fewer images than it says")
    return file.series


def _single_pages(series: list[TiffPageSeries]) -> dict[int, TiffPageSeries]:
    """By identity, the series that are one frame each of the first one's shape and type."""
    first = series[0]
    alike = {id(one): one for one in series if (one.shape, one.dtype) == (first.shape, first.dtype)}
    return alike if len(alike) > 1 and len(_shape(first)) == 2 else {}


def _is_colour(series: TiffPageSeries) -> bool:
    """Stacks of three or four frames are often marked as colour planes; those stay stacks."""
    has_colours = series.keyframe.photometric in (2, 6) and series.axes.endswith("S")
    return has_colours and series.shape[-1] in (3, 4)


def _shape(series: TiffPageSeries) -> Shape:
    return without_single_axes(series.shape[:-1] if _is_colour(series) else series.shape)


def _stack_shape(stack: list[TiffPageSeries]) -> Shape:
    return without_single_axes((len(stack), *_shape(stack[0])))


def _entry(name: str, stack: list[TiffPageSeries], *, may_be_pattern: bool = True) -> Entry:
    first = stack[0]

    def read_frames(frame: int | None) -> Frames:
        picture = _picture(stack, frame)
        valid = None if picture.valid is None else picture.valid.squeeze()
        frames = Frames(picture.values, valid, response=picture.response)
        return with_pilatus_header(frames, first.keyframe.description)

    dtype = np.dtype(float) if _is_colour(first) else first.dtype
    dataset = Dataset(name, _stack_shape(stack), dtype)
    return orientation(first).entry(Entry(dataset, read_frames, may_be_pattern))


def _picture(stack: list[TiffPageSeries], frame: int | None) -> StoredImage:
    first = stack[0]
    if len(stack) == 1:
        values = values_of(first, frame)
    elif frame is not None:
        values = values_of(stack[frame], None)
    else:
        _require_room(first, (len(stack), *first.shape))
        values = np.stack([values_of(one, None) for one in stack])
    white: float = 2**first.keyframe.bitspersample - 1 if values.dtype.kind in "iu" else 1
    if _is_colour(first):
        picture, white = from_colours(values), white_of(values, white)
    else:
        picture = StoredImage(values)
    return replace(picture, response=response_of(first.keyframe.tags, white))


def response_of(tags: tifffile.TiffTags, white: float) -> Response | None:
    exif = tags.valueof("ExifTag") or {}
    rules = (exif.get("InteroperabilityTag") or {}).get("InteroperabilityIndex")
    marked = encoding.of_profile(tags.valueof("InterColorProfile"), white)
    return marked or encoding.of_exif(exif.get("ColorSpace"), exif.get("Gamma"), rules, white)


def _require_room(series: TiffPageSeries, shape: Shape) -> None:
    require_readable(shape, float if _is_colour(series) else series.dtype, "The TIFF image")


def values_of(series: TiffPageSeries, frame: int | None) -> Array:
    compression = series.keyframe.compression
    if compression not in tifffile.TIFF.DECOMPRESSORS:
        raise FileFormatError(
            f"The TIFF file is compressed with {getattr(compression, 'name', compression)}, "
            "which imagecodecs does not read. Save it without compression."
        )
    count, *shape = without_single_axes(series.shape) or (1,)
    if frame is not None and series.dataoffset is not None:
        # A long ImageJ stack lists only its first page.
        _require_room(series, tuple(shape))
        file, size = series.keyframe.parent, math.prod(shape)
        file.filehandle.seek(series.dataoffset + frame * size * series.dtype.itemsize)
        stored = file.filehandle.read_array(file.byteorder + series.dtype.char, size)
        return native(stored.reshape(shape))
    if frame is not None and len(series) == count:
        _require_room(series, tuple(shape))
        return native(series.asarray(key=frame))
    _require_room(series, series.shape)
    values = native(series.asarray())
    return values if frame is None else values.squeeze()[frame].copy()
