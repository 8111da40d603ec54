"""Opening a file of arrays, telling its format by content, and reporting its damage."""

import contextlib
import io
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, InputError
from napari_phasecut.base.limits import require_array
from napari_phasecut.io.arrays.detectors.formats import DETECTOR_FORMATS
from napari_phasecut.io.text import decoded
from napari_phasecut.io.unpack import is_packed, read_start, read_unpacked, unpacked_name

_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04": "npz",
    rb"II[*+]\0|MM\0[*+]": "TIFF",
    rb"\0\0\0\x03.{4}\0\0\0[\0\1][\0\1]{2}\0\0\0.[\x14\x15]": "DM3",
    rb"\0\0\0\x04.{8}\0\0\0[\0\1][\0\1]{2}\0{7}.[\x14\x15]": "DM4",
    rb"[^<]{0,9}(<\?xml[^>]*>\s*)?<root\b.*<raw_file\b": "EMPAD XML",
    rb"\x89PNG": "PNG",
    rb"\xff\xd8\xff": "JPEG",
    rb"\0\0\0\x0cjP  ": "JPEG2000",
    rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0": "BMP",
}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# An HDF5 file may start with a block of the user's own, a power of two in length.
_HDF5_OFFSETS = (0, *(2**power for power in range(9, 17)))
_HEAD = _HDF5_OFFSETS[-1] + len(_HDF5_SIGNATURE)
_MOLECULE_LINE = re.compile(r"^(?:ATOM |HETATM|HEADER |_atom_site|loop_)", re.MULTILINE)
_ONLY_NUMBERS = re.compile(r"[-+.,;|\"\s\deEnNaAiIfF]*")
TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".prn", ".dat", ".asc")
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
        with reporting_damage(path.name, kind):
            yield stream, kind


@contextlib.contextmanager
def reporting_damage(name: str, kind: str | None) -> Iterator[None]:
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        raise FileFormatError(
            f"{name} is a damaged or truncated {kind} file ({error}). "
            "Copy, download or save it again."
        ) from error


def format_of(path: str | os.PathLike[str]) -> str | None:
    """The name of the file's format, if it is one of arrays. Only its start is unpacked."""
    return _format_of(io.BytesIO(read_start(path, _HEAD)), Path(path).name)


def _stream(path: Path) -> BinaryIO:
    with contextlib.suppress(OSError):
        if path.is_file():
            stream = path.open("rb")
            if (start := stream.peek(16)) and not is_packed(start):
                return stream
            stream.close()
    # This also says what is wrong with a path that could not be opened.
    return io.BytesIO(read_unpacked(path))


def _format_of(stream: BinaryIO, name: str) -> str | None:
    head = stream.read(_HEAD)
    stream.seek(0)
    suffix = unpacked_name(name).suffix.lower()
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    is_matlab = head.startswith(b"MATLAB ")
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
        return "MATLAB v7.3" if is_matlab else "HDF5"
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or (is_matlab and b"MAT-file" in head[:30]):
        return "MATLAB v5"
    # Maps from before 2000 have no signature, and their mode must do.
    has_mode = head[12:16].count(0) >= 3
    if has_mode and (head[208:211] == b"MAP" or suffix in MAP_SUFFIXES):
        return "MRC"
    for kind, format_ in DETECTOR_FORMATS.items():
        if format_.matches(head, suffix):
            return kind
    if _is_table(decoded(head), suffix):
        return "text"
    return "EMPAD" if suffix == ".raw" else None


def _is_table(text: str, suffix: str) -> bool:
    if "\0" in text.rstrip("\0") or _MOLECULE_LINE.search(text):
        return False
    if suffix in TEXT_SUFFIXES:
        return re.search(r"\d", text) is not None
    lines = (line for line in text.splitlines() if _ONLY_NUMBERS.fullmatch(line))
    return 2 * sum(map(len, lines)) > len(text)


def require_readable(shape: Sequence[int], dtype: DTypeLike, name: str) -> None:
    """Refuse, from its header, an array that is too large. Readers may need one more copy."""
    remedy = "Read one frame of it, or crop or bin it in the program that wrote it."
    require_array(shape, 2 * np.dtype(dtype).itemsize, name, remedy)


def native(array: Array) -> Array:
    """`array`, writable, in row-major order and this machine's byte order."""
    return np.require(array, array.dtype.newbyteorder("="), ("C", "W"))
