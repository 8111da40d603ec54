import gzip
import tracemalloc

import pytest

from napari_phasecut.base import limits
from napari_phasecut.base.errors import FileFormatError, TooLargeError
from napari_phasecut.io import unpack
from napari_phasecut.io.unpack import read_unpacked

TEXT = bytes(range(256)) * 40
PACKED = gzip.compress(TEXT)


@pytest.mark.parametrize("name", ["a.bin", "a.gz"])
@pytest.mark.parametrize(
    "content",
    [TEXT, PACKED, gzip.compress(PACKED), gzip.compress(TEXT[:99]) + gzip.compress(TEXT[99:])],
    ids=["plain", "gzip", "twice", "two members"],
)
def test_gzip_is_told_by_content(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert read_unpacked(tmp_path / name) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (PACKED[:-20], "damaged or incomplete"),
        (PACKED[:30] + b"\xff" * 20 + PACKED[50:], "damaged or incomplete"),
        (PACKED[:-8] + bytes(8), "damaged or incomplete"),
    ],
    ids=["empty", "empty inside", "cut", "garbled", "wrong checksum"],
)
def test_bad_files_are_explained(tmp_path, content, message):
    (tmp_path / "a.gz").write_bytes(content)
    with pytest.raises(FileFormatError, match=message):
        read_unpacked(tmp_path / "a.gz")


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "does not exist"), (".", "folder"), ("n" * 999, "cannot be read")],
    ids=["absent", "folder", "unreadable"],
)
def test_what_is_not_a_file_is_explained(tmp_path, name, message):
    with pytest.raises(FileFormatError, match=message):
        read_unpacked(tmp_path / name)


@pytest.mark.parametrize("limit", ["size", "memory"])
def test_a_bomb_is_refused_before_it_takes_memory(tmp_path, monkeypatch, limit):
    if limit == "size":
        monkeypatch.setattr(unpack, "MAX_UNPACKED_BYTES", 2**25)
    else:
        monkeypatch.setattr(limits, "available_memory", lambda: 2**26)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(bytes(2**20)) * 64)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="smaller file"):
            read_unpacked(tmp_path / "bomb.gz")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2**23


def test_a_plain_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "MAX_UNPACKED_BYTES", 100)
    (tmp_path / "a").write_bytes(TEXT)
    with pytest.raises(TooLargeError, match="limit"):
        read_unpacked(tmp_path / "a")
