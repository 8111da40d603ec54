import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_phasecut as pc
from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.detector.calibration import valid_from_flags
from napari_phasecut.modalities.cdi.preparation import Preparation, prepare, propose

PLAIN = {"quantity": "intensity", "origin": "centre", "saturation": 0}


def blob(shape=(16, 16), seed=0):
    return np.random.default_rng(seed).random(shape)


def centred_intensity(image, size):
    return np.fft.fftshift(np.abs(np.fft.fft2(image, (size, size), norm="ortho")) ** 2)


@pytest.mark.parametrize("shape", [(16, 16), (15, 18)])
@pytest.mark.parametrize("oversampling", [2, 2.2])
@pytest.mark.parametrize("kind", ["real", "complex object", "tilted object", "ramp masks"])
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("shifted", [False, True])
def test_simulated_patterns_come_through_exactly(shape, oversampling, kind, power, shifted):
    image, masks = blob(shape), pc.random_masks(shape, 3)
    ramp = np.exp(0.15j * np.arange(shape[1]))
    image = image * {"complex object": np.exp(3j * blob(shape, 1)), "tilted object": ramp}.get(
        kind, 1
    )
    masks = masks * (ramp**3 if kind == "ramp masks" else 1)
    expected = pc.simulate(image, masks, oversampling)
    values = expected.amplitudes**power
    data = prepare(np.fft.fftshift(values, (1, 2)) if shifted else values, masks)
    np.testing.assert_array_equal(data.amplitudes, expected.amplitudes)
    assert data.valid is None


@given(st.integers(0, 25), st.integers(0, 25), st.integers(0, 99))
def test_the_centre_is_found_past_a_beamstop_a_gap_and_saturation(top, left, seed):
    clean = centred_intensity(blob(seed=seed), 81)
    counts = np.random.default_rng(seed).poisson(4000 * clean).clip(max=4095)
    y, x = np.indices(clean.shape)
    valid = (np.hypot(y - 41, x - 38) > 4) & (np.abs(x - 50) > 1)
    proposal = propose((counts * valid)[top:, left:], valid[top:, left:])
    assert (proposal.quantity, proposal.origin) == ("intensity", "centre")
    assert (proposal.centre, proposal.saturation) == ((40 - top, 40 - left), 4095)


def test_the_centre_is_found_when_noise_hides_most_fringes():
    rng = np.random.default_rng(0)
    clean = centred_intensity(blob() - 0.5, 128)
    radius = np.hypot(*(np.indices(clean.shape) - 64))
    noisy = clean * np.exp(-((radius / 30) ** 2)) + rng.normal(0, 0.3 * clean.mean(), clean.shape)
    assert propose(noisy[4:, 10:]).centre == (60, 54)


def test_a_centre_between_pixels_is_put_on_a_bin():
    fine = centred_intensity(blob((8, 8)), 256)[1::2, 1::2]
    assert propose(fine[6:]).centre == (57.5, 63.5)
    pattern = prepare(fine[6:], None, Preparation(crop=100, bin=2)).amplitudes[0]
    np.testing.assert_allclose(pattern[1:25, 1:25], pattern[:25:-1, :25:-1])


