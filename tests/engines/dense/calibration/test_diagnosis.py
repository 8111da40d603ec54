from dataclasses import replace

import numpy as np
import pytest
from reference import sample_density

import napari_phasecut as pc
from napari_phasecut.engines.dense.checks import mistakes

TRUTH = sample_density(size=32)
MASKS = pc.random_masks(TRUTH.shape, 3, 2, seed=3)


def _one_transposed(data):
    amplitudes = pc.simulate(
        TRUTH, masks := pc.random_masks(TRUTH.shape, 5, 2), poisson=1e-4
    ).amplitudes.copy()
    amplitudes[2] = amplitudes[2].T
    return replace(data, amplitudes=amplitudes, masks=masks)


def _uneven(data):
    """A flat field has been divided out, so that the values are no longer counts."""
    return data.amplitudes * np.random.default_rng(0).normal(1, 0.002, data.amplitudes.shape)


MISTAKES = {
    "with masks 1, 3, 2": lambda data: replace(data, masks=data.masks[[0, 2, 1]]),
    "flipped": lambda data: replace(data, masks=data.masks[..., ::-1]),
    "transposed": lambda data: replace(data, masks=data.masks.swapaxes(1, 2)),
    "Pattern 3 of 5": _one_transposed,
    "root was taken twice": lambda data: replace(data, amplitudes=np.sqrt(data.amplitudes)),
    "taken for intensities": lambda data: replace(data, amplitudes=np.sqrt(_uneven(data))),
    "taken for amplitudes": lambda data: replace(data, amplitudes=data.amplitudes**2),
    "(2.0, -1.0)": lambda data: replace(data, amplitudes=np.roll(data.amplitudes, (2, -1), (1, 2))),
    "index 0": lambda data: replace(data, amplitudes=np.fft.fftshift(data.amplitudes, (1, 2))),
    "too tight": lambda data: replace(data, masks=data.masks * np.pad(np.ones((14, 14)), 9)),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_fails_the_image_and_is_named(cause):
    data = replace(pc.simulate(TRUTH, MASKS, poisson=1e-4), poisson=None)
    result = pc.retrieve(MISTAKES[cause](data), pc.Auto(restarts=0))
    assert (result.verdict.level, result.converged) == ("fails", False)
    assert cause in result.verdict.causes[0]
    assert str(result.verdict) in result.warnings[-1]
    assert cause in result.warnings[-1]


@pytest.mark.parametrize(
    "noise", [{"poisson": 1e-5}, {"poisson": 0.1}, {"gaussian": 1e-4}], ids=str
)
@pytest.mark.parametrize("method", [pc.Auto(), pc.RAAR(beta=0.7, iterations=300)], ids=repr)
def test_the_noise_is_estimated_where_alpha_is_not_given(method, noise):
    clean, noisy = pc.simulate(TRUTH, MASKS), pc.simulate(TRUTH, MASKS, **noise)
    actual = np.linalg.norm(noisy.amplitudes - clean.amplitudes) / noisy.norm
    result = pc.retrieve(replace(noisy, poisson=None), method)
    assert result.verdict.noise == pytest.approx(actual, rel=0.35)
    assert result.verdict.level == "fits"
    assert bool(result.warnings) == (pc.relative_error(result.image, TRUTH) > 0.3)


def test_an_exact_fit_and_unknown_noise_say_so():
    assert "fits exactly" in str(pc.retrieve(pc.simulate(TRUTH, MASKS)).verdict)
    rough = np.random.default_rng(0).random((16, 16))
    data = replace(pc.simulate(rough, pc.random_masks((16, 16), 8), 1, 1e-3), poisson=None)
    verdict = pc.retrieve(data, pc.RAAR(iterations=100)).verdict
    assert (verdict.level, verdict.noise) == ("unexplained", None)
    assert "unknown" in str(verdict)


def test_a_complex_object_taken_for_real_and_a_centre_that_only_tilts_the_phase():
    wave = TRUTH * np.exp(
        3j * np.linspace(-1, 1, 32) ** 2 + 1j * np.sin(np.arange(32) / 2)[:, None]
    )
    result = pc.retrieve(pc.simulate(wave, MASKS, poisson=1e-4), pc.RAAR(iterations=100), "real")
    assert any("complex signal" in cause for cause in result.verdict.causes)
    data = pc.simulate(TRUTH, MASKS, poisson=1e-4)
    assert pc.retrieve(data, signal="complex").warnings == ()
    result = pc.retrieve(MISTAKES["(2.0, -1.0)"](data), signal="complex")
    assert result.verdict.level == "fits"
    assert "off by (2.0, -1.0)" in result.warnings[0]


def test_a_single_patterns_support_that_is_a_little_tight_gets_a_warning():
    truth = np.pad(np.tril(np.random.default_rng(0).random((20, 20)) + 0.5), 6)
    data = pc.simulate(truth, (truth > 0)[None], 3, 1e-3)
    assert pc.retrieve(data).warnings == ()
    cut = replace(data, masks=data.masks * (np.arange(32) < 24)[:, None])
    assert "too tight" in " ".join(pc.retrieve(cut).warnings)


def test_a_root_taken_twice_shows_in_a_single_pattern_that_is_not_whole_counts():
    support = np.pad(np.ones((1, 20, 20)), ((0, 0), (6, 6), (6, 6)))
    for alpha, sign in ((0, mistakes.roots_taken_twice), (1e-3, mistakes.too_quiet)):
        data = replace(pc.simulate(TRUTH, support, 4, alpha), poisson=None)
        data = replace(data, amplitudes=_uneven(data)) if alpha else data
        assert sign(data) is None
        assert "for intensities" in sign(replace(data, amplitudes=np.sqrt(data.amplitudes)))


@pytest.mark.parametrize("signal", ["nonnegative", "complex"])
def test_hawks_ring_is_trusted_though_its_misfit_is_unexplained(shared_data, signal):
    data = pc.prepare(pc.read_patterns(shared_data / "measured" / "hawk_ring.h5"))
    verdict = pc.retrieve(data, signal=signal).verdict
    assert (verdict.level, verdict.trust) == ("unexplained", "high")
