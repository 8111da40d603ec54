import numpy as np
import pytest
import scipy.ndimage

import napari_phasecut as pc
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.cdi.support_search.coherence import BlurredMisfit
from napari_phasecut.modalities.cdi.support_search.supports import blurred


@pytest.mark.parametrize("shape", [(40,), (3, 17), (9, 1, 12), (30, 90)])
def test_the_blur_is_scipys(shape):
    values = np.random.default_rng(0).random(shape)
    expected = scipy.ndimage.gaussian_filter(values, 1.3, mode="constant", truncate=3)
    assert blurred(values, 1.3) == pytest.approx(expected)


@pytest.mark.parametrize("signal", ["real", "complex"])
def test_the_blurred_misfit_and_its_slopes(signal):
    rng = np.random.default_rng(0)
    valid = rng.random((16, 14)) > 0.2
    data = pc.Measurements(rng.random((1, 16, 14)), np.ones((1, 6, 5)), valid)
    problem = Problem(data, Settings(signal=signal, precision="double"))
    misfit, variances = BlurredMisfit(problem), np.array([1.1, 1.44])
    image, step = problem.random_image(), 1e-6 * problem.random_image()

    def value(image, variances):
        return misfit.evaluate(image, variances, np.empty_like(image))[0]

    found, by_blur = misfit.evaluate(image, variances, gradient := np.empty_like(image))
    light = abs(np.fft.fft2(image, (16, 14), norm="ortho")) ** 2
    light = scipy.ndimage.gaussian_filter(light, np.sqrt(variances), mode="wrap")
    assert found == pytest.approx(
        np.sum((np.sqrt(light) - problem.amplitudes[0])[valid] ** 2), 1e-3
    )
    assert value(image + step, variances) - found == pytest.approx(
        2 * np.vdot(gradient, step).real, 1e-3
    )
    for slope, nudge in zip(by_blur, 1e-6 * np.eye(2), strict=True):
        assert value(image, variances + nudge) - found == pytest.approx(2e-6 * slope, 1e-3)
