import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import measure, random_values, small_problem

import napari_phasecut as pc
from napari_phasecut.modalities.coded.relaxations import positivity


@pytest.fixture(scope="module")
def at_truth(program_of, finish):
    """The kept observations of an image, and v at its true phases."""

    def run(image, data, keep):
        kept = program_of(pc.PhaseCutToeplitz(keep=keep), data).kept
        return kept, finish(kept.phases_of(image)).view(float)

    return run


def toeplitz_spectra(kept, v):
    blocks = [
        (window.entries @ v).reshape(len(window.frequencies), -1)
        for window in positivity.windows(kept)
    ]
    for block in blocks:
        np.testing.assert_allclose(block, block.conj().T, atol=1e-12)
    return [np.linalg.eigvalsh(block) for block in blocks]


def lowest_product(kept, v):
    values = positivity.nonnegative_rows(kept) @ v
    return np.outer(values, values).min()


@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from([(9,), (8,), (5, 4), (3, 2, 3)]),
    masks=st.sampled_from(["binary", "grey"]),
    oversampling=st.sampled_from([1, 1.5, 2]),
    keep=st.sampled_from([1, 10, 25, 60, None]),
)
def test_constraints_admit_the_phases_of_a_nonnegative_signal(
    at_truth, seed, shape, masks, oversampling, keep
):
    rng = np.random.default_rng(seed)
    # Spikes, whose truncated series ring well below zero.
    image = rng.random(shape) * (rng.random(shape) < 0.3)
    image.flat[0] = 1
    stack = random_values(rng, (3, *shape), masks)
    stack[0] = 1
    kept, v = at_truth(image, pc.simulate(image, stack, oversampling), keep)
    assert np.count_nonzero(kept.pixels == 0) == 3
    assert min(values[0] for values in toeplitz_spectra(kept, v)) > -1e-9
    assert lowest_product(kept, v) > -1e-9


@pytest.mark.parametrize(
    ("shape", "keep"), [((12,), None), ((12,), 24), ((6, 7), None), ((6, 7), 80)]
)
def test_constraints_exclude_the_phases_of_a_signed_signal(at_truth, shape, keep):
    image = np.ones(shape)
    image[: shape[0] // 3] = -1
    kept, v = at_truth(image, measure(image), keep)
    assert min(values[0] for values in toeplitz_spectra(kept, v)) < -0.1
    assert lowest_product(kept, v) < -0.1


@pytest.mark.parametrize("shape", [(7,), (3, 4)])
def test_over_the_whole_transform_the_constraints_are_the_pixels(at_truth, shape):
    image = np.random.default_rng(0).normal(size=shape)
    kept, v = at_truth(image, measure(image, count=1, oversampling=1), None)
    (values,) = toeplitz_spectra(kept, v)
    pixels = np.sort(image, axis=None)
    np.testing.assert_allclose(values / values[-1], pixels / pixels[-1], atol=1e-10)
    assert np.array_equal(np.sign(positivity.nonnegative_rows(kept) @ v), np.sign(image).ravel())


def test_solutions_obey_their_constraints_where_the_plain_one_does_not(program_of, finish):
    image = np.array([1.0, -0.4, 0.8, 0.1, 0.9])
    data = measure(image, count=3, seed=2)

    def lowest(method):
        program = program_of(method, data)
        v = finish(method._solve(program, None)).lifted.array
        rows = positivity.nonnegative_rows(program.kept)
        spectra = toeplitz_spectra(program.kept, v[:, 0])
        return (rows @ v @ rows.T).min(), min(values[0] for values in spectra)

    assert max(lowest(pc.PhaseCutReal(solver="cvxpy"))) < -0.1
    assert lowest(pc.PhaseCutReal(solver="cvxpy", nonnegative=True))[0] > -1e-3
    assert lowest(pc.PhaseCutToeplitz())[1] > -1e-3


@pytest.mark.parametrize("masks", ["real", "complex"])
def test_masks_that_are_not_nonnegative_are_explained(masks):
    truth, data = small_problem(0, (4,), masks=masks)
    nonnegative = {"solver": "cvxpy", "nonnegative": True, "refine": None}
    for method in (pc.PhaseCutToeplitz(), pc.PhaseCutReal(keep=10, **nonnegative)):
        with pytest.raises(pc.InputError, match="masks that are real and nonnegative"):
            pc.iterate(data, method)
    result = pc.retrieve(data, pc.PhaseCutReal(keep=None, **nonnegative))
    assert pc.relative_error(result.image, truth) < 1e-2
