"""Masses from z-stacks, whose light comes from Abbe's sum rather than from the solver's model."""

import numpy as np
import pytest
import scipy.ndimage
from cell_scenes import LABELS, PHASE, SCOPE, Z, masses, planes, solved, stack

import napari_phasecut as pc
from napari_phasecut.modalities.brightfield import simulation

RIGHT = pytest.approx(1, abs=0.04)


def test_the_phase_is_right_and_trusted_with_nothing_but_the_step():
    result = solved(stack(), condenser_na=None)
    assert masses(result) == RIGHT
    assert np.linalg.norm(result.calibration.phase - PHASE) < 0.05 * np.linalg.norm(PHASE)
    assert result.calibration.condenser_na == pytest.approx(0.2, abs=0.01)
    assert (result.verdict.trust, result.warnings) == ("high", ())
    # No finer than the light allows, in Å.
    assert 5500 / (0.4 + 0.2) <= result.repeat.resolution_length < 2e4


@pytest.mark.parametrize("order", [1, -1])
def test_the_focus_and_the_direction_of_z_are_found(order):
    z = (-2e3, 2e3, 6e3, 10e3)
    result = solved(stack(z=z)[::order])
    assert masses(result) == RIGHT
    assert result.calibration.sign == order
    assert result.calibration.focus == pytest.approx(2e3 if order > 0 else 10e3, abs=200)


@pytest.mark.parametrize("condenser_na", [0, 0.2])
def test_three_uneven_planes_in_any_order(condenser_na):
    z = (5e3, -3e3, 1e3)
    assert masses(solved(stack(z=z, condenser_na=condenser_na), z, condenser_na)) == RIGHT


def test_two_planes_give_the_masses_but_cannot_check_them():
    result = solved(stack()[[1, 3]], 8000)
    assert masses(result) == pytest.approx(1, abs=0.05)
    assert result.verdict.trust == "unsure"


def test_gains_shading_dust_and_hot_pixels_leave_no_trace():
    rng, (rows, columns) = np.random.default_rng(1), np.indices(PHASE.shape) / 72 - 1
    dust = scipy.ndimage.gaussian_filter(8.0 * (rng.random(PHASE.shape) < 5e-4), 2)
    # So steep that the corners are as dark as outside a field stop.
    shading = np.exp(-0.7 * (rows**2 + columns**2) + 0.1 * rows) * (1 - dust)
    frames = stack() * shading * rng.uniform(0.5, 2, (5, 1, 1))
    frames[*rng.integers([5, 144, 144], size=(20, 3)).T] *= 6
    result = solved(frames)
    assert masses(result) == RIGHT
    assert result.calibration.phase[LABELS == 0].std() < 0.015


def test_drift_is_found():
    shifts = np.outer(Z / 8e3, [4, -2.5]) + np.c_[[0.6, -0.5, 0, 0.3, -0.7]]
    frames = [
        scipy.ndimage.shift(x, s, mode="nearest") for x, s in zip(planes(), shifts, strict=True)
    ]
    result = solved(simulation.recorded(np.array(frames)))
    assert (result.calibration.drift - shifts)[[0, 1, 3, 4]].std(axis=0) == pytest.approx(
        0, abs=0.1
    )
    assert masses(result) == RIGHT


def test_a_field_stop_is_left_out_and_gives_the_dark_level():
    inside = np.hypot(*(np.indices((200, 200)) - 100)) < 97
    light = np.pad(planes(), [(0, 0), (28, 28), (28, 28)], constant_values=1)
    frames = 1500 + simulation.recorded(light * scipy.ndimage.gaussian_filter(1.0 * inside, 1.5))
    result = solved(frames)
    assert result.data.dark == pytest.approx(1500, abs=5)
    assert not result.calibration.phase[~inside].any()
    assert result.calibration.phase.sum() == pytest.approx(PHASE.sum(), rel=0.04)


def test_cells_that_the_edge_cuts_do_not_reach_the_other_side():
    cut = round(scipy.ndimage.center_of_mass(LABELS == 1)[1])
    part = np.s_[..., :cut] if cut > 72 else np.s_[..., cut:]
    found = solved(stack()[part]).calibration.phase
    assert np.abs(found[LABELS[part] == 0]).max() < 0.2
    assert np.corrcoef(found.ravel(), PHASE[part].ravel())[0, 1] > 0.98


