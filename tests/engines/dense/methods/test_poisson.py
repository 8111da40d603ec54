import numpy as np
import pytest
import scipy.optimize
from reference import dense_operator, measure, random_values, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.fitting.priors import PRIORS


def least_squares_error(data, truth):
    converged = pc.retrieve(data, pc.GerchbergSaxton(), start=truth)
    return pc.relative_error(converged.image, truth)


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("shape", [(7,), (5, 4), (3, 4, 2)])
@pytest.mark.parametrize("prior", PRIORS.values())
def test_a_priors_gradient_matches_finite_differences(prior, shape, kind):
    image, direction = random_values(np.random.default_rng(0), (2, *shape), kind)
    change = prior(image + 1e-6 * direction)[0] - prior(image - 1e-6 * direction)[0]
    assert change / 2e-6 == pytest.approx(2 * np.vdot(prior(image)[1], direction).real, rel=1e-5)


@pytest.mark.parametrize("masks", ["binary", "complex"])
def test_without_a_prior_it_finds_scipys_maximum_of_the_likelihood(masks):
    truth, data = small_problem(0, (4, 3), 4, "real", masks, gaps=0.2, poisson=0.02)
    matrix = dense_operator(data.masks, data.detector_shape)[data.valid.ravel()]
    pattern = np.nonzero(data.valid)[0]
    shift = 0.02 * data.poisson
    counts = data.amplitudes[data.valid] ** 2 + shift

    def loss(point):
        mean = np.abs(matrix @ point[:12]) ** 2 + point[12:][pattern] + shift
        return np.sum(mean - counts * np.log(mean))

    method = pc.PoissonML(weight=0, tolerance=1e-10)
    found = pc.retrieve(data, method, "real", start=truth, precision="double").image
    bounds = [(None, None)] * 12 + [(0, None)] * 4
    best = scipy.optimize.minimize(loss, [*truth.ravel(), 0, 0, 0, 0], bounds=bounds, tol=1e-14)
    assert pc.relative_error(found.ravel(), best.x[:12]) < 1e-4


@pytest.mark.parametrize(("alpha", "ratio"), [(1e-4, 1), (1e-2, 0.6), (1e-1, 1)])
def test_auto_beats_converged_least_squares_in_low_light(alpha, ratio):
    truth = sample_density(size=128)
    data = measure(truth, count=4, poisson=alpha)
    result = pc.retrieve(data)
    assert pc.relative_error(result.image, truth) < ratio * least_squares_error(data, truth)
    assert "held out" in result.notes[-1]
    assert result.image.min() >= 0


def test_read_out_noise_goes_into_the_background():
    truth = sample_density(size=64)
    data = measure(truth, count=3, gaussian=1e-3)
    result = pc.retrieve(data, pc.PoissonML())
    assert pc.relative_error(result.image, truth) < 0.6 * least_squares_error(data, truth)
    assert 1e-4 < result.details["background intensity"] < 5e-4


def test_edges_get_total_variation_and_densities_smoothness():
    blocks = np.kron(np.random.default_rng(0).random((4, 4)), np.ones((12, 12)))
    for truth, prior in [(blocks, "total-variation"), (sample_density(size=48), "smoothness")]:
        assert prior in pc.retrieve(measure(truth, 4, poisson=0.01), pc.PoissonML()).notes[-1]


def test_a_weight_needs_its_prior():
    with pytest.raises(pc.InputError, match="Choose the prior"):
        pc.PoissonML(weight=1.0)


def test_stop_in_the_last_fit_keeps_its_image_despite_the_higher_misfit():
    run = pc.iterate(measure(sample_density(), 4, poisson=0.01), pc.PoissonML())
    report = next(report for report in run if report.stage == "PoissonML")
    result = run.finish()
    assert np.array_equal(result.image, report.image)
    assert result.misfit > result.history.min()
