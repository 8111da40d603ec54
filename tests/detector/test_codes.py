import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from patterns import speckle

import napari_phasecut as pc

GAP = np.zeros((96, 96), bool)
GAP[53:57] = GAP[:, 36:38] = True
LONE = np.zeros((96, 96), bool)
LONE[20, 70] = True


def invalid(values, **settings):
    preparation = pc.Preparation(origin="centre", **settings)
    valid = pc.prepare(values, np.ones((4, 4)), preparation, centre=(48, 48)).valid
    return np.zeros((96, 96), bool) if valid is None else ~np.fft.fftshift(valid[0])


@pytest.mark.parametrize("where", [GAP, LONE], ids=["gap", "lone"])
@pytest.mark.parametrize("converted", [None, "f4", "f8"])
@pytest.mark.parametrize(
    ("code", "dtype"),
    [(-1, "i4"), (-2, "i4"), (2**32 - 1, "u4"), (2**32 - 2, "u4"), (2**16 - 1, "u2")],
)
def test_every_form_of_a_code_is_left_free(code, dtype, converted, where):
    frame = np.where(where, code, speckle(peak=5e4)).astype(dtype).astype(converted or dtype)
    assert np.array_equal(invalid(frame), where)
    proposal = pc.propose(frame)
    assert (proposal.centre, proposal.saturation, proposal.quantity) == (
        (48, 48),
        None,
        "intensity",
    )
    assert f"{where.sum()} that hold a detector's code" in proposal.notes[0]
    assert not invalid(frame, codes=False, saturation=0).any()


@pytest.mark.parametrize(
    ("code", "dtype", "limit"),
    [(2**32 - 1, "u4", 60_000), (2**32 - 1, "u4", 2**16 - 1), (2**16 - 1, "u2", 12_000)],
)
def test_codes_do_not_hide_saturation(code, dtype, limit):
    counts = speckle(peak=5e5)
    frame = np.where(GAP, code, counts.clip(max=limit)).astype(dtype)
    assert pc.propose(frame).saturation == limit
    assert np.array_equal(invalid(frame), GAP | (counts >= limit))


def test_a_peak_that_is_scaled_to_the_largest_integer_is_data():
    counts = speckle()
    assert not invalid((counts / counts.max() * 65535).astype("u2")).any()


@given(st.integers(0, 999), st.sampled_from([0.3, 0.5, 3]), st.sampled_from([1e2, 1e4, 1e5]))
def test_what_a_dark_frame_leaves_below_zero_is_no_code(seed, noise, peak):
    noise = np.random.default_rng(seed).normal(0, noise, (96, 96)).round().astype(int)
    frame = speckle(seed, peak=peak) + noise
    assert (frame == -1).sum() > 10
    assert not invalid(frame).any()
    assert invalid(np.where(GAP, -1, frame))[GAP].all()


@pytest.mark.parametrize("peak", [10, 1e3, 1e4])
def test_too_large_an_offset_leaves_no_codes(peak):
    assert not invalid(speckle(peak=peak) - 1).any()


@pytest.mark.parametrize("peak", [1e3, 1e6])
def test_a_beamstop_of_codes_is_no_noise(peak):
    stop = np.hypot(*(np.indices((96, 96)) - 48)) < 7
    assert np.array_equal(invalid(np.where(stop, -1, speckle(peak=peak))), stop)


@pytest.mark.parametrize("peak", [1e4, 1e6, 1e8])
def test_many_scattered_codes_are_no_noise(peak):
    dead = np.random.default_rng(1).random((96, 96)) < 0.02
    assert np.array_equal(invalid(np.where(dead, -1, speckle(peak=peak))), dead)


def test_masked_arrays_keep_their_masks():
    frame = np.ma.array(np.where(GAP, 7e9, speckle()), mask=GAP)
    assert np.array_equal(invalid(frame), GAP)
    assert np.array_equal(invalid([frame]), GAP)
    dark = np.ma.array(np.zeros((96, 96)), mask=LONE)
    assert np.count_nonzero(~pc.prepare(frame, dark=dark).valid) == GAP.sum() + 1
    assert np.array_equal(pc.Measurements(frame[None], np.ones((1, 4, 4))).valid[0], ~GAP)


def test_a_code_in_one_frame_does_not_reach_the_mean():
    frames = np.stack([speckle()] * 3)
    frames[1][LONE] = 2**32 - 1
    assert np.array_equal(invalid(frames, stack="mean"), LONE)
