import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
from detector_files import COUNTS, write_eiger, write_hdf5
from h5py import h5s

from napari_phasecut.base.errors import FileFormatError, TooLargeError
from napari_phasecut.io.arrays.patterns import list_datasets, read_patterns

pytestmark = pytest.mark.filterwarnings("error::napari_phasecut.base.errors.InputWarning")


def write_virtual(path, shape, mappings):
    """Each mapping is (index, file, shape of the source, index of the source)."""
    layout = h5py.VirtualLayout(shape, COUNTS.dtype)
    for target, name, source_shape, source in mappings:
        whole = h5py.VirtualSource(name, "raw", source_shape)
        layout[target] = whole if source is None else whole[source]
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset("entry/data/data", layout, fillvalue=7)
    return path


@pytest.mark.parametrize("numbered", [False, True])
def test_an_eiger_master_joins_its_parts(tmp_path, numbered):
    master = write_eiger(tmp_path, COUNTS, each=3, numbered=numbered)
    assert [one.shape for one in list_datasets(master)] == [COUNTS.shape]
    frames = read_patterns(master)
    np.testing.assert_array_equal(frames.values, COUNTS, strict=True)
    assert np.argwhere(~frames.valid).tolist() == [[2, 3]]
    assert (frames.wavelength, frames.distance, frames.detector_pixel) == (0.98e-10, 0.25, 75e-6)
    for frame, expected in enumerate(COUNTS):
        np.testing.assert_array_equal(read_patterns(master, frame=frame).values, expected)
    part = read_patterns(master, "entry/data/data_000002")
    np.testing.assert_array_equal(part.values, COUNTS[3:6])
    assert not part.valid[2, 3]
    np.testing.assert_array_equal(read_patterns(tmp_path).values, COUNTS)


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("missing", [1, 2, 4])
def test_a_missing_part_is_named_and_the_others_still_open(tmp_path, missing, numbered):
    master = write_eiger(tmp_path, COUNTS, each=3, numbered=numbered)
    (part := tmp_path / f"s_data_00000{missing}.h5").unlink()
    for frame in None, 3 * (missing - 1):
        with pytest.raises(FileFormatError, match=f"{part.name}, which is missing"):
            read_patterns(master, frame=frame)
    np.testing.assert_array_equal(read_patterns(master, frame=7).values, COUNTS[7])


def test_one_of_ten_thousand_frames_opens_few_files_and_reads_one_frame(tmp_path, monkeypatch):
    frames = np.resize(COUNTS, (10_000, *COUNTS.shape[1:]))
    master, read = write_eiger(tmp_path, frames, each=200, chunk=100), []
    opened, open_file, get = set(), h5py.File.__init__, h5py.Dataset.__getitem__

    def noting_files(file, name, *rest, **options):
        opened.add(getattr(name, "stem", None))
        open_file(file, name, *rest, **options)

    def noting_sizes(dataset, index):
        read.append(np.size(values := get(dataset, index)))
        return values

    monkeypatch.setattr(h5py.File, "__init__", noting_files)
    monkeypatch.setattr(h5py.Dataset, "__getitem__", noting_sizes)
    np.testing.assert_array_equal(read_patterns(master, frame=5003).values, frames[5003])
    assert opened - {None} == {"s_data_000001", "s_data_000026", "s_data_000050"}
    assert max(read) == frames[0].size


def test_the_filters_need_no_import_by_the_user(tmp_path):
    script = "import sys, napari_phasecut as pc; print(pc.read_patterns(sys.argv[1]).values.sum())"
    command = [sys.executable, "-c", script, write_eiger(tmp_path, COUNTS, each=5)]
    assert int(subprocess.check_output(command)) == COUNTS.sum()


@pytest.mark.parametrize("packing", [hdf5plugin.LZ4(), hdf5plugin.Zstd(), hdf5plugin.Blosc()])
def test_compression_filters(tmp_path, packing):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=COUNTS, **packing)
    np.testing.assert_array_equal(read_patterns(path).values, COUNTS)


@pytest.mark.parametrize(
    ("shape", "mappings"),
    [
        ((10, 12, 16), [(np.s_[:], ".", None)]),
        ((20, 12, 16), [(np.s_[::2], "a.h5", None), (np.s_[1::2], "sub/b.h5", None)]),
        ((10, 27, 16), [(np.s_[:, :12], "a.h5", None), (np.s_[:, 15:], "sub/b.h5", None)]),
        ((5, 6, 4), [(np.s_[:], "a.h5", np.s_[1::2, 3:9, ::4])]),
        ((3, 12, 16), [(np.s_[n], "a.h5", np.s_[9 - n]) for n in range(3)]),
        ((3, 12, 16), [(np.s_[:], "a.h5", np.s_[[0, 1, 7], :, :])]),
        ((2, 5, 12, 16), [(np.s_[:], "a.h5", None)]),
    ],
)
def test_a_virtual_dataset_is_what_hdf5_makes_of_it(tmp_path, shape, mappings):
    (tmp_path / "sub").mkdir()
    for offset, name in enumerate(("a.h5", "sub/b.h5", "v.h5"), 1):
        write_hdf5(tmp_path / name, {"raw": COUNTS + 1000 * offset})
    mappings = [(target, name, COUNTS.shape, source) for target, name, source in mappings]
    with h5py.File(path := write_virtual(tmp_path / "v.h5", shape, mappings)) as file:
        expected = file["entry/data/data"][()]
    for frame in None, 0, shape[0] - 1:
        frames = read_patterns(path, frame=frame)
        np.testing.assert_array_equal(frames.values, expected if frame is None else expected[frame])
        assert np.all((frames.values != 7) == (True if frames.valid is None else frames.valid))


