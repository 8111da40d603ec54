"""Rocking curves, flat fields and physical units."""

from dataclasses import replace

import numpy as np
import pytest
from patterns import centred_intensity, crystal, rocking_curve, speckle

import napari_phasecut as pc
from napari_phasecut.core.prtf import prtf
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.validation.shells import period_in_words

VOLUME = rocking_curve()
UNITS = {"energy": 9, "distance": 0.5, "detector_pixel": 55e-6}
WAVELENGTH = 6.62607015e-34 * 299792458 / (9e3 * 1.602176634e-19)


def counts(data):
    return np.fft.fftshift(data.amplitudes[0].astype(float) ** 2)


def volume(values=VOLUME, centre=None, **settings):
    return pc.prepare(values, None, pc.Preparation(stack="volume", **settings), centre=centre)


def test_a_stack_is_one_pattern_only_if_something_says_so():
    with pytest.raises(pc.InputError, match=r'32 frames and no masks.*stack="volume"'):
        pc.prepare(VOLUME)
    with pytest.raises(pc.InputError, match="32 frames and 12 masks"):
        pc.prepare(VOLUME, crystal() != 0)
    support = np.pad(crystal() != 0, 10)
    told = pc.prepare(VOLUME, support)
    assert "one 3D pattern" in told.notes[0]
    for data in (
        volume(),
        pc.prepare(VOLUME[None]),
        pc.prepare(Frames(VOLUME, is_volume=True)),
        told,
    ):
        np.testing.assert_allclose(counts(data), VOLUME, rtol=1e-6)
        assert "skewed frame" in data.notes[-1]
    assert pc.prepare(VOLUME, support, pc.Preparation(stack="patterns")).object_shape == (32, 32)
    with pytest.raises(pc.InputError, match="three axes"):
        volume(VOLUME[0])


@pytest.mark.parametrize("crop", [(8, 12, 20), [8, 12, 20], "8, 12, 20", "8x12x20", "(8, 12, 20)"])
def test_each_axis_has_its_own_crop_about_the_peak(crop):
    data = volume(VOLUME[5:, :-3, 2:], crop=crop)
    np.testing.assert_allclose(counts(data), VOLUME[12:20, 10:22, 6:26], rtol=1e-6)
    assert "found at 11, 16, 14" in data.notes[0]


def test_two_numbers_are_for_rows_and_columns():
    data = volume(crop=(18, 24), bin=(3, 3), centre=(15, 17))
    blocks = VOLUME[:, 5:23, 4:28].reshape(32, 6, 3, 8, 3).sum(axis=(2, 4))
    np.testing.assert_allclose(counts(data), blocks, rtol=1e-6)


@pytest.mark.parametrize("crop", [1, (8, 0), 2.5, "wide", (2, 2, 2, 2), True, ()])
def test_a_bad_crop_is_refused(crop):
    with pytest.raises(pc.InputError, match="crop must be a whole number"):
        pc.Preparation(crop=crop)


def test_a_crop_must_suit_the_pattern():
    with pytest.raises(pc.InputError, match="larger than the 8×32×32"):
        volume(VOLUME[12:20], crop=(16, 16, 16))
    with pytest.raises(pc.InputError, match="3 numbers"):
        pc.prepare(VOLUME[16], None, pc.Preparation(crop=(8, 8, 8)))


def test_a_strained_crystal_is_centred_by_its_mass_despite_a_hot_pixel():
    z, y, x = np.indices((12, 12, 12)) - 5.5
    clean = centred_intensity(
        crystal() * np.exp(0.04j * (z * x * y / 2 + 2 * y * y)), (48,) * 3, 1e4
    )
    mass = [np.average(grid, weights=clean) for grid in np.indices(clean.shape)]
    frames = np.random.default_rng(0).poisson(clean)[9:, 7:, :-10]
    frames[:, 3, 3] = 10**6
    centre = pc.propose(frames, stack="volume").centre
    np.testing.assert_allclose(centre, np.subtract(mass, (9, 7, 0)), atol=1.5)


def test_the_proposed_crop_keeps_the_light_and_drops_the_background():
    z, y, x = np.indices((80, 96, 96)) - np.reshape((36, 50, 44), (3, 1, 1, 1))
    light = 1e4 * np.exp(-(z**2 / 16 + y**2 / 64 + x**2 / 9) / 2)
    frames = np.random.default_rng(0).poisson(light + 0.5)
    proposal = pc.propose(frames, stack="volume")
    assert proposal.centre == (36, 50, 44)
    assert proposal.crop[::2] == (32, 32)
    assert 48 <= proposal.crop[1] <= 64
    assert pc.prepare(frames, None, proposal.preparation).detector_shape == proposal.crop
    assert volume(frames, crop="auto").detector_shape == proposal.crop


