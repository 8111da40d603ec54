from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
from reference import sample_density

import napari_phasecut as pc
from napari_phasecut.base import limits
from napari_phasecut.detector.hot_pixels import lone_peaks

TRUTH = sample_density(size=32)
MASKS = pc.random_masks(TRUTH.shape, 4, 4, seed=3)
FAULTS = {
    "gains": (1, 4, 3, 5),
    "backgrounds": (2e-3,) * 4,
    "pattern_blur": (0.7, 0.7),
    "mask_shifts": ((0, 0), (0.6, 0), (0, -0.6), (-0.6, 0.6)),
    "mask_leak": 0.2,
    "mask_blur": 0.5,
}


def measure(alpha=1e-5, **faults):
    return pc.simulate(TRUTH, MASKS, poisson=alpha, instrument=pc.Instrument(**faults))


def error(result):
    return pc.relative_error(result.image, TRUTH, single_pattern=True)


def fitted(result):
    return {name for name, value in vars(result.instrument).items() if value != "off"}


@pytest.mark.parametrize("names", [*([name] for name in FAULTS), list(FAULTS)], ids="+".join)
def test_auto_finds_the_faults_that_are_there_and_no_others(names):
    result = pc.retrieve(measure(**{name: FAULTS[name] for name in names}))
    assert fitted(result) == set(names)
    for name in names:
        found = np.array(getattr(result.instrument, name))
        if name == "mask_shifts":  # a shift of all masks would only move the image
            found[1:] -= found[1:].mean(axis=0)
        assert found == pytest.approx(
            np.array(FAULTS[name]), rel=0.05, abs=0.05 * (name == "mask_shifts")
        )
    assert error(result) < 0.03
    assert (result.verdict.level, result.warnings) == ("fits", ())
    nominal = np.abs(result.data.operator.forward(result.image)) - result.data.amplitudes
    assert result.misfit == pytest.approx(np.linalg.norm(nominal) / result.data.norm, rel=1e-3)
    under_it = np.linalg.norm(result.predicted - result.data.amplitudes) / result.data.norm
    assert result.verdict.misfit == pytest.approx(under_it, rel=1e-3)


@pytest.mark.parametrize("alpha", [0, 1e-5, 1e-2])
def test_a_perfect_instrument_is_left_alone(alpha):
    data, off = measure(alpha), pc.Instrument(**dict.fromkeys([*FAULTS, "hot_pixels"], "off"))
    result = pc.retrieve(data)
    assert fitted(result) == set()
    assert error(result) < 1.05 * error(pc.retrieve(data, instrument=off)) + 1e-4


@pytest.mark.parametrize(
    "method", [pc.RAAR(beta=0.8, iterations=200), pc.PhaseCut(keep=None)], ids=repr
)
def test_other_methods_use_what_is_given_and_fit_what_is_asked_for(method):
    known = {name: FAULTS[name] for name in ("gains", "mask_shifts", "mask_leak")}
    data = measure(0, **known)
    assert fitted(ignorant := pc.retrieve(data, method)) == set()
    assert "does not fit" in ignorant.warnings[-1]
    assert error(pc.retrieve(data, method, instrument=pc.Instrument(**known))) < 1e-3
    result = pc.retrieve(data, method, instrument=pc.Instrument(**known | {"gains": "fit"}))
    assert result.instrument.gains == pytest.approx(FAULTS["gains"], rel=0.01)


def test_a_part_that_is_off_stays_off():
    data = measure(backgrounds=2e-3)
    result = pc.retrieve(data, instrument=pc.Instrument(backgrounds="off"))
    assert result.instrument.backgrounds == "off"
    assert result.verdict.level != "fits"


@pytest.mark.parametrize(("block", "size"), [(1, 1), (4, 2)])
def test_masks_that_are_displaced_by_more_than_their_blocks_allow_a_descent(block, size):
    shifts = size * np.array([(0, 0), (1, 0), (0, -1), (-1, 1)])
    masks = pc.random_masks(TRUTH.shape, 4, block, seed=5)
    data = pc.simulate(TRUTH, masks, poisson=1e-5, instrument=pc.Instrument(mask_shifts=shifts))
    found = np.array(pc.retrieve(data).instrument.mask_shifts)[1:]
    assert found - found.mean(axis=0) == pytest.approx(shifts[1:], abs=0.05)


def test_exposures_that_differ_a_thousandfold():
    # About one start in twenty is trapped before the exposures are fitted, and the best is kept.
    result = pc.retrieve(measure(1e-6, gains=(1, 30, 0.03, 1)), starts=4, repeat=False)
    assert result.instrument.gains == pytest.approx((1, 30, 0.03, 1), rel=0.05)
    assert error(result) < 0.06


