import numba
import numpy as np
import pytest

from napari_phasecut.solvers.kernels.packs import LANES, load, store
from napari_phasecut.solvers.kernels.runs import (
    RUN,
    as_pack,
    as_run,
    filled,
    load_run,
    product,
    root,
    store_run,
    times_conjugate,
    total,
    unless_negative,
)


@numba.njit
def _every_operation(floats, first, out, pack):
    a, b = load_run(floats, first), load_run(floats, first + RUN)
    store_run(out[0], 0, product(a, b))
    store_run(out[1], 0, times_conjugate(a, b))
    store_run(out[2], 0, unless_negative(a, b))
    store_run(out[3], 0, (a - b) / root(a * a + filled(2)))
    store(pack, 0, as_pack(a))
    store_run(out[4], 0, as_run(load(pack, 0)))
    return total(a)


@pytest.mark.parametrize("first", [0, 3, 14])
def test_runs_from_any_float_on_agree_with_numpy(first):
    floats = np.random.default_rng(first).normal(size=3 * RUN).astype(np.float32)
    out, pack = np.zeros((5, RUN), np.float32), np.zeros((2, LANES), np.float32)
    summed = _every_operation(floats, first, out, pack)
    a, b = floats[first : first + 2 * RUN].reshape(2, RUN)
    x, y = a.view(np.complex64), b.view(np.complex64)
    wanted = [(x * y).view("f4"), (x * y.conj()).view("f4"), a * (b >= 0)]
    np.testing.assert_allclose(out, [*wanted, (a - b) / np.sqrt(a**2 + 2), a], atol=1e-5)
    np.testing.assert_array_equal(pack, [x.real, x.imag])
    assert summed == pytest.approx(a.sum(), abs=1e-5)
