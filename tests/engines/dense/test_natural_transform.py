import numpy as np
import pytest
import scipy.ndimage

from napari_phasecut.engines.dense.natural_transform import NaturalTransform
from napari_phasecut.kernels.threads import Team


@pytest.mark.parametrize("detector", [(12, 36, 40), (3, 1100), (1, 1200), (20, 18)])
def test_blurred_light_and_its_slopes_on_any_number_of_threads(detector):
    rng, shape = np.random.default_rng(0), tuple(-(-length // 2) for length in detector)
    wave, weights = rng.normal(size=(*shape, 2)) @ [1, 1j], rng.normal(size=detector)
    variances = rng.uniform(1, 2, len(detector))

    def expected(variances):
        light = abs(np.fft.fftn(wave, detector, range(wave.ndim), norm="ortho")) ** 2
        return scipy.ndimage.gaussian_filter(light, np.sqrt(variances), mode="wrap", truncate=6)

    found = []
    for threads in (1, 3):
        natural = NaturalTransform(shape, detector, wave.dtype, team := Team(threads, 2**30))
        natural.focus(variances)
        light = natural.light(wave).reshape(detector).copy()
        found.append((light, natural.backpropagate(weights.flatten(), 0 * wave, by_blur=True)))
        team.close()
    assert all(map(np.array_equal, *found))
    light, slopes = found[0]
    assert light == pytest.approx(expected(variances), abs=1e-3)
    nudged = [expected(variances + one) for one in 1e-6 * np.eye(len(detector))]
    changes = [1e6 * np.sum(weights * (one - expected(variances))) for one in nudged]
    assert slopes == pytest.approx(changes, rel=0.02, abs=0.01)
