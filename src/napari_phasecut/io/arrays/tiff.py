"""TIFF, with pixel sizes as ImageJ keeps them."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile

from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, Picture, without_single_axes
from napari_phasecut.io.arrays.source import native, require_readable
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import FileFormatError
from napari_phasecut.model.objects import grey

_ANGSTROM = r"\u00C5"  # ImageJ escapes what is not ASCII
_ANGSTROMS_PER_UNIT = {
    **dict.fromkeys((_ANGSTROM.lower(), r"\u212b", "å", "a", "angstrom"), 1.0),
    "nm": 10.0,
    **dict.fromkeys((r"\u00b5m", "µm", "um", "micron", "microns"), 1e4),
    "mm": 1e7,
}
_COMPLEX_CHANNELS = ["amplitude", "phase"]


def _series(file: tifffile.TiffFile) -> list[tifffile.TiffPageSeries]:
    if not file.series:
        raise EOFError("it has no readable image")
    # tifffile only logs a broken chain of pages, and gives those that it could reach.
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise EOFError("its last pages are missing")
    if (file.imagej_metadata or {}).get("images", 1) > 1 and file.series[0].kind != "imagej":
        raise EOFError("it holds fewer images than it says")
    return file.series


def _is_colour(series: tifffile.TiffPageSeries) -> bool:
    """Stacks of three or four frames are often marked as colour planes; those stay stacks."""
    has_colours = series.keyframe.photometric in (2, 6) and series.axes.endswith("S")
    return has_colours and series.shape[-1] in (3, 4)


def _values(series: tifffile.TiffPageSeries) -> Array:
    require_readable(series.shape, float if _is_colour(series) else series.dtype, "The TIFF image")
    compression = series.keyframe.compression
    if compression not in tifffile.TIFF.DECOMPRESSORS:
        raise FileFormatError(
            f"The TIFF file is compressed with {getattr(compression, 'name', compression)}. "
            "Install imagecodecs, or save it without compression."
        )
    values = native(series.asarray())
    return grey(values) if _is_colour(series) else values


def entries(stream: BinaryIO) -> list[Entry]:
    """One for each series; a series is a run of pages of one shape."""

    def entry(number: int, series: tifffile.TiffPageSeries) -> Entry:
        def read_frames(frame: int | None) -> Frames:
            values = _values(series).squeeze()
            return Frames(values if frame is None else values[frame].copy())

        shape, dtype = series.shape, series.dtype
        if _is_colour(series):
            shape, dtype = shape[:-1], np.dtype(float)
        return Entry(Dataset(f"series_{number}", without_single_axes(shape), dtype), read_frames)

    return [entry(*numbered) for numbered in enumerate(_series(_open(stream)), 1)]


def _open(stream: BinaryIO) -> tifffile.TiffFile:
    # OME and Micro-Manager metadata can name other files, which are not to be opened.
    return tifffile.TiffFile(stream, _multifile=False, is_mmstack=False, is_ndtiff=False)


def read(stream: BinaryIO) -> Picture:
    with _open(stream) as file:
        series = _series(file)[0]
        values, axes = _values(series), series.axes
        notes = file.imagej_metadata or {}
        across, down = series.keyframe.resolution
    if notes.get("Labels", [])[:2] == _COMPLEX_CHANNELS and notes.get("channels") == 2:
        amplitude, phase = np.moveaxis(values, axes.index("C"), 0)
        values = amplitude * np.exp(1j * phase)
    unit = _ANGSTROMS_PER_UNIT.get(str(notes.get("unit")).lower(), 0.0)
    # Without a unit of length, a resolution is only the printer's.
    steps = [float(f"{unit / count:.7g}") if count else 0.0 for count in (down, across)]
    depth = unit * float(notes["spacing"]) if "spacing" in notes else steps[-1]
    return Picture.spaced(values, (*[depth] * (values.ndim - 2), *steps))


def write(path: Path, image: Array, pixel_size: float | None) -> None:
    """`image` is in single precision. ImageJ has no complex type, so that takes two channels."""
    planes = np.atleast_2d(image)
    notes: dict[str, object] = {"axes": "ZYX"[-planes.ndim :]}
    if np.iscomplexobj(planes):
        labels = _COMPLEX_CHANNELS * math.prod(planes.shape[:-2])
        notes = {"axes": "ZCYX"[-planes.ndim - 1 :], "Labels": labels, "mode": "grayscale"}
        planes = np.stack([np.abs(planes), np.angle(planes)], axis=-3)
    if pixel_size:
        notes |= {"unit": _ANGSTROM, "spacing": pixel_size}
    resolution = (1 / pixel_size, 1 / pixel_size) if pixel_size else None
    tifffile.imwrite(path, planes, imagej=True, resolution=resolution, metadata=notes)
