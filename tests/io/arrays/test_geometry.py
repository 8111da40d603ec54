"""Positions, directions, angles and limits, as each format states them."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from detector_files import COUNTS, write_hdf5
from small_scans import scan_frames, scan_positions

import napari_phasecut as pc
from napari_phasecut.base import limits
from napari_phasecut.io.tables.columns import POSITIONS, read_columns, read_readings

PLACES = np.random.default_rng(0).uniform(-9, 9, (10, 2)).round(3)
DETECTOR = "entry/instrument/detector"


def link(path, value, kind, vector, parent, unit):
    facts = {"transformation_type": kind, "vector": vector, "depends_on": parent, "units": unit}
    return {path: value} | {f"{path}@{name}": fact for name, fact in facts.items()}


@pytest.mark.parametrize(
    ("basis", "signs"),
    [(None, (1, 1)), ([[0, 2], [-2, 0], [0, 0]], (1, -1)), ([[0, 1, 0], [-1, 0, 0]], (-1, 1))],
)
def test_a_cxi_probe_moves_against_the_sample_along_the_detectors_basis(tmp_path, basis, signs):
    detector = "entry_1/instrument_1/detector_1"
    members = {
        f"{detector}/data": COUNTS,
        "entry_1/sample_1/geometry_1/translation": np.c_[PLACES[:, ::-1], np.ones(10)],
    }
    members |= {f"{detector}/basis_vectors": basis} if basis else {}
    frames = pc.read_patterns(write_hdf5(tmp_path / "a.cxi", members))
    np.testing.assert_allclose(frames.positions, PLACES * signs)
    assert frames.in_metres


def test_positions_beside_the_frames_choose_among_the_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", data=COUNTS[None], scan=PLACES[None], probe=COUNTS[0])
    scipy.io.savemat(
        tmp_path / "a.mat",
        {"dp": np.moveaxis(COUNTS, 0, 2), "positions": PLACES.T, "probe": COUNTS[0]},
    )
    for name in ("a.npz", "a.mat"):
        frames = pc.read_patterns(tmp_path / name)
        np.testing.assert_array_equal(frames.values, COUNTS)
        np.testing.assert_array_equal(frames.positions, PLACES)


@pytest.mark.parametrize("has_chain", [False, True])
def test_a_nexus_scan(tmp_path, has_chain):
    members = {f"{DETECTOR}/data": COUNTS}
    if has_chain:
        members |= {"entry/sample/depends_on": "stage/top"}
        members |= link(
            "entry/sample/stage/top", PLACES[:, 0], "translation", (0, 1, 0), "base", "um"
        )
        members |= link(
            "entry/sample/stage/base", PLACES[:, 1], "translation", (1, 0, 0), ".", "um"
        )
    for name, values in () if has_chain else zip(("sam_y", "sam_x"), PLACES.T, strict=True):
        members |= {f"entry/sample/{name}/value": values, f"entry/sample/{name}/value@units": "um"}
    np.testing.assert_allclose(
        pc.read_patterns(write_hdf5(tmp_path / "a.nxs", members)).positions, PLACES * 1e-6
    )


def test_a_nexus_rocking_curve_with_its_module_monitor_and_saturation(tmp_path):
    arm, module = "entry/instrument/arm", f"{DETECTOR}/module"
    members = {
        f"{DETECTOR}/data": COUNTS,
        f"{DETECTOR}/saturation_value": 110,
        "entry/monitor/data": np.arange(5, 15),
    }
    members |= link(f"{arm}/delta", 30, "rotation", (0, 1, 0), ".", "deg")
    members |= link(f"{arm}/gamma", np.radians(10), "rotation", (-1, 0, 0), "delta", "rad")
    members |= link(f"{arm}/z", 500, "translation", (0, 0, 1), f"{arm}/gamma", "mm")
    members[f"{arm}/z@offset"] = (8 * 0.172, 6 * 0.172, 0)
    members |= link(
        f"{module}/fast_pixel_direction", 0.172, "translation", (-1, 0, 0), f"/{arm}/z", "mm"
    )
    members |= link(
        f"{module}/slow_pixel_direction", 0.172, "translation", (0, -1, 0), f"/{arm}/z", "mm"
    )
    members |= {f"{module}@NX_class": "NXdetector_module", "entry/sample/depends_on": "phi"}
    members |= link(
        "entry/sample/phi", 3 - 0.01 * np.arange(10), "rotation", (1, 0, 0), "chi", "deg"
    )
    members |= link("entry/sample/chi", 90, "rotation", (0, 0, 1), ".", "deg")
    frames = pc.read_patterns(write_hdf5(tmp_path / "a.nxs", members))
    stated = frames.detector_pixel, frames.distance, frames.delta, frames.gamma, frames.rocking_step
    assert stated == pytest.approx((172e-6, 0.5, 30, 10, -0.01))
    np.testing.assert_allclose(
        [frames.rocking_axis, *frames.detector_axes], [(0, 1, 0), (0, -1, 0), (-1, 0, 0)], atol=1e-9
    )
    data = pc.prepare(frames, None, pc.Preparation(stack="volume", energy=9), centre=(5, 6, 8))
    seen = np.where(COUNTS > 110, 0, COUNTS) * 9.5 / np.arange(5, 15)[:, None, None]
    np.testing.assert_allclose(np.fft.fftshift(data.amplitudes[0]) ** 2, seen)
    assert data.bragg is not None


def test_diamonds_own_geometry(shared_data):
    from napari_phasecut.io.arrays import hdf5
    from napari_phasecut.io.arrays.conventions import transformations

    with h5py.File(shared_data / "vendors/538039.nxs") as file:
        tree = hdf5.Tree(file)
        facts = transformations.of_detector(tree, "/entry1/instrument/pil100k", (195, 487))
        facts |= transformations.of_sample(tree, "/entry1/sample", [], (61,))
    assert (facts["detector_pixel"], facts["rocking_step"]) == pytest.approx(
        (172e-6, 0.001), rel=1e-3
    )
    assert facts["delta"] == pytest.approx(92.6, abs=3)


def test_a_pilatus_cutoff_and_dtreks_ratio(tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", COUNTS[0], description="# Count_cutoff 100 counts\r\n", metadata=None
    )
    data = pc.prepare(pc.read_patterns(tmp_path / "a.tif"), centre=(6, 8))
    np.testing.assert_array_equal(np.fft.fftshift(data.valid[0]), COUNTS[0] < 100)
    fields = "HEADER_BYTES=  512;DIM=2;SIZE1=2;SIZE2=2;BYTE_ORDER=big_endian;"
    fields += "Data_type=unsigned short int;RAXIS_COMPRESSION_RATIO=8;"
    header = "{\n" + fields.replace(";", ";\n") + "}\n\f\n"
    (tmp_path / "a.img").write_bytes(
        header.ljust(512).encode() + struct.pack(">4H", 5, 32767, 32768 + 5000, 65535)
    )
    assert pc.read_patterns(tmp_path / "a.img").values.tolist() == [[5, 32767], [40_000, 262_136]]


def test_a_percent_sign_in_a_virtual_source(tmp_path):
    write_hdf5(tmp_path / "5%b.h5", {"9%": COUNTS})
    layout = h5py.VirtualLayout(COUNTS.shape, COUNTS.dtype)
    layout[:] = h5py.VirtualSource("5%%b.h5", "9%%", COUNTS.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    np.testing.assert_array_equal(pc.read_patterns(tmp_path / "a.h5").values, COUNTS)


def test_a_scan_past_the_limit_on_one_array_is_read_saved_and_opened_in_batches(
    tmp_path, monkeypatch
):
    frames, valid = (
        np.tile(scan_frames(scan_positions()), (16, 1, 1)),
        np.arange(32 * 32).reshape(32, 32) != 9,
    )
    members = {
        "data": frames,
        "pixel_mask": 1 - valid,
        "positions": np.tile(scan_positions(), (16, 1)),
    }
    monkeypatch.setattr(limits, "MAX_ARRAY_VALUES", frames.size - 1)
    pc.save(
        tmp_path / "run.cxi",
        pc.prepare_scan(pc.read_patterns(write_hdf5(tmp_path / "a.h5", members))),
    )
    seen = np.fft.fftshift(
        pc.load(tmp_path / "run.cxi").data.counts.intensities(slice(None)), (1, 2)
    )
    np.testing.assert_array_equal(seen, np.where(valid, frames, np.nan))


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("1.5,-2\n3,4\n5,6.25\n", None),
        ("1.5 3 5\n-2 4 6.25\n", None),
        ("0 1.5 -2\n1 3 4\n2 5 6.25\n", None),
        ("# a scan\n# x (um)  y (um)\n-2 1.5\n4 3\n6.25 5\n", 1e-6),
        ("frame;posX_nm;I0;posY_nm\n1;-2;9;1,5\n2;4;9;3\n3;6,25;8;5\n", 1e-9),
        ("name,column,row\na,-2,1.5\nb,4,3\nc,6.25,5\n", None),
        ("y [mm]\tx [um]\n1.5\t-2000\n3\t4000\n5\t6250\n", 1e-3),
    ],
)
def test_tables_of_positions(tmp_path, text, metres):
    (path := tmp_path / "a.txt").write_text(text)
    table = read_columns(path, POSITIONS)
    np.testing.assert_allclose(table.values, [[1.5, -2], [3, 4], [5, 6.25]])
    assert table.metres == metres


def test_tables_of_readings_and_those_that_are_unclear(tmp_path):
    (path := tmp_path / "a.csv").write_text("theta,mon,det\n0.1,7,50\n0.2,8,60\n0.3,9,70\n")
    assert read_readings(path).tolist() == [7, 8, 9]
    assert read_readings(f"{path}:det").tolist() == [50, 60, 70]
    with pytest.raises(pc.InputError, match="Head them y and x"):
        read_columns(path, POSITIONS)
    path.write_text("a,b\n5,7\n2,8\n")
    with pytest.raises(pc.InputError, match="NAME: a, b"):
        read_readings(path)


def test_ptylabs_scan(tmp_path):
    members = {"ptychogram": COUNTS, "encoder": PLACES * 1e-3, "wavelength": [5e-7], "dxd": [4e-6]}
    members |= {"background": COUNTS[0], "zo": 0.2}
    scan = pc.read_patterns(write_hdf5(tmp_path / "a.h5", members))
    assert (scan.distance, scan.positions.tolist()) == (0.2, (PLACES * 1e-3).tolist())
