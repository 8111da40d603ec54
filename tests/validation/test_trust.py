"""The verdict follows the true error, and worse evidence never improves it."""

import re

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from reference import sample_density

import napari_phasecut as pc
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.trust import weighed
from napari_phasecut.validation.verdict import Verdict

RANKS = ("high", "unsure", "low")
SHARES = st.floats(0, 0.6)


def test_masks_that_determine_an_exact_fit_need_no_repeat():
    truth = sample_density()
    result = pc.retrieve(pc.simulate(truth, pc.random_masks(truth.shape, 3)))
    assert (result.repeat, result.verdict.trust) == (None, "high")


@pytest.mark.parametrize(
    "method", [pc.Auto(), pc.PoissonML(), pc.RAAR(beta=0.7), pc.PhaseCut(keep=100)]
)
def test_in_less_light_the_halves_of_the_data_agree_less(method):
    truth = scipy.ndimage.gaussian_filter(
        np.pad(np.random.default_rng(0).random((22, 22)) ** 4, 5), 1
    )
    masks, repeats = pc.random_masks(truth.shape, 4), []
    for photons in (3e4, 1e8):
        data = pc.simulate(truth, masks, poisson=2.5 * np.sum(truth**2) / photons, pixel_size=2.0)
        result = pc.retrieve(data, method)
        error = pc.relative_error(result.image, truth)
        assert result.repeat.difference == pytest.approx(error, rel=1)
        repeats.append(result.repeat)
    dim, bright = repeats
    assert dim.correlation[-3:].mean() + 0.2 < bright.correlation[-3:].mean()
    assert 20 > dim.resolution_length >= bright.resolution_length >= 4


@pytest.mark.parametrize(("photons", "expected"), [(1e6, "high"), (8e3, "unsure"), (2e3, "low")])
def test_the_headline_follows_the_error_of_masked_patterns(photons, expected):
    truth = scipy.ndimage.gaussian_filter(np.random.default_rng(0).random((32, 32)) ** 6, 0.8)
    masks = pc.random_masks(truth.shape, 4)
    result = pc.retrieve(pc.simulate(truth, masks, poisson=2.5 * np.sum(truth**2) / photons))
    kind = np.searchsorted((0.15, 0.3), error := pc.relative_error(result.image, truth))
    assert result.verdict.trust == expected == ("high", "unsure", "low")[kind]
    if expected == "unsure":
        quoted = int(re.search(r"may be (\d+)% off", result.warnings[0])[1]) / 100
        assert error < quoted < 3 * error


def judged(difference=0.0, noise=0.0, warnings=0, level="fits"):
    halves = Repeat(np.ones((2, 4, 4)), difference, *np.ones((3, 2)), None, from_halves=True)
    return weighed(Verdict(level, noise, noise), ("A doubt.",) * warnings, halves)


@given(SHARES, SHARES, st.integers(0, 1), SHARES)
def test_worse_evidence_never_improves_the_verdict(difference, noise, warnings, more):
    usual = {"difference": difference, "noise": noise, "warnings": warnings}
    verdict, said = judged(**usual)
    assert (verdict.trust == "high") == (not said)
    for change in ({"difference": difference + more}, {"noise": noise + more}, {"warnings": 2}):
        assert RANKS.index(judged(**usual | change)[0].trust) >= RANKS.index(verdict.trust)
    assert judged(**usual, level="fails")[0].trust == "low"


def test_halves_that_agree_in_faint_light_may_have_lost_the_same_detail():
    differences = np.linspace(0, 0.3, 61)
    bright, faint = (
        sum(judged(difference, noise)[0].trust == "high" for difference in differences)
        for noise in (0.01, 0.7)
    )
    assert 0 < faint < bright < len(differences)
