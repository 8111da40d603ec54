from dataclasses import replace

import numpy as np
import pytest
from reference import dense_operator, random_values, small_problem

import napari_phasecut as pc
from napari_phasecut.core.instrument import IDEAL
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.faults import intensities
from napari_phasecut.engines.dense.optimisers.joint import FITTABLE, JointLikelihood
from napari_phasecut.engines.dense.optimisers.likelihood import Estimate, IdealLikelihood
from napari_phasecut.engines.dense.optimisers.posterior import Descent
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting.priors import learned_weights
from napari_phasecut.kernels.jit import kernel
from napari_phasecut.kernels.logarithm import log

CASES = [
    ((9,), "real", "binary"),
    ((6, 5), "real", "binary"),
    ((6, 5), "complex", "binary"),
    ((5, 6), "complex", "complex"),
    ((4, 3, 5), "complex", "binary"),
]


def set_up(shape, signal, masks):
    _, data = small_problem(0, shape, 3, signal, masks, gaps=0.1, poisson=0.05)
    problem = Problem(data, Settings(signal=signal, precision="double"))
    rng = np.random.default_rng(1)
    numbers = {
        "gains": rng.normal(0, 0.3, 3),
        "backgrounds": rng.uniform(0.1, 0.3, 3),
        "pattern_blur": rng.uniform(0.05, 0.8, len(shape)),
        "mask_shifts": rng.normal(0, 0.5, (3, len(shape))),
        "mask_leak": np.array(0.15),
        "mask_blur": np.array(0.1),
    }
    image = problem.working(random_values(rng, shape, signal)) * problem.lit
    return JointLikelihood(problem, 0.05, IDEAL, FITTABLE), Estimate(image, numbers), rng


@pytest.mark.parametrize(("shape", "signal", "masks"), CASES)
def test_every_slope_matches_finite_differences(shape, signal, masks):
    likelihood, estimate, rng = set_up(shape, signal, masks)
    counts, gradient = likelihood.all_counts(), np.empty_like(estimate.image)
    _, slopes = likelihood.evaluate(estimate, counts, gradient)

    def change(move):
        return (likelihood.score(move(1e-6), counts) - likelihood.score(move(-1e-6), counts)) / 2e-6

    step = random_values(rng, shape, signal)
    found = change(lambda size: replace(estimate, image=estimate.image + size * step))
    assert found == pytest.approx(2 * np.vdot(gradient, step).real, rel=1e-5)
    for name, values in estimate.numbers.items():
        step = rng.normal(size=values.shape)

        def moved(size, name=name, values=values, step=step):
            return replace(estimate, numbers=estimate.numbers | {name: values + size * step})

        assert change(moved) == pytest.approx(np.sum(slopes[name] * step), rel=1e-4, abs=1e-6), name


@pytest.mark.parametrize(("shape", "signal", "masks"), CASES)
def test_the_kernels_agree_with_the_plain_model(shape, signal, masks):
    likelihood, estimate, _ = set_up(shape, signal, masks)
    problem, counts = likelihood.problem, likelihood.all_counts()
    data, (image, instrument) = problem.data, likelihood.reported(estimate)
    model = intensities(image * problem.image_unit, data.masks, data.detector_shape, instrument)
    m, n = (
        one / problem.unit**2 + counts.shift for one in (np.stack([*model]), data.amplitudes**2)
    )
    expected = np.sum(m - n - n * np.log(m / n), where=data.valid)
    assert likelihood.score(estimate, counts) == pytest.approx(expected, rel=1e-6)


def test_the_fused_likelihood_is_that_of_a_dense_matrix():
    likelihood, estimate, _ = set_up((6, 5), "complex", "binary")
    problem, data = likelihood.problem, likelihood.problem.data
    ideal = IdealLikelihood(problem, 0.05)
    counts = ideal.all_counts()
    m = np.abs(dense_operator(data.masks, data.detector_shape) @ estimate.image.ravel()) ** 2
    m, n = m + counts.shift, problem.amplitudes.ravel() ** 2 + counts.shift
    expected = np.sum(m - n - n * np.log(m / n), where=data.valid.ravel())
    assert ideal.score(ideal.estimate(estimate.image), counts) == pytest.approx(expected)


@pytest.mark.parametrize("signal", ["nonnegative", "complex"])
@pytest.mark.parametrize(
    ("prior", "weight"),
    [("smoothness", 1e-3), ("smoothness", 5), ("total-variation", 1), (None, 1)],
)
def test_the_whole_objectives_gradient_matches_finite_differences(signal, prior, weight):
    likelihood, estimate, rng = set_up((6, 5), "real" if signal != "complex" else signal, "binary")
    likelihood.problem.signal = signal
    prior = prior or learned_weights(estimate.image)
    descent = Descent(likelihood, estimate, likelihood.all_counts(), prior, weight)
    point, step = descent.fit.point, rng.normal(size=descent.fit.point.shape)
    gradient = np.empty_like(point)
    values = [descent.fit.objective(point + size * step, gradient) for size in (1e-6, -1e-6, 0)]
    assert (values[0] - values[1]) / 2e-6 == pytest.approx(2 * gradient @ step, rel=1e-4)


def test_the_logarithm_is_as_good_as_single_precision():
    @kernel
    def logs(values):
        for i in range(len(values)):
            values[i] = log(values[i])

    given = np.concatenate([np.geomspace(1e-37, 1e38, 9999), np.linspace(0.5, 2, 9999)])
    logs(found := given.astype(np.float32))
    assert found == pytest.approx(np.log(given.astype(np.float32), dtype=float), rel=4e-7, abs=1e-9)


def test_single_precision_copes_with_any_units():
    truth, data = small_problem(0, (12, 12), 4, instrument=pc.Instrument(gains=(1, 3, 2, 1)))
    for unit in (1e-20, 1e20):
        scaled = pc.Measurements(data.amplitudes * unit, data.masks)
        result = pc.retrieve(scaled, instrument=pc.Instrument(gains="fit"))
        assert pc.relative_error(result.image / unit, truth) < 1e-2
