from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_operator, measure, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.modalities.coded.relaxations import block_descent, interior_point, lifted

THOROUGH = {"rank": 6, "cycles": 5000, "tolerance": 1e-4, "refine": None}
OBJECTIVE = "relaxation objective"


def optimum(data, method):
    return pc.retrieve(data, method).details[OBJECTIVE]


def printed_optimum(data, *, real, nonnegative=False):
    """The paper's program on dense matrices, with no use of symmetry, by another solver."""
    import cvxpy

    a, b = dense_operator(data.masks, data.detector_shape), data.amplitudes.ravel()
    n, b2 = len(b), np.diag(np.r_[b, b])
    a2 = np.vstack([a.real, a.imag]) if real else np.block([[a.real, -a.imag], [a.imag, a.real]])
    to_image = np.linalg.pinv(a2) @ b2
    v = cvxpy.Variable((2 * n, 2 * n), PSD=True)
    constraints = [cvxpy.diag(v)[:n] + cvxpy.diag(v)[n:] == 1]
    if nonnegative:
        constraints.append(to_image @ v @ to_image.T >= 0)
    cost = cvxpy.sum(cvxpy.multiply(b2 @ (b2 - a2 @ to_image), v))
    return cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve(cvxpy.CLARABEL)


@pytest.mark.parametrize("keep", [1000, 24])
@pytest.mark.parametrize("masks", ["binary", "complex"])
@pytest.mark.parametrize(
    ("kind", "solvers"),
    [
        (pc.PhaseCut, ["bcd-low-rank", "bcd", "interior-point", "cvxpy"]),
        (pc.PhaseCutReal, ["bcd-low-rank", "interior-point", "cvxpy"]),
    ],
)
def test_solvers_reach_one_optimum_at_feasible_points(
    program_of, finish, kind, solvers, masks, keep
):
    _, data = small_problem(0, (6,), masks=masks, gaussian=0.1)
    values = []
    for solver in solvers:
        method = kind(solver=solver, keep=keep, **THOROUGH)
        program = program_of(method, data)
        solution = finish(method._solve(program, None))
        array = solution.lifted.array
        u = array.T @ array.conj() if solution.lifted.is_factor else array
        assert solution.converged, solver
        np.testing.assert_allclose(u, u.conj().T, atol=1e-10)
        np.testing.assert_allclose(u.diagonal().reshape(-1, program.width).sum(axis=1), 1)
        assert np.linalg.eigvalsh(u)[0] > -1e-9
        assert solution.value == pytest.approx(np.trace(program.matrix @ u).real)

        details = pc.retrieve(data, method).details
        assert details["rounded objective"] >= details[OBJECTIVE] * (1 - 1e-3)
        second, first = np.linalg.eigvalsh(u)[-2:]
        assert details["eigenvalue ratio"] == pytest.approx(second / first, abs=1e-8)
        values.append(details[OBJECTIVE])
    if keep >= data.amplitudes.size:
        values.append(optimum(data, kind(keep=None, **THOROUGH)))
    assert values == pytest.approx([values[0]] * len(values), rel=1e-3)


def test_optima_are_those_of_the_printed_programs():
    data = measure(np.array([1.0, 0.0, 0.6]), seed=3, gaussian=0.1)
    exact = {"keep": None, "tolerance": 1e-5, "refine": None}
    expected = [
        printed_optimum(data, real=False),
        printed_optimum(data, real=True),
        printed_optimum(data, real=True, nonnegative=True),
    ]
    methods = [
        pc.PhaseCut(solver="interior-point", **exact),
        pc.PhaseCutReal(solver="interior-point", **exact),
        pc.PhaseCutReal(solver="cvxpy", nonnegative=True, **exact),
    ]
    assert expected[2] > 1.01 * expected[1]
    assert [optimum(data, method) for method in methods] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("keep", "noise"), [(None, 0.03), (21, 0)])
def test_constraints_never_lower_the_optimum(program_of, seed, keep, noise):
    _, data = small_problem(seed, (5,), masks="grey", gaussian=noise)
    if keep:
        # All four keep the same observations only if the cut splits no conjugate pair.
        keep = int(program_of(pc.PhaseCutReal(keep=keep), data).kept.weights.sum())
    options = {"keep": keep, "refine": None}
    plain = optimum(data, pc.PhaseCut(solver="interior-point", **options))
    real = optimum(data, pc.PhaseCutReal(solver="interior-point", **options))
    nonnegative = optimum(data, pc.PhaseCutReal(solver="cvxpy", nonnegative=True, **options))
    toeplitz = optimum(data, pc.PhaseCutToeplitz(**options))
    assert plain <= real * 1.001
    assert real <= min(nonnegative, toeplitz) * 1.001


