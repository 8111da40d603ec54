"""Gatan's DM3: a tree of tags, of which the image is one. The libraries that read it are GPL."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from napari_phasecut.io.arrays.source import native, require_readable
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import FileFormatError

_GROUP, _STRUCT, _TEXT, _ARRAY = 20, 15, 18, 20
_TAG_TYPES = {2: "i2", 3: "i4", 4: "u2", 5: "u4", 6: "f4", 7: "f8", 11: "i8", 12: "u8"}
_TAG_TYPES |= dict.fromkeys((8, 9, 10), "u1")
_IMAGE_TYPES = {1: "i2", 2: "f4", 3: "c8", 6: "u1", 7: "i4", 9: "i1", 10: "u2", 11: "u4"}
_IMAGE_TYPES |= {12: "f8", 13: "c16", 14: "u1"}
_DEEPEST = 50


@dataclass(frozen=True)
class _Tag:
    start: int
    size: int


def read(stream: BinaryIO, name: str) -> Array:
    """The largest image. Its thumbnail, which is in colour, does not count."""
    order = "<" if _numbers(stream, ">3I")[2] else ">"
    tags = dict(_group(stream, ()))

    def content(path: tuple[Any, ...]) -> bytes:
        stream.seek(tags[path].start)
        return stream.read(tags[path].size)

    def number(*path: Any) -> int:
        return int.from_bytes(content(path), "little" if order == "<" else "big")

    images = [
        path[:3] for path in tags if path[0] == "ImageList" and path[2:] == ("ImageData", "Data")
    ]
    if not (images := [one for one in images if number(*one, "DataType") in _IMAGE_TYPES]):
        raise FileFormatError(f"{name} holds no grey or complex image. Export it as TIFF.")
    image = max(images, key=lambda one: tags[*one, "Data"].size)
    shape = [number(*path) for path in tags if path[:4] == (*image, "Dimensions")][::-1]
    dtype = np.dtype(order + _IMAGE_TYPES[number(*image, "DataType")])
    require_readable(shape, dtype, name)
    return native(np.frombuffer(content((*image, "Data")), dtype).reshape(shape))


def _numbers(stream: BinaryIO, form: str) -> tuple[int, ...]:
    return struct.unpack(form, stream.read(struct.calcsize(form)))


def _group(stream: BinaryIO, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], _Tag]]:
    """A tag that has no name goes by its number."""
    if len(path) > _DEEPEST:
        raise ValueError("its tags have no end")
    for index in range(_numbers(stream, ">2xI")[0]):
        kind, length = _numbers(stream, ">BH")
        own = (*path, stream.read(length).decode("latin-1") or index)
        if kind == _GROUP:
            yield from _group(stream, own)
            continue
        mark, count = _numbers(stream, ">IxxH")
        if mark.to_bytes(4) != b"%%%%":
            raise ValueError("a tag is out of place")
        tag = _Tag(stream.tell() + 4 * count, _size(_numbers(stream, f">{count}I")))
        stream.seek(tag.size, 1)
        yield own, tag


def _size(form: tuple[int, ...]) -> int:
    """In bytes, from the numbers that describe a tag's type."""
    if form[0] == _ARRAY:
        return _size(form[1:-1]) * form[-1]
    if form[0] == _STRUCT:
        return sum(_size((member,)) for member in form[4::2])
    return 2 * form[1] if form[0] == _TEXT else np.dtype(_TAG_TYPES[form[0]]).itemsize
