from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from phase_scenes import scattered
from saved_runs import FORMAT_3

import napari_phasecut as pc


@pytest.fixture(scope="module")
def leds():
    """Its phase wraps, and lies on a slope."""
    result = pc.load(FORMAT_3 / "leds.cxi").result
    side = len(result.image)
    truth = scattered(np.random.default_rng(0), side, "sphere", side / 8, height=5)[0]
    image = 0.7 * np.exp(1j * (truth + np.linspace(0, 2, side)))
    return replace(result, image=image, repeat=None), truth


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_result_is_exported_with_its_phase_map_in_microns(tmp_path, leds, name):
    result, truth = leds
    pc.export(tmp_path / name, result)
    amplitude, phase = tifffile.imread(tmp_path / name)
    np.testing.assert_allclose(amplitude, 0.7, rtol=1e-5)
    np.testing.assert_allclose(phase, truth, atol=0.05)
    assert pc.read_image(tmp_path / name).pixel_size == pytest.approx(result.data.spacing[0])
    with tifffile.TiffFile(tmp_path / name) as file:
        assert file.is_ome or file.imagej_metadata["unit"] == "um"
        assert "denser than their medium" in (file.ome_metadata or file.imagej_metadata["Info"])


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_phase_map_is_one_plane_in_either_unit(tmp_path, leds, name):
    phase = replace(pc.phase_map(leds[0]), pixel_size=(200.0, 500.0))
    for unit, values in (("rad", phase.radians), ("nm", phase.optical_path)):
        pc.export(tmp_path / name, phase, unit=unit)
        np.testing.assert_array_equal(tifffile.imread(tmp_path / name), values)
    assert pc.read_image(tmp_path / name).spacing == pytest.approx((2000, 5000))


def test_a_result_takes_the_phase_map_that_is_given(tmp_path, leds):
    result, truth = leds
    pc.export(tmp_path / "a.tif", result, phase=pc.phase_map(result, invert=True))
    np.testing.assert_allclose(tifffile.imread(tmp_path / "a.tif")[1], -truth, atol=0.05)


def test_a_table_is_read_back_whole(tmp_path, leds):
    table = pc.measure_cells(pc.phase_map(leds[0]))
    table.loc[0, "dry_mass_uncertainty_pg"] = np.nan
    pc.export(path := tmp_path / "cells.csv", table)
    pd.testing.assert_frame_equal(pd.read_csv(path), table)
    assert "nan" not in path.read_text()


def test_what_a_format_cannot_hold_is_refused(tmp_path, leds):
    phase = pc.phase_map(leds[0])
    for name, thing, keywords, words in (
        ("a.mrc", phase, {}, "written as .tif"),
        ("a.mrc", leds[0], {"unit": "nm"}, "no phase map"),
        ("a.tif", phase, {"unit": "waves"}, "unit must be"),
        ("a.tif", pc.measure_cells(phase), {}, "written as CSV"),
        ("a.tif", phase.radians, {}, "not ndarray"),
    ):
        with pytest.raises(pc.InputError, match=words):
            pc.export(tmp_path / name, thing, **keywords)
    assert not list(tmp_path.iterdir())
