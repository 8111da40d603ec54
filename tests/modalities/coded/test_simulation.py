import numpy as np
import pytest
from reference import dense_operator, measure, sample_density

import napari_phasecut as pc


@pytest.mark.parametrize(("oversampling", "detector"), [(1, (5, 4)), (2, (10, 8)), (1.6, (8, 6))])
def test_clean_amplitudes_are_the_moduli_of_the_unscaled_image(oversampling, detector):
    image, masks = 7 * np.random.default_rng(0).random((5, 4)), pc.random_masks((5, 4), 3)
    data = pc.simulate(image, masks, oversampling)
    assert data.detector_shape == detector
    expected = np.abs(dense_operator(masks, detector) @ image.ravel())
    assert data.amplitudes.ravel() == pytest.approx(expected)


@pytest.mark.parametrize(("poisson", "gaussian"), [(0.02, 0), (0, 0.1), (0.01, 0.1), (1e-20, 0)])
def test_noise_has_the_stated_mean_and_variance(poisson, gaussian):
    point = np.zeros((100, 100))
    point[0, 0] = 200  # intensity 1 in each of 200×200 pixels
    data = pc.simulate(point, np.ones((1, 100, 100)), poisson=poisson, gaussian=gaussian)
    intensity = data.amplitudes**2
    assert intensity.mean() == pytest.approx(1, abs=0.005)
    assert intensity.var() == pytest.approx(poisson + gaussian**2, rel=0.05, abs=0)


def test_photons_are_whole_and_counted():
    data = measure(sample_density(), poisson=0.01)
    counts = data.amplitudes**2 / 0.01
    assert counts == pytest.approx(counts.round())
    assert data.photons == pytest.approx(counts.sum())


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((4, 5)), {}, "4×5 but each mask has shape 4×4"),
        (np.zeros((4, 4)), {}, "all zero"),
        (np.full((4, 4), np.nan), {}, "NaN"),
        (np.ones((4, 4)), {"oversampling": 0.5}, "oversampling"),
        (np.ones((4, 4)), {"oversampling": 1e6}, "too large"),
        (np.ones((4, 4)), {"poisson": -1}, "Poisson"),
        (np.ones((4, 4)), {"poisson": 1e12}, "No photon"),
    ],
)
def test_bad_input_names_its_cause(image, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.simulate(image, np.ones((2, 4, 4)), **options)


def test_the_preview_keeps_only_the_largest_observations():
    image = np.random.default_rng(1).normal(size=(4, 3)) * np.exp(1j * np.arange(3))
    data = measure(image)
    matrix = dense_operator(data.masks, data.detector_shape)
    y = matrix @ image.ravel()
    y[np.argsort(np.abs(y))[:-20]] = 0
    assert pc.truncation_preview(image, data, 20).ravel() == pytest.approx(
        np.linalg.pinv(matrix) @ y
    )
    assert pc.truncation_preview(image, data, 10**6) == pytest.approx(image)
