import numpy as np
import pytest
import skimage.data
from reference import measure, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.base import limits
from napari_phasecut.core.method import Relay
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.methods import hopping
from napari_phasecut.engines.dense.problem import Problem


@pytest.mark.parametrize("name", ["caffeine", "cocaine", "camera"])
def test_clean_data_take_the_fast_route(name):
    truth = skimage.data.camera()[::4, ::4] if name == "camera" else sample_density(name, 128)
    result = pc.retrieve(measure(truth))
    assert pc.relative_error(result.image, truth) < 1e-4
    assert result.method == pc.Auto()
    assert result.iterations < 400
    assert not any("Poisson" in note for note in result.notes)


def test_lysozyme(shared_data):
    truth = pc.project_density(pc.read_molecule(shared_data / "molecules/2lzm.pdb")).image
    assert pc.relative_error(pc.retrieve(measure(truth)).image, truth) < 1e-4


@pytest.mark.parametrize("setting", [{"oversampling": 1}, {"resolution": 4}])
def test_hard_small_problems_escalate_until_they_are_solved(setting):
    truth = sample_density(size=16)
    results = [pc.retrieve(measure(truth, seed=seed, **setting)) for seed in range(30)]
    assert max(pc.relative_error(result.image, truth) for result in results) < 1e-2
    assert max(len(result.notes) for result in results) > 1


@pytest.mark.parametrize(
    "rows", ["1111 0000 0000 0000", "1000 1000 1000 1000", "1110 1110 1110 1110"]
)
def test_masks_that_barely_tell_the_object_from_its_shifts(rows):
    truth, blocks = sample_density(size=16), [list(map(int, row)) for row in rows.split()]
    masks = np.stack([np.ones((16, 16)), np.kron(blocks, np.ones((4, 4)))])
    result = pc.retrieve(pc.simulate(truth, masks))
    assert pc.relative_error(result.image, truth) < 1e-4


def test_a_hard_problem_under_faint_noise_ends_once_two_chains_agree():
    truth, masks = sample_density(size=16), np.ones((2, 16, 16))
    masks[1, :8, 8:] = masks[1, 8:, 12:] = 0
    clean = pc.simulate(truth, masks).amplitudes
    data = pc.Measurements(clean * np.random.default_rng(0).normal(1, 1e-6, clean.shape), masks)
    problem = Problem(data, Settings())
    steps = Relay(hopping.search(problem, problem.adopt(truth), 1e-5, 10, with_newton=True))
    chains = sum(step.stage == "Gauss-Newton" and step.done == 1 for step in steps)
    assert steps.returned.converged
    assert 2 <= chains <= 4
    assert pc.relative_error(steps.returned.image * problem.image_unit, truth) < 1e-4


def test_a_symmetric_second_mask_fits_the_twin_too_and_the_result_warns():
    truth = sample_density(size=16)
    masks = np.stack([np.ones((16, 16)), np.kron(np.eye(4), np.ones((4, 4)))])
    data = pc.simulate(truth, masks)
    assert pc.simulate(np.flip(truth), masks).amplitudes == pytest.approx(data.amplitudes)
    result = pc.retrieve(data)
    assert min(pc.relative_error(result.image, x) for x in (truth, np.flip(truth))) < 1e-2
    assert "upturned object fits equally well" in result.warnings[0]


@pytest.mark.parametrize("shape", [(101,), (33, 20), (12, 9, 10)])
@pytest.mark.parametrize("signal", ["nonnegative", "real", "complex"])
def test_every_signal_and_number_of_axes(shape, signal):
    truth, data = small_problem(0, shape, 5, signal)
    assert pc.relative_error(pc.retrieve(data, signal=signal).image, truth) < 1e-3


def test_a_molecule_in_three_dimensions():
    truth = pc.build_volume(pc.read_molecule(pc.sample_path("cocaine")), 24).image
    assert pc.relative_error(pc.retrieve(measure(truth)).image, truth) < 1e-3


@pytest.mark.parametrize("signal", ["nonnegative", "complex"])
def test_noise_is_noticed_without_being_declared(signal):
    declared = measure(sample_density(), count=4, poisson=0.003)
    result = pc.retrieve(pc.Measurements(declared.amplitudes, declared.masks), signal=signal)
    assert "Poisson" in result.notes[-1]
    assert pc.relative_error(result.image, sample_density()) < 0.15


def test_a_wrong_signal_type_is_not_mistaken_for_a_solution():
    _, data = small_problem(0, (10, 10), 5, "real")
    result = pc.retrieve(data, pc.Auto(restarts=0), "nonnegative")
    assert not result.converged
    assert "Check the signal" in result.notes[-1]


def test_a_stage_that_cannot_fit_is_skipped_and_the_work_is_kept(monkeypatch):
    run = pc.iterate(measure(sample_density(size=32), count=4, poisson=0.01))
    monkeypatch.setattr(limits, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(limits, "available_memory", lambda: 0)
    *_, last = run
    assert any("Untruncated PhaseCut needs" in note for note in last.result.notes)
    assert last.result.misfit == last.result.history.min()


def test_the_search_goes_on_without_gauss_newton_where_that_cannot_fit(monkeypatch):
    masks = np.ones((2, 16, 16))
    masks[1, 4:] = 0
    monkeypatch.setattr(limits, "available_memory", lambda: 0)
    notes = pc.retrieve(pc.simulate(sample_density(size=16), masks), pc.Auto(restarts=1)).notes
    refused = next(i for i, note in enumerate(notes) if "Gauss-Newton needs" in note)
    assert notes[refused + 1].startswith("Starting from shifts")


@pytest.mark.parametrize("noise", [{"gaussian": 1e-5}, {"poisson": 1e-4}])
def test_a_noisy_single_pattern_goes_to_shrinkwrap(noise):
    truth = np.pad(np.tril(np.random.default_rng(0).random((14, 14)) + 0.5), 7)
    result = pc.retrieve(measure(truth, count=1, **noise))
    assert pc.relative_error(result.image, truth, single_pattern=True) < 0.05
    assert any("Shrinkwrap" in note for note in result.notes)
    assert ("Poisson" in result.notes[-1]) == ("poisson" in noise)