def test_a_single_patterns_blur_is_fitted_inside_its_support():
    truth = np.pad(np.tril(np.random.default_rng(0).random((14, 14)) + 0.5), 7)
    support = scipy.ndimage.binary_dilation(truth > 0)[None]
    data = pc.simulate(truth, support, poisson=1e-4, instrument=pc.Instrument(pattern_blur=0.6))
    result = pc.retrieve(data)
    assert result.instrument.pattern_blur == pytest.approx((0.6, 0.6), abs=0.05)
    assert pc.relative_error(result.image, truth, single_pattern=True) < 0.08


@pytest.mark.parametrize("oversampling", [2, 1.5])
def test_hot_pixels_and_a_cosmic_ray_are_left_free(oversampling):
    struck = [(0, 20, 25), (1, 7, 30), (3, 30, 9), (3, 31, 10), (3, 32, 11)]
    instrument = pc.Instrument(hot_pixels=struck)
    data = pc.simulate(TRUTH, MASKS, oversampling, 1e-4, instrument=instrument)
    result = pc.retrieve(data)
    assert set(result.instrument.hot_pixels) == set(struck)
    assert error(result) < 0.03
    assert result.data.valid is None


def test_a_hot_pixel_on_otherwise_exact_data_is_found():
    result = pc.retrieve(measure(0, hot_pixels=[(1, 21, 25)]))
    assert result.instrument.hot_pixels == ((1, 21, 25),)
    assert error(result) < 1e-3


def test_hot_pixels_that_are_not_left_free_are_named():
    result = pc.retrieve(measure(hot_pixels=[(0, 20, 25), (1, 7, 30)]), pc.RAAR(iterations=50))
    assert "Hot pixels" in result.warnings[-1]


@pytest.mark.parametrize("shape", [(300,), (48, 48), (12, 12, 12)])
@pytest.mark.parametrize("noise", [{"poisson": 1e-4}, {"poisson": 3}, {"gaussian": 0.05}], ids=str)
def test_speckle_and_sparse_photons_are_not_taken_for_hot_pixels(shape, noise):
    truth = np.random.default_rng(0).random(shape)
    assert (
        len(lone_peaks(pc.simulate(truth, pc.random_masks(shape, 3), **noise).amplitudes, None))
        == 0
    )


def test_stop_keeps_an_image_with_the_instrument_that_it_belongs_to():
    data = measure(gains=FAULTS["gains"])
    run = pc.iterate(data)
    next(report for report in run if report.stage == "Fitting the instrument" and report.fraction)
    assert fitted(early := run.finish()) == set()
    assert "stopped" in early.warnings[-1]
    run = pc.iterate(data)
    next(report for report in run if report.stage.startswith("Testing"))
    next(report for report in run if report.stage == "Choosing the prior")
    assert run.finish().instrument.gains == pytest.approx(FAULTS["gains"], rel=0.05)


def test_without_memory_for_the_instrument_the_image_is_kept(monkeypatch):
    run = pc.iterate(measure(gains=FAULTS["gains"]))
    next(report for report in run if report.stage == "PoissonML")
    monkeypatch.setattr(limits, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(limits, "available_memory", lambda: 0)
    *_, last = run
    assert "Did not fit the instrument" in last.result.notes[-1]
    assert last.result.image.any()


def test_measured_data_are_not_searched_like_a_puzzle():
    rng = np.random.default_rng(0)
    masks = np.exp(2j * np.pi * rng.random((5, *TRUTH.shape)))
    offset = pc.simulate(TRUTH, masks, poisson=1e-3, instrument=pc.Instrument(backgrounds=0.5))
    result = pc.retrieve(replace(offset, poisson=None), signal="complex")
    assert not any("Restart 4" in note or "shifts" in note for note in result.notes)
    assert result.instrument.backgrounds == pytest.approx((0.5,) * 5, rel=0.02)


def test_the_instrument_and_the_verdict_are_saved(tmp_path):
    asked = pc.Instrument(gains="fit", mask_leak=0.2, hot_pixels=[(0, 5, 5)])
    data = measure(gains=FAULTS["gains"], mask_leak=0.2)
    result = pc.retrieve(data, pc.HIO(iterations=30), instrument=asked)
    pc.save(tmp_path / "run.cxi", data, result)
    loaded = pc.load(tmp_path / "run.cxi").result
    assert (loaded.instrument_asked, loaded.instrument) == (asked, result.instrument)
    assert loaded.verdict == result.verdict
    again = pc.retrieve(loaded.data, loaded.method, instrument=loaded.instrument_asked)
    assert np.array_equal(again.image, result.image)
