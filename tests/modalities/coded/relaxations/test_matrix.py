import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_operator, random_values

import napari_phasecut as pc
from napari_phasecut.modalities.coded.relaxations import matrix

cases = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "shape": st.sampled_from([(7,), (6,), (5, 3), (4, 5), (3, 2, 3)]),
        "kind": st.sampled_from(["binary", "grey", "real", "complex"]),
        "oversampling": st.sampled_from([1, 1.4, 2]),
        "keep": st.sampled_from([1, 9, 20, 10**6]),
    }
)


def noisy_data(seed, shape, kind, oversampling, keep):
    rng = np.random.default_rng(seed)
    masks = random_values(rng, (3, *shape), kind).reshape(3, -1)
    masks[0, 0], masks[:, -1] = 1, 0
    return pc.simulate(rng.random(shape), masks.reshape(3, *shape), oversampling, gaussian=0.05)


def positions(kept, size):
    """Of each kept observation among all, and of the one that it also stands for."""
    shape = kept.operator.detector_shape
    opposite = np.ravel_multi_index(tuple(-kept.frequencies.T), shape, mode="wrap")
    return kept.patterns * size + kept.pixels, (kept.patterns * size + opposite)[kept.weights == 2]


@given(cases)
def test_matrix_matches_the_dense_one(program_of, case):
    data = noisy_data(**case)
    program = program_of(pc.PhaseCut(keep=case["keep"]), data)
    a, b = dense_operator(data.masks, data.detector_shape), data.amplitudes.ravel()
    dense = b[:, None] * (np.eye(len(b)) - a @ np.linalg.pinv(a, 1e-10)) * b
    kept, _ = positions(program.kept, data.amplitudes[0].size)

    assert np.array_equal(np.sort(b[kept]), np.sort(b[b > 0])[-case["keep"] :])
    built = program.matrix * program.problem.unit**2
    np.testing.assert_allclose(built, dense[np.ix_(kept, kept)], atol=1e-10 * b.max() ** 2)


@given(cases)
def test_real_matrix_gives_the_least_squares_residual_over_real_images(program_of, finish, case):
    data = noisy_data(**case)
    program = program_of(pc.PhaseCutReal(keep=case["keep"]), data)
    kept, problem = program.kept, program.problem
    own, twins = positions(kept, data.amplitudes[0].size)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(kept)))
    y = np.zeros(data.amplitudes.size, complex)
    y[own], y[twins] = phases, phases[kept.weights == 2].conj()
    y *= data.amplitudes.ravel()
    a = dense_operator(data.masks, data.detector_shape)
    image = np.linalg.lstsq(np.vstack([a.real, a.imag]), np.r_[y.real, y.imag], 1e-10)[0]

    v = phases.view(float)
    objective = problem.absolute(v @ program.matrix @ v + kept.offset)
    assert objective == pytest.approx(np.linalg.norm(a @ image - y) ** 2, rel=1e-8, abs=1e-12)
    rounded = finish(kept.image_of(phases, None)) * problem.image_unit
    np.testing.assert_allclose(rounded.ravel(), image, atol=1e-8)
    count = len(own) + len(twins)
    assert min(case["keep"] - 1, np.count_nonzero(data.amplitudes)) <= count <= max(case["keep"], 2)


@pytest.mark.parametrize("method", [pc.PhaseCut(keep=50), pc.PhaseCutReal(keep=50)])
def test_building_in_blocks_changes_nothing(program_of, monkeypatch, method):
    data = noisy_data(0, (5, 3), "complex", 2, None)
    whole = program_of(method, data).matrix
    monkeypatch.setattr(matrix, "_BLOCK_ENTRIES", 40)
    assert np.array_equal(program_of(method, data).matrix, whole)
