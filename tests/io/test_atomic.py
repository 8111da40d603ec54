import errno
import subprocess
import sys

import locket
import pytest

from napari_phasecut.base.errors import InputError
from napari_phasecut.io.atomic import replacing


def write_then_raise(path, error):
    with replacing(path) as temporary:
        temporary.write_text("half")
        raise error


def test_the_file_changes_only_when_the_block_ends(tmp_path):
    path = tmp_path / "run.cxi"
    path.write_text("old")
    path.chmod(0o640)
    with replacing(path) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".cxi")
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("error", "seen"),
    [(OSError(errno.ENOSPC, "full"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_leaves_the_old_file_and_no_litter(tmp_path, error, seen):
    path = tmp_path / "run.cxi"
    path.write_text("old")
    with pytest.raises(seen):
        write_then_raise(path, error)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_keeps_pointing_at_the_new_content(tmp_path):
    (tmp_path / "real").write_text("old")
    (link := tmp_path / "link").symlink_to("real")
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize(("name", "cause"), [("no/run.cxi", "does not exist"), (".", "a folder")])
def test_a_bad_place_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_then_raise(tmp_path / name, AssertionError("the block must not run"))


WRITER = """
import sys
from napari_phasecut.io.atomic import replacing
with replacing(sys.argv[1]) as temporary:
    temporary.write_text("theirs")
    print(flush=True)
    input()
"""


def write(path, text):
    with replacing(path) as temporary:
        temporary.write_text(text)


def test_the_next_write_clears_what_a_killed_one_left_and_spares_a_living_one(tmp_path):
    path, pipes = tmp_path / "run.cxi", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", WRITER, path]
    with subprocess.Popen(command, **pipes) as killed, subprocess.Popen(command, **pipes) as living:
        for writer in (killed, living):
            writer.stdout.readline()
        killed.kill()
        killed.wait()
        assert len(list(tmp_path.glob(".partial*.cxi"))) == 2
        write(path, "ours")
        assert (path.read_text(), len(list(tmp_path.glob(".partial*.cxi")))) == ("ours", 1)
        living.communicate(b"\n")
    assert (living.returncode, path.read_text()) == (0, "theirs")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("has_locks", [True, False])
def test_two_writers_in_one_process_do_not_harm_each_other(tmp_path, monkeypatch, has_locks):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    if not has_locks:
        monkeypatch.setattr(locket, "lock_file", refuse)
    with replacing(path := tmp_path / "run.cxi") as temporary:
        temporary.write_text("outer")
        write(path, "inner")
    assert path.read_text() == "outer"
    assert list(tmp_path.iterdir()) == [path]
