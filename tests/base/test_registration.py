import numpy as np
import pytest
import scipy.ndimage
from reference import dense_objective, random_values, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.core.prtf import prtf

TRUTH = random_values(np.random.default_rng(0), (7, 6), "complex")


def test_misfit_counts_valid_pixels_only():
    truth, data = small_problem(0, gaps=0.3)
    image = truth[::-1]
    assert data.misfit(image) == pytest.approx(np.sqrt(dense_objective(data, image)) / data.norm)


def test_error_is_the_least_over_all_global_phases():
    image = TRUTH * np.exp(2j) + 0.3
    tried = [np.linalg.norm(image * np.exp(1j * angle) - TRUTH) for angle in np.arange(0, 7, 1e-3)]
    assert pc.relative_error(image, TRUTH) == pytest.approx(
        min(tried) / np.linalg.norm(TRUTH), 1e-4
    )
    assert pc.relative_error(0 * TRUTH, TRUTH) == 1


def test_shift_and_twin_are_forgiven_only_for_a_single_pattern():
    twin = 1j * np.roll(TRUTH[::-1, ::-1].conj(), (2, -1), (0, 1))
    assert pc.relative_error(twin, TRUTH) > 1
    assert pc.relative_error(twin, TRUTH, single_pattern=True) < 1e-12


def test_a_fraction_of_a_pixel_is_aligned():
    image = np.pad(sample_density(), 4)
    moved = scipy.ndimage.shift(image, (1.4, -2.3), order=5)
    assert pc.relative_error(np.roll(moved, (-1, 2), (0, 1)), image) > 0.1
    assert pc.relative_error(moved, image, single_pattern=True) < 0.01


def test_prtf_finds_the_frequency_past_which_images_disagree():
    rng = np.random.default_rng(0)
    radius = np.hypot(*np.meshgrid(np.fft.fftfreq(64), np.fft.fftfreq(64)))
    images = [
        np.fft.ifft2(np.where(radius < 0.2, 1, np.exp(2j * np.pi * rng.random(radius.shape))))
        for _ in range(4)
    ]
    curve = prtf(images, pc.Measurements(np.ones((1, 64, 64)), np.ones((1, 64, 64))))
    assert curve.resolution == pytest.approx(1 / 0.2, rel=0.15)
    assert curve.transfer[-3:] == pytest.approx(curve.chance, abs=0.04)
