"""The elements of MATLAB's v5 to v7 files, as "MAT-File Format" (MathWorks) lays them out.

SciPy's reader can end the process on a damaged file, which would cost a napari user their layers,
and it cannot give the size of a struct's members before it has loaded them.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.io.arrays.source import require_readable

_FILE_HEADER_BYTES = 128
_ENOUGH_FOR_A_HEADER = 4096
_COMPRESSED = 15
_STORED_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4"), 1))
_STORED_TYPES |= {9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT = 1, 2
_NUMERIC_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200


@dataclass(frozen=True)
class Variable:
    """A numeric array, with the shape that MATLAB shows."""

    name: str
    shape: Shape
    dtype: np.dtype
    read: Callable[[], Array]


def variables(stream: BinaryIO) -> Iterator[Variable]:
    """Every numeric array, those in structs and cells too, named as MATLAB would index it."""
    end = stream.seek(0, 2)
    stream.seek(_FILE_HEADER_BYTES - 2)
    order = {b"IM": "<", b"MI": ">"}[stream.read(2)]
    position = _FILE_HEADER_BYTES
    while position < end:
        stream.seek(position)
        _, size = struct.unpack(order + "2I", stream.read(8))
        content = partial(_content, stream, position, order)
        position += 8 + size
        if position > end:
            raise EOFError("it ends inside a variable")
        yield from _arrays(None, content(_ENOUGH_FOR_A_HEADER), content, order)


def _content(stream: BinaryIO, position: int, order: str, most: int | None = None) -> memoryview:
    """What a variable's element holds, or only its first `most` bytes."""
    stream.seek(position)
    kind, size = struct.unpack(order + "2I", stream.read(8))
    wanted = size if most is None else min(size, 2 * most)
    require_readable((wanted // 8,), np.float64, "The MATLAB variable")
    stored = stream.read(wanted)
    if kind != _COMPRESSED:
        return memoryview(stored)
    _, size = struct.unpack(order + "2I", zlib.decompressobj().decompress(stored, 8))
    wanted = size if most is None else min(size, most)
    require_readable((wanted // 8,), np.float64, "The MATLAB variable")
    unpacker = zlib.decompressobj()
    # With a little room to spare, zlib goes on to the checksum.
    unpacked = unpacker.decompress(stored, 8 + wanted + 8)
    if most is None and not unpacker.eof:
        raise EOFError("a variable's compressed data do not end where they should")
    return memoryview(unpacked)[8:]


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(content):
        kind, size = struct.unpack_from(order + "2I", content, position)
        if small_size := kind >> 16:
            yield kind & 0xFFFF, content[position + 4 : position + 4 + small_size]
            position += 8
        else:
            yield kind, content[position + 8 : position + 8 + size]
            position += 8 + size + -size % 8


def _arrays(
    name: str | None, head: memoryview, content: Callable[[], memoryview], order: str
) -> Iterator[Variable]:
    if not head:
        return
    elements = _elements(head, order)
    (flags,) = struct.unpack_from(order + "I", next(elements)[1])
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, *_NUMERIC_CLASSES):
        return
    shape = tuple(np.frombuffer(next(elements)[1], order + "u4").tolist())
    name = name or bytes(next(elements)[1]).decode(errors="replace")
    if not name:
        # MATLAB keeps the workings of its objects in a variable without a name.
        return
    if kind in _NUMERIC_CLASSES:
        dtype = np.dtype(bool if flags & _IS_LOGICAL else _NUMERIC_CLASSES[kind])
        dtype = np.result_type(dtype, np.complex64) if flags & _IS_COMPLEX else dtype
        yield Variable(name, shape, dtype, partial(_values, name, shape, dtype, content, order))
        return
    members = list(_elements(content(), order))[3:]
    fields = [""]
    if kind == _STRUCT:
        (width,) = struct.unpack(order + "i", members[0][1])
        names, members = bytes(members[1][1]), members[2:]
        fields = [
            names[at : at + width].split(b"\0")[0].decode() for at in range(0, len(names), width)
        ]
    for index, (_, member) in enumerate(members):
        number, field = divmod(index, len(fields))
        if kind == _CELL:
            label = f"{name}{{{number + 1}}}"
        else:
            label = f"{name}{f'({number + 1})' if math.prod(shape) > 1 else ''}.{fields[field]}"
        yield from _arrays(label, member, member.toreadonly, order)


def _values(
    name: str, shape: Shape, dtype: np.dtype, content: Callable[[], memoryview], order: str
) -> Array:
    require_readable(shape, dtype, f"The variable {name}")
    # MATLAB stores whole numbers in the smallest type that holds them.
    parts = [
        np.frombuffer(stored, order + _STORED_TYPES[kind]).reshape(shape, order="F")
        for kind, stored in list(_elements(content(), order))[3:]
    ]
    values = parts[0].astype(dtype)
    if dtype.kind == "c":
        values.imag[...] = parts[1]
    return values
