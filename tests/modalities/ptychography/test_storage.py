from dataclasses import replace

import numpy as np
import pytest
from bead_stacks import distance
from saved_runs import DARK, FORMAT_3, VALID, assert_kept
from small_scans import scan_frames, scan_positions

import napari_phasecut as pc

# The object's pixel is then 10 nm.
GEOMETRY = {"wavelength": 1e-10, "distance": 3.2, "detector_pixel": 1e-3}


@pytest.fixture(scope="module")
def result():
    return pc.load(FORMAT_3 / "scan.cxi").result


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


@pytest.mark.parametrize("saturates", [False, True])
def test_a_scan_has_its_mask_dark_frame_and_flat_field(as_cxi_reads, saturates):
    frames = scan_frames(scan_positions()) + DARK
    limit = int(np.quantile(frames, 0.999)) if saturates else 0
    flat = np.random.default_rng(1).uniform(0.8, 1.2, DARK.shape)
    given = {"valid": VALID, "dark": DARK, "flat": flat, "saturation": limit, "centre": (16, 16)}
    data = pc.prepare_scan(frames, scan_positions(), **given)
    seen, mask = as_cxi_reads(data)
    np.testing.assert_allclose(seen, data.counts.intensities(slice(None)), rtol=1e-4)
    is_full = (frames >= limit) & VALID & saturates
    assert mask.ndim == 2 + saturates
    assert (np.fft.fftshift(mask, (-2, -1)) == (~VALID | is_full) + 2 * is_full).all()


def test_a_released_scan_keeps_its_positions_and_goes_on(released):
    assert_kept(released("scan").result, 0.0472313, 0.0466100, "high", (0.0309629, 2.350485), 2, 0)
    run, given = released("scan"), scan_positions()
    given = given[given.max(axis=1) <= 50]
    assert run.data.spacing == pytest.approx((1148, 1148), rel=1e-5)
    np.testing.assert_allclose(run.result.positions, 0.1148 * given, atol=0.02)
    frames = scan_frames(given, photons=1e5)
    assert distance(run.result.predict(0.1148 * given), frames) < 0.1
    further = pc.retrieve(run.data, start=run.result)
    assert further.misfit == pytest.approx(run.result.misfit, rel=0.02)
    assert further.verdict.trust == "high"