@pytest.mark.parametrize("numbered", [False, True])
def test_a_virtual_dataset_without_an_end(tmp_path, numbered):
    frame = COUNTS.shape[1:]

    def space(count, length):
        made = h5s.create_simple((0, *frame), (h5s.UNLIMITED, *frame))
        made.select_hyperslab((0, 0, 0), (count, 1, 1), (length, 1, 1), (length, *frame))
        return made

    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    if numbered:
        for block in range(2):
            write_hdf5(tmp_path / f"a{block}.h5", {"raw": COUNTS[5 * block :][:5]})
        source = h5s.create_simple((5, *frame))
        properties.set_virtual(space(h5s.UNLIMITED, 5), b"a%b.h5", b"raw", source)
    else:
        write_hdf5(tmp_path / "a.h5", {"raw": COUNTS})
        properties.set_virtual(space(h5s.UNLIMITED, 1), b"a.h5", b"raw", space(h5s.UNLIMITED, 1))
    with h5py.File(path := tmp_path / "v.h5", "w") as file:
        extent = h5s.create_simple((0, *frame), (h5s.UNLIMITED, *frame))
        h5py.h5d.create(file.id, b"data", h5py.h5t.NATIVE_UINT32, extent, dcpl=properties)
    np.testing.assert_array_equal(read_patterns(path).values, COUNTS)


@pytest.mark.parametrize(
    ("members", "cause"),
    [(None, "b.h5, which is missing"), ({}, "b.h5 has no"), ({"raw": COUNTS[:4]}, "only part")],
)
def test_a_virtual_dataset_gives_no_fill_values_for_a_source_it_lacks(tmp_path, members, cause):
    write_hdf5(tmp_path / "a.h5", {"raw": COUNTS})
    if members is not None:
        write_hdf5(tmp_path / "b.h5", members)
    halves = [(np.s_[:10], "a.h5", COUNTS.shape, None), (np.s_[10:], "b.h5", COUNTS.shape, None)]
    path = write_virtual(tmp_path / "v.h5", (20, 12, 16), halves)
    for frame in None, 17:
        with pytest.raises(FileFormatError, match=cause):
            read_patterns(path, frame=frame)
    np.testing.assert_array_equal(read_patterns(path, frame=2).values, COUNTS[2])


def test_links_are_followed_through_groups_and_back(tmp_path):
    (tmp_path / "scan").mkdir()
    members = {"raw/frames": COUNTS, "plot/data": h5py.SoftLink("/raw/frames")}
    members["plot/home"] = h5py.ExternalLink("../top.h5", "/")
    write_hdf5(tmp_path / "scan" / "lima.h5", members)
    links = {"entry/data": h5py.ExternalLink("scan/lima.h5", "/plot")}
    links["loop"] = h5py.ExternalLink("top.h5", "/loop")
    frames = read_patterns(write_hdf5(tmp_path / "top.h5", links))
    np.testing.assert_array_equal(frames.values, COUNTS)


def test_an_absolute_link_finds_the_file_that_was_copied_along(tmp_path):
    write_hdf5(tmp_path / "b.h5", {"raw": COUNTS})
    link = h5py.ExternalLink(str(tmp_path.parent / "gone" / "b.h5"), "raw")
    frames = read_patterns(write_hdf5(tmp_path / "a.h5", {"data": link}))
    np.testing.assert_array_equal(frames.values, COUNTS)


@pytest.mark.parametrize("name", ["../other.h5", "alias.h5", "onward.h5"])
def test_no_way_leads_out_of_the_folder(tmp_path, name):
    other = write_hdf5(tmp_path / "other.h5", {"raw": COUNTS})
    (folder := tmp_path / "scan").mkdir()
    (folder / "alias.h5").symlink_to(other)
    write_hdf5(folder / "onward.h5", {"raw": h5py.ExternalLink("../other.h5", "raw")})
    linked = write_hdf5(folder / "a.h5", {"data": h5py.ExternalLink(name, "raw")})
    virtual = write_virtual(folder / "v.h5", COUNTS.shape, [(np.s_[:], name, COUNTS.shape, None)])
    for path in linked, virtual:
        with pytest.raises(FileFormatError, match="outside this file"):
            read_patterns(path)


def test_linked_data_are_refused_by_their_size(tmp_path):
    shape = (10**7, *COUNTS.shape[1:])
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("raw", shape, "u4", chunks=(1, *shape[1:]))
    parts = {f"entry/data/data_00000{n}": h5py.ExternalLink("b.h5", "raw") for n in (1, 2)}
    virtual = write_virtual(tmp_path / "v.h5", shape, [(np.s_[:], "b.h5", shape, None)])
    for path in write_hdf5(tmp_path / "a.h5", parts), virtual:
        with pytest.raises(TooLargeError, match="one frame"):
            read_patterns(path)
        assert read_patterns(path, frame=10**6).values.shape == shape[1:]
