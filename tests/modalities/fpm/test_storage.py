import numpy as np
import pytest
from bead_stacks import distance
from detector_files import COUNTS, write_hdf5
from led_arrays import ARRAY, SCOPE, led_images
from saved_runs import DARK, FORMAT_3, VALID, assert_kept
from small_scans import contrast_error

import napari_phasecut as pc
from napari_phasecut.io.tables.columns import DIRECTIONS, read_columns


def test_exported_directions_are_read_back_as_sines(tmp_path):
    result = pc.load(FORMAT_3 / "leds.cxi").result
    pc.export(path := tmp_path / "refined.csv", result)
    assert path.read_text().startswith("row (sine),column (sine),gain\n")
    np.testing.assert_array_equal(read_columns(path, DIRECTIONS).values, result.positions)


def test_an_led_array_has_its_mask_and_dark_frame(as_cxi_reads):
    images = (led_images(ARRAY.directions(25), (32, 32))[0] + DARK).astype("f4")
    images[3, 20, 20] = np.nan
    limit = float(np.nanquantile(images, 0.999))
    data = pc.prepare_leds(images, SCOPE, ARRAY, valid=VALID, dark=DARK, saturation=limit)
    seen, mask = as_cxi_reads(data)
    np.testing.assert_array_equal(seen, np.where(VALID & (images < limit), images - DARK, np.nan))
    np.testing.assert_array_equal(mask & 2 > 0, VALID & (images >= limit))


def test_a_released_led_array_keeps_its_amplitudes_and_goes_on(released):
    assert_kept(released("leds").result, 0.0359369, 0.0149759, "high", (0.1222511, 4.098174), 2, 0)
    run, directions = released("leds"), ARRAY.directions(25)
    images, truth = led_images(directions, (32, 32), defocus=2.0)
    assert run.result.details == {"defocus in µm": pytest.approx(-32.24742)}
    assert distance(run.result.predict(directions), images) < 0.1
    further = pc.retrieve(run.data, start=run.result, repeat=False)
    errors = [contrast_error(one.image, truth) for one in (further, run.result)]
    assert errors[0] < 1.1 * errors[1] < 0.5


def test_ptylabs_file_gives_the_microscope_and_the_directions(tmp_path):
    places = np.random.default_rng(0).uniform(-9, 9, (10, 2)).round(3)
    members = {"ptychogram": np.tile(COUNTS, (1, 2, 2)), "encoder": places * 1e-3}
    members |= {"wavelength": [5e-7], "dxd": [4e-6], "background": COUNTS[0]}
    members |= {"zled": 0.06, "magnification": 4, "NA": 0.15}
    data = pc.prepare_leds(write_hdf5(tmp_path / "leds.h5", members))
    assert data.microscope == pc.Microscope(500, 0.15, 1, 1000)
    distances = np.sqrt(np.sum(places**2, 1)[:, None] + 60**2)
    np.testing.assert_allclose(data.directions, -places / distances)
