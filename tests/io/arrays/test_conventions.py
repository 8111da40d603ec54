"""The fields by which each HDF5 convention turns, scales, masks or corrects its frames."""

import h5py
import numpy as np
import pytest
from detector_files import COUNTS, write_hdf5

import napari_phasecut as pc
from napari_phasecut.io.arrays import lazy
from napari_phasecut.io.arrays.patterns import frames_on_demand, list_datasets

PLACES = np.random.default_rng(0).uniform(-9, 9, (10, 2)).round(3)
FACTORS = np.random.default_rng(1).uniform(0.8, 1.2, COUNTS.shape)
DETECTOR = "entry/instrument/detector"
INSTRUMENT = "entry_1/instrument_1"
JOULES_PER_KEV = 1.602176634e-16


def link(path, value, vector, parent=".", unit="m", kind="translation"):
    facts = {"transformation_type": kind, "vector": vector, "depends_on": parent, "units": unit}
    return {path: value} | {f"{path}@{name}": fact for name, fact in facts.items()}


def read(tmp_path, members, **options):
    return pc.read_patterns(write_hdf5(tmp_path / "a.h5", members), **options)


def test_ptylabs_light_comes_from_its_leds(tmp_path):
    """A grating's first order passes the lens where the light is tilted against it."""
    wavelength, pixel, height, side = 5e-7, 1e-6, 0.1, 32
    places = np.array([(0, 0), (0, 0.02), (0, -0.02), (0.02, 0), (-0.02, 0)])
    # As PtyLab has it: the spectrum is an inverse FFT, and its patch lies at minus the encoder.
    spectrum = np.fft.fftshift(np.fft.ifft2(np.exp(2j * np.pi * 12 * np.indices((64, 64))[1] / 64)))
    starts = 16 - np.round(places / np.hypot(0.02, height) * side * pixel / wavelength).astype(int)
    lens = np.hypot(*np.indices((side, side)) - 16) < 6
    images = [abs(np.fft.fft2(lens * spectrum[r : r + 32, c : c + 32])) ** 2 for r, c in starts]
    members = {"ptychogram": images, "encoder": places, "wavelength": wavelength, "zled": height}
    frames = read(tmp_path, members)
    brightest = frames.values.sum((1, 2)).argmax()
    np.testing.assert_allclose(frames.directions[brightest], (0, -0.196), atol=1e-3)


@pytest.mark.parametrize(
    ("code", "upright"),
    [
        (1, COUNTS[:, :, ::-1]),
        (2, COUNTS[:, ::-1]),
        (4, COUNTS.swapaxes(1, 2)),
        (5, np.rot90(COUNTS, -1, (1, 2))),
        (6, np.rot90(COUNTS, 1, (1, 2))),
    ],
)
def test_ptylabs_orientation(tmp_path, code, upright):
    members = {"ptychogram": COUNTS, "encoder": PLACES, "orientation": [[code]]}
    np.testing.assert_array_equal(read(tmp_path, members).values, upright)
    np.testing.assert_array_equal(read(tmp_path, members, frame=3).values, upright[3])
    assert list_datasets(tmp_path / "a.h5")[0].shape == upright.shape


def test_ptylabs_tilted_sample_is_named(tmp_path):
    with pytest.warns(UserWarning, match="tilted"):
        read(tmp_path, {"ptychogram": COUNTS, "encoder": PLACES, "theta": 0.7})


@pytest.mark.parametrize("is_linked", [False, True])
def test_ptypys_chunks_in_the_order_of_their_numbers(tmp_path, is_linked):
    counts, places = np.tile(COUNTS, (2, 1, 1)), np.r_[PLACES, -PLACES] * 1e-6
    members = {"meta/energy": 6.2, "meta/distance": 2.0, "meta/psize": [172e-6] * 2}
    members["meta/propagation"] = "nearfield"
    for number, part in enumerate(np.array_split(np.arange(20), 12)):
        chunk = {"data": counts[part], "positions": places[part], "weights": counts[part] < 100}
        if is_linked:
            name = write_hdf5(tmp_path / f"a.ptyd.part{number:03}", chunk).name
            members[f"chunks/{number}"] = h5py.ExternalLink(name, "/")
        else:
            members |= {f"chunks/{number}/{name}": value for name, value in chunk.items()}
    frames = pc.read_patterns(path := write_hdf5(tmp_path / "a.ptyd", members))
    np.testing.assert_array_equal(frames.values, counts)
    np.testing.assert_array_equal(frames.valid, counts < 100)
    np.testing.assert_array_equal(frames.positions, places)
    np.testing.assert_array_equal(pc.read_patterns(path, frame=19).valid, counts[19] < 100)
    stated = frames.wavelength * 1e10, frames.distance, frames.detector_pixel * 1e6
    assert stated == pytest.approx((2, 2, 172), rel=1e-3)
    assert (frames.in_metres, frames.is_near_field) == (True, True)
    if is_linked:
        (tmp_path / "a.ptyd.part005").unlink()
        with pytest.raises(pc.InputError, match="part005"):
            pc.read_patterns(path)


