import gc

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from detector_files import COUNTS, write_eiger, write_hdf5
from fabio.cbfimage import CbfImage
from fabio.edfimage import EdfImage
from napari._qt.dialogs.qt_reader_dialog import QtReaderDialog
from napari.components import ViewerModel
from napari.layers import Image
from napari.plugins import _initialize_plugins
from qtpy.QtCore import QUrl

import napari_phasecut as pc
from napari_phasecut.gui.layers.tags import FramesTag, tag_of
from napari_phasecut.gui.readers import get_map_reader, get_reader

WRITERS = {
    ".tif": lambda path, frame: tifffile.imwrite(path, frame),
    ".edf": lambda path, frame: EdfImage(frame).write(str(path)),
    ".h5": lambda path, frame: write_hdf5(path, {"data": frame}),
}
FRAMES = COUNTS[:3].astype(np.int32)


def write_frames(folder, suffix):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"scan_{number}{suffix}" for number in (998, 999, 1000)]
    for path, frame in zip(paths, FRAMES, strict=True):
        WRITERS[suffix](path, frame)
    return sorted(paths)


@pytest.fixture
def choosers(monkeypatch):
    """Answers napari's question about the reader, and counts how often it is asked."""
    asked = []

    def choose(dialog):
        asked.append(dialog)
        return "napari-phasecut", False

    monkeypatch.setattr(QtReaderDialog, "get_user_choices", choose)
    return asked


def drop(user, paths, shift=False):
    urls = [QUrl.fromLocalFile(str(path)) for path in paths]
    user.viewer.window._qt_viewer._open_from_list_of_urls_data(urls, shift, False)


@pytest.mark.parametrize(
    ("suffix", "way", "asked"),
    [(".tif", "folder", 1), (".tif", "together", 1), (".edf", "together", 0), (".h5", "stack", 1)],
)
def test_dropped_frames_become_one_image(user, tmp_path, choosers, suffix, way, asked):
    paths = write_frames(tmp_path / "scan", suffix)
    user.close_dock()
    drop(user, [tmp_path / "scan"] if way == "folder" else paths, shift=way == "stack")
    user.until(lambda: user.has_panel)
    user.open_panel().settle()
    layer = user.measured.choice.layer
    assert [one for one in user.viewer.layers if tag_of(one, FramesTag)] == [layer]
    assert isinstance(layer, Image)
    assert layer.name == "scan"
    np.testing.assert_array_equal(layer.data, FRAMES)
    assert len(choosers) == asked


@pytest.mark.usefixtures("napari_settings")
def test_whole_scans_opened_together_keep_a_layer_each(tmp_path):
    paths = [write_hdf5(tmp_path / f"scan_{number}.h5", {"data": COUNTS}) for number in (1, 2)]
    _initialize_plugins()
    assert len(ViewerModel().open(paths, plugin="napari-phasecut")) == 2


def test_the_panel_opens_files_by_their_content(user, tmp_path):
    write_hdf5(tmp_path / "frame.hspy", {"data": FRAMES[0]})
    CbfImage(FRAMES[0]).write(str(tmp_path / "frame.cif"))
    np.savetxt(tmp_path / "frame.csv", FRAMES[0], delimiter=",")
    write_frames(tmp_path / "scan", ".tif")
    for name in ("frame.hspy", "frame.cif", "frame.csv", "scan"):
        user.panel.open(tmp_path / name)
        expected = FRAMES if name == "scan" else FRAMES[0]
        np.testing.assert_array_equal(user.measured.choice.layer.data, expected)


def test_an_eiger_master_gives_its_frames_or_names_what_is_missing(user, tmp_path):
    master = write_eiger(tmp_path, COUNTS, each=4)
    user.panel.open(master)
    np.testing.assert_array_equal(user.measured.choice.layer.data, COUNTS)
    for part in tmp_path.glob("*_data_*"):
        part.unlink()
    with pytest.raises(pc.InputError, match=r"s_data_000001\.h5, which is missing"):
        user.panel.open(master)


def test_a_long_scan_is_read_frame_by_frame(user, tmp_path):
    frames = np.resize(COUNTS, (10_000, *COUNTS.shape[1:]))
    master = write_eiger(tmp_path, frames, each=2500, chunk=500)
    (tmp_path / "s_data_000003.h5").write_bytes(b"unreadable")
    user.panel.open(master)
    user.settle()
    layer = user.measured.choice.layer
    assert layer.data.shape == frames.shape
    np.testing.assert_array_equal(layer.data[9001], frames[9001])
    assert not tag_of(layer, FramesTag).frames.valid[9001][2, 3]
    with pytest.raises(pc.InputError, match="s_data_000003"):
        layer.data[6000]


def test_a_lazy_stack_lets_go_of_its_file(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"data": np.ones((1001, 4, 4))})
    gc.collect()
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    layers = get_reader(str(path))(str(path))
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == before + 1
    del layers
    gc.collect()
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == before


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("program.pdb", b"Microsoft C/C++ MSF 7.00\r\n\x1aDS\0\0\0"),
        ("powder.cif", b"data_x\n_pd_meas_scan_method step\n"),
        ("points.xyz", b"1 2 3\n4 5 6\n"),
        ("linker.map", b"Memory Configuration\n" * 99),
        ("brain.edf", b"0       patient" + b" " * 300),
        ("notes.txt", b"Nothing but words.\n"),
        ("material.mat", b"%YAML 1.1\nMaterial:\n"),
    ],
)
def test_files_of_other_kinds_are_left_to_other_plugins(tmp_path, name, content):
    (path := tmp_path / name).write_bytes(content)
    assert get_reader(str(path)) is None
    assert get_map_reader(str(path)) is None


def test_so_are_folders_and_hdf5_files_without_frames(tmp_path):
    (tmp_path / ".zarray").write_text("{}")
    assert get_reader(str(tmp_path)) is None
    assert get_reader(str(write_hdf5(tmp_path / "a.h5", {"times": np.arange(9)}))) is None


@pytest.mark.usefixtures("napari_settings")
@pytest.mark.parametrize("duplicated", [False, True])
def test_a_saved_map_keeps_its_voxels_and_origin(tmp_path, duplicated):
    with mrcfile.new(tmp_path / "a.mrc", COUNTS.astype("f4")) as file:
        file.voxel_size, file.header.origin = (1.0, 1.5, 2.5), (-3.25, 4.0, 10.0)
    _initialize_plugins()
    (layer,) = ViewerModel().open(tmp_path / "a.mrc", plugin="napari-phasecut")
    if duplicated:
        layer.metadata = {}
    layer.save(str(tmp_path / "b.mrc"), plugin="napari-phasecut")
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert file.voxel_size.item() == (1.0, 1.5, 2.5)
        assert file.header.origin.item() == (-3.25, 4.0, 10.0)
