"""A scan from its frames to its object, with what `Auto` must find for itself."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
from small_scans import PROBE, SQUARES, scan_error, scan_frames, scan_positions, specimen

import napari_phasecut as pc
from napari_phasecut.engines.patches.gauge import laid_over

POSITIONS = scan_positions()
FRAMES = scan_frames(POSITIONS)
X_RAYS = {"wavelength": 1e-10, "distance": 3.2, "detector_pixel": 1e-3}  # pixels of 10 nm


@pytest.fixture(scope="module")
def result():
    return pc.retrieve(pc.prepare_scan(FRAMES, POSITIONS))


def misfit(predicted, frames):
    return np.linalg.norm(np.sqrt(predicted) - np.sqrt(frames)) / np.linalg.norm(np.sqrt(frames))


def test_the_object_and_the_probe_need_no_settings(result):
    assert scan_error(result) < 0.12
    assert (result.verdict.trust, result.warnings, len(result.probe)) == ("high", (), 1)
    assert np.corrcoef(abs(result.probe[0]).ravel(), abs(PROBE).ravel())[0, 1] > 0.98
    assert 2 <= result.repeat.resolution < 5
    assert result.misfit == pytest.approx(
        result.data.misfit(result.image, result.instrument), rel=0.02
    )
    unseen = POSITIONS[30:50] + 2
    assert misfit(result.predict(unseen), scan_frames(unseen)) < 0.04


@pytest.mark.parametrize("turn", [lambda at: at * (-1, 1), lambda at: at[:, ::-1]])
def test_positions_that_are_flipped_or_transposed_are_told_of(turn):
    result = pc.retrieve(pc.prepare_scan(FRAMES, turn(POSITIONS)), repeat=False)
    assert "not the positions as given" in result.notes[0]
    assert (
        misfit(result.predict(turn(POSITIONS + 1)[30:50]), scan_frames(POSITIONS[30:50] + 1)) < 0.04
    )


def test_positions_gains_and_a_second_mode_are_fitted():
    rng = np.random.default_rng(0)
    second, gains = 0.04 * PROBE * (np.arange(32) - 16), rng.uniform(0.7, 1.3, len(POSITIONS))
    frames = scan_frames(POSITIONS, (PROBE, second), 1e7) * gains[:, None, None]
    stated = POSITIONS + rng.uniform(-1, 1, POSITIONS.shape)
    result = pc.retrieve(pc.prepare_scan(frames, stated), repeat=False)
    assert (result.positions - POSITIONS).std(axis=0).max() < 0.15
    assert np.corrcoef(result.instrument.gains, gains)[0, 1] > 0.95
    powers, true = (
        np.sum(abs(result.probe) ** 2, axis=(1, 2)),
        np.sum(abs(second) ** 2) / np.sum(abs(PROBE) ** 2),
    )
    assert powers[1:].sum() / powers[0] == pytest.approx(true, rel=0.3)


def test_faint_counts_are_fitted_without_bias():
    """Least squares on their roots would predict a seventh too little of about one photon."""
    frames, expected = (scan_frames(POSITIONS, photons=photons) for photons in (3e4, 3e9))
    result = pc.retrieve(pc.prepare_scan(frames, POSITIONS), repeat=False)
    expected = expected / 1e5
    wings = (expected.mean(axis=0) > 0.6) & (expected.mean(axis=0) < 3)
    found = result.predict(POSITIONS)[:, wings].mean()
    assert found == pytest.approx(expected[:, wings].mean(), rel=0.05)
    assert result.verdict.level == "fits"


@pytest.mark.parametrize("shift", [(0.3, -0.4), (-1.5, 2.2)])
def test_an_image_is_laid_over_itself_on_a_small_part(shift):
    truth, lit = specimen(64), np.hypot(*np.indices((64, 64)) - 32) < 14
    image = 2j * np.fft.ifft2(scipy.ndimage.fourier_shift(np.fft.fft2(truth), shift))
    assert (laid_over(image, truth, lit) - truth)[lit].std() < 0.015 * truth.std()


def test_a_near_field_in_a_cone_beam():
    rng = np.random.default_rng(0)
    probe = np.exp(-np.fft.fftshift(SQUARES) / 0.04) * np.exp(
        0.7j * rng.normal(size=(8, 8))
    ).repeat(4, 0).repeat(4, 1)

    def propagate(waves):
        return np.fft.ifft2(np.fft.fft2(waves) * np.exp(-1j * np.pi * 6 * SQUARES))

    # Magnified 100 times: pixels of 100 nm, and λ·distance of 6 square pixels.
    cone = {
        "wavelength": 1e-10,
        "distance": 0.06,
        "focus_distance": 0.06 / 99,
        "detector_pixel": 1e-5,
    }
    data = pc.prepare_scan(
        scan_frames(POSITIONS, (probe,), 1e7, propagate), POSITIONS * 0.1, unit="um", **cone
    )
    assert data.spacing == pytest.approx((1000, 1000))
    assert scan_error(pc.retrieve(data, repeat=False)) < 0.3


def test_a_4d_array_takes_a_step_in_physical_units():
    grid = scan_positions(jitter=0)
    data = pc.prepare_scan(scan_frames(grid).reshape(9, 9, 32, 32), step=40, unit="nm", **X_RAYS)
    assert data.spacing == pytest.approx((100, 100))
    np.testing.assert_allclose(data.positions * data.scale, grid - 24, atol=1e-9)
    turned = pc.prepare_scan(FRAMES.reshape(9, 9, 32, 32), step=4, rotation=90)
    np.testing.assert_allclose(turned.positions[1], (4, 0), atol=1e-9)


def test_a_crop_a_dark_and_a_mask_keep_the_counts_and_the_layout():
    valid = np.ones((48, 48), bool)
    valid[20] = False
    frames = (np.pad(FRAMES, ((0, 0), (4, 12), (8, 8))) + 7).astype("u2")
    data = pc.prepare_scan(frames, POSITIONS * 1.5, crop=32, dark=np.full((48, 48), 7), valid=valid)
    assert (data.counts.values.dtype, data.patterns_shape) == (np.uint16, FRAMES.shape)
    predicted = pc.retrieve(data, repeat=False).predict(POSITIONS * 1.5)
    assert misfit(predicted[:, valid], frames[:, valid] - 7) < 0.03


@pytest.mark.parametrize("method", [pc.RPIE(iterations=20), pc.EPIE(iterations=40)])
def test_the_sequential_methods_with_a_probe_that_is_held(method):
    data = pc.prepare_scan(FRAMES, POSITIONS, probe=PROBE, hold_probe=True)
    result = pc.retrieve(data, method, repeat=False)
    assert scan_error(result) < 0.15
    assert (
        pc.relative_error(
            result.probe[0] / np.linalg.norm(result.probe), PROBE / np.linalg.norm(PROBE)
        )
        < 1e-3
    )


def test_a_stopped_run_is_saved_and_goes_on_with_its_probe(result, tmp_path):
    run = pc.iterate(result.data)
    next(report for report in run if report.iteration > 6)
    pc.save(tmp_path / "run.cxi", result.data, stopped := run.finish())
    saved = pc.load(tmp_path / "run.cxi")
    assert saved.result.verdict.trust != "high"
    np.testing.assert_array_equal(
        saved.result.predict(POSITIONS[:2]), stopped.predict(POSITIONS[:2])
    )
    reports = list(pc.iterate(saved.data, start=saved.result))
    assert "Finding the probe" not in {report.stage for report in reports}
    assert reports[-1].misfit < 1.05 * result.misfit
    fresh = pc.prepare_scan(FRAMES, POSITIONS, probe=tmp_path / "run.cxi")
    np.testing.assert_array_equal(fresh.probe, stopped.probe)
    with pytest.raises(pc.InputError, match="other frames"):
        pc.retrieve(pc.prepare_scan(FRAMES[1:], POSITIONS[1:]), start=stopped)


def test_too_little_overlap_and_blank_frames_are_warned_of():
    positions = scan_positions(step=11) - 6
    frames = scan_frames(positions)
    frames[5] = 0
    said = " ".join(pc.retrieve(pc.prepare_scan(frames, positions), repeat=False).warnings)
    assert "overlap too little" in said
    assert "blank: 1 of 81" in said


def test_a_pattern_with_the_rasters_period_is_warned_of(result):
    from napari_phasecut.modalities.ptychography.checks import doubts

    data = replace(result.data, positions=scan_positions(jitter=0).astype(float))
    plain, lit = np.resize(result.image, data.object_shape), data.lit()
    gridded = plain * np.exp(0.5j * np.cos(np.pi / 2 * np.arange(plain.shape[1])))
    assert not list(doubts(data, plain, result.instrument, lit))
    assert "repeats with the scan's raster" in next(doubts(data, gridded, result.instrument, lit))


def test_shuffled_positions_are_not_trusted():
    shuffled = np.random.default_rng(0).permutation(POSITIONS)
    assert pc.retrieve(pc.prepare_scan(FRAMES, shuffled)).verdict.trust == "low"


@pytest.mark.parametrize(
    ("positions", "settings", "cause"),
    [
        (POSITIONS[1:], {}, "80 positions for 81 frames"),
        (np.where(POSITIONS == 24, np.nan, POSITIONS), {}, "NaN"),
        (POSITIONS[:, :1], {}, "a row and a column"),
        (None, {}, "no positions"),
        (POSITIONS * 1e-8, {}, "really in pixels"),
        (POSITIONS, {"unit": "um"}, "pixel size is unknown"),
        (POSITIONS, {"unit": "um", **X_RAYS}, "do not overlap"),
        (POSITIONS, {"probe": np.ones((9, 9))}, "as large as a frame"),
        (POSITIONS, {"hold_probe": True}, "no probe to hold"),
        (POSITIONS, {"stack": "mean"}, "no setting stack"),
    ],
)
def test_bad_input_is_named(positions, settings, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.prepare_scan(FRAMES, positions, **settings)


def test_what_does_not_apply_or_fit_is_refused_at_once(result):
    with pytest.raises(pc.InputError, match="HIO does not apply"):
        pc.iterate(result.data, pc.HIO())
    with pytest.raises(pc.InputError, match="complex"):
        pc.iterate(result.data, signal="real")
    with pytest.raises(pc.InputError, match="RPIE does not apply"):
        pc.iterate(pc.simulate(np.ones((8, 8)), pc.random_masks((8, 8))), pc.RPIE())
    endless = np.broadcast_to(FRAMES[0].repeat(16, 0).repeat(16, 1), (1000, 1000, 512, 512))
    with pytest.raises(pc.InputError, match="memory"):
        pc.prepare_scan(endless, step=1, crop=512, origin="centre", zeros="data")


@pytest.mark.long
def test_the_measured_star(shared_data):
    frames = pc.read_patterns(shared_data / "scans/siemens-star-small.npz.bz2")
    is_held, positions = np.arange(516) % 10 == 5, frames.positions[:, ::-1]
    result = pc.retrieve(pc.prepare_scan(frames.values[~is_held], positions[~is_held]))
    seen, model = np.sqrt([frames.values[is_held], result.predict(positions[is_held])])
    gains = np.sum(seen * model, (1, 2), keepdims=True) / np.sum(model**2, (1, 2), keepdims=True)
    assert np.linalg.norm(seen - gains * model) / np.linalg.norm(seen) < 0.105
    assert result.verdict.trust == "high"


@pytest.mark.long
def test_the_measured_near_field(shared_data):
    path = shared_data / "scans/PETRAIII_P25_Near_Field_Ptycho.cxi"
    result = pc.retrieve(pc.prepare_scan(path, focus_distance=3.65e-3))
    assert (result.verdict.trust, result.misfit < 0.04) == ("high", True)
    assert "frames fit" not in result.notes[0]


@pytest.mark.long
def test_a_large_scan_of_a_weak_object_is_not_stopped_by_its_noise():
    """Noise is nearly all of the misfit while the image is still out of focus."""
    rng, squares = np.random.default_rng(0), np.add.outer(*[np.fft.fftfreq(64) ** 2] * 2)
    truth = np.exp(0.2j * (np.angle(specimen(340)) > 0.1))
    pinhole = np.hypot(*np.indices((64, 64)) - 32) < 11
    probe = np.fft.ifft2(np.fft.fft2(pinhole) * np.exp(-25j * squares))
    positions = 6 * np.indices((45, 45)).reshape(2, -1).T + rng.integers(32, 36, (45**2, 2))
    waves = np.array([truth[r - 32 : r + 32, c - 32 : c + 32] * probe for r, c in positions])
    light = abs(np.fft.fftshift(np.fft.fft2(waves), (1, 2))) ** 2
    frames = rng.poisson(2e5 * light / light[0].sum()).astype("u4")
    result = pc.retrieve(pc.prepare_scan(frames, positions), repeat=False)
    placed = np.roll(truth, -result.data.origin.astype(int), (0, 1))
    image, placed = (one[70:260, 70:260] for one in (result.image, placed))
    lit = np.pad(np.ones((170, 170), bool), 10)
    error = (laid_over(image, placed, lit) - placed)[lit].std() / placed[lit].std()
    assert error < 0.25