def test_absorption_is_told_from_phase():
    result = solved(stack(absorption=0.1))
    assert masses(result) == pytest.approx(1, abs=0.04)
    assert np.abs(result.image)[PHASE > 1].mean() == pytest.approx(
        np.exp(-0.1 * PHASE[PHASE > 1]).mean(), abs=0.02
    )


@pytest.mark.parametrize("stated", [0.05, 0.55])
def test_a_wrong_condenser_is_overruled(stated):
    result = solved(stack(), condenser_na=stated)
    assert result.calibration.condenser_na == pytest.approx(0.2, abs=0.01)
    assert masses(result) == RIGHT


def test_a_wrong_step_is_named():
    result = solved(stack(), 6000)
    assert result.calibration.stretch == pytest.approx(4 / 6, rel=0.03)
    assert result.verdict.trust == "unsure"
    assert "6000 nm given" in result.warnings[0]


def test_a_confluent_layer_keeps_its_cells_and_has_no_zero():
    grain = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=PHASE.shape), 1.5)
    layer = 0.5 + PHASE + PHASE[::-1, ::-1] + 0.4 * grain
    result = solved(simulation.recorded(simulation.z_stack(np.exp(1j * layer))))
    found = pc.phase_map(result)
    assert not found.has_background
    assert result.verdict.trust == "unsure"
    assert np.polyfit(layer.ravel(), found.radians.ravel(), 1)[0] == pytest.approx(1, abs=0.1)


def test_a_sphere_that_bends_light_past_the_objective_is_not_trusted():
    height = np.sqrt(np.maximum(20**2 - np.sum((np.indices((96, 96)) - 48) ** 2, axis=0), 0))
    frames = simulation.recorded(simulation.z_stack(np.exp(1.5j * height)))
    result = solved(frames)
    assert result.calibration.phase.sum() < 0.7 * 1.5 * height.sum()
    assert result.verdict.trust != "high"


def test_a_plane_from_another_field_is_not_trusted():
    frames = stack()
    frames[1] = frames[1].T
    assert solved(frames).verdict.trust != "high"


def test_an_earlier_run_settles_the_sign():
    first = solved(stack())
    hollow = pc.prepare_brightfield(stack()[::-1], SCOPE, 4000).calibrated_like(first)
    result = pc.retrieve(hollow)
    assert result.calibration.condenser_na == 0.2
    assert np.corrcoef(result.calibration.phase.ravel(), PHASE.ravel())[0, 1] < 0


def test_a_saved_run_opens_whole_and_predicts_its_planes(tmp_path):
    result = solved(stack() + 50, dark=50)
    pc.save(tmp_path / "run.cxi", result.data, result)
    opened = pc.load(tmp_path / "run.cxi")
    assert np.array_equal(opened.data.frames, result.data.frames)
    assert (opened.data.dark, opened.result.verdict) == (50, result.verdict)
    tables = (pc.measure_cells(pc.phase_map(one), LABELS) for one in (opened.result, result))
    assert next(tables).equals(next(tables))
    left = opened.result.predicted**2 - stack()
    # The shot noise is 100, and the plane in focus lends its own to the prediction.
    assert left[0].std() < 160


def test_stop_ends_at_any_step():
    for steps in (1, 8):
        run = pc.iterate(pc.prepare_brightfield(stack(), SCOPE, 4000, 0.2))
        for _ in range(steps):
            next(run)
        result = run.finish()
        assert (result.converged, result.verdict.trust) == (False, "unsure")
        with pytest.raises(pc.InputError):
            pc.phase_map(result)


def test_a_plane_without_contrast_does_not_move_the_picture():
    radius = np.hypot(*(np.indices((96, 96)) - 40)) / 15
    smooth = 1.7 * np.cos(np.pi / 2 * np.minimum(radius, 1)) ** 1.5
    for seed in range(3):
        frames = simulation.recorded(simulation.z_stack(np.exp(1j * smooth)), seed, 3e4)
        found = solved(frames).calibration.phase
        assert scipy.ndimage.center_of_mass(found * (radius < 1.2)) == pytest.approx(
            (40, 40), abs=0.2
        )
