import numba
import numpy as np
import pytest

from napari_phasecut.kernels.packs import LANES, load_at, store_at
from napari_phasecut.kernels.runs import (
    RUN,
    as_run,
    filled,
    load_run,
    root,
    store_run,
    total,
    unless_negative,
)


@numba.njit
def _every_operation(floats, first, out):
    a, b = load_run(floats, first), load_run(floats, first + RUN)
    store_run(out[0], 0, unless_negative(a, b))
    store_run(out[1], 0, (a - b) / root(a * a + filled(2)))
    store_run(out[2], 0, as_run(load_at(floats, first, RUN)))
    store_at(out, 3 * RUN, LANES, load_at(floats, first + LANES, -LANES))
    return total(a)


@pytest.mark.parametrize("first", [0, 3, 14])
def test_runs_from_any_float_on_agree_with_numpy(first):
    floats = np.random.default_rng(first).normal(size=3 * RUN).astype(np.float32)
    out = np.zeros((4, RUN), np.float32)
    summed = _every_operation(floats, first, out)
    a, b = floats[first : first + 2 * RUN].reshape(2, RUN)
    wanted = [
        a * (b >= 0),
        (a - b) / np.sqrt(a**2 + 2),
        [*a[:LANES], *b[:LANES]],
        np.roll(a, LANES),
    ]
    np.testing.assert_allclose(out, wanted, atol=1e-5)
    assert summed == pytest.approx(a.sum(), abs=1e-5)