def test_ptypys_one_weight_for_all_frames(tmp_path):
    members = {"chunks/0/data": COUNTS, "chunks/0/weights": [], "meta/weight2d": COUNTS[0] % 2}
    np.testing.assert_array_equal(read(tmp_path, members).valid, COUNTS[0] % 2)


@pytest.mark.parametrize(
    ("stated", "angstroms"),
    [
        ({"beam_1/energy": 9 * JOULES_PER_KEV}, 1.3776),
        ({"beam_1/incident_beam_energy": 9, "beam_1/incident_beam_energy@units": "keV"}, 1.3776),
        ({"beam_1/incident_wavelength": 1.5e-10}, 1.5),
        ({"monochromator_1/energy": 9 * JOULES_PER_KEV}, 1.3776),
        ({}, 0),
        ({"source_1/energy": 3, "source_1/energy@units": "GeV"}, 0),
    ],
)
def test_a_storage_rings_energy_is_not_the_beams(tmp_path, stated, angstroms):
    members = {"detector_1/data": COUNTS, "source_1/energy": 3e6 * JOULES_PER_KEV} | stated
    frames = read(tmp_path, {f"{INSTRUMENT}/{name}": value for name, value in members.items()})
    assert (frames.wavelength or 0) * 1e10 == pytest.approx(angstroms, rel=1e-4)


def test_nxcxi_ptychos_raster_and_its_row_of_frames_are_one_scan(tmp_path):
    members = {
        f"{INSTRUMENT}/detector_1/data": COUNTS.reshape(2, 5, 12, 16),
        f"{INSTRUMENT}/detector_1/translation": np.c_[PLACES[:, ::-1], np.zeros(10)],
        f"{INSTRUMENT}/detector_1/basis_vectors": [(0, -5e-5, 0), (-5e-5, 0, 0)],
        f"{INSTRUMENT}/detector_1/corner_position": (0.01, 0.02, 1.5),
        f"{INSTRUMENT}/monitor_1/data": np.arange(1, 11).reshape(2, 5),
        f"{INSTRUMENT}/monitor_1@NX_class": "NXmonitor",
        "entry_1/data_1/data": COUNTS,
    }
    frames = read(tmp_path, members)
    np.testing.assert_allclose(frames.positions, PLACES)
    assert (frames.detector_pixel, frames.distance) == (5e-5, 1.5)
    assert frames.monitor.tolist() == list(range(1, 11))


def test_pynxs_dark_mask_and_monitor(tmp_path):
    members = {
        f"{INSTRUMENT}/detector_1/data": COUNTS,
        f"{INSTRUMENT}/detector_1/dark": FACTORS[0],
        f"{INSTRUMENT}/detector_1/mask": 64 * (COUNTS[0] > 100),
        "entry_1/data_1/data": h5py.SoftLink(f"/{INSTRUMENT}/detector_1/data"),
        "entry_1/data_1/monitor": np.arange(1, 11),
        "@creator": "PyNX",
    }
    frames = read(tmp_path, members)
    np.testing.assert_array_equal(frames.dark, FACTORS[0])
    np.testing.assert_array_equal(frames.valid, COUNTS[0] <= 100)
    assert frames.monitor.tolist() == list(range(1, 11))


@pytest.mark.parametrize("has_chain", [False, True])
@pytest.mark.parametrize(
    ("slow", "fast", "roll", "expected"),
    [
        ((0, -1, 0), (-1, 0, 0), 0, PLACES),
        ((0, 1, 0), (1, 0, 0), 0, -PLACES),
        ((-1, 0, 0), (0, 1, 0), 0, PLACES[:, ::-1] * (1, -1)),
        ((0, -1, 0), (-1, 0, 0), 500 * np.pi, PLACES[:, ::-1] * (-1, 1)),
    ],
)
def test_a_nexus_scan_runs_along_its_pixels(tmp_path, has_chain, slow, fast, roll, expected):
    module, arm = f"{DETECTOR}/module", f"/{DETECTOR}/roll"
    members = {f"{DETECTOR}/data": COUNTS}
    members |= {f"{DETECTOR}/beam": np.nan, f"{DETECTOR}/beam@vector": (0, 0, 1)}
    members |= link(arm, roll, (0, 0, 1), "beam", "mrad", "rotation")
    members |= link(f"{module}/slow_pixel_direction", 75e-6, slow, arm)
    members |= link(f"{module}/fast_pixel_direction", 75e-6, fast, arm)
    members |= link("entry/sample/y", PLACES[:, 0], (0, 1, 0), "x")
    members |= link("entry/sample/x", PLACES[:, 1], (1, 0, 0))
    members |= {f"{module}@NX_class": "NXdetector_module"}
    members |= {"entry/sample/depends_on": "y"} if has_chain else {}
    np.testing.assert_allclose(read(tmp_path, members).positions, expected, atol=1e-9)


