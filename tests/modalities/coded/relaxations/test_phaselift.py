import numpy as np
import pytest
from reference import measure, random_values, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.coded.relaxations.lift_solvers import LiftProgram

SOLVERS = ["first-order", "cvxpy"]


@pytest.mark.parametrize("signal", ["real", "complex"])
def test_the_gradient_matches_differences(signal):
    _, data = small_problem(0, (3, 4), masks="complex", gaps=0.1, gaussian=0.1)
    program = LiftProgram(Problem(data, Settings(signal=signal)), 0.1, False)
    images, direction = random_values(np.random.default_rng(0), (2, 2, 3, 4), signal)
    gradient = np.empty_like(images)
    program.value(images, gradient)
    rise = program.value(images + 1e-6 * direction) - program.value(images - 1e-6 * direction)
    assert rise / 2e-6 == pytest.approx(2 * np.vdot(gradient, direction).real, rel=1e-6)


@pytest.mark.parametrize("signal", ["real", "complex"])
@pytest.mark.parametrize("trace_weight", [0, 0.01])
def test_both_solvers_reach_one_optimum_on_noisy_data(signal, trace_weight):
    truth, data = small_problem(0, (6,), 4, signal, "complex", gaussian=0.01)
    options = {"rank": 6, "trace_weight": trace_weight, "tolerance": 1e-4, "refine": None}
    first, second = (pc.retrieve(data, pc.PhaseLift(solver=s, **options), signal) for s in SOLVERS)
    assert first.converged
    assert second.converged
    objective = "relaxation objective"
    assert first.details[objective] == pytest.approx(second.details[objective], rel=1e-3)
    assert pc.relative_error(first.image, second.image) < 2e-3
    assert pc.relative_error(first.image, truth) < 0.1


def test_the_exact_form_gives_the_trace_of_the_truth_and_explains_noise():
    method = pc.PhaseLift(solver="cvxpy", exact=True, refine=None)
    truth, clean = small_problem(0, (6,), 5)
    trace = pc.retrieve(clean, method).details["relaxation objective"]
    assert trace == pytest.approx(np.sum(truth**2), rel=1e-3)
    with pytest.raises(pc.InputError, match=r"noisy.*Turn off exact"):
        pc.retrieve(small_problem(0, (6,), 5, gaussian=0.3)[1], method)


@pytest.mark.parametrize("solver", SOLVERS)
def test_invalid_pixels_are_left_free(solver):
    truth, data = small_problem(0, (4, 3), 5, gaps=0.15)
    result = pc.retrieve(data, pc.PhaseLift(solver=solver, refine=None))
    assert pc.relative_error(result.image, truth) < 1e-2


def test_the_first_order_solver_recovers_caffeine_unrefined():
    image = sample_density("caffeine", 16)
    result = pc.retrieve(measure(image, 3), pc.PhaseLift(refine=None))
    assert pc.relative_error(result.image, image) < 1e-2


def test_noise_is_explained_though_scs_only_suspects_that_nothing_fits():
    truth, masks = np.random.default_rng(0).random((6, 6)), pc.random_masks((6, 6), 3, seed=0)
    method = pc.PhaseLift(exact=True, iterations=200, refine=None)
    with pytest.raises(pc.InputError, match=r"noisy.*Turn off exact"):
        pc.retrieve(pc.simulate(truth, masks, poisson=1e-2, seed=0), method)
    nearly = pc.retrieve(pc.simulate(truth, masks, poisson=1e-4, seed=0), method)
    assert "too noisy" in nearly.stopped_because


@pytest.mark.parametrize(
    ("status", "cause"),
    [(-1, "broke"), (-3, "broke"), (-4, "broke"), (-6, "no solution"), (0, "no solution")],
)
def test_no_status_of_scs_passes_for_a_solution(monkeypatch, status, cause):
    answer = {"info": {"iter": 50, "status_val": status, "status": "whatever"}}
    monkeypatch.setattr("scs.SCS.solve", lambda *arguments, **options: answer)
    with pytest.raises(pc.InputError, match=cause):
        pc.retrieve(small_problem(0, (6,), 5)[1], pc.PhaseLift(exact=True))
