"""The tree of tags that Gatan's DM3 and DM4 files are. The libraries that read it are GPL."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from napari_phasecut.base.checks import Array

#: The names that lead to a tag. One that has no name goes by its number.
TagPath = tuple[Any, ...]

_GROUP, _STRUCT, _TEXT, _ARRAY = 20, 15, 18, 20
_TYPES = {2: "i2", 3: "i4", 4: "u2", 5: "u4", 6: "f4", 7: "f8", 11: "i8", 12: "u8"}
_TYPES |= dict.fromkeys((8, 9, 10), "u1")
_DEEPEST, _LONGEST_NOTE = 50, 256


@dataclass(frozen=True)
class Tag:
    start: int
    size: int
    form: tuple[int, ...]


class Tags:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        # DM4 has eight bytes for each count where DM3 has four.
        self._is_wide = self._unpacked(">I")[0] == 4
        self._count = "Q" if self._is_wide else "I"
        self.order = "<" if self._unpacked(f">{self._count}I")[1] else ">"
        self.all = dict(self._group(()))

    def content(self, path: TagPath, start: int, size: int) -> bytes:
        self._stream.seek(self.all[path].start + start)
        return self._stream.read(min(size, self.all[path].size - start))

    def number(self, *path: Any) -> float:
        """The tag's first number, or NaN."""
        values = self._values(path)
        return float(values[0]) if len(values) else np.nan

    def text(self, *path: Any) -> str:
        return "".join(map(chr, self._values(path).astype(np.uint16)))

    def _values(self, path: TagPath) -> Array:
        if (tag := self.all.get(path)) is None:
            return np.empty(0)
        kind = tag.form[{_ARRAY: 1, _STRUCT: 4}.get(tag.form[0], 0)]
        dtype = np.dtype(self.order + _TYPES.get(kind, "u2"))
        content = self.content(path, 0, _LONGEST_NOTE)
        return np.frombuffer(content, dtype, len(content) // dtype.itemsize)

    def _unpacked(self, form: str) -> tuple[int, ...]:
        return struct.unpack(form, self._stream.read(struct.calcsize(form)))

    def _group(self, path: TagPath) -> Iterator[tuple[TagPath, Tag]]:
        if len(path) > _DEEPEST:
            raise ValueError("its tags have no end")
        for index in range(self._unpacked(f">2x{self._count}")[0]):
            kind, length = self._unpacked(">BH")
            own = (*path, self._stream.read(length).decode("latin-1") or index)
            self._stream.seek(8 * self._is_wide, 1)
            if kind == _GROUP:
                yield from self._group(own)
                continue
            mark, count = self._unpacked(f">I{self._count}")
            if mark.to_bytes(4) != b"%%%%" or count >= 2**16:
                raise ValueError("a tag is out of place")
            form = self._unpacked(f">{count}{self._count}")
            tag = Tag(self._stream.tell(), _size(form), form)
            self._stream.seek(tag.size, 1)
            yield own, tag


def _size(form: tuple[int, ...]) -> int:
    """In bytes, from the numbers that describe a tag's type."""
    if form[0] == _ARRAY:
        return _size(form[1:-1]) * form[-1]
    if form[0] == _STRUCT:
        return sum(_size((member,)) for member in form[4::2])
    return 2 * form[1] if form[0] == _TEXT else np.dtype(_TYPES[form[0]]).itemsize
