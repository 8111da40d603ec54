import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_objective, dense_operator, random_values, small_problem

from napari_phasecut.solvers import least_squares
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.settings import Settings


@given(
    shape=st.lists(st.integers(2, 5), min_size=1, max_size=3).map(tuple),
    oversampling=st.sampled_from([1, 1.4, 2]),
    signal=st.sampled_from(["real", "complex"]),
    masks=st.sampled_from(["binary", "grey", "complex"]),
    gaps=st.sampled_from([0, 0.3]),
    seed=st.integers(0, 99),
)
def test_the_tuned_objective_and_gradient_match_a_dense_matrix(
    shape, oversampling, signal, masks, gaps, seed
):
    _, data = small_problem(
        seed, shape, 2, signal, masks, gaps, oversampling=oversampling, gaussian=0.1
    )
    problem = Problem(data, Settings(signal=signal, precision="double"))
    image = problem.working(random_values(np.random.default_rng(seed + 1), shape, signal))
    gradient = np.empty_like(image)
    objective = least_squares.evaluate(problem.transform, problem.target, image, gradient)

    expected = dense_objective(data, image * problem.image_unit)
    assert problem.absolute(objective) == pytest.approx(expected)
    matrix = dense_operator(problem.operator.masks, data.detector_shape)
    y = matrix @ image.ravel()
    valid = 1 if data.valid is None else data.valid.ravel()
    slope = matrix.conj().T @ (valid * (y - problem.amplitudes.ravel() * np.exp(1j * np.angle(y))))
    if np.abs(y).min() > 1e-9:
        assert gradient.ravel() == pytest.approx(slope.real if problem.is_hermitian else slope)


@pytest.mark.parametrize("shape", [(301,), (150, 77), (21, 34, 19)])
def test_sizes_that_need_several_blocks(shape):
    truth, data = small_problem(0, shape)
    problem = Problem(data, Settings())
    expected = np.linalg.norm(np.abs(data.operator.forward(np.flip(truth))) - data.amplitudes)
    misfit = problem.misfit(np.flip(truth) / problem.image_unit)
    assert misfit == pytest.approx(expected / data.norm, rel=1e-5)