def test_what_centring_brings_in_from_outside_is_invalid():
    whole = centred_intensity(blob(), 48)
    data = prepare(whole[8:])
    assert data.detector_shape == (40, 48)
    valid, amplitudes = np.fft.fftshift(data.valid[0]), np.fft.fftshift(data.amplitudes[0])
    assert not valid[:4].any()
    assert valid[4:].all()
    np.testing.assert_allclose(amplitudes[4:] ** 2, whole[8:44])


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("crop", [24, 29])
def test_bins_add_up_intensity_and_keep_zero_frequency_on_a_pixel(width, crop):
    y, x = np.indices((41, 44))
    plane = 500.0 + 3 * y + 7 * x
    data = prepare(plane, None, Preparation(crop=crop, bin=width, **PLAIN), centre=(19, 23))
    steps = np.fft.fftfreq(crop // width) * (crop // width) * width
    expected = width**2 * (500 + 3 * (19 + steps[:, None]) + 7 * (23 + steps))
    np.testing.assert_allclose(data.amplitudes[0] ** 2, expected)


def test_a_bin_survives_a_dead_pixel_but_not_a_gap_or_a_saturated_pixel():
    frame, valid = np.ones((15, 15)), np.ones((15, 15), bool)
    frame[1, 1], frame[4, 4], valid[12:14, 12:] = np.nan, 100, False
    settings = Preparation(bin=3, **PLAIN | {"saturation": 100})
    data = prepare(frame, None, settings, valid=valid, centre=(7, 7))
    assert np.argwhere(~np.fft.fftshift(data.valid[0])).tolist() == [[1, 1], [4, 4]]
    np.testing.assert_allclose(data.amplitudes[data.valid], 3)


def test_the_dark_is_subtracted_without_wrapping_and_negatives_are_clipped():
    frame = np.array([[13, 2], [20, 4]], np.uint16)
    darks = np.array([np.full((2, 2), 3), np.full((2, 2), 5)], np.uint16)
    data = prepare(frame, None, Preparation(quantity="intensity", origin="corner"), dark=darks)
    assert data.amplitudes.tolist() == [[[3, 0], [4, 0]]]
    assert data.valid is None


def test_zero_padding_is_invalid_but_darkness_is_not():
    frame = centred_intensity(blob(), 40)
    frame[-3:] = 0
    assert np.count_nonzero(~prepare(frame).valid) == 3 * 40
    radius = np.hypot(*(np.indices(frame.shape) - 20))
    few_photons = np.random.default_rng(0).poisson(30 * np.exp(-(radius**2) / 40))
    assert prepare(few_photons, centre=(20, 20)).valid is None


def test_saturation_is_proposed_only_where_values_pile_up():
    frame = centred_intensity(blob(), 64)
    assert propose(frame).saturation is None
    assert propose(np.ones((8, 8))).saturation is None
    assert propose(np.random.default_rng(0).poisson(0.05, (64, 64))).saturation is None
    assert propose(frame.clip(max=1.25)).saturation == 1.25
    assert prepare(frame.clip(max=1.25)).valid.sum() == np.count_nonzero(frame < 1.25)
    assert prepare(frame.clip(max=1.25), None, Preparation(saturation=0)).valid is None


@pytest.mark.parametrize(("power", "quantity"), [(1, "intensity"), (0.5, "amplitude")])
def test_the_quantity_of_a_noisy_frame_with_gaps(power, quantity):
    rng = np.random.default_rng(0)
    frame = centred_intensity(blob((32, 32)) - 0.5, 96) * rng.normal(1, 0.05, (96, 96))
    assert propose(frame**power, rng.random(frame.shape) > 0.05).quantity == quantity


def test_only_a_large_finely_sampled_frame_is_cropped_and_binned():
    frame = centred_intensity(blob(), 400)
    radius = np.hypot(*(np.indices(frame.shape) - 200))
    counts = np.random.default_rng(0).poisson(3e4 * frame * (radius < 140))
    proposal = propose(counts)
    assert 4 <= 400 / 16 / proposal.bin <= 7
    assert 260 <= proposal.crop <= 300
    plain = propose(centred_intensity(blob((140, 140)), 280))
    assert (plain.crop, plain.bin) == (None, 1)


@pytest.mark.parametrize("beamstop", [0, 3])
@pytest.mark.parametrize("size", [72, 75])
def test_the_autocorrelation_support_holds_the_object_in_the_middle(size, beamstop):
    triangle = np.tri(18) * (1 + blob((18, 18)))
    valid = np.hypot(*(np.indices((size, size)) - size // 2)) >= beamstop
    (support,) = prepare(centred_intensity(triangle, size), valid=valid).masks
    rows, columns = np.nonzero(triangle)
    assert support[rows - 11 + size // 2, columns - 6 + size // 2].all()
    assert support.mean() < 0.5


@pytest.mark.parametrize("shape", [(12,), (6, 7), (4, 5, 6)])
def test_masks_of_any_dimension_and_a_painted_support(shape):
    painted = np.ones(shape, np.uint8)
    expected = pc.simulate(blob(shape), painted[None])
    data = prepare(expected.amplitudes[0] ** 2, painted[None] if len(shape) == 3 else painted)
    np.testing.assert_allclose(data.amplitudes, expected.amplitudes)
    assert data.object_shape == shape


def test_flags_can_mean_either():
    flags = [0, 1, 255, np.nan]
    assert valid_from_flags(flags).tolist() == [False, True, True, False]
    assert valid_from_flags(flags, "bad").tolist() == [True, False, False, False]
    with pytest.raises(InputError, match="'good' or 'bad'"):
        valid_from_flags(flags, "yes")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"values": np.ones((3, 8, 8))}, "3 frames and no masks"),
        ({"masks": np.ones((2, 4, 4))}, "1 frames and 2 masks"),
        ({"masks": np.ones((9, 9))}, "larger than its pattern"),
        ({"values": np.zeros((8, 8))}, "No valid pixel with any light"),
        ({"values": -np.ones((8, 8))}, "No valid pixel with any light"),
        ({"values": np.full((8, 8), np.nan)}, "No pixel"),
        ({"valid": np.zeros((8, 8))}, "good or bad"),
        ({"valid": np.ones((4, 4))}, "before any crop"),
        ({"dark": np.ones((4, 4))}, "dark frame has shape"),
        ({"centre": (3, 8)}, "inside the 8×8 frame"),
        ({"centre": (np.nan, 1)}, "inside the 8×8 frame"),
        ({"preparation": Preparation(crop=9)}, "crop of 9"),
        ({"preparation": Preparation(bin=5)}, "Lower bin"),
        ({"preparation": Preparation(saturation=1e-9)}, "saturation level"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        prepare(**{"values": blob((8, 8))} | changes)


def test_a_huge_frame_is_refused_at_once():
    with pytest.raises(TooLargeError):
        prepare(np.broadcast_to(1.0, (10**5, 10**5)))


def test_three_masks_recover_what_a_beamstop_and_dead_pixels_hide():
    truth = pc.project_density(pc.read_molecule(pc.sample_path("caffeine")), size=64).image
    masks = pc.random_masks(truth.shape, 3)
    frames = np.fft.fftshift(pc.simulate(truth, masks).amplitudes ** 2, (1, 2))
    valid = np.hypot(*(np.indices((128, 128)) - 64)) > 6
    valid &= np.random.default_rng(0).random(valid.shape) > 0.05
    result = pc.retrieve(prepare(frames * valid, masks, valid=valid))
    assert pc.relative_error(result.image, truth) < 1e-2
