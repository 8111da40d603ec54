"""A file's bytes, unpacked where need be, within the limit on unpacked size."""

import bz2
import gzip
import io
import os
import re
import stat
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from napari_phasecut.base.errors import FileFormatError, TooLargeError
from napari_phasecut.base.limits import MAX_UNPACKED_BYTES, format_bytes, require_memory

_GZIP_MAGIC = b"\x1f\x8b"
_BZIP2_MAGIC = re.compile(rb"BZh[1-9]1AY&SY")
_BLOCK = 2**20
_MOST_LAYERS = 3
_REMEDY = "Use a smaller file, or cut out the part that you need."


def read_unpacked(path: str | os.PathLike[str]) -> bytes:
    """The file's content. Packing is recognised by content, whatever the file is called."""
    path = Path(path)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise FileFormatError(f"{path} is a folder or a device, not a file. Choose a file.")
        require_room(status.st_size, path.name)
        content = path.read_bytes()
    except FileNotFoundError as error:
        raise FileFormatError(f"{path} does not exist. Check the name and folder.") from error
    except OSError as error:
        raise FileFormatError(
            f"{path} cannot be read: {error.strerror}. Check its name and permissions."
        ) from error
    # Servers sometimes compress a .gz file again on its way to the browser.
    for _ in range(_MOST_LAYERS):
        if is_packed(content):
            content = _unpack(content, path.name)
    if not content:
        raise FileFormatError(f"{path.name} is empty. Download or save it again.")
    return content


def is_packed(start: bytes) -> bool:
    return start.startswith(_GZIP_MAGIC) or _BZIP2_MAGIC.match(start) is not None


def unpacked_name(path: str | os.PathLike[str]) -> Path:
    return Path(re.sub(r"\.(gz|bz2)$", "", Path(path).name, flags=re.IGNORECASE))


def read_start(path: str | os.PathLike[str], size: int) -> bytes:
    """The first bytes of what `read_unpacked` gives."""
    with suppress(OSError, EOFError, zlib.error):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                start = file.peek(16)
                start = (_unpacking(file, start) if is_packed(start) else file).read(size)
            if start and not is_packed(start):
                return start
    # This also says what is wrong with the file.
    return read_unpacked(path)[:size]


def _unpacking(packed: BinaryIO, start: bytes) -> io.BufferedIOBase:
    return gzip.GzipFile(fileobj=packed) if start.startswith(_GZIP_MAGIC) else bz2.BZ2File(packed)


def _unpack(packed: bytes, name: str) -> bytes:
    """Unpack twice, first only to count: the size that gzip records may be wrong."""
    try:
        with _unpacking(io.BytesIO(packed), packed) as stream:
            size = 0
            while block := stream.read(_BLOCK):
                size += len(block)
                require_room(size, name)
            stream.seek(0)
            return stream.read(size)
    except (EOFError, OSError, zlib.error) as error:
        kind = "gzip" if packed.startswith(_GZIP_MAGIC) else "bzip2"
        raise FileFormatError(
            f"{name} is a damaged or incomplete {kind} file ({error}). Download or copy it again."
        ) from error


def require_room(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise TooLargeError(
            f"{name} is too large: unpacked, it is past the limit of "
            f"{format_bytes(MAX_UNPACKED_BYTES)}. {_REMEDY}"
        )
    # Whoever parses the bytes holds at least one more copy.
    require_memory(2 * size, f"Reading {name}", _REMEDY)
