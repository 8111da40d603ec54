import numpy as np
import pytest
import scipy.ndimage
import scipy.optimize
from reference import dense_operator, random_values, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.core.method import Relay
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.optimisers import newton
from napari_phasecut.engines.dense.problem import Problem


def solved(data, start, signal="nonnegative"):
    problem = Problem(data, Settings(signal=signal, precision="double"))
    steps = Relay(newton.solve(problem, problem.adopt(start)))
    count = sum(1 for _ in steps)
    return steps.returned.image * problem.image_unit, count


@pytest.mark.parametrize("shape", [(20,), (6, 5), (3, 4, 3)])
@pytest.mark.parametrize("signal", ["nonnegative", "real", "complex"])
@pytest.mark.parametrize(("masks", "gaps"), [("binary", 0), ("complex", 0.2)])
def test_a_nearby_start_converges_in_a_few_steps(shape, signal, masks, gaps):
    truth, data = small_problem(0, shape, 4, signal, masks, gaps)
    start = truth + 0.05 * random_values(np.random.default_rng(1), shape, signal)
    image, count = solved(data, start, signal)
    assert pc.relative_error(image, truth) < 1e-8
    assert count < 10


def test_unlit_pixels_stay_dark():
    rng = np.random.default_rng(0)
    support = np.pad(np.ones((5, 5)), 1)
    truth = rng.random(support.shape) * support
    image, _ = solved(pc.simulate(truth, rng.random((3, 7, 7)) * support), truth + 0.05)
    assert image == pytest.approx(truth, abs=1e-8)


def test_it_follows_the_valley_of_shifts_that_a_striped_mask_leaves():
    truth, masks = sample_density(size=16), np.ones((2, 16, 16))
    masks[1, 4:] = 0
    data = pc.simulate(truth, masks)
    start = scipy.ndimage.shift(truth, (0, 0.3), order=5, mode="grid-wrap")
    crept = pc.retrieve(data, pc.GerchbergSaxton(), start=start).image
    assert pc.relative_error(crept, truth) > 0.02
    assert pc.relative_error(solved(data, crept)[0], truth) < 1e-5


def test_under_noise_it_ends_at_scipys_nonnegative_minimum():
    rng = np.random.default_rng(0)
    truth = rng.random((5, 4)) * rng.integers(0, 2, (5, 4))
    clean = pc.simulate(truth, rng.random((4, 5, 4)))
    b = clean.amplitudes * rng.uniform(0.9, 1.1, clean.amplitudes.shape)
    matrix = dense_operator(clean.masks, clean.detector_shape)
    weights = 1 / np.sqrt(b.ravel() ** 2 + 1e-6 * np.mean(b**2))
    expected = scipy.optimize.least_squares(
        lambda x: weights * (np.abs(matrix @ x) ** 2 - b.ravel() ** 2),
        truth.ravel() + 0.01,
        bounds=(0, np.inf),
        gtol=1e-14,
    ).x
    image, _ = solved(pc.Measurements(b, clean.masks), truth + 0.01)
    assert image.min() == 0
    assert image.ravel() == pytest.approx(expected, abs=1e-4)
