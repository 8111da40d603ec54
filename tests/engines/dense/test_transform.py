import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_objective, dense_operator, random_values, small_problem

import napari_phasecut as pc
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense import least_squares
from napari_phasecut.engines.dense.masked_stages import MaskedStages
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.kernels import sweep_kernels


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


# Ragged and whole strips, every kind of FFT on each axis, and every axis as the leading one.
AWKWARD_SHAPES = [
    (301,),
    (150, 77),
    (64, 32),
    (53, 17),
    (33, 59),
    (3, 40),
    (1, 9),
    (21, 34, 19),
    (32, 1, 53),
    (32, 53, 2),
    (2, 5, 33),
]


@pytest.mark.parametrize("oversampling", [1, 2])
@pytest.mark.parametrize("signal", ["real", "complex"])
@pytest.mark.parametrize("shape", AWKWARD_SHAPES, ids=str)
def test_larger_sizes_match_numpys_fft(shape, signal, oversampling):
    _, data = small_problem(0, shape, 2, signal, "grey", oversampling=oversampling, gaussian=0.1)
    problem = Problem(data, Settings(signal=signal))
    images = problem.working(random_values(np.random.default_rng(1), (2, *shape), signal))
    transform, gradient = problem.new_transform(problem.dtype, 2), np.empty_like(images)
    objective = least_squares.evaluate(transform, problem.target, images, gradient)

    masks, axes = problem.operator.masks, tuple(range(-len(shape), 0))
    y = np.fft.fftn(masks * images[:, None], data.detector_shape, axes, "ortho")
    a = np.linalg.norm(y, axis=0)
    assert objective == pytest.approx(np.sum((a - problem.amplitudes) ** 2), rel=1e-5)
    back = np.fft.ifftn(y * (1 - problem.amplitudes / a), axes=axes, norm="ortho")
    slope = np.sum(masks * back[(..., *map(slice, shape))], axis=1)
    slope = slope.real if signal == "real" else slope
    assert np.linalg.norm(gradient - slope) < 1e-4 * np.linalg.norm(slope)


def test_images_of_another_precision_or_order_are_converted():
    truth, data = small_problem(0, (40, 20))
    transform = Problem(data, Settings()).transform
    transform.expose(np.asfortranarray(truth))
    transform.sweep(sweep_kernels.sweep_filter, np.ones(transform.shape, np.float32))
    transform.collect(out := np.empty((20, 40)).T)
    assert out == pytest.approx(np.sum(data.masks**2, axis=0) * truth, abs=1e-5)


@pytest.mark.parametrize("shape", [(256, 256), (30011,), (3, 9000), (40, 40, 40)], ids=str)
@pytest.mark.parametrize("signal", ["nonnegative", "complex"])
def test_a_run_stays_within_the_memory_that_it_asked_for(shape, signal):
    _, data = small_problem(0, shape, 2)
    method = pc.HIO(iterations=12)
    pc.retrieve(data, method, signal)  # the compiler's memory does not count
    tracemalloc.start()
    try:
        pc.retrieve(data, method, signal, threads=1)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    needed = MaskedStages(data, method, Settings(signal=signal), pc.Instrument(), 1).check()
    assert 0.3 < peak / needed < 1
