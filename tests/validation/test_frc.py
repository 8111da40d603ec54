import numpy as np
import pytest
from patterns import centred_intensity

from napari_phasecut.base.arrays import mirrored
from napari_phasecut.engines.dense.noise_floor import photon_bound
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.halves import split_photons


def pair_that_agrees(shape, where, seed=0):
    """White noise, which the two share at the frequencies for which `where` holds."""
    rng = np.random.default_rng(seed)
    radius = np.linalg.norm(np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"), axis=0)
    first, other = (np.fft.fftn(rng.normal(size=shape)) for _ in range(2))
    return np.stack(
        [np.fft.ifftn(one).real for one in (first, np.where(where(radius), first, other))]
    )


@pytest.mark.parametrize("shape", [(900,), (96, 96), (75, 120), (48, 48, 48)])
@pytest.mark.parametrize("period", [3, 5, 8])
def test_the_resolution_is_the_period_past_which_two_images_differ(shape, period):
    images = pair_that_agrees(shape, lambda radius: radius < 1 / period)
    repeat = Repeat.of(images[0], images, (20.0,) * len(shape), from_halves=True)
    assert repeat.resolution == pytest.approx(period, rel=0.2)
    assert repeat.resolution_length == pytest.approx(20 * period, rel=0.2)
    assert "nm)" in str(repeat)


def test_a_dark_fringe_does_not_end_the_resolution():
    images = pair_that_agrees((96, 96), lambda radius: (radius < 0.33) & (abs(radius - 0.1) > 0.02))
    repeat = Repeat.of(images[0], images, None, from_halves=True)
    assert np.any((repeat.correlation < repeat.threshold) & (repeat.frequency < 0.15))
    assert repeat.resolution == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("is_symmetric", [False, True])
@pytest.mark.parametrize(("mean", "photon"), [(0.3, 1.0), (40, 1.0), (40, 2.5)])
def test_halves_add_up_to_the_whole_and_their_noise_is_independent(mean, photon, is_symmetric):
    rng = np.random.default_rng(0)
    counts = rng.poisson(mean, (200, 200))
    if is_symmetric:
        counts = np.where(np.tri(200, dtype=bool) & ~mirrored(np.tri(200, dtype=bool)), counts, 0)
        counts = counts + mirrored(counts)
    seen = counts > -1 if not is_symmetric else np.tri(200, k=-1, dtype=bool) & (np.arange(200) > 0)
    first, second = split_photons(np.sqrt(photon * counts)[None], photon, rng)[:, 0] ** 2
    assert first + second == pytest.approx(2 * photon * counts)
    assert abs(np.corrcoef(first[seen], second[seen])[0, 1]) < 0.03
    assert np.array_equal(first, mirrored(first)) == is_symmetric


@pytest.mark.parametrize("shape", [(128, 128), (24, 64, 64)])
@pytest.mark.parametrize("peak", [1e4, 1e9])
def test_the_size_of_a_photon_is_read_from_the_pattern_alone(shape, peak):
    rng = np.random.default_rng(0)
    intensity = centred_intensity(rng.random([n // 3 for n in shape]), shape, peak)
    valid = np.ones(shape, bool)
    valid[..., 20:23] = False
    most, likeliest = photon_bound(np.fft.ifftshift(7.0 * rng.poisson(intensity)) * valid, valid)
    assert likeliest == pytest.approx(7, rel=0.4)
    assert 7 < most < 16


@pytest.mark.parametrize("seed", range(4))
def test_a_field_s_ragged_edge_does_not_pass_coarse_detail_off_as_fine(seed):
    rng = np.random.default_rng(seed)
    radius = np.hypot(*np.ix_(*[np.fft.fftfreq(128)] * 2))
    coarse = np.fft.ifft2((rng.normal(size=(128, 128, 2)) @ [1, 1j]) * (radius < 1 / 30))
    both = 1 + coarse + 0.01 * coarse.std() * rng.normal(size=(2, 128, 128))
    lit = np.hypot(*(np.indices((128, 128)) - 64)) < 50 + rng.uniform(-2, 2, (128, 128))
    found = Repeat.of_field(both.mean(axis=0), both, lit, None)
    assert found.resolution > 5  # Any taper spreads the band a little.
