"""What all the relaxations promise, whatever their solver."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from reference import measure, random_values, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.base.errors import TooLargeError
from napari_phasecut.core import catalog

DEFAULTS = [pc.PhaseCut(), pc.PhaseCutReal(), pc.PhaseCutToeplitz(), pc.PhaseLift()]
FOR_ANY_SIGNAL = [
    pc.PhaseCut(cycles=500),
    pc.PhaseCut(keep=None),
    pc.PhaseCut(solver="bcd", cycles=100),
    pc.PhaseCut(solver="interior-point"),
    pc.PhaseCut(solver="cvxpy", iterations=300),
    pc.PhaseLift(),
    pc.PhaseLift(solver="cvxpy"),
    pc.PhaseLift(solver="cvxpy", exact=True),
]
FOR_REAL_SIGNALS = [
    pc.PhaseCutReal(),
    pc.PhaseCutReal(keep=None),
    pc.PhaseCutReal(solver="interior-point"),
    pc.PhaseCutReal(solver="cvxpy", iterations=300),
]
POSITIVE = [
    pc.PhaseCutReal(solver="cvxpy", nonnegative=True, iterations=300),
    pc.PhaseCutToeplitz(iterations=300),
]
EVERY = FOR_ANY_SIGNAL + FOR_REAL_SIGNALS + POSITIVE


def label(value):
    if not hasattr(value, "_run"):
        return None
    record, usual = catalog.to_record(value), catalog.to_record(type(value)())
    return "-".join([record["name"], *(f"{k}={v}" for k, v in record.items() if v != usual[k])])


@pytest.mark.parametrize(
    ("method", "shape", "signal", "masks"),
    [(method, (5,), "nonnegative", "binary") for method in EVERY]
    + [(method, (3, 2), "nonnegative", "grey") for method in EVERY]
    + [(method, (2, 1, 3), "nonnegative", "grey") for method in POSITIVE]
    + [(method, (2, 1, 3), "real", "complex") for method in FOR_REAL_SIGNALS]
    + [(method, (2, 1, 3), "complex", "complex") for method in FOR_ANY_SIGNAL],
    ids=label,
)
def test_recovery_without_refinement(method, shape, signal, masks):
    rng = np.random.default_rng(0)
    truth = random_values(rng, shape, signal)
    stack = random_values(rng, (8, *shape), masks)
    # The last pixel is never lit, so the most that can be recovered is the rest.
    stack.reshape(8, -1)[:, -1] = truth.flat[-1] = 0
    data = pc.simulate(7 * truth, 3 * stack, oversampling=1)
    result = pc.retrieve(data, replace(method, refine=None), signal)
    assert pc.relative_error(result.image, 7 * truth) < 1e-2
    assert result.image.flat[-1] == 0
    assert result.details["eigenvalue ratio"] < 0.3


@pytest.mark.parametrize("method", DEFAULTS, ids=label)
def test_defaults_recover_small_caffeine_from_three_masks(method):
    image = sample_density("caffeine", 16)
    for seed in range(3):
        assert pc.relative_error(pc.retrieve(measure(image, 3, seed), method).image, image) < 1e-2


@pytest.mark.parametrize("method", EVERY, ids=label)
def test_at_128_pixels_each_runs_or_refuses_at_once_with_advice(method):
    data = measure(sample_density("caffeine", 128))
    slow = isinstance(method, pc.PhaseLift) and method.solver == "cvxpy"
    if slow:
        with pytest.raises(TooLargeError, match=r"Lower (keep|the size)"):
            pc.iterate(data, method)
    else:
        assert any(report.objective is not None for report in pc.iterate(data, method))


@pytest.mark.parametrize("method", [*EVERY, pc.GreedyPhase()], ids=label)
def test_stop_ends_the_run_at_the_next_report(method):
    _, data = small_problem(0, (4,))
    for has_image in (False, True):
        run = pc.iterate(data, method)
        seen = next(report for report in run if not has_image or report.image.any())
        assert seen.result is None
        run.stop()
        (last,) = run
        assert last.result.stopped_because == "stopped by the user"
        assert np.isfinite(last.result.image).all()
        if has_image:
            assert last.result.misfit == pytest.approx(seen.misfit, abs=1e-6)


@pytest.mark.parametrize("method", [*EVERY, pc.GreedyPhase()], ids=label)
def test_degenerate_problems_give_finite_images(method):
    flat = np.ones((2, 2))
    dark_second_mask = np.stack([flat, 0 * flat])
    for image, masks in [(flat, dark_second_mask), (np.ones(1), np.ones((1, 1)))]:
        result = pc.retrieve(pc.simulate(image, masks, oversampling=1), method, start="ones")
        assert np.isfinite(result.image).all()
        assert np.isfinite(list(result.details.values())).all()


@pytest.mark.parametrize("method", EVERY, ids=label)
def test_a_solver_that_did_not_converge_says_so(method):
    _, data = small_problem(0, (4,), 4, masks="grey")
    limits = {name: 2 for name in ("cycles", "iterations") if hasattr(method, name)}
    refined = pc.retrieve(data, replace(method, **limits))
    rough = pc.retrieve(data, replace(method, refine=None, **limits))
    assert not rough.converged
    assert "limit" in rough.stopped_because
    for result in (rough, refined):
        assert any("did not converge" in note for note in result.notes)


def test_a_solver_that_converged_has_no_such_note():
    result = pc.retrieve(
        small_problem(0, (4,))[1], pc.PhaseCut(solver="interior-point", refine=None)
    )
    assert result.converged
    assert not result.notes


@pytest.mark.parametrize(
    ("method", "signal", "message"),
    [
        (pc.PhaseCutReal(), "complex", "is for real objects.*Use PhaseCut"),
        (pc.PhaseCutToeplitz(), "real", "is for nonnegative objects"),
        (POSITIVE[0], "real", "is for nonnegative objects"),
        (
            pc.PhaseCutReal(solver="interior-point", nonnegative=True),
            "nonnegative",
            "needs solver='cvxpy'",
        ),
        (pc.PhaseLift(solver="first-order", exact=True), "nonnegative", "needs solver='cvxpy'"),
        (pc.PhaseCut(solver="bcd", keep=None), "real", "too slow.*Lower keep"),
        (pc.PhaseCut(solver="interior-point", keep=None), "real", "too slow.*Lower keep"),
        (pc.PhaseCutToeplitz(keep=None), "nonnegative", "too slow.*Lower keep"),
        (pc.PhaseCut(keep=10**9), "real", "memory.*Lower keep"),
        (pc.PhaseLift(rank=100), "real", "too slow.*Lower the rank"),
    ],
    ids=label,
)
def test_refusals_name_the_remedy(method, signal, message):
    data = pc.Measurements(np.ones((2, 512, 512)), np.ones((2, 256, 256)))
    with pytest.raises(pc.InputError, match=message):
        pc.iterate(data, method, signal)


@pytest.mark.parametrize("method", DEFAULTS[:3], ids=label)
def test_truncation_cannot_leave_invalid_pixels_free(method):
    with pytest.raises(pc.InputError, match=r"ignore invalid pixels.*keep=None.*HIO"):
        pc.iterate(small_problem(0, gaps=0.1)[1], method)


@pytest.mark.parametrize(
    "method",
    [
        *(pc.PhaseCut(solver=solver) for solver in ("bcd", "interior-point", "cvxpy")),
        *(pc.PhaseCutReal(solver=solver) for solver in ("interior-point", "cvxpy")),
        pc.PhaseCutReal(nonnegative=True),
    ],
    ids=label,
)
def test_choosing_only_the_solver_is_enough(method):
    truth = sample_density(size=16)
    assert pc.relative_error(pc.retrieve(measure(truth, count=3), method).image, truth) < 1e-2


def test_defaults_are_the_papers():
    assert pc.PhaseCut() == pc.PhaseCut(solver="bcd-low-rank", keep=1000, rank=2, cycles=20)


def test_records_restore_each_method():
    for method in [*EVERY, pc.PhaseCut(refine=None), pc.PhaseLift(refine=pc.GreedyPhase())]:
        assert catalog.from_record(catalog.to_record(method)) == method


def test_cvxpy_is_imported_only_when_it_is_used():
    code = "import sys, napari_phasecut; sys.exit('cvxpy' in sys.modules or 'scs' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
