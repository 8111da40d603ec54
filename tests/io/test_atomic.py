import errno

import pytest

from napari_phasecut.io.atomic import replacing
from napari_phasecut.model.errors import InputError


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
