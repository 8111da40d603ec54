"""Opening a file of arrays, telling its format by content, and reporting its damage."""

import contextlib
import io
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from napari_phasecut.io.unpack import GZIP_MAGIC, read_unpacked
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import FileFormatError, InputError
from napari_phasecut.model.limits import require_array

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"II*\0": "TIFF",
    b"MM\0*": "TIFF",
    b"II+\0": "TIFF",
    b"MM\0+": "TIFF",
    b"\x89PNG": "PNG",
    b"\xff\xd8\xff": "JPEG",
}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# An HDF5 file may start with a block of the user's own, a power of two in length.
_HDF5_OFFSETS = (0, *(2**power for power in range(9, 17)))
MAP_SUFFIXES = tuple(
    suffix + packing for suffix in (".mrc", ".mrcs", ".map", ".ccp4") for packing in ("", ".gz")
)


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[tuple[BinaryIO, str | None]]:
    """The unpacked file and the name of its format, if that is known.

    Parsers meet damage with all sorts of exceptions, so any that the block raises is reported as
    damage. Keep other work out of it.
    """
    path = Path(path)
    with _stream(path) as stream:
        kind = _format_of(stream, path.name)
        try:
            yield stream, kind
        except InputError:
            raise
        except Exception as error:
            raise FileFormatError(
                f"{path.name} is a damaged or truncated {kind} file ({error}). "
                "Copy, download or save it again."
            ) from error


def _stream(path: Path) -> BinaryIO:
    with contextlib.suppress(OSError):
        if path.is_file():
            stream = path.open("rb")
            if stream.peek(2)[:2] not in (GZIP_MAGIC, b""):
                return stream
            stream.close()
    # This also says what is wrong with a path that could not be opened.
    return io.BytesIO(read_unpacked(path))


def _format_of(stream: BinaryIO, name: str) -> str | None:
    head = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5_SIGNATURE))
    stream.seek(0)
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    is_matlab = head.startswith(b"MATLAB ")
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
        return "MATLAB v7.3" if is_matlab else "HDF5"
    if is_matlab or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "MATLAB v5"
    # Maps from before 2000 have no signature.
    if head[208:211] == b"MAP" or name.lower().endswith(MAP_SUFFIXES):
        return "MRC"
    return None


def require_readable(shape: Sequence[int], dtype: DTypeLike, name: str) -> None:
    """Refuse, from its header, an array that is too large. Readers may need one more copy."""
    remedy = "Read one frame of it, or crop or bin it in the program that wrote it."
    require_array(shape, 2 * np.dtype(dtype).itemsize, name, remedy)


def native(array: Array) -> Array:
    """`array`, writable, in row-major order and this machine's byte order."""
    return np.require(array, array.dtype.newbyteorder("="), ("C", "W"))
