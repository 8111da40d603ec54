"""The masks and the geometry that NeXus, CXI and Hawk files hold."""

import h5py
import numpy as np
import pytest
from detector_files import COUNTS, write_hdf5

from napari_phasecut.base.errors import InputError, InputWarning
from napari_phasecut.io.arrays.patterns import list_datasets, read_patterns

BAD = np.zeros(COUNTS.shape[1:], bool)
BAD[3, 4:7] = True
CXI_DETECTOR = "entry_1/instrument_1/detector_1"
NINE_KEV = pytest.approx(1.3776e-10, rel=1e-4, abs=0)


def nexus_scan(data, **more):
    flags = np.where(BAD, 16, 0).astype(np.uint32)
    flags[0, 0] = 1 << 31  # a virtual pixel, which is good
    return {
        "s1/rig/pilatus/counts": COUNTS,
        "s1/rig/pilatus/pixel_mask": flags,
        "s1/rig/pilatus/gain_map": COUNTS,
        "s1/rig/pilatus@NX_class": "NXdetector",
        "s1/plot/image": data,
        "s1/plot@NX_class": np.bytes_("NXdata"),
        "s1/plot@signal": "image",
    } | more


@pytest.mark.parametrize("data", [h5py.SoftLink("/s1/rig/pilatus/counts"), COUNTS])
def test_the_signal_is_read_with_its_detector_s_mask(tmp_path, data):
    path = write_hdf5(tmp_path / "scan.anything", nexus_scan(data))
    for frames in read_patterns(path), read_patterns(path, "s1/plot/image", frame=1):
        np.testing.assert_array_equal(frames.valid, ~BAD)
    np.testing.assert_array_equal(read_patterns(path).values, COUNTS)


def test_every_mask_counts_and_may_differ_by_frame(tmp_path):
    second = {"s1/rig/pilatus/pixel_mask_2": (COUNTS > 105).astype("i4")}
    path = write_hdf5(tmp_path / "a.nxs", nexus_scan(COUNTS, **second))
    expected = ~BAD & (COUNTS <= 105)
    np.testing.assert_array_equal(read_patterns(path).valid, expected)
    np.testing.assert_array_equal(read_patterns(path, frame=4).valid, expected[4])


def test_a_mask_that_is_missing_is_named(tmp_path):
    link = {"s1/rig/pilatus/pixel_mask": h5py.ExternalLink("meta.h5", "mask")}
    with pytest.warns(InputWarning, match=r"pixel_mask was not used.*meta\.h5"):
        assert (
            read_patterns(write_hdf5(tmp_path / "a.nxs", nexus_scan(COUNTS, **link))).valid is None
        )


def test_of_several_scans_the_default_is_read(tmp_path):
    members = nexus_scan(COUNTS, **{"s2/old/I": 2 * COUNTS, "s2/old/I@signal": 1})
    members["s2/old@NX_class"] = "NXdata"
    with pytest.raises(InputError, match="several"):
        read_patterns(write_hdf5(tmp_path / "a.nxs", members))
    path = write_hdf5(tmp_path / "a.nxs", members | {"@default": "s2", "s2@default": "old"})
    assert [one.name for one in list_datasets(path)] == ["/s2/old/I", "/s1/plot/image"]
    frames = read_patterns(path)
    np.testing.assert_array_equal(frames.values, 2 * COUNTS)
    assert frames.valid is None


def test_nexus_geometry_is_converted_from_its_units(tmp_path):
    members = nexus_scan(COUNTS, **{"s1/rig/dcm/energy": [9.0] * 10})
    members |= {"s1/rig/dcm@NX_class": "NXmonochromator", "s1/rig/dcm/energy@units": "keV"}
    members |= {"s1/rig/pilatus/distance": 500, "s1/rig/pilatus/distance@units": "mm"}
    members |= {"s1/rig/pilatus/x_pixel_size": 172}
    frames = read_patterns(write_hdf5(tmp_path / "a.nxs", members))
    assert (frames.wavelength, frames.distance, frames.detector_pixel) == (NINE_KEV, 0.5, None)


@pytest.mark.parametrize("has_copy", [False, True])
@pytest.mark.parametrize("energy", [9000 * 1.602177e-19, 9000])
def test_a_cxi_detector_describes_data_that_are_not_linked_to_it(tmp_path, has_copy, energy):
    members = {"entry_1/data_1/data": COUNTS, "entry_1/instrument_1/source_1/energy": energy}
    detector = {"mask": BAD * np.uint32(8), "distance": 0.5, "data_dark": COUNTS[0]}
    detector |= {"x_pixel_size": 55e-6, "y_pixel_size": 55e-6} | (
        {"data": COUNTS} if has_copy else {}
    )
    members |= {f"{CXI_DETECTOR}/{name}": value for name, value in detector.items()}
    frames = read_patterns(write_hdf5(tmp_path / "a.cxi", members))
    np.testing.assert_array_equal(frames.valid, ~BAD)
    assert (frames.wavelength, frames.distance, frames.detector_pixel) == (NINE_KEV, 0.5, 55e-6)
    assert (frames.dark is None, frames.is_volume) == (has_copy, None)


@pytest.mark.parametrize(
    ("version", "dtype", "one_is_good"), [(130, "i4", True), (130, "u4", False), (160, "i4", False)]
)
def test_only_hawk_s_cxi_files_mean_good_by_one(tmp_path, version, dtype, one_is_good):
    members = {
        "cxi_version": version,
        "entry_1/image_1/data": COUNTS[0],
        "entry_1/image_1/mask": (one_is_good != BAD).astype(dtype),
        "entry_1/image_1/detector_1/distance": np.float32(0.15),
        "entry_1/image_1/source_1/energy": np.float32("inf"),
        "entry_1/data_1/data": h5py.SoftLink("/entry_1/image_1/data"),
    }
    frames = read_patterns(write_hdf5(tmp_path / "a.cxi", members))
    np.testing.assert_array_equal(frames.valid, ~BAD)
    assert (frames.distance, frames.wavelength) == (0.15, None)


@pytest.mark.parametrize("axes", [2, 3])
def test_cxi_says_whether_three_axes_are_a_volume(tmp_path, axes):
    members = {"entry_1/image_1/data": COUNTS, "entry_1/image_1/dimensionality": axes}
    path = write_hdf5(tmp_path / "a.cxi", members)
    assert read_patterns(path).is_volume is (axes == 3)
    assert read_patterns(path, frame=0).is_volume is False


@pytest.mark.parametrize(("stored", "expected"), [(13.5e-9, (13.5e-9, 0.05)), (32, (None, None))])
def test_hawk_s_geometry_counts_only_in_metres(tmp_path, stored, expected):
    members = {"real": COUNTS[0], "scaled": [0], "lambda": [stored], "detector_distance": [0.05]}
    frames = read_patterns(write_hdf5(tmp_path / "a.h5", members | {"pixel_size": [0.0]}))
    assert (frames.wavelength, frames.distance, frames.detector_pixel) == (*expected, None)
