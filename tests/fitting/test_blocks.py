from itertools import islice

import numpy as np
import pytest
import scipy.fft
import scipy.optimize

from napari_phasecut.fitting import priors
from napari_phasecut.fitting.blocks import Block, BlockFit


def solved(blocks, data_term, steps=300):
    fit = BlockFit(blocks, data_term, np.float64)
    objectives = list(islice(fit, steps + 1))
    return fit.values(), objectives


def distance_to(seen):
    def data_term(values):
        left = values["x"] - seen
        return float(np.sum(abs(left) ** 2)), {"x": left}

    return data_term


@pytest.mark.parametrize("seed", range(4))
def test_bounded_free_and_held_blocks_reach_scipys_optimum(seed):
    rng = np.random.default_rng(seed)
    matrix, seen = rng.normal(size=(20, 9)) * 10 ** rng.uniform(-2, 2, 9), rng.normal(size=20)
    names, curvatures = ("bounded", "free", "fixed"), np.sum(matrix**2, axis=0).reshape(3, 3)

    def data_term(values):
        left = matrix @ np.concatenate([values[name] for name in names]) - seen
        return left @ left, dict(zip(names, (left @ matrix).reshape(3, 3), strict=True))

    blocks = {
        "bounded": Block(np.ones(3), curvatures[0], nonnegative=True),
        "free": Block(np.full(3, 0.5), curvatures[1], held=np.array([False, False, True])),
        "fixed": Block(np.full(3, 0.1), priors=[priors.Gaussian(100.0)], held=True),
    }
    found, objectives = solved(blocks, data_term)
    rest, lowest = seen - matrix[:, 5:] @ [0.5, 0.1, 0.1, 0.1], [0, 0, 0, -np.inf, -np.inf]
    best = scipy.optimize.lsq_linear(matrix[:, :5], rest, (lowest, np.inf), "bvls")
    assert [*found["bounded"], *found["free"]] == pytest.approx([*best.x, 0.5], rel=1e-4)
    assert objectives[-1] == pytest.approx(2 * best.cost + 3)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_a_deconvolution_that_is_scaled_in_fourier_space_takes_one_step(dtype):
    rng = np.random.default_rng(0)
    squares = np.add.outer(np.fft.fftfreq(12) ** 2, np.fft.fftfreq(9) ** 2)
    transfer, weights = np.exp(-20 * squares), 0.1 * squares
    seen = rng.normal(size=squares.shape).astype(dtype)

    def filtered(image, gain):
        whole = np.fft.ifft2(np.fft.fft2(image) * gain)
        return whole if np.iscomplexobj(image) else whole.real

    def data_term(values):
        left = filtered(values["x"], transfer) - seen
        return float(np.sum(abs(left) ** 2)), {"x": filtered(left, transfer)}

    start = rng.normal(size=squares.shape).astype(dtype)
    block = Block(start, transfer**2, basis="fourier", spectral_prior=weights)
    found = solved({"x": block}, data_term, steps=1)[0]["x"]
    wiener = filtered(seen, transfer / (transfer**2 + weights))
    np.testing.assert_allclose(found, wiener, atol=1e-4)


def test_roughness_in_pixels_is_the_laplacian_in_cosines():
    seen = np.random.default_rng(0).normal(size=(7, 10))
    weights = 3 * priors.laplacian_spectrum(seen.shape)
    exact = scipy.fft.idctn(scipy.fft.dctn(seen) / (1 + weights))
    for block in (
        Block(0 * seen, priors=[priors.Roughness(3)]),
        Block(0 * seen, basis="cosines", spectral_prior=weights),
    ):
        assert solved({"x": block}, distance_to(seen))[0]["x"] == pytest.approx(exact, abs=1e-6)


def test_a_complex_array_can_be_kept_real_and_nonnegative():
    seen = np.array([1 + 2j, -1 + 1j])
    block = Block(np.ones(2, complex), is_real=True, nonnegative=True)
    assert solved({"x": block}, distance_to(seen))[0]["x"] == pytest.approx([1, 0])


@pytest.mark.parametrize(
    "prior",
    [
        priors.Gaussian(np.arange(5.0), np.ones(5)),
        priors.Roughness(2),
        priors.Smoothness(0.1),
        priors.TotalVariation(2, 3),
        priors.Negativity(4),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_priors_gradient_matches_finite_differences(prior):
    values, step = np.random.default_rng(0).normal(size=(2, 4, 10)).view(complex)
    gradient = np.zeros_like(values)
    prior.add(values, gradient)
    ahead, behind = (prior.add(values + size * step, 0 * values) for size in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx(2 * np.vdot(gradient, step).real, rel=1e-5)
