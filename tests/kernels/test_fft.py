import numba
import numpy as np
import pytest
from reference import random_values

from napari_phasecut.kernels import fft
from napari_phasecut.kernels.packs import LANES

# Every radix and pairs of them, then convolutions: primes, and a prime times small factors.
LENGTHS = [*range(1, 131), 256, 257, 512, 848, 1000, 1021, 1023, 2048, 2209, 3125]
MARGIN = 3


@numba.njit
def compiled_transform(y, first, width, plan, forward):
    fft.transform(y, first, width, plan, forward)


def transformed(lines, plan, forward):
    """Lines of shape (length, width, LANES), between packs that must stay as they are."""
    padded = np.pad(lines.ravel(), MARGIN * LANES, constant_values=7 + 7j)
    y = np.array([padded.real, padded.imag], plan.roots.real.dtype)
    compiled_transform(y, MARGIN, lines.shape[1], plan, forward)
    before, inside, after = np.split(y[0] + 1j * y[1], [MARGIN * LANES, -MARGIN * LANES])
    assert set(before) == set(after) == {7 + 7j}
    return inside.reshape(lines.shape)


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize(("dtype", "accuracy"), [(np.complex64, 5e-7), (np.complex128, 3e-15)])
def test_both_directions_match_numpy(dtype, accuracy, width):
    rng = np.random.default_rng(0)
    for length in LENGTHS:
        plan = fft.plan(length, dtype)
        lines = random_values(rng, (length, width, LANES), "complex")
        spectra = np.fft.fft(lines, axis=0)[fft.frequencies(plan)]
        for given, expected, forward in ((lines, spectra, True), (spectra, length * lines, False)):
            error = np.linalg.norm(transformed(given, plan, forward) - expected)
            assert error < accuracy * np.linalg.norm(expected), (length, forward)
