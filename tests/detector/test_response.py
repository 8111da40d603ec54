"""The response that the levels of counted photons give away."""

import numpy as np
import pytest

from napari_phasecut.detector.response import SQUARE_ROOT, Response, response_of_counts

SRGB = Response.srgb(65535)


def counts(peak, seed=0):
    """Eight frames of a beam whose light falls off over several decades."""
    squares = np.sum((np.indices((48, 48)) - 24) ** 2, axis=0)
    return np.random.default_rng(seed).poisson(peak / (1 + squares / 20) ** 3, (8, 48, 48))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("peak", [40, 300, 2000])
@pytest.mark.parametrize("response", [SQUARE_ROOT, SRGB, Response(1.5), Response(2.6)], ids=str)
def test_encoded_counts_give_their_response(response, peak, seed):
    light = counts(peak, seed) * (65535 / (2 * peak))
    stored = np.round(response.stored(light) * 65535 / response.stored(np.array(65535.0)))
    found = response_of_counts(stored.astype("u2"), 65535)
    assert found.white == response.white
    assert found.gamma == pytest.approx(response.gamma, abs=0.01)


@pytest.mark.parametrize(
    "store",
    [
        lambda photons, rng: photons,
        lambda photons, rng: 7.3 * photons,
        lambda photons, rng: np.round(7.3 * photons),
        lambda photons, rng: photons + 2,
        lambda photons, rng: 3 * photons + 100,
        lambda photons, rng: photons * rng.uniform(0.9, 1.1, (48, 48)),
        lambda photons, rng: rng.normal(photons, 0.3),
        lambda photons, rng: np.round(rng.normal(50 * photons + 100, 2)),
        lambda photons, rng: photons**2.2,
        lambda photons, rng: np.minimum(photons, 3),
    ],
)
def test_linear_values_are_never_taken_for_encoded_ones(store):
    for seed, peak in enumerate((10, 40, 300, 2000, 50_000)):
        stored = store(counts(peak, seed), np.random.default_rng(seed))
        assert response_of_counts(stored, 65535) is None
