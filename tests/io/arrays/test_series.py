import numpy as np
import pytest
import tifffile
from detector_files import COUNTS, write_hdf5

import napari_phasecut as pc
from napari_phasecut.base.errors import InputError, InputWarning, TooLargeError
from napari_phasecut.io.arrays.patterns import read_patterns


def write_tiffs(folder, names, frames=COUNTS):
    for name, frame in zip(names, frames, strict=False):
        tifffile.imwrite(folder / f"{name}.tif", frame)
    return [folder / f"{name}.tif" for name in names]


def test_a_folder_or_a_list_is_stacked_in_natural_order(tmp_path):
    paths = write_tiffs(tmp_path, [f"Scan7_{number}" for number in range(5, 15)])
    for path in paths:
        path.with_suffix(".txt").write_text("exposure 1")
    (tmp_path / "._Scan7_5.tif").write_bytes(b"\0\5\x16\7")
    for source in tmp_path, str(tmp_path), sorted(map(str, paths)):
        np.testing.assert_array_equal(read_patterns(source).values, COUNTS, strict=True)
        np.testing.assert_array_equal(read_patterns(source, frame=6).values, COUNTS[6])
    with pytest.raises(InputError, match="from 0 to 9"):
        read_patterns(tmp_path, frame=10)


def test_what_is_not_of_the_series_is_left_out_and_named(tmp_path):
    write_tiffs(tmp_path, ["f_1", "f_2", "dark_1", "dark_2", "dark_3", "overview"])
    with pytest.warns(InputWarning, match=r"Left out: dark_1\.tif.*overview\.tif"):
        np.testing.assert_array_equal(read_patterns(tmp_path).values, COUNTS[:2])
    write_tiffs(tmp_path, ["g_1", "g_2"])
    with pytest.raises(InputError, match=r"several series.*f_1\.tif, g_1\.tif"):
        read_patterns(tmp_path)


def test_frames_without_numbers_and_of_wider_types(tmp_path):
    frames = [COUNTS[0].astype(np.uint8), COUNTS[1] + 1000.5]
    write_tiffs(tmp_path, ["left", "right"], frames)
    np.testing.assert_array_equal(read_patterns(tmp_path).values, frames)


def test_stacks_are_joined_with_the_mask_of_each(tmp_path):
    flags = (COUNTS[0] > 100).astype("u4")
    write_hdf5(tmp_path / "1.h5", {"entry/data/data": COUNTS[:9], "entry/data/pixel_mask": flags})
    write_hdf5(tmp_path / "2.h5", {"entry/data/data": COUNTS[9:]})
    frames = read_patterns(tmp_path)
    np.testing.assert_array_equal(frames.values, COUNTS)
    np.testing.assert_array_equal(frames.valid, [flags == 0] * 9 + [flags >= 0])
    for frame in 8, 9:
        np.testing.assert_array_equal(read_patterns(tmp_path, frame=frame).values, COUNTS[frame])


def test_bad_series_are_explained(tmp_path):
    paths = write_tiffs(tmp_path, ["f1", "f2"], [COUNTS[0], COUNTS[0].T])
    with pytest.raises(InputError, match=r"f2\.tif holds 16×12 values"):
        read_patterns(paths)
    with pytest.raises(InputError, match="empty"):
        read_patterns([])
    np.save(large := tmp_path / "large.npy", np.zeros((2000, 2000), bool))
    with pytest.raises(TooLargeError, match="300×2000×2000"):
        read_patterns([large] * 300)


def test_the_public_rocking_curve(shared_data):
    values = read_patterns(shared_data / "measured" / "bragg" / "frames").values
    assert np.unravel_index(values.argmax(), values.shape) == (99, 126, 127)


def write_numbered(folder, names):
    for value, name in enumerate(names, 1):
        np.save(folder / f"{name}.npy", np.full((4, 4), value))


@pytest.mark.parametrize(
    "names",
    [
        ["th_16.995", "th_17.0", "th_17.005", "th_17.01", "th_17.015"],
        ["z-0.2", "z-0.1", "z0.0", "z0.1", "z0.2"],
    ],
)
def test_decimal_and_signed_numbers_are_ordered_by_value(tmp_path, names):
    write_numbered(tmp_path, names)
    assert pc.read_patterns(tmp_path).values[:, 0, 0].tolist() == [1, 2, 3, 4, 5]


def test_a_missing_frame_is_kept_as_one_that_was_not_measured(tmp_path):
    write_numbered(tmp_path, [f"f_{number}" for number in (8, 9, 10, 12, 13, 14, 15, 16)])
    with pytest.warns(UserWarning, match="lacks 1 of its 9 frames"):
        frames = pc.read_patterns(tmp_path)
    assert (frames.values * frames.valid)[:, 0, 0].tolist() == [1, 2, 3, 0, 4, 5, 6, 7, 8]
    assert not frames.valid[3].any()


def test_two_series_are_not_joined_and_a_wildcard_takes_one(tmp_path):
    write_numbered(tmp_path, [f"s{scan}_{frame}" for scan in (1, 2) for frame in range(4)])
    with pytest.raises(pc.InputError, match="several series"):
        pc.read_patterns(tmp_path)
    assert pc.read_patterns(tmp_path / "s2_*.npy").values[:, 0, 0].tolist() == [5, 6, 7, 8]