@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from([(8,), (3, 4), (2, 3, 2)]),
    masks=st.sampled_from(["binary", "grey", "complex"]),
    keep=st.integers(2, 60),
    rank=st.integers(1, 4),
    nu=st.sampled_from([0, 1e-6, 0.01, 0.5]),
)
def test_block_descent_never_raises_its_objective(
    program_of, finish, seed, shape, masks, keep, rank, nu
):
    _, data = small_problem(seed, shape, masks=masks, gaussian=0.1)
    options = {"keep": keep, "rank": rank, "cycles": 15, "tolerance": 0, "refine": None}
    dense = pc.PhaseCut(solver="bcd", nu=nu, **options)
    for method in (pc.PhaseCut(**options), pc.PhaseCutReal(**options), dense):
        reports = pc.iterate(data, method, seed=seed)
        values = [report.objective for report in reports if report.objective is not None]
        assert len(values) >= 15
        assert np.diff(values).max() <= 1e-12 * data.norm**2
        program = program_of(method, data)
        solution = finish(method._solve(program, None))
        u = solution.lifted.array
        u = u.T @ u.conj() if solution.lifted.is_factor else u
        assert solution.value == pytest.approx(program.value(u), abs=1e-9)


@pytest.mark.parametrize(
    ("solver", "module"),
    [("bcd-low-rank", block_descent), ("bcd", block_descent), ("interior-point", interior_point)],
)
def test_the_steps_of_a_large_problem_give_the_same_result(monkeypatch, solver, module):
    _, data = small_problem(0, (6,), gaussian=0.1)
    method = pc.PhaseCut(solver=solver, refine=None)
    few = list(pc.iterate(data, method))
    monkeypatch.setattr(module, "_PRODUCTS_PER_STEP", 1000)
    monkeypatch.setattr(lifted, "_LANCZOS_FROM", 10)
    many = list(pc.iterate(data, method))
    assert len(many) > len(few) + 10
    assert pc.relative_error(many[-1].image, few[-1].image) < 1e-4


def test_the_low_rank_solver_uses_a_given_start():
    truth, data = small_problem(0, (6, 5), signal="complex")
    method = pc.PhaseCut(cycles=1, refine=None)
    cold, warm = (pc.retrieve(data, method, "complex", start=s) for s in ("random", truth))
    assert pc.relative_error(warm.image, truth) < 0.1 < pc.relative_error(cold.image, truth)


def test_a_rank_that_is_too_low_is_not_called_converged():
    _, data = small_problem(0, (6,), gaussian=0.1)
    enough = pc.PhaseCut(**THOROUGH)
    result = pc.retrieve(data, replace(enough, rank=1))
    assert result.details[OBJECTIVE] > 1.01 * optimum(data, enough)
    assert not result.converged
    assert "higher rank" in result.stopped_because


@pytest.mark.parametrize("kind", [pc.PhaseCut, pc.PhaseCutReal])
def test_keeping_everything_leaves_invalid_pixels_free_and_ignores_cycles(kind):
    truth, data = small_problem(0, count=5, gaps=0.1)
    result = pc.retrieve(data, kind(keep=None, cycles=1, refine=None))
    assert pc.relative_error(result.image, truth) < 1e-3


def recoveries(image, draws):
    results = (pc.retrieve(measure(image, seed=seed), pc.PhaseCut()) for seed in range(draws))
    return sum(pc.relative_error(result.image, image) < 1e-3 for result in results)


@pytest.mark.parametrize("name", ["caffeine", "cocaine"])
def test_defaults_recover_the_samples_at_128_pixels_from_two_masks(name):
    assert recoveries(sample_density(name, 128), 20) >= 19


def test_defaults_recover_lysozyme_at_128_pixels_from_two_masks(shared_data):
    molecule = pc.read_molecule(shared_data / "molecules" / "2lzm.pdb")
    assert recoveries(pc.project_density(molecule, 128).image, 20) >= 19
