import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from napari_phasecut.modalities.coded.sweeps.estimates import geometric_mean, rate
from napari_phasecut.modalities.coded.sweeps.markdown import rounded


@given(st.integers(0, 50), st.integers(0, 50))
def test_rates_have_scipy_s_wilson_interval(successes, failures):
    count = max(1, successes + failures)
    expected = scipy.stats.binomtest(successes, count).proportion_ci(method="wilson")
    found = rate(successes, count)
    assert (found.low, found.high) == pytest.approx(tuple(expected), abs=1e-12)


@pytest.mark.parametrize("count", [2, 12])
def test_geometric_means_have_student_s_interval(count):
    values = np.random.default_rng(0).lognormal(-10, 3, count)
    found = geometric_mean(values)
    assert found.value == pytest.approx(scipy.stats.gmean(values))
    expected = scipy.stats.ttest_1samp(np.log(values), 0).confidence_interval()
    assert np.log([found.low, found.high]) == pytest.approx(tuple(expected))


def test_an_exact_fit_has_a_mean():
    assert geometric_mean(np.array([0.0])).text == "1e-32"


def test_rounding():
    values = (0.01234, 345.6, 1.26e-7, 1e-10, 3.44e6, 0.0)
    assert [rounded(value) for value in values] == ["0.012", "350", "1.3e-7", "1e-10", "3.4e6", "0"]
