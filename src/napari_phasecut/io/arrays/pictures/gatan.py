"""The largest image of a DM3 or DM4 file, with its calibration. The thumbnail does not count."""

import math
from typing import Any, BinaryIO

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.frames import (
    Dataset,
    Entry,
    Frames,
    StoredImage,
    without_single_axes,
)
from napari_phasecut.io.arrays.pictures.gatan_tags import Tags
from napari_phasecut.io.arrays.source import native, require_readable

_IMAGE_TYPES = {1: "i2", 2: "f4", 3: "c8", 6: "u1", 7: "i4", 9: "i1", 10: "u2", 11: "u4"}
_IMAGE_TYPES |= {12: "f8", 13: "c16", 14: "u1"}


def entry(stream: BinaryIO, name: str) -> Entry:
    image = _Image(stream, name)
    facts, dataset = image.facts(), Dataset("data", image.shape, image.dtype.newbyteorder("="))
    return Entry(
        dataset, lambda frame: Frames(image.values(frame), **facts), picture=lambda: _picture(image)
    )


def _picture(image: "_Image") -> StoredImage:
    spacing = [units.angstroms(*scale) or 0.0 for scale in image.scales]
    values = image.values(None)
    if len(spacing) > 2 and not all(spacing):
        return StoredImage.of_planes(values, 0, *spacing[-2:])
    return StoredImage.spaced(values, tuple(spacing))


class _Image:
    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._tags = tags = Tags(stream)
        self._name = name
        found = [
            path[:3]
            for path in tags.all
            if (path[0], *path[2:]) == ("ImageList", "ImageData", "Data")
            and tags.number(*path[:3], "DataType") in _IMAGE_TYPES
        ]
        if not found:
            raise FileFormatError(f"{name} holds no grey or complex image. Export it as TIFF.")
        self._home = home = max(found, key=lambda one: tags.all[*one, "Data"].size)
        self.dtype = np.dtype(tags.order + _IMAGE_TYPES[int(tags.number(*home, "DataType"))])
        # The file lists its fastest axis first.
        lengths = [
            int(tags.number(*path)) for path in tags.all if path[:4] == (*home, "Dimensions")
        ]
        axes = [(*home, "Calibrations", "Dimension", at) for at, n in enumerate(lengths) if n != 1]
        self.shape = without_single_axes(tuple(lengths[::-1]))
        self.scales = [(tags.number(*at, "Scale"), tags.text(*at, "Units")) for at in axes[::-1]]

    def values(self, frame: int | None) -> Array:
        shape = self.shape if frame is None else self.shape[1:]
        require_readable(shape, self.dtype, self._name)
        size = math.prod(shape) * self.dtype.itemsize
        content = self._tags.content((*self._home, "Data"), (frame or 0) * size, size)
        return native(np.frombuffer(content, self.dtype).reshape(shape))

    def facts(self) -> dict[str, Any]:
        """Members of `Frames`."""
        tags, notes = self._tags, (*self._home[:2], "ImageTags")
        wavelength = units.electron_wavelength(tags.number(*notes, "Microscope Info", "Voltage"))
        found: dict[str, Any] = {"wavelength": wavelength}
        if abs(zero := tags.number(*self._home, "Calibrations", "Brightness", "Origin")) > 0:
            found["dark"] = np.full(self.shape[-2:], zero)
        if len(self.shape) < 2 or not (
            period := units.square_pixel(*map(_period, self.scales[-2:]))
        ):
            return found
        side = tags.number(*notes, "Acquisition", "Frame", "CCD", "Pixel Size (um)")
        if wavelength and (pixel := units.metres(side, "um")):
            # The distance at which this pixel has the calibrated angle.
            found |= {
                "detector_pixel": pixel,
                "distance": units.rounded(pixel * period / wavelength),
            }
        steps = [units.metres(*scale) for scale in self.scales[:-2]]
        if len(steps) == 2 and all(steps):
            places = np.indices(self.shape[:2]).reshape(2, -1).T * np.array(steps)
            found |= {"positions": places, "in_metres": True}
        return found


def _period(scale: tuple[float, str]) -> float | None:
    """In metres, of the spatial frequency that one pixel stands for."""
    step, unit = scale
    return units.metres(1 / step, unit[2:]) if unit.startswith("1/") and step else None
