from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage

import napari_phasecut as pc
from napari_phasecut.core.method import Relay
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.cdi import shrinkwrap
from napari_phasecut.modalities.cdi.support_search import levels
from napari_phasecut.modalities.cdi.support_search.evidence import held_out_islands
from napari_phasecut.modalities.cdi.support_search.moves import Budget, Moves

SHAPE = (64, 64)
ROWS, COLUMNS = np.indices(SHAPE) - 32
RADIUS = np.hypot(ROWS, COLUMNS)
WEDGE = (RADIUS < 9) & (ROWS + COLUMNS < 5) & (COLUMNS > -7)


def counted(truth, photons, support=RADIUS < 20, unevenness=0.0, blur=0.0):
    """The data, and the truth in their units."""
    rng, truth = np.random.default_rng(0), truth * np.sqrt(photons) / np.linalg.norm(truth)
    light = np.abs(np.fft.fftn(truth, norm="ortho")) ** 2
    light = scipy.ndimage.gaussian_filter(light, blur, mode="wrap")
    counts = rng.poisson(light * np.exp(rng.normal(0, unevenness, light.shape)))
    return pc.Measurements(np.sqrt(counts)[None], support[None]), truth


def error(result, truth):
    return pc.relative_error(result.image, truth, single_pattern=True)


def test_noise_is_not_fitted_exactly_though_the_support_has_room_for_it():
    data, truth = counted(WEDGE, 1e6, np.ones(SHAPE, bool))
    result = pc.retrieve(data)
    assert error(result, truth) < 0.1
    assert np.count_nonzero(result.image) <= result.details["support area"] < 2.5 * WEDGE.sum()


def test_a_noise_floor_does_not_cost_a_bright_core_its_faint_arm():
    arm = (np.abs(ROWS - 1) < 2) & (COLUMNS > 0) & (COLUMNS < 14)
    data, truth = counted(np.maximum(RADIUS + ROWS / 3 < 4, 0.15 * arm), 2e5)
    assert error(pc.retrieve(data), truth) < 0.5 * np.linalg.norm(truth[RADIUS > 6]) / 2e5**0.5


def test_an_uneven_detector_leaves_no_haze_round_the_object():
    data, truth = counted(WEDGE, 1e8, unevenness=0.2)
    result = pc.retrieve(data, pc.Shrinkwrap())
    assert WEDGE.sum() <= result.details["support area"] < 1.8 * WEDGE.sum()
    assert error(result, truth) < 0.3


def test_an_image_sways_by_its_photons_and_not_by_an_uneven_detector():
    patterns = (counted(WEDGE, photons, unevenness=0.2)[0] for photons in (1e6, 1e10))
    faint, bright = (
        pc.retrieve(replace(data, poisson=1), pc.Shrinkwrap()).repeat.sway for data in patterns
    )
    assert 0 < bright < faint / 10


@pytest.mark.parametrize(("true", "is_kept"), [(0, False), (0.6, True)])
def test_a_blur_is_kept_only_if_it_predicts_better(true, is_kept):
    data, truth = counted(WEDGE, 1e7, blur=true)
    level = levels.Level(Problem(data, Settings()), SHAPE, None, held_out_islands(data))
    moves = Moves(level, Budget(1000), 1.5, 1e-5, 0, np.full(2, 0.6**2))
    fit = moves.judged(level.inward(truth / level.outer.image_unit))
    list(steps := Relay(shrinkwrap._without_idle_blur(moves, fit)))
    assert steps.returned.coherence.any() == is_kept


def test_a_support_that_is_too_tight_is_kept_and_fits_as_well_as_under_raar():
    support = scipy.ndimage.binary_erosion(WEDGE)
    data, _ = counted(WEDGE, 1e7, support)
    result = pc.retrieve(data, pc.Shrinkwrap())
    assert result.details["support area"] == support.sum()
    assert result.misfit < 1.05 * pc.retrieve(data, pc.RAAR()).misfit


def test_a_support_that_is_far_too_tight_is_pointed_out():
    data, _ = counted(WEDGE, 1e7, RADIUS < 3)
    assert "too tight" in pc.retrieve(data, pc.Shrinkwrap(iterations=500)).warnings[-1]


@pytest.mark.parametrize(("signal", "room"), [("nonnegative", 12), ("complex", 7)])
def test_a_volume_is_found_on_a_crop_and_finished_on_the_whole(monkeypatch, signal, room):
    """Either constraint leaves one image. With neither, a quarter of the seeds end on another."""
    monkeypatch.setattr(levels, "_SEARCH_PIXELS", 2**13)
    z, y, x = np.indices((30, 32, 36)) - 15
    radius = np.sqrt(z**2 + y**2 + x**2)
    values = np.exp(0.02j * x * y) if signal == "complex" else 1 + 0.03 * x
    crystal = ((radius < 6) & (x + y + z < 4) & (z > -4)) * values
    data, truth = counted(crystal, 1e8, radius < room)
    assert len(levels.levels(Problem(data, Settings(signal=signal)))) == 2
    assert error(pc.retrieve(data, signal=signal, repeat=False), truth) < 0.02


@pytest.mark.parametrize(("oversampling", "is_proven_clean"), [(2, True), (1.5, False)])
def test_clean_patterns_are_solved_exactly(oversampling, is_proven_clean):
    truth = np.tri(14) * (0.5 + np.random.default_rng(0).random((14, 14)))
    result = pc.retrieve(pc.simulate(truth, np.tri(14)[None], oversampling))
    assert error(result, truth) < 1e-4
    assert result.stopped_because == "converged"
    assert result.notes[0].startswith("Fast projections") == is_proven_clean


@pytest.mark.parametrize("seed", range(12))
def test_any_small_pattern_gives_a_finite_image_inside_its_mask(seed):
    rng = np.random.default_rng(seed)
    shape = [(1, 9), (7,), (2, 2), (2, 7, 3)][seed % 4]
    mask, valid = (rng.random((1, *shape)) < share for share in (0.7, 0.3))
    mask.flat[0] = valid.flat[-1] = True
    data = pc.Measurements(rng.random(mask.shape), mask, valid)
    signal = ["nonnegative", "real", "complex"][seed % 3]
    image = pc.retrieve(data, pc.Shrinkwrap(iterations=300), signal).image
    assert np.isfinite(image).all()
    assert not image[~mask[0]].any()


@pytest.mark.long
def test_the_measured_crystal(shared_data):
    stack = pc.read_patterns(shared_data / "measured/bragg/frames").values
    preparation = pc.Preparation(stack="volume", crop=(64, 128, 128))
    data = pc.prepare(stack, None, preparation, centre=(99, 126, 127))
    result = pc.retrieve(data, pc.Shrinkwrap(), "complex")
    assert result.misfit <= 0.15
    assert 5500 <= result.details["support area"] <= 7500
    result = pc.retrieve(data, signal="complex", seed=1)
    assert (result.verdict.trust, result.instrument.pattern_blur) == ("high", "off")
    assert result.misfit <= 0.146
