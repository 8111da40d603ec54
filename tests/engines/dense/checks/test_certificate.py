import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_objective, measure, random_values, sample_density, small_problem

import napari_phasecut as pc

BRIEF = pc.GerchbergSaxton(iterations=30)


@given(
    seed=st.integers(0, 999),
    shape=st.sampled_from([(5,), (3, 4), (2, 3, 2)]),
    count=st.integers(1, 4),
    signal=st.sampled_from(["nonnegative", "real", "complex"]),
    masks=st.sampled_from(["binary", "complex"]),
    noise=st.sampled_from([1e-3, 0.1]),
)
def test_the_bound_never_exceeds_the_objective_of_any_image(
    seed, shape, count, signal, masks, noise
):
    truth, data = small_problem(seed, shape, count, signal, masks, gaussian=noise)
    bound = pc.retrieve(data, BRIEF, signal, certify=True).certificate.lower_bound
    polished = pc.GerchbergSaxton(iterations=500, tolerance=0)
    images = [truth, random_values(np.random.default_rng(seed), shape, signal)]
    images += [pc.retrieve(data, polished, signal, start=start).image for start in images]
    assert 0 <= bound <= min(dense_objective(data, image) for image in images) * (1 + 1e-9)


@pytest.mark.parametrize(("kind", "signal"), [("PhaseCut", "complex"), ("PhaseCutReal", "real")])
@pytest.mark.parametrize("seed", range(3))
def test_bound_and_untruncated_solver_agree_with_the_interior_point_optimum(kind, signal, seed):
    _, data = small_problem(seed, (4, 3), signal=signal, gaussian=0.1)
    exact = getattr(pc, kind)(solver="interior-point", keep=None, refine=None)
    optimum = pc.retrieve(data, exact, signal).details["relaxation objective"]
    low_rank = getattr(pc, kind)(solver="bcd-low-rank", keep=None, refine=None)
    result = pc.retrieve(data, low_rank, signal, certify=True)
    assert result.certificate.lower_bound == pytest.approx(optimum, rel=2e-3)
    assert result.details["relaxation objective"] == pytest.approx(optimum, rel=2e-3)


def test_the_bound_is_tight_on_noisy_caffeine():
    data = measure(sample_density(size=32), count=4, poisson=0.01)
    result = pc.retrieve(data, pc.PhaseCut(keep=None, refine=None), "complex", certify=True)
    objective = dense_objective(data, result.image)
    assert 0.98 * objective < result.certificate.lower_bound < objective
    assert result.certificate.gap == pytest.approx(result.misfit - result.certificate.best_misfit)
    assert "does not prove" in str(result.certificate)


def test_a_poor_image_is_shown_to_be_far_from_the_best():
    result = pc.retrieve(measure(sample_density(), count=3), pc.HIO(iterations=1), certify=True)
    assert result.certificate.best_misfit < 1e-3
    assert result.certificate.gap > 0.1


def test_invalid_pixels_are_refused_at_once():
    with pytest.raises(pc.InputError, match="needs every pixel"):
        pc.iterate(small_problem(0, gaps=0.1)[1], certify=True)
