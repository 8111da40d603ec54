"""OME-TIFF in several files: where its metadata are, and which of its planes one file holds."""

import itertools
import math
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring, tostring

import numpy as np
import tifffile

from napari_phasecut.io.arrays.source import format_of, opened
from napari_phasecut.io.unpack import read_unpacked

Place = tuple[int, ...]  # along Z, C and T

_AXES = "ZCT"


class OmeSet:
    """As one of its files describes it. Only files beside that one are ever opened."""

    def __init__(self, file: tifffile.TiffFile, path: Path | None) -> None:
        self._path, self._pages = path, len(file.pages)
        self._root = _parsed(file.ome_metadata)
        self._uuid = self._root.get("UUID")
        stub = self._root.find("{*}BinaryOnly")
        self._holder = None if stub is None else stub.get("MetadataFile", "")
        #: The file with the metadata, if that is another one and is there.
        self.master = self.beside(self._holder) if self._holder else None
        if self.master:
            self._root = _root_in(self.master)

    @property
    def xml(self) -> str:
        """The whole set's, as if this file held them."""
        root = Element(self._root.tag, self._root.attrib | {"UUID": self._uuid or ""})
        root.extend(self._root)
        return tostring(root, encoding="unicode")

    @property
    def is_stub(self) -> bool:
        """Whether this file only names the one with the metadata."""
        return self._holder is not None

    @property
    def is_spread(self) -> bool:
        """Whether planes or metadata lie in other files."""
        blocks = self._root.iterfind(".//{*}TiffData")
        return self.is_stub or not all(map(self._is_own, blocks))

    @property
    def has_whole_images(self) -> bool:
        """Whether this file has planes, and no image that goes on in another."""
        images = self._root.iterfind("{*}Image/{*}Pixels")
        owned = [set(map(self._is_own, one.iterfind("{*}TiffData"))) for one in images]
        return {True} in owned and {True, False} not in owned

    def names(self) -> set[str]:
        """Of the other files."""
        blocks = (one for one in self._root.iterfind(".//{*}TiffData") if not self._is_own(one))
        names = {uuid.get("FileName") for one in blocks for uuid in one.iterfind("{*}UUID")}
        return set(filter(None, {*names, self._holder}))

    def beside(self, name: str) -> Path | None:
        if self._path is None or Path(name).name != name:
            return None
        return path if (path := self._path.with_name(name)).is_file() else None

    def own_xml(self) -> str | None:
        """The metadata as if this file were the only one. None if they describe none of it."""
        root = fromstring(self.xml)
        for image in root.findall("{*}Image"):
            pixels = image.find("{*}Pixels")
            if pixels is None or not _narrow(pixels, self._own_pages(pixels)):
                root.remove(image)
        return None if root.find("{*}Image") is None else tostring(root, encoding="unicode")

    def _is_own(self, block: Element) -> bool:
        if (uuid := block.find("{*}UUID")) is None:
            return not self.is_stub
        if self._uuid and uuid.text:
            return uuid.text.strip() == self._uuid
        return self._path is not None and uuid.get("FileName") == self._path.name

    def _own_pages(self, pixels: Element) -> dict[Place, int]:
        sizes = _sizes(pixels)
        order = [_AXES.index(axis) for axis in pixels.get("DimensionOrder", "XYZCT")[:1:-1]]
        shape, found = [sizes[axis] for axis in order], {}
        for block in filter(self._is_own, pixels.iterfind("{*}TiffData")):
            start = [int(block.get(f"First{_AXES[axis]}", 0)) for axis in order]
            first, page = int(np.ravel_multi_index(start, shape)), int(block.get("IFD", 0))
            count = int(block.get("PlaneCount", 1 if "IFD" in block.attrib else self._pages))
            for number in range(min(count, self._pages - page, math.prod(shape) - first)):
                place = np.unravel_index(first + number, shape)
                found[tuple(int(place[order.index(axis)]) for axis in range(3))] = page + number
        return found


def _parsed(xml: str | bytes | None) -> Element:
    try:
        return fromstring(xml or "")
    except ParseError:
        return Element("OME")  # tifffile too then reads the pages as they are


def _root_in(path: Path) -> Element:
    """Of a TIFF file, or of a companion file of XML alone."""
    if format_of(path) != "TIFF":
        return _parsed(read_unpacked(path))
    with opened(path) as (stream, _), tifffile.TiffFile(stream, _multifile=False) as file:
        return _parsed(file.ome_metadata)


def _samples(pixels: Element) -> int:
    channel = pixels.find("{*}Channel")
    return 1 if channel is None else int(channel.get("SamplesPerPixel", 1))


def _sizes(pixels: Element) -> list[int]:
    """In planes, each of which holds all of a channel's samples."""
    depth, channels, times = (int(pixels.get(f"Size{axis}", 1)) for axis in _AXES)
    return [depth, max(channels // _samples(pixels), 1), times]


def _narrow(pixels: Element, pages: dict[Place, int]) -> bool:
    """Make `pixels` describe only these planes, if they are a block with no gap along z."""
    kept = [sorted({place[axis] for place in pages}) for axis in range(3)]
    if not pages or math.prod(map(len, kept)) != len(pages) or np.ptp(kept[0]) >= len(kept[0]):
        return False

    def renumbered(prefix: str, place: Place) -> dict[str, str]:
        return {prefix + _AXES[axis]: str(kept[axis].index(at)) for axis, at in enumerate(place)}

    for axis, indices, each in zip(_AXES, kept, (1, _samples(pixels), 1), strict=True):
        pixels.set(f"Size{axis}", str(len(indices) * each))
    channels = enumerate(pixels.findall("{*}Channel"))
    children = [channel for number, channel in channels if number in kept[1]]
    tag = pixels.tag.removesuffix("Pixels") + "TiffData"
    for place in itertools.product(*kept):
        stated = {"IFD": str(pages[place]), "PlaneCount": "1"} | renumbered("First", place)
        children.append(Element(tag, stated))
    for plane in pixels.iterfind("{*}Plane"):
        if (place := tuple(int(plane.get(f"The{axis}", 0)) for axis in _AXES)) in pages:
            plane.attrib |= renumbered("The", place)
            children.append(plane)
    pixels[:] = children
    return True
