import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.base.arrays import mirrored
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.cdi.support_search import evidence


@pytest.mark.parametrize("shape", [(301,), (63, 75), (5, 45, 51)])
def test_islands_come_with_their_mirrors_and_spare_the_brightest(shape):
    image = np.random.default_rng(0).random([n // 3 for n in shape])
    amplitudes = np.abs(np.fft.fftn(image, shape, range(len(shape))))
    islands = evidence.held_out_islands(pc.Measurements(amplitudes[None], image[None]))
    assert np.array_equal(islands, mirrored(islands))
    assert 0.03 < np.mean(islands > 0) < 0.07
    assert islands.flat[0] == 0
    assert len(shape) < 3 or np.all(islands == islands[0])


def test_a_beamstop_hides_speckles_and_a_thin_gap_hardly_does():
    rows, columns = np.fft.ifftshift(np.indices((128, 128)) - 64, (1, 2))
    beamstop, gap = (
        evidence.hidden_speckles(
            Problem(
                pc.Measurements(np.ones((1, 128, 128)), np.ones((1, 64, 64)), ~lost), Settings()
            )
        )
        for lost in (np.hypot(rows, columns) < 8, rows == 0)
    )
    assert beamstop == pytest.approx(np.pi * 8**2 / 4**2, rel=0.1)  # a speckle is 4 pixels wide
    assert gap < 0.5
