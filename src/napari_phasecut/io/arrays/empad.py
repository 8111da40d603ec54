"""The electron microscope pixel array detector: a raw file of frames, and XML that describes it."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from napari_phasecut.base.checks import Shape
from napari_phasecut.base.errors import FileFormatError, InputError, warn
from napari_phasecut.base.limits import format_shape
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, without_single_axes
from napari_phasecut.io.arrays.source import format_of, opened, require_readable
from napari_phasecut.io.unpack import read_unpacked, unpacked_name

RAW, XML = "EMPAD", "EMPAD XML"
SCAN_NAME = re.compile(r"scan_x(\d+)_y(\d+)\.raw")

_SIDE, _PIXEL = 128, 150e-6
# Two more rows follow each frame's pixels.
_RECORD = np.dtype([("pixels", "<f4", (_SIDE, _SIDE)), ("footer", "<f4", (2, _SIDE))])
_GRID_IN_NAME = re.compile(r"x(\d+)_y(\d+)")


@contextmanager
def opened_entry(path: Path, kind: str) -> Iterator[Entry]:
    """From either of the two files."""
    if kind == XML:
        notes = fromstring(read_unpacked(path))
        path = _raw_beside(path, notes)
    else:
        notes = _notes_beside(path)
    with opened(path) as (stream, _):
        grid = _grid(stream.seek(0, io.SEEK_END), path.name, notes)
        yield _entry(stream, grid, _geometry(notes, grid))


def _entry(stream: BinaryIO, grid: Shape, geometry: dict[str, Any]) -> Entry:
    """A "frame" of a scan is one line of its raster."""
    grid = without_single_axes(grid)

    def read(frame: int | None) -> Frames:
        part = grid if frame is None else grid[1:]
        require_readable((*part, _SIDE, _SIDE), np.float32, "The EMPAD scan")
        size = math.prod(part) * _RECORD.itemsize
        stream.seek((frame or 0) * size)
        values = np.frombuffer(stream.read(size), _RECORD).reshape(part)["pixels"]
        return Frames(values, quantity="intensity", origin="centre", **geometry)

    return Entry(Dataset("data", (*grid, _SIDE, _SIDE), np.dtype(np.float32)), read)


def _raw_name(notes: Element) -> str:
    """Without the folders of the microscope's computer."""
    named = notes.find("raw_file")
    return "" if named is None else PureWindowsPath(named.get("filename", "")).name


def _raw_beside(path: Path, notes: Element) -> Path:
    name = _raw_name(notes)
    # Users rename the two files alike, and leave the XML's content as it is.
    for own in filter(None, (name, f"{unpacked_name(path).stem}.raw")):
        for packing in ("", ".gz", ".bz2"):
            if (raw := path.parent / f"{own}{packing}").is_file():
                return raw
    raise FileFormatError(
        f"{path.name} describes an EMPAD scan whose frames, {name}, are not beside it. "
        "Put both files in one folder."
    )


def _notes_beside(raw: Path) -> Element:
    """The XML that stands for this raw file. It is empty if there is none."""
    found = {}
    for path in sorted(raw.parent.glob("*.[xX][mM][lL]")):
        with suppress(InputError, ParseError):
            if format_of(path) == XML:
                notes = fromstring(read_unpacked(path))
                if _raw_beside(path, notes).name == raw.name:
                    found[path.name] = notes
    if len(found) > 1:
        raise InputError(f"{' and '.join(found)} each describe {raw.name}. Open the right one.")
    return next(iter(found.values()), Element("root"))


def _grid(size: int, name: str, notes: Element) -> Shape:
    """The raster's rows and columns, or the length of a series."""
    count, rest = divmod(size, _RECORD.itemsize)
    stated = list(_stated_grids(name, notes))
    if not rest and (fitting := [grid for grid in stated if math.prod(grid) == count]):
        return fitting[0]
    if stated:
        raise FileFormatError(
            f"{name} should hold {format_shape(stated[0])} EMPAD frames of 130×128 floats, which "
            f"is {math.prod(stated[0]) * _RECORD.itemsize:,} bytes, but it has {size:,}. "
            "Copy it again, or convert it to npy if it has another layout."
        )
    if rest:
        raise FileFormatError(
            f"{name} does not hold EMPAD's frames of 130×128 floats, and a raw file does not say "
            "what else it holds. Convert it to npy, TIFF or HDF5."
        )
    side = math.isqrt(count)
    grid = (side, side) if side**2 == count else (count,)
    warn(f"{name} has no XML. By its size it is taken for {format_shape(grid)} EMPAD frames.")
    return grid


def _stated_grids(name: str, notes: Element) -> Iterator[Shape]:
    """Likeliest first. Some scans were saved with the raster that was set for searching."""
    series = [("count",), ("scan_parameters/series_count",)]
    acquired, searched = (
        tuple(f"scan_parameters[@mode='{mode}']/scan_resolution_{axis}" for axis in "yx")
        for mode in ("acquire", "search")
    )

    def stated(*choices: tuple[str, ...]) -> Iterator[Shape]:
        for fields in choices:
            lengths = [units.number_in(notes.findtext(field)) for field in fields]
            if all(1 <= length < math.inf for length in lengths):
                yield tuple(map(int, lengths))

    if notes.findtext("type") == "series":
        yield from stated(*series)
        return
    if named := _GRID_IN_NAME.search(_raw_name(notes) or name):
        yield int(named[2]), int(named[1])
    yield from stated(acquired, ("pix_y", "pix_x"), searched, *series)


def _geometry(notes: Element, grid: Shape) -> dict[str, Any]:
    """Members of `Frames`. The raster's angle on the detector is not among what is stated."""

    def number(*fields: str) -> float:
        texts = (notes.findtext(f"iom_measurements/{field}") for field in fields)
        return units.number_in(next(filter(None, texts), "").lstrip("(["))

    found: dict[str, Any] = {"detector_pixel": _PIXEL}
    found["wavelength"] = units.electron_wavelength(number("high_voltage", "source.get_voltage"))
    if (angle := number("calibrated_diffraction_angle")) > 0:  # of one pixel
        found["distance"] = units.rounded(_PIXEL / angle)
    elif length := units.metres(number("nominal_camera_length", "optics.get_cameralength"), "m"):
        found["distance"] = length
        warn(
            f"The camera length of {length:g} m is the microscope's nominal one, which may be far "
            "from that at the detector. Give the calibrated one as the distance."
        )
    # The field is that of the raster's longer side. Newer versions store it times a factor.
    field = number("optics.get_full_scan_field_of_view", "full_scan_field_of_view/x")
    if (factor := number("full_scan_field_of_view/scale_factor")) > 0:
        field /= factor
    # Other readers disagree on whether the field of a smaller scan is stored as it is.
    size = notes.findtext("scan_parameters[@mode='acquire']/scan_size", "1")
    step = units.metres(field / max(grid), "m")
    if step and len(grid) == 2 and units.number_in(size) == 1:
        found |= {"positions": np.indices(grid).reshape(2, -1).T * step, "in_metres": True}
    return found
