import numpy as np
import pytest
import scipy.ndimage

import napari_phasecut as pc
from napari_phasecut.base.boxes import box_of
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.cdi.support_search.evidence import held_out_islands
from napari_phasecut.modalities.cdi.support_search.levels import Level, levels


def blob(shape, widths):
    offsets = np.meshgrid(*(np.arange(n) - n / 2 for n in shape), indexing="ij")
    return np.exp(-0.5 * sum((x / w) ** 2 for x, w in zip(offsets, widths, strict=True)))


def problem_of(amplitudes, signal="complex", valid=None):
    data = pc.Measurements(amplitudes[None], np.full((1, *amplitudes.shape), 3.0), valid)
    return Problem(data, Settings(signal=signal))


def pattern(image):
    return np.abs(np.fft.fftn(3 * image, norm="ortho"))


@pytest.mark.parametrize("signal", ["nonnegative", "complex"])
def test_a_smooth_image_fits_a_crop_and_comes_back_unchanged(signal):
    truth = blob((45, 64), (3, 4))
    whole = problem_of(pattern(truth), signal)
    fine, coarse = Level(whole, (45, 64), box_of(truth > 1e-5)), Level(whole, (24, 20))
    image = coarse.take(fine.inward(truth / whole.image_unit), fine)
    assert coarse.inner.misfit(image) < 2e-3
    assert coarse.outward(image) * whole.image_unit == pytest.approx(truth, abs=2e-3)


def test_fitted_and_held_out_misfits_are_those_of_their_own_pixels():
    rng = np.random.default_rng(0)
    whole = problem_of(rng.random((40, 37)))
    islands, image = held_out_islands(whole.data), np.pad(rng.random((9, 8)), ((5, 26), (9, 20)))
    level = Level(whole, (40, 37), None, islands).narrowed(np.s_[5:14, 9:17])
    inside = level.inward(image / whole.image_unit)
    fitted = pc.Measurements(whole.data.amplitudes, whole.data.masks, islands == 0)
    errors = (pattern(image) - whole.data.amplitudes[0])[islands > 0]
    assert level.inner.misfit(inside) == pytest.approx(fitted.misfit(image), 1e-4)
    assert level.misfits(inside, np.zeros(2))[1] * level.inner.unit == pytest.approx(
        np.sqrt(np.mean(errors**2)), 1e-4
    )


@pytest.mark.parametrize("signal", ["real", "complex"])
@pytest.mark.parametrize("variances", [(0, 0), (0, 1.2), (1.1, 1.4)])
def test_the_fitted_misfit_is_that_of_the_blurred_pattern(signal, variances):
    rng = np.random.default_rng(0)
    seen, valid = rng.random((20, 17)), rng.random((20, 17)) > 0.2
    level, image = Level(whole := problem_of(seen, signal, valid), (20, 17)), rng.random((20, 17))
    light = scipy.ndimage.gaussian_filter(pattern(image) ** 2, np.sqrt(variances), mode="wrap")
    wanted = np.linalg.norm((np.sqrt(light) - seen)[valid]) / np.linalg.norm(seen[valid])
    found, _ = level.misfits(level.inward(image / whole.image_unit), np.array(variances))
    assert found == pytest.approx(wanted, 1e-3)


@pytest.mark.parametrize("unevenness", [0, 0.05])
def test_an_uneven_detector_is_told_from_photon_noise(unevenness):
    rng, truth = np.random.default_rng(0), np.pad(30 * np.tri(20), (0, 76))
    amplitudes = np.sqrt(rng.poisson(pattern(truth) ** 2)) * rng.normal(1, unevenness, truth.shape)
    level = Level(whole := problem_of(amplitudes), truth.shape)
    image = level.inward(truth / whole.image_unit)
    assert level.systematic_misfit(image, np.zeros(2)) == pytest.approx(unevenness, abs=0.012)


def test_crops_keep_the_axis_along_which_the_light_spreads():
    first, *_, last = levels(problem_of(pattern(blob((64, 96, 96), (0.7, 5, 5)))))
    assert last == (64, 96, 96)
    assert first[0] == 64
    assert np.prod(first) <= 2**16


def test_an_even_background_does_not_make_the_crop_of_a_ball_lopsided():
    ball = pattern(blob((128, 128, 128), (3, 3, 3)))
    first, *_ = levels(problem_of(ball + 0.02 * ball.max()))
    assert max(first) <= 1.25 * min(first)


def test_no_crop_is_mostly_beamstop():
    valid = np.fft.ifftshift(np.pad(np.zeros((230, 230), bool), 85, constant_values=True))
    assert levels(problem_of(np.ones((400, 400)), valid=valid)) == [(400, 400)]
