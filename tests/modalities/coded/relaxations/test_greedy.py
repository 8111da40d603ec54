import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_operator, random_values, small_problem

import napari_phasecut as pc
from napari_phasecut.modalities.coded.relaxations import greedy


@pytest.mark.parametrize("products", [10, 2**24])
@pytest.mark.parametrize("shape", [(7,), (3, 4), (2, 3, 3)])
def test_sweeps_match_the_dense_algorithm(monkeypatch, shape, products):
    monkeypatch.setattr(greedy, "_PRODUCTS_PER_STEP", products)
    truth, data = small_problem(0, shape, 2, "complex", "complex", oversampling=1.5, gaussian=0.1)
    start = truth + random_values(np.random.default_rng(1), shape, "complex")
    a, b = dense_operator(data.masks, data.detector_shape), data.amplitudes.ravel()
    m = b[:, None] * (np.eye(len(b)) - a @ np.linalg.pinv(a)) * b
    u = np.exp(1j * np.angle(a @ start.ravel()))
    for i in 2 * list(range(len(u))):
        u[i] = np.exp(1j * np.angle(m[i, i] * u[i] - m[i] @ u))

    method = pc.GreedyPhase(iterations=2, tolerance=0)
    *_, last, done = pc.iterate(data, method, "complex", start=start, precision="double")
    np.testing.assert_allclose(done.image.ravel(), np.linalg.pinv(a) @ (b * u), atol=1e-9)
    assert last.objective == pytest.approx((u.conj() @ m @ u).real)


@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from([(8,), (3, 4), (2, 3, 2)]),
    count=st.integers(1, 3),
    masks=st.sampled_from(["binary", "grey", "complex"]),
    signal=st.sampled_from(["nonnegative", "real", "complex"]),
    oversampling=st.sampled_from([1, 2]),
    gaps=st.sampled_from([0, 0.2]),
)
def test_it_never_raises_its_objective(seed, shape, count, masks, signal, oversampling, gaps):
    _, data = small_problem(
        seed, shape, count, signal, masks, gaps, oversampling=oversampling, gaussian=0.1
    )
    reports = pc.iterate(data, pc.GreedyPhase(iterations=12, tolerance=0), signal, seed)
    values = [report.objective for report in reports if report.objective is not None]
    assert len(values) == 12
    assert np.diff(values).max() <= 1e-12 * data.norm**2


def test_it_leaves_invalid_pixels_free():
    truth, data = small_problem(0, count=5, gaps=0.15)
    result = pc.retrieve(data, pc.GreedyPhase())
    assert result.converged
    assert pc.relative_error(result.image, truth) < 1e-3


def test_it_refines_a_relaxation():
    truth, data = small_problem(0, count=4)
    rough, refined = (
        pc.retrieve(data, pc.PhaseCut(keep=200, refine=refine))
        for refine in (None, pc.GreedyPhase())
    )
    assert pc.relative_error(refined.image, truth) < 1e-3 < pc.relative_error(rough.image, truth)
    assert refined.details == rough.details


def test_a_hopelessly_long_sweep_is_refused():
    data = pc.Measurements(np.ones((1, 200_000)), np.ones((1, 100_000)))
    for method in (pc.GreedyPhase(), pc.PhaseCut(refine=pc.GreedyPhase())):
        with pytest.raises(pc.InputError, match=r"too slow.*GerchbergSaxton"):
            pc.iterate(data, method)
