import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from detector_files import write_hdf5

from napari_phasecut.base.errors import FileFormatError, InputError, InputWarning, TooLargeError
from napari_phasecut.io import unpack
from napari_phasecut.io.arrays.patterns import list_datasets, read_patterns

STACK = np.arange(3 * 6 * 8, dtype=np.float64).reshape(3, 6, 8)
FRAME = STACK[1]
DETECTOR = "entry_1/instrument_1/detector_1"


def write_v5(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)
    return path


def write_v73(path, variables):
    """As MATLAB does: axes reversed, structs as groups, cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            member, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(member, field, inner)
        elif isinstance(value, str):
            member, kind = group.create_dataset(name, data=np.ones((9, 9), "u2")), "char"
        elif value.dtype == object:
            store = group.file.require_group("#refs#")
            links = [[put(store, f"{name}{n}", item).ref] for n, item in enumerate(value)]
            member, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        else:
            stored, kind = np.ascontiguousarray(value.T), "double"
            if value.dtype == bool:
                stored, kind = stored.astype("u1"), "logical"
            elif np.iscomplexobj(value):
                stored = stored.view([("real", "f8"), ("imag", "f8")])
            member = group.create_dataset(name, data=stored)
        member.attrs["MATLAB_class"] = np.bytes_(kind)
        return member

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM")
    return path


def write_stack(folder, kind):
    path = folder / f"stack.{kind}"
    if kind in ("v5", "v73"):
        return (write_v5 if kind == "v5" else write_v73)(path, {"b": np.moveaxis(STACK, 0, -1)})
    if kind in ("h5", "cxi"):
        return write_hdf5(path, {"entry_1/data_1/data" if kind == "cxi" else "a/b": STACK[None]})
    with path.open("wb") as stream:
        if kind == "tif":
            tifffile.imwrite(stream, STACK, photometric="minisblack")
        elif kind == "npz":
            np.savez_compressed(stream, b=STACK, wavelength=1.5)
        else:
            np.save(stream, np.asarray(STACK, ">f8", order="F" if kind == "fortran" else "C"))
    return path


KINDS = ["v5", "v73", "h5", "cxi", "tif", "npy", "fortran", "npz"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("packed", [False, True])
def test_every_format_gives_the_same_stack(tmp_path, kind, packed):
    path = write_stack(tmp_path, kind)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    (dataset,) = list_datasets(path)
    assert (dataset.shape, dataset.dtype) == (STACK.shape, STACK.dtype)
    np.testing.assert_array_equal(read_patterns(path).values, STACK, strict=True)
    np.testing.assert_array_equal(read_patterns(path, dataset.name, frame=1).values, FRAME)
    with pytest.raises(InputError, match="from 0 to 2"):
        read_patterns(path, frame=3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.7])
def test_a_truncated_file_is_reported(tmp_path, kind, kept):
    path = write_stack(tmp_path, kind)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(FileFormatError, match=r"damaged|empty"):
        read_patterns(path)


def test_missing_and_foreign_files(tmp_path):
    with pytest.raises(FileFormatError, match="does not exist"):
        read_patterns(tmp_path / "a.cxi")
    with pytest.raises(FileFormatError, match="holds no frames"):
        read_patterns(tmp_path)
    (tmp_path / "a.h5").write_text("<html>Not found</html>")
    with pytest.raises(FileFormatError, match="Convert it"):
        read_patterns(tmp_path / "a.h5")
    with pytest.raises(FileFormatError, match="no array"):
        read_patterns(write_hdf5(tmp_path / "a.h5", {"title": "none"}))


def test_several_datasets_are_listed_likeliest_first(tmp_path):
    members = {"a_mask": STACK, "other": FRAME, "z_patterns": FRAME, "xyz": np.ones((50, 3))}
    path = write_hdf5(tmp_path / "a.h5", members)
    assert [one.name for one in list_datasets(path)] == ["/z_patterns", "/other", "/a_mask"]
    with pytest.raises(InputError, match=r"several.*/z_patterns \(6×8, float64\), /other"):
        read_patterns(path)
    with pytest.raises(InputError, match=r"called 'q'\. Choose from: /z_patterns"):
        read_patterns(path, "q")
    assert read_patterns(path, "xyz").values.shape == (50, 3)


def test_a_cxi_detector_is_found_through_its_link_with_its_mask_and_dark(tmp_path):
    flags = np.zeros(FRAME.shape, np.uint32)
    flags[0] = [0x1, 0x2, 0x4, 0x8, 0x10, 0x80, 0x200, 0x400]
    flags[1, :2] = [0x1000, 0x10000]
    members = {
        f"{DETECTOR}/data": STACK,
        f"{DETECTOR}/mask": flags,
        f"{DETECTOR}/data_dark": FRAME,
        "entry_1/data_1/data": h5py.SoftLink(f"/{DETECTOR}/data"),
        "entry_1/loop": h5py.SoftLink("/entry_1/loop"),
        "entry_1/dangling": h5py.SoftLink("/nowhere"),
    }
    path = write_hdf5(tmp_path / "a.cxi", members)
    for frames in read_patterns(path), read_patterns(path, "entry_1/data_1/data", frame=2):
        assert (frames.quantity, frames.origin) == ("intensity", "centre")
        assert not frames.valid[0].any()
        assert frames.valid[1:].all()
        np.testing.assert_array_equal(frames.dark, FRAME)


def test_a_cxi_image_says_what_it_holds(tmp_path):
    members = {
        "entry_1/image_1/data": FRAME * 1j,
        "entry_1/image_1/data_type": "amplitude",
        "entry_1/image_1/is_fft_shifted": [1],
        "entry_1/image_1/mask": np.zeros((2, 2)),
        "entry_1/image_2/data": FRAME,
        "entry_1/image_2/data_space": np.bytes_("real"),
    }
    with pytest.warns(InputWarning, match="mask"):
        frames = read_patterns(write_hdf5(tmp_path / "a.cxi", members))
    assert (frames.quantity, frames.origin, frames.valid) == ("amplitude", "corner", None)
    np.testing.assert_array_equal(frames.values, FRAME * 1j)


@pytest.mark.parametrize("way", ["link", "linked group", "virtual", "raw"])
def test_files_in_other_folders_are_not_followed(tmp_path, way):
    other = str(write_hdf5(tmp_path / "other.h5", {"g/data": FRAME}))
    (tmp_path / "scan").mkdir()
    with h5py.File(path := tmp_path / "scan" / "a.h5", "w") as file:
        file["mask"] = FRAME
        if way == "link":
            file["data"] = h5py.ExternalLink(other, "g/data")
        elif way == "linked group":
            file["g"], file["data"] = h5py.ExternalLink(other, "g"), h5py.SoftLink("/g/data")
        elif way == "virtual":
            layout = h5py.VirtualLayout(FRAME.shape, FRAME.dtype)
            layout[:] = h5py.VirtualSource(other, "g/data", FRAME.shape)
            file.create_virtual_dataset("data", layout)
        else:
            file.create_dataset("data", FRAME.shape, "u1", external=[(other, 0, FRAME.size)])
    for dataset in None, "data":
        with pytest.raises(FileFormatError, match="outside this file"):
            read_patterns(path, dataset)


@pytest.mark.parametrize("x_fastest", [False, True])
def test_a_hawk_image_that_is_not_square(tmp_path, x_fastest):
    y, x = np.indices((20, 33))
    pattern = np.exp(-((y - 9) ** 2 + (x - 14) ** 2) / 50)
    declared = (33, 20, 1) if x_fastest else (20, 33, 1)
    members = {"real": pattern.reshape(declared), "mask": (pattern < 0.9).reshape(declared) * 1}
    members |= {"scaled": [1.0], "shifted": [0.0], "version": [2], "num_dimensions": [2.0]}
    frames = read_patterns(write_hdf5(tmp_path / "a.h5", members))
    np.testing.assert_array_equal(frames.values, pattern)
    np.testing.assert_array_equal(frames.valid, pattern < 0.9)
    assert (frames.quantity, frames.origin) == ("amplitude", "centre")


@pytest.mark.parametrize(
    ("members", "factor", "quantity"),
    [
        ({"intensities": FRAME, "scaled": [0]}, 1, "intensity"),
        ({"amplitudes": FRAME, "scaled": [1]}, 1, "amplitude"),
        ({"real": FRAME, "scaled": [0]}, 1, "intensity"),
        ({"real": FRAME, "imag": FRAME, "phased": [1]}, 1 + 1j, "amplitude"),
        ({"real": FRAME, "complex": FRAME, "phased": [1]}, 1 + 1j, "amplitude"),
    ],
)
def test_each_hawk_layout(tmp_path, members, factor, quantity):
    frames = read_patterns(write_hdf5(tmp_path / "a.h5", members | {"shifted": [1]}))
    np.testing.assert_array_equal(frames.values, FRAME * factor)
    assert (frames.quantity, frames.origin) == (quantity, "corner")


@pytest.mark.parametrize("write", [write_v5, write_v73])
def test_matlab_structs_cells_logicals_and_complex_values(tmp_path, write):
    cell = np.empty(2, object)
    cell[:] = [FRAME, 2 * FRAME]
    variables = {"s": {"t": {"I": FRAME}}, "c": cell, "z": FRAME * 1j, "m": FRAME > 60, "n": "x"}
    path = write(tmp_path / "a.mat", variables)
    expected = {"s.t.I": FRAME, "c{1}": FRAME, "c{2}": 2 * FRAME, "z": FRAME * 1j, "m": FRAME > 60}
    listed = {dataset.name: dataset.dtype for dataset in list_datasets(path)}
    assert listed == {name: values.dtype for name, values in expected.items()}
    for name, values in expected.items():
        np.testing.assert_array_equal(read_patterns(path, name).values, values, strict=True)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_v5_types_and_arrays_of_structs(tmp_path, compressed):
    codes = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "c8"]
    expected = {code: (FRAME - 60).astype("i8").astype(code) for code in codes}
    runs = np.array([(FRAME, 1.0), (2 * FRAME, 2.0)], [("I", object), ("t", object)])
    scipy.io.savemat(path := tmp_path / "a.mat", expected | {"r": runs}, do_compression=compressed)
    for name, values in (expected | {"r(2).I": 2 * FRAME}).items():
        np.testing.assert_array_equal(read_patterns(path, name).values, values, strict=True)


def test_a_matlab_file_damaged_anywhere_is_read_or_refused(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"s": {"a": FRAME[:2, :2]}})
    content, refused = path.read_bytes(), 0
    for position in range(124, len(content)):
        path.write_bytes(content[:position] + b"\xee" + content[position + 1 :])
        try:
            read_patterns(path)
        except InputError:
            refused += 1
    assert refused > 40


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"a": 1}, None]), allow_pickle=True)
    with pytest.raises(FileFormatError, match="pickled"):
        read_patterns(tmp_path / "a.npy")


def test_a_huge_stack_is_refused_by_its_header_but_gives_single_frames(tmp_path):
    with h5py.File(path := tmp_path / "a.cxi", "w") as file:
        file.create_dataset("entry_1/data_1/data", (10**7, 64, 64), "f4", chunks=(1, 64, 64))
    with pytest.raises(TooLargeError, match="one frame"):
        read_patterns(path)
    assert read_patterns(path, frame=10**6).values.shape == (64, 64)


def test_huge_npy_and_matlab_headers_are_refused(tmp_path):
    with (path := tmp_path / "a.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(TooLargeError):
        read_patterns(path)

    scipy.io.savemat(path := tmp_path / "a.mat", {"b": FRAME[:5, :7]})
    sizes = (np.int32(shape).tobytes() for shape in ((5, 7), (10**5, 10**5)))
    path.write_bytes(path.read_bytes().replace(*sizes))
    with pytest.raises(TooLargeError):
        read_patterns(path)


def test_the_limit_on_unpacked_size_holds(tmp_path, monkeypatch):
    path = write_hdf5(tmp_path / "a.h5.gz", {"data": np.zeros((200, 200))})
    path.write_bytes(gzip.compress(path.read_bytes()))
    monkeypatch.setattr(unpack, "MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(TooLargeError, match="unpacked"):
        read_patterns(path)


@pytest.mark.parametrize(
    ("name", "shape", "quantity", "origin", "bad"),
    [
        ("hawk_ring.h5", (98, 98), "amplitude", "corner", 463),
        ("hawk_raw_ring.h5.gz", (1544, 1028), "intensity", "centre", 0),
        ("minimal.cxi", (50, 100), None, None, None),
        ("spipy_test_adu.npy", (10, 260, 257), None, None, None),
    ],
)
def test_public_files(shared_data, name, shape, quantity, origin, bad):
    frames = read_patterns(shared_data / "measured" / name)
    assert (frames.values.shape, frames.quantity, frames.origin) == (shape, quantity, origin)
    assert bad == (None if frames.valid is None else np.count_nonzero(~frames.valid))
