"""A file's bytes, gunzipped where need be, within the limit on unpacked size."""

import gzip
import io
import os
import stat
import zlib
from pathlib import Path
from typing import BinaryIO

from napari_phasecut.model.errors import FileFormatError, TooLargeError
from napari_phasecut.model.limits import MAX_UNPACKED_BYTES, format_bytes, require_memory

GZIP_MAGIC = b"\x1f\x8b"
_BLOCK = 2**20
_MOST_GZIP_LAYERS = 3
_REMEDY = "Use a smaller file, or cut out the part that you need."


def read_unpacked(path: str | os.PathLike[str]) -> bytes:
    """The file's content. Gzip is recognised by content, whatever the file is called."""
    path = Path(path)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise FileFormatError(f"{path} is a folder or a device, not a file. Choose a file.")
        _require_room(status.st_size, path.name)
        content = path.read_bytes()
    except FileNotFoundError as error:
        raise FileFormatError(f"{path} does not exist. Check the name and folder.") from error
    except OSError as error:
        raise FileFormatError(
            f"{path} cannot be read: {error.strerror}. Check its name and permissions."
        ) from error
    # Servers sometimes compress a .gz file again on its way to the browser.
    for _ in range(_MOST_GZIP_LAYERS):
        if content.startswith(GZIP_MAGIC):
            content = _gunzip(io.BytesIO(content), path.name)
    if not content:
        raise FileFormatError(f"{path.name} is empty. Download or save it again.")
    return content


def _gunzip(packed: BinaryIO, name: str) -> bytes:
    """Unpack twice, first only to count: the size that gzip records may be wrong."""
    try:
        with gzip.GzipFile(fileobj=packed) as stream:
            size = 0
            while block := stream.read(_BLOCK):
                size += len(block)
                _require_room(size, name)
            stream.seek(0)
            return stream.read(size)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise FileFormatError(
            f"{name} is a damaged or incomplete gzip file ({error}). Download or copy it again."
        ) from error


def _require_room(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise TooLargeError(
            f"{name} is too large: unpacked, it is past the limit of "
            f"{format_bytes(MAX_UNPACKED_BYTES)}. {_REMEDY}"
        )
    # Whoever parses the bytes holds at least one more copy.
    require_memory(2 * size, f"Reading {name}", _REMEDY)