def test_a_nexus_raster_with_scaled_axes(tmp_path):
    members = {"data": COUNTS[:9].reshape(3, 3, 12, 16), "x": [0, 1, 2], "y": [0, 5, 10]}
    members |= {"x@units": "m", "y@units": "m", "x_scaling_factor": 2}
    members = {f"entry/data/{name}": value for name, value in members.items()}
    members |= {"entry/data@x_indices": 0, "entry/data@y_indices": 1}
    expected = [[y, x] for x in (0, 2, 4) for y in (0, 5, 10)]
    assert read(tmp_path, members).positions.tolist() == expected


@pytest.mark.parametrize("prefix", ["data_", ""])
@pytest.mark.parametrize("scale", [0.1, FACTORS[0], FACTORS[:, :1, :1], FACTORS], ids=range(4))
def test_a_nexus_offset_and_scaling_factor(tmp_path, prefix, scale):
    members = {
        f"{DETECTOR}/data": COUNTS,
        f"{DETECTOR}/saturation_value": 110,
        f"{DETECTOR}/underload_value": 70,
        "entry/data/data": h5py.SoftLink(f"/{DETECTOR}/data"),
        f"entry/data/{prefix}offset": -40,
        f"entry/data/{prefix}scaling_factor": scale,
    }
    expected = (COUNTS - 40.0) * scale
    frames = read(tmp_path, members)
    np.testing.assert_allclose(frames.values, expected, rtol=1e-6)
    np.testing.assert_array_equal(frames.valid, (COUNTS >= 70) & (COUNTS <= 110))
    assert frames.saturation is None
    np.testing.assert_allclose(read(tmp_path, members, frame=4).values, expected[4], rtol=1e-6)


@pytest.mark.parametrize("is_applied", [None, True, False])
def test_a_flat_field_and_count_rates_are_applied_only_once(tmp_path, is_applied):
    counts, table = COUNTS.copy(), np.arange(200) * (1 + np.arange(200) / 1000)
    counts[2, 3, 4] = 2**32 - 1
    members = {"data": counts, "flatfield": FACTORS[0], "countrate_correction_lookup_table": table}
    if is_applied is not None:
        members |= {"flatfield_applied": is_applied, "countrate_correction_applied": is_applied}
    frames = read(tmp_path, {f"{DETECTOR}/{name}": value for name, value in members.items()})
    if is_applied is False:
        good = counts == COUNTS
        np.testing.assert_array_equal(frames.valid, good)
        expected = COUNTS * (1 + COUNTS / 1000) * FACTORS[0]
        np.testing.assert_allclose(frames.values[good], expected[good], rtol=1e-6)
    else:
        np.testing.assert_array_equal(frames.values, counts, strict=True)


def test_dark_and_flat_frames_among_the_samples(tmp_path, monkeypatch):
    keys = np.array([2, 2, 1, 0, 0, 0, 3, 0, 0, 0])
    frames = read(tmp_path, {f"{DETECTOR}/data": COUNTS, f"{DETECTOR}/image_key": keys})
    np.testing.assert_allclose(frames.dark, COUNTS[:2].mean(0))
    monkeypatch.setattr(lazy, "_MOST_BYTES_LOADED", 0)
    for valid in (frames.valid, frames_on_demand(tmp_path / "a.h5", None).valid):
        assert [valid[number].any() for number in range(10)] == (keys == 0).tolist()


def test_exposures_and_attenuators_that_change_do_for_a_monitor(tmp_path):
    times, passed = np.repeat([1, 2], 5), np.tile([1, 0.1], 5)
    members = {f"{DETECTOR}/data": COUNTS, f"{DETECTOR}/count_time": 1 + 1e-4 * times}
    assert read(tmp_path, members).monitor is None
    members[f"{DETECTOR}/count_time"] = times
    members["entry/instrument/attenuator/attenuator_transmission"] = passed
    np.testing.assert_allclose(read(tmp_path, members).monitor, times * passed)
