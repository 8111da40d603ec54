import numpy as np
import pytest
from bead_stacks import SCOPE, outside_mode, outside_noll

from napari_phasecut.optics import zernike
from napari_phasecut.optics.microscope import PupilGrid
from napari_phasecut.optics.wavefront import Modes

COUNT = zernike.mode_count(8)


def test_modes_and_noll_indices_are_those_of_an_outside_library():
    rng = np.random.default_rng(0)
    rho, theta = rng.random(50), rng.uniform(-np.pi, np.pi, 50)
    for j, mode in enumerate(zernike.modes(COUNT, rho, theta)):
        np.testing.assert_allclose(mode, outside_mode(j, rho, theta), atol=1e-10)
        assert zernike.noll_index(j) == outside_noll(j)


def test_each_mode_has_its_own_name():
    names = [zernike.name(j) for j in range(COUNT)]
    assert len(set(names)) == COUNT
    assert names[3:6] == ["oblique astigmatism", "defocus", "vertical astigmatism"]
    assert names[6:9] == ["vertical trefoil", "vertical coma", "horizontal coma"]
    assert (names[12], names[24]) == ("spherical", "secondary spherical")


@pytest.mark.parametrize("seed", range(4))
def test_a_phase_of_many_turns_is_unwrapped_into_its_modes(seed):
    modes = Modes(PupilGrid(SCOPE, 128))
    truth = np.random.default_rng(seed).normal(0, 0.8, 15)
    pupil = np.exp(1j * modes.phase(truth))
    found = modes.coefficients(modes.unwrapped(pupil), modes.weights(pupil))
    np.testing.assert_allclose(found[1:], np.pad(truth, (0, COUNT - 15))[1:], atol=1e-6)
