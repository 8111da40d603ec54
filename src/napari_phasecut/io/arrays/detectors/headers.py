"""The wavelength, distance, pixel size and invalid pixels that detectors' headers give."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.frames import Frames

_BRUKER = (("wavelen", "Å"), ("distanc", "cm"), ("", ""), ("", ""))
# The field and the unit of the wavelength, the distance, and the pixel's width and height.
_FIELDS = {
    "EDF": (("wavelength", "m"), ("sampledistance", "m"), ("psize_1", "m"), ("psize_2", "m")),
    "SMV": (("wavelength", "Å"), ("distance", "mm"), ("pixel_size", "mm"), ("", "")),
    "Bruker": _BRUKER,
    "Bruker 100": _BRUKER,
}
_HIGH_BIT = 0x8000
_READING = r"([-+.\deE]+) *([^\W\d]*)"


def with_header(frames: Frames, kind: str, header: Mapping[str, object]) -> Frames:
    fields = {str(name).lower(): str(value) for name, value in header.items()}
    if kind == "CBF":
        return with_pilatus_header(frames, fields.get("_array_data.header_contents", ""))
    if kind == "SMV" and (ratio := units.number_in(fields.get("raxis_compression_ratio"))) > 0:
        frames = replace(frames, values=_expanded(frames.values, round(ratio)))
    if (limit := units.number_in(fields.get("saturated_value"))) > 0:
        frames = replace(frames, saturation=limit)
    if (pedestal := units.number_in(fields.get("image_pedestal"))) > 0:
        frames = replace(frames, dark=np.full(frames.values.shape[-2:], pedestal))
    if kind == "EDF" and abs(offset := units.number_in(fields.get("datavalueoffset"))) > 0:
        frames = replace(frames, values=frames.values + np.float64(offset))
    if kind not in _FIELDS:
        return frames
    light, *lengths = (
        _reading(_READING, fields.get(name, ""), unit) for name, unit in _FIELDS[kind]
    )
    return _measured(frames, light, lengths)


def with_pilatus_header(frames: Frames, text: str) -> Frames:
    """Dectris writes these lines into its CBF and TIFF files."""
    starts = ("Wavelength", "Detector_distance", "Pixel_size", r"Pixel_size.* x")
    light, *lengths = (_reading(rf"# {start}:? +{_READING}", text, "") for start in starts)
    cutoff = _reading(rf"# Count_cutoff:? +{_READING}", text, "")[0]
    frames = replace(frames, saturation=cutoff if cutoff > 0 else None)
    return _measured(frames, light, lengths)


def not_dummy(frames: Frames, header: Mapping[str, object]) -> Frames:
    """An EDF file names the value of its invalid pixels. Zero means that there is none."""
    fields = {str(name).lower(): units.number_in(value) for name, value in header.items()}
    dummy, margin = np.nan_to_num([fields.get("dummy", 0), fields.get("ddummy", 0)])
    if abs(dummy) <= margin:
        return frames
    return frames.valid_only_where(~np.isclose(frames.values, dummy, rtol=1e-7, atol=margin))


def _expanded(values: Array, ratio: int) -> Array:
    """In d*TREK's 16 bits, the highest says that the others are to be multiplied."""
    if values.dtype.itemsize != 2:
        return values
    stored = values.view(np.uint16).astype(np.int32)
    return np.where(stored >= _HIGH_BIT, (stored - _HIGH_BIT) * ratio, stored)


def _reading(pattern: str, text: str, usual_unit: str) -> tuple[float, str]:
    found = re.search(pattern, text)
    return (units.number_in(found[1]), found[2] or usual_unit) if found else (0.0, "")


def _measured(frames: Frames, light: tuple[float, str], lengths: list[tuple[float, str]]) -> Frames:
    distance, width, height = (units.metres(*length) for length in lengths)
    pixel = units.square_pixel(width, height)
    return replace(
        frames, wavelength=units.wavelength(*light), distance=distance, detector_pixel=pixel
    )