def test_a_flat_field_and_a_dark_frame_of_the_whole_detector_serve_every_frame():
    rng = np.random.default_rng(0)
    flat, dark = rng.uniform(700, 1300, (40, 50)), rng.uniform(0, 9, (40, 50))
    flat[7, 9] = 0
    response = flat[4:36, 6:38] / np.median(np.delete(flat[4:36, 6:38], 3 * 32 + 3))
    frames = (VOLUME + 1) * response + dark[4:36, 6:38]
    settings = pc.Preparation(stack="volume", quantity="intensity")
    with pytest.raises(pc.InputError, match="region start"):
        pc.prepare(frames, None, settings, flat=flat)
    data = pc.prepare(frames, None, replace(settings, region_start=(4, 6)), flat=flat, dark=dark)
    valid = np.fft.fftshift(data.valid[0])
    assert np.argwhere(~valid.all(axis=0)).tolist() == [[3, 3]]
    np.testing.assert_allclose(counts(data)[valid], (VOLUME + 1)[valid])


@pytest.mark.parametrize(("crop", "width"), [(96, 1), ((64, 96), 1), ((96, 48), 2)])
def test_two_slits_come_out_as_far_apart_as_they_are(crop, width):
    apart = np.array([2e-7, 3e-7])
    angles = (np.indices((96, 96)) - 48) * 55e-6 / 0.5
    fringes = 2 + np.cos(2 * np.pi * np.tensordot(apart, angles, 1) / WAVELENGTH)
    settings = pc.Preparation(crop=crop, bin=width, quantity="intensity", saturation=0, **UNITS)
    data = pc.prepare(fringes, None, replace(settings, origin="centre"), centre=(48, 48))
    spread = np.abs(np.fft.ifft2(data.amplitudes[0] ** 2 - np.mean(data.amplitudes**2)))
    upper = spread[: len(spread) // 2]
    offset = np.array(np.unravel_index(upper.argmax(), upper.shape))
    assert (np.abs(offset * data.spacing - apart * 1e10) <= np.divide(data.spacing, 2)).all()
    assert (data.pixel_size is None) == (crop != 96)


def test_typed_units_win_over_the_file_s_and_missing_ones_are_named():
    frames = Frames(speckle(), wavelength=1e-10, distance=2.0, detector_pixel=75e-6)
    assert pc.prepare(frames).pixel_size == pytest.approx(2 / (96 * 75e-6))
    typed = pc.prepare(frames, None, pc.Preparation(energy=9, distance=0.5))
    assert typed.pixel_size == pytest.approx(WAVELENGTH * 1e10 * 0.5 / (96 * 75e-6))
    partial = pc.prepare(frames.values, None, pc.Preparation(energy=9, distance=0.5))
    assert (partial.spacing, partial.notes) == (
        None,
        ("The object's pixel size needs the detector pixel too.",),
    )
    with pytest.raises(pc.InputError, match="only one"):
        pc.Preparation(energy=9, wavelength=1e-10)


def test_a_rocking_curve_s_depth_needs_its_step():
    across = WAVELENGTH * 1e10 * 0.5 / (32 * 55e-6)
    assert volume(**UNITS).spacing == pytest.approx((0, across, across))
    # The scattering vector, turned by the whole scan, sweeps 1/depth along the outgoing beam.
    outgoing = np.exp(1j * np.radians(34))
    moved = (outgoing - 1) * 2j * np.sin(np.radians(0.005) / 2)
    swept = 16 * abs((moved / outgoing).real) / (WAVELENGTH * 1e10)
    data = volume(crop=(16, 32, 32), rocking_step=0.005, two_theta=34, **UNITS)
    assert data.spacing == pytest.approx((1 / swept, across, across))


@pytest.mark.parametrize("sizes", [(10.0, 10.0, 10.0), (20.0, 10.0, 5.0), (0.0, 20.0, 10.0)])
def test_the_prtf_s_resolution_is_a_length_whatever_the_pixels(sizes):
    shape, rng = (32, 48, 64), np.random.default_rng(0)
    axes = [np.fft.fftfreq(n, size or 3) for n, size in zip(shape, sizes, strict=True)]
    agree = np.linalg.norm(np.meshgrid(*axes, indexing="ij"), axis=0) < 1 / 60
    images = [np.fft.ifftn(np.exp(2j * np.pi * rng.random(shape) * ~agree)) for _ in range(6)]
    data = pc.Measurements(np.ones((1, *shape)), np.ones((1, *shape)), pixel_sizes=sizes)
    curve = prtf(images, data)
    assert curve.resolution * max(sizes) == pytest.approx(60, rel=0.1)
    assert " nm)" in period_in_words(curve.resolution, data.spacing)


def test_the_measured_crystal_is_centred_and_keeps_its_honest_zeros(shared_data):
    data = volume(pc.read_patterns(shared_data / "measured/bragg/frames"), crop=(64, 128, 128))
    assert data.valid is None
    peak = np.unravel_index(counts(data).argmax(), data.detector_shape)
    np.testing.assert_allclose(peak, (32, 64, 64), atol=2)
