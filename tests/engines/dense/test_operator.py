import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_operator, random_values

from napari_phasecut.engines.dense.operator import MaskedFourier

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=3).map(tuple)


@given(
    shapes, st.integers(0, 4), st.sampled_from(["binary", "grey", "complex"]), st.integers(0, 99)
)
def test_operator_matches_a_dense_matrix(shape, padding, kind, seed):
    rng = np.random.default_rng(seed)
    masks = random_values(rng, (2, *shape), kind)
    detector = tuple(length + padding for length in shape)
    operator, matrix = MaskedFourier(masks, detector), dense_operator(masks, detector)
    x, y = random_values(rng, shape, "complex"), random_values(rng, (2, *detector), "complex")

    assert operator.forward(x).ravel() == pytest.approx(matrix @ x.ravel())
    assert operator.adjoint(y).ravel() == pytest.approx(matrix.conj().T @ y.ravel())
    pseudo_inverse = np.linalg.pinv(matrix, rtol=1e-10)
    assert operator.pseudo_inverse(y).ravel() == pytest.approx(pseudo_inverse @ y.ravel(), abs=1e-9)
