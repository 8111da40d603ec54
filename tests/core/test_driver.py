import threading

import numpy as np
import pytest
from reference import dense_objective, measure, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.base import limits
from napari_phasecut.core import catalog
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import Outcome

ENDLESS = pc.HIO(iterations=10**9, tolerance=0)


@pytest.fixture(scope="module")
def noisy():
    return measure(sample_density(), poisson=0.01)


def test_the_result_agrees_with_the_data():
    _, data = small_problem(0)
    *reports, last = pc.iterate(data, pc.RAAR())
    result = last.result
    assert all(report.result is None for report in reports)
    assert [report.misfit for report in reports] == result.history.tolist()
    assert [report.iteration for report in reports] == result.history_iterations.tolist()
    assert result.misfit == pytest.approx(
        dense_objective(data, result.image) ** 0.5 / data.norm, 0.05
    )
    rebuilt = data.operator.pseudo_inverse(data.amplitudes * result.phase)
    assert rebuilt == pytest.approx(result.image, abs=1e-4)


def test_iterations_after_the_last_image_count_though_they_changed_nothing(noisy, monkeypatch):
    def idle_at_the_end(self, problem, start):
        image = problem.random_image()
        yield (shown := Step("Idling", 3, 8, image, problem.misfit(image)))
        yield Step("Idling", 8, 8)
        return Outcome(image, "reached the iteration limit", False, shown=shown)

    monkeypatch.setattr(pc.HIO, "_run", idle_at_the_end)
    result = pc.retrieve(noisy, pc.HIO(), repeat=False)
    assert result.history_iterations.tolist() == [3, 8]
    assert result.history.tolist() == [result.misfit] * 2


def test_stop_keeps_the_best_image_so_far(noisy):
    run, seen = pc.iterate(noisy, ENDLESS), []
    for report in run:
        seen.append(report)
        if len(seen) == 30:
            run.stop()
    best = min(seen[:30], key=lambda report: report.misfit)
    assert len(seen) == 31
    assert best is not seen[29]
    assert np.array_equal(seen[-1].result.image, best.image)
    assert (seen[-1].result.stopped_because, seen[-1].result.converged) == (
        "stopped by the user",
        False,
    )


@pytest.mark.parametrize("reports", [0, 3])
def test_a_run_can_be_finished_at_any_point(noisy, reports):
    run = pc.iterate(noisy, ENDLESS, starts=2, certify=True)
    misfits = [next(run).misfit for _ in range(reports)]
    assert run.finish().misfit == pytest.approx(min(misfits, default=1))
    assert list(run) == []


def test_stopping_the_certificate_keeps_the_finished_image(noisy):
    method = pc.GerchbergSaxton(iterations=20)
    run = pc.iterate(noisy, method, certify=True)
    for report in run:
        if report.stage == "Certificate":
            run.stop()
    assert report.result.certificate is None
    assert np.array_equal(report.result.image, pc.retrieve(noisy, method).image)


def test_the_seed_alone_decides(noisy):
    first, again, other = (pc.retrieve(noisy, pc.HIO(iterations=20), seed=s) for s in (1, 1, 2))
    assert np.array_equal(first.image, again.image)
    assert not np.array_equal(first.image, other.image)


def test_threads_change_nothing_and_do_not_outlive_the_run():
    _, data = small_problem(0, (280, 250), count=2)
    method, before = pc.HIO(iterations=10), threading.active_count()
    run = pc.iterate(data, method, threads=2)
    next(run)
    assert threading.active_count() == before + 1
    *_, last = run
    assert threading.active_count() == before
    assert np.array_equal(last.image, pc.retrieve(data, method, threads=1).image)


@pytest.mark.parametrize(("image_scale", "mask_scale"), [(1e-60, 1), (1e60, 1), (1, 1e-45)])
def test_the_users_units_do_not_matter(image_scale, mask_scale):
    truth, masks = sample_density() * image_scale, pc.random_masks((32, 32), 3).astype(float)
    result = pc.retrieve(pc.simulate(truth, masks * mask_scale))
    assert pc.relative_error(result.image, truth) < 1e-3


def test_several_starts_are_aligned_before_they_are_averaged():
    truth, data = small_problem(0, (12, 12), count=4, signal="complex")
    result = pc.retrieve(data, pc.RAAR(), "complex", starts=3)
    assert pc.relative_error(result.image, truth) < 1e-3
    assert result.settings.starts == 3
    assert "best 3 of 3" in result.notes[-1]
    assert result.prtf.transfer.min() > 0.99
    assert np.all(np.diff(result.history_iterations) >= 0)


def test_twins_of_a_single_pattern_are_aligned_too():
    truth = np.random.default_rng(0).random((10, 10)) + 0.2
    data = pc.simulate(truth, np.ones((1, 10, 10)), oversampling=3)
    result = pc.retrieve(data, pc.HIO(), starts=6)
    assert pc.relative_error(result.image, truth, single_pattern=True) < 1e-2
    assert "best 1 of" not in result.notes[-1]


@pytest.mark.parametrize(
    ("shape", "count", "oversampling", "signal", "cause"),
    [
        ((8, 8), 1, 1, "nonnegative", "32 independent values for 64 unknowns"),
        ((8, 8), 2, 1, "complex", "128 independent values for 128 unknowns"),
        ((16,), 1, 4, "real", "too few"),
        ((8, 8), 2, 2, "nonnegative", None),
    ],
)
def test_too_few_measurements_give_a_warning(shape, count, oversampling, signal, cause):
    _, data = small_problem(0, shape, count, signal, oversampling=oversampling)
    warnings = pc.retrieve(data, pc.HIO(iterations=1), signal, repeat=False).warnings
    warnings = [warning for warning in warnings if "does not fit" not in warning]
    assert [cause in warning for warning in warnings] == ([True] if cause else [])


def test_masks_that_cannot_tell_the_twin_give_a_warning():
    masks = np.stack([np.ones((8, 8)), np.eye(8)])
    result = pc.retrieve(pc.simulate(sample_density(size=8), masks), pc.HIO(iterations=1))
    assert "upside down" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": pc.HIO}, "such as Auto"),
        ({"method": "HIO"}, "such as Auto"),
        ({"signal": "positive"}, "one of 'nonnegative'"),
        ({"seed": -1}, "seed"),
        ({"start": "zeros"}, "'random', 'ones' or an image"),
        ({"start": np.ones((3, 3))}, "shape 3×3"),
        ({"start": np.full((32, 32), np.nan)}, "NaN"),
        ({"start": "ones", "starts": 2}, "must be random"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_options_are_refused_before_the_first_report(noisy, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.iterate(noisy, **options)


def test_a_run_that_cannot_fit_is_refused_with_advice(monkeypatch):
    _, data = small_problem(0, (400, 400))
    monkeypatch.setattr(limits, "available_memory", lambda: 2**20)
    with pytest.raises(pc.InputError, match=r"HIO needs about .* MiB .* Lower the size"):
        pc.iterate(data, pc.HIO())


@pytest.mark.parametrize("name", catalog.methods())
def test_every_method_is_public_described_and_survives_its_record(name):
    method = getattr(pc, name)()
    assert name in pc.__all__
    assert type(method).__doc__.splitlines()[0].endswith(".")
    assert catalog.from_record(catalog.to_record(method)) == method
