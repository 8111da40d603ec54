from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from moved import scan_frames, scan_positions

import napari_phasecut as pc
from napari_phasecut.io.tables.columns import DIRECTIONS, read_columns

# The object's pixel is then 10 nm.
GEOMETRY = {"wavelength": 1e-10, "distance": 3.2, "detector_pixel": 1e-3}
RELEASED = Path(__file__).parents[1] / "released" / "28ba7fb"


@pytest.fixture(scope="module")
def result():
    return pc.load(RELEASED / "scan.cxi").result


@pytest.mark.parametrize("framing", [{}, {"crop": 24}, {"bin": 2}, {"focus_distance": 0.1}])
@pytest.mark.parametrize("unit", ["pixels", "m", "um", "angstrom"])
def test_exported_positions_mean_the_same_places(tmp_path, result, unit, framing):
    places = scan_positions()
    pixel = 1e-3 / 33 if "focus_distance" in framing else 1e-8
    per_pixel = {"pixels": 1, "m": pixel, "um": 1e6 * pixel, "angstrom": 1e10 * pixel}[unit]
    frames = scan_frames(places)
    data = pc.prepare_scan(frames, places * per_pixel, unit=unit, **GEOMETRY, **framing)
    instrument = pc.Instrument().with_own(probe=result.probe, positions=data.positions)
    pc.export(path := tmp_path / "refined.csv", replace(result, data=data, instrument=instrument))
    assert path.read_text().startswith(f"row ({unit}),column ({unit}),gain\n")
    again = pc.prepare_scan(frames, path, **GEOMETRY, **framing)
    np.testing.assert_allclose(again.positions * again.scale, data.positions * data.scale)


def test_exported_directions_are_read_back_as_sines(tmp_path):
    result = pc.load(RELEASED / "leds.cxi").result
    pc.export(path := tmp_path / "refined.csv", result)
    assert path.read_text().startswith("row (sine),column (sine),gain\n")
    np.testing.assert_array_equal(read_columns(path, DIRECTIONS).values, result.positions)
