"""Frames through fabio, made to refuse what it would pad, only log, or wait for without end."""

import contextlib
import io
import logging
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from fabio import fabioformats

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays.detectors import headers
from napari_phasecut.io.arrays.detectors.formats import DETECTOR_FORMATS
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames, without_single_axes
from napari_phasecut.io.arrays.source import native, require_readable

_MOST_EMPTY_READS = 100


def entry(stream: BinaryIO, kind: str, name: str) -> Entry:
    with _errors_raised():
        file = _File(stream, kind, name)
        first = file.frame(0)
    shape = (file.count, *first.shape)

    def read(frame: int | None) -> Frames:
        with _errors_raised():
            if frame is not None or file.count == 1:
                values = file.frame(frame) if frame else first
            else:
                require_readable(shape, first.dtype, name)
                values = np.stack([first, *map(file.frame, range(1, file.count))])
        frames = headers.with_header(Frames(values), kind, file.header)
        return headers.not_dummy(frames, file.header) if kind == "EDF" else frames

    dtype = headers.with_header(Frames(first[:1]), kind, file.header).values.dtype
    return Entry(Dataset("data", without_single_axes(shape), dtype), read)


class _File:
    def __init__(self, stream: BinaryIO, kind: str, name: str) -> None:
        self._stream, self._kind, self._name = stream, kind, name
        self._format = DETECTOR_FORMATS[kind]
        self._image = image = fabioformats.factory(self._format.codec)
        if kind == "EDF":
            image.read(_Borrowed(stream, name))  # only the headers, until data are asked for
            if image.incomplete_file:
                raise EOFError("its last frame is incomplete")
        elif kind == "Fit2D":
            # It has no header apart from its values, which are not compressed.
            require_readable([stream.seek(0, io.SEEK_END)], np.int16, name)
        else:
            image.readheader(_Borrowed(stream, name))
            require_readable(self._declared_shape(), np.int64, name)
        self.header: dict[str, Any] = dict(image.header)
        listed = self.header.get("num_frames") or self.header.get("NumberOfFrames") or 1
        self.count = max(1, int(listed if kind in ("SPE", "GE") else image.nframes))

    def frame(self, number: int) -> Array:
        if self._kind != "EDF":
            image = fabioformats.factory(self._format.codec)
            return native(image.read(_Borrowed(self._stream, self._name), number).data)
        frame = self._image.get_frame(number)
        if frame.bfname:
            raise FileFormatError(
                f"{self._name} keeps its values in another file, {frame.bfname}, which is not "
                "followed. Save it as one EDF file."
            )
        require_readable(frame.shape, np.int64, self._name)
        values = frame.data
        frame.data = None  # or every frame that was ever shown would stay in memory
        return native(values)

    def _declared_shape(self) -> Shape:
        image = self._image
        return tuple(int(image.header[field]) for field in self._format.sizes) or image.shape


class _Borrowed:
    """A stream that fabio may close, and that ends a search for what a truncated file lacks."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self._empty_reads = stream, 0
        self.name, self.lock = name, threading.Semaphore()
        self.size = self.len = stream.seek(0, io.SEEK_END)
        stream.seek(0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __dir__(self) -> list[str]:
        return [*vars(self), *dir(self._stream)]

    def __enter__(self) -> "_Borrowed":
        return self

    def __exit__(self, *details: object) -> None:
        pass

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._stream)

    def close(self) -> None:
        pass

    def read(self, size: int = -1) -> bytes:
        # Python takes the memory for all that is asked, however little is there.
        return self._counted(self._stream.read(min(size, self.size)))

    def readline(self, size: int = -1) -> bytes:
        return self._counted(self._stream.readline(size))

    def _counted(self, content: bytes) -> bytes:
        self._empty_reads = 0 if content else self._empty_reads + 1
        if self._empty_reads > _MOST_EMPTY_READS:
            raise EOFError("it ends early")
        return content


class _Raiser(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            raise OSError(record.getMessage())


@contextlib.contextmanager
def _errors_raised() -> Iterator[None]:
    """fabio logs a wrong checksum or missing values, and carries on."""
    logger, raiser = logging.getLogger("fabio"), _Raiser()
    logger.addHandler(raiser)
    try:
        yield
    finally:
        logger.removeHandler(raiser)
