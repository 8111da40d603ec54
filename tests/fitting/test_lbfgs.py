from itertools import islice

import numpy as np
import pytest
import scipy.optimize

from napari_phasecut.fitting import lbfgs


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_descends_to_the_least_squares_solution(seed, nonnegative):
    rng = np.random.default_rng(seed)
    matrix, target, x = rng.normal(size=(40, 20)), rng.normal(size=40), np.ones(20)

    def objective(point, gradient):
        gradient[:] = matrix.T @ (residual := matrix @ point - target)
        return residual @ residual

    values = list(islice(lbfgs.descend(objective, x, nonnegative=nonnegative), 100))
    expected = scipy.optimize.lsq_linear(matrix, target, (0 if nonnegative else -np.inf, np.inf))
    assert x == pytest.approx(expected.x, abs=1e-5)
    assert np.all(np.diff(values) < 0)
