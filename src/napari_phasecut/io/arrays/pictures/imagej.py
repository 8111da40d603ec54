"""What ImageJ notes in a TIFF file: its spacing, and our two channels of a complex image."""

import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_phasecut.base.checks import Array
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.frames import StoredImage

_ANGSTROM = r"\u00C5"  # ImageJ escapes what is not ASCII
_COMPLEX_CHANNELS = ["amplitude", "phase"]
_UNCALIBRATED, _MICRONS_PER_CM = 2**32 - 1, 1e4


def as_written(values: Array, axes: str, notes: dict[str, Any]) -> Array:
    """Complex again, if these are the channels of a complex image."""
    if notes.get("Labels", [])[:2] == _COMPLEX_CHANNELS and notes.get("channels") == 2:
        amplitude, phase = np.moveaxis(values, axes.index("C"), 0)
        return amplitude * np.exp(1j * phase)
    return values


def described(values: Array, notes: dict[str, Any], page: tifffile.TiffPage) -> StoredImage:
    depth, height, width = voxel(notes, page)
    is_flat = notes.get("slices", 1) == 1 and notes.get("frames", 1) * notes.get("channels", 1) > 1
    return StoredImage.of_planes(values, 0 if is_flat else depth, height, width)


def voxel(notes: dict[str, Any], page: tifffile.TiffPage) -> tuple[float, float, float]:
    """In Å, with 0 for what is unknown."""

    def angstroms(length: float, own_unit: str) -> float:
        # Without a unit of length, a resolution is only the printer's.
        unit = str(notes.get(own_unit, notes.get("unit")))
        unit = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), unit)
        return units.angstroms(length, unit) or 0.0

    width, height = (1 / count if 0 < count < _UNCALIBRATED else 0.0 for count in page.resolution)
    if page.resolutionunit == tifffile.RESUNIT.CENTIMETER and notes.get("unit") == "um":
        # Micro-Manager writes this, and ImageJ allows for it.
        width, height = width * _MICRONS_PER_CM, height * _MICRONS_PER_CM
    # ImageJ leaves out a spacing of 1.
    depth = angstroms(abs(units.number_in(notes.get("spacing", 1))), "zunit")
    if isinstance(own := page.tags.valueof("MicroManagerMetadata"), dict) and "PixelSizeUm" in own:
        # Its resolution is rounded, and stands for 1 µm where the size is unknown.
        side = units.angstroms(units.number_in(own["PixelSizeUm"]), "um") or 0.0
        return depth, side, side
    return depth, angstroms(height, "yunit"), angstroms(width, "unit")


def write(path: Path, picture: StoredImage) -> None:
    """ImageJ has no complex type: that takes two channels."""
    planes = np.atleast_2d(picture.values)
    notes: dict[str, object] = {"axes": "ZYX"[-planes.ndim :]}
    if np.iscomplexobj(planes):
        labels = _COMPLEX_CHANNELS * math.prod(planes.shape[:-2])
        notes = {"axes": "ZCYX"[-planes.ndim - 1 :], "Labels": labels, "mode": "grayscale"}
        planes = np.stack([np.abs(planes), np.angle(planes)], axis=-3)
    resolution = None
    if picture.spacing and all(picture.spacing[-2:]):
        depth, height, width = (picture.spacing[0], picture.spacing[0], *picture.spacing)[-3:]
        notes |= {"unit": _ANGSTROM, "spacing": depth}
        resolution = (_ratio(1 / width), _ratio(1 / height))
    tifffile.imwrite(path, planes, imagej=True, resolution=resolution, metadata=notes)


def _ratio(value: float) -> tuple[int, int]:
    """The nearest in 32 bits. Older versions of tifffile lose digits in finding it."""
    most = 2**32 - 1
    return Fraction(value).limit_denominator(max(1, int(most / max(value, 1)))).as_integer_ratio()
