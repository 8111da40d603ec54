import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from reference import sample_density

import napari_phasecut as pc
from napari_phasecut.base.arrays import blur_taps
from napari_phasecut.engines.dense.faults import actual_masks
from napari_phasecut.engines.dense.noise_floor import impossible_misfit
from napari_phasecut.modalities.coded.acquisition import Acquisition


def test_numbers_may_be_typed_and_come_back_from_their_own_text():
    typed = pc.Instrument(
        gains="1, 4 3", mask_shifts="0, 0; 0.5 -1", mask_leak=" 0.2", backgrounds="Fit"
    )
    assert typed == pc.Instrument(
        gains=np.array([1, 4, 3]), mask_shifts=[[0, 0], [0.5, -1]], mask_leak=0.2, backgrounds="fit"
    )
    assert pc.Instrument(**{name: str(value) for name, value in vars(typed).items()}) == typed
    assert len(typed.describe()) == 3


@pytest.mark.parametrize(
    "part",
    [
        {"gains": (1, 0)},
        {"gains": "one"},
        {"gains": ""},
        {"gains": True},
        {"gains": None},
        {"backgrounds": -1},
        {"backgrounds": 1j},
        {"pattern_blur": float("nan")},
        {"mask_leak": (0.1, 0.2)},
        {"mask_shifts": "0, 0; 1"},
    ],
    ids=str,
)
def test_bad_numbers_are_refused_by_name(part):
    with pytest.raises(pc.InputError, match=f"{next(iter(part))} must be"):
        pc.Instrument(**part)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"gains": (1, 2)}, "each of the 3 patterns"),
        ({"mask_shifts": ((1, 0), (0, 1))}, "a row of 2 for each of the 3 masks"),
        ({"hot_pixels": [(3, 0, 0)]}, "index of one of the 3×16×16"),
    ],
)
def test_numbers_that_do_not_suit_the_patterns_are_refused_at_once(part, message):
    data = pc.simulate(np.ones((8, 8)), pc.random_masks((8, 8), 3))
    with pytest.raises(pc.InputError, match=message):
        pc.iterate(data, instrument=pc.Instrument(**part))


@given(st.floats(0, 100))
def test_the_blur_has_the_variance_asked_for(variance):
    taps, slope = blur_taps(variance)
    squares = (np.arange(len(taps)) - len(taps) // 2) ** 2
    assert (taps.sum(), taps @ squares, slope @ squares) == pytest.approx((1, variance, 1))
    assert taps.min() >= 0


def test_simulated_faults_are_those_of_plain_numpy():
    truth, masks = sample_density(size=16), pc.random_masks((16, 16), 2, 4, seed=2)
    instrument = pc.Instrument(
        gains=(1, 3),
        backgrounds=(0.5, 0),
        pattern_blur=1.2,
        mask_shifts=((0, 0), (1, -2)),
        mask_leak=0.2,
    )
    moved = scipy.ndimage.shift(masks[1] + 0.2 * (1 - masks[1]), (1, -2), order=0, mode="nearest")
    assert actual_masks(masks, instrument)[1] == pytest.approx(moved, abs=1e-5)
    sharp = np.abs(np.fft.fft2(np.stack([masks[0], moved]) * truth, (32, 32), norm="ortho")) ** 2
    blurred = scipy.ndimage.gaussian_filter(sharp, (0, 1.2, 1.2), mode="wrap", truncate=6)
    found = pc.simulate(truth, masks, instrument=instrument).amplitudes ** 2
    assert found == pytest.approx(blurred * [[[1]], [[3]]] + [[[0.5]], [[0]]], rel=1e-3)


def test_an_acquisition_without_faults_has_no_instrument():
    assert Acquisition().instrument((2, 8, 8)) is None
    shifts = Acquisition(mask_shift=0.5).instrument((3, 8, 8)).mask_shifts
    assert np.linalg.norm(shifts, axis=1) == pytest.approx([0, 0.5, 0.5], abs=1e-3)


@pytest.mark.parametrize("oversampling", [2, 2.3])
def test_noise_shows_without_any_fit(oversampling):
    truth, masks = np.random.default_rng(0).random((40, 41)), pc.random_masks((40, 41), 3)
    clean, noisy = (pc.simulate(truth, masks, oversampling, alpha) for alpha in (0, 1e-4))
    actual = np.linalg.norm(noisy.amplitudes - clean.amplitudes) / clean.norm
    assert impossible_misfit(clean) < 1e-12
    assert impossible_misfit(noisy) == pytest.approx(actual, rel=0.25)
    assert impossible_misfit(pc.simulate(truth, masks, 1.5, 1e-4)) == 0
