"""The transfer functions against Abbe's sum over the condenser, on a weak object."""

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.modalities.brightfield import transfer

SCOPE = pc.Microscope(500, 0.9, 1.33, 120)
WEAK = 1e-5


def response(frequency, sources, z):
    """Of the light to a weak grating along the columns: to its absorption, and to its phase."""
    shift = frequency * SCOPE.wavelength / SCOPE.pixel_size
    orders = np.array([-1, 0, 1])[:, None]
    sine2 = sources[:, 0] ** 2 + (sources[:, 1] + orders * shift) ** 2
    path = np.sqrt(np.maximum(SCOPE.index**2 - sine2, 0))
    passed = (sine2 <= SCOPE.na**2) * np.exp(2j * np.pi * z * path / SCOPE.wavelength)
    x = np.arange(8) / 8
    waves = np.exp(2j * np.pi * orders * x)
    answers = []
    for kind in (1, 1j):
        amplitudes = np.array([kind * WEAK, 1, kind * WEAK])[:, None]
        light = np.mean(abs((amplitudes * passed).T @ waves) ** 2, axis=0)
        answers.append(np.fft.fft(light)[1] / len(x) / WEAK)
    return answers


def lattice(outer, inner=0.0):
    points = np.mgrid[-1:1:400j, -1:1:400j].reshape(2, -1).T * outer
    return points[(inner <= np.hypot(*points.T)) & (np.hypot(*points.T) <= outer)]


@pytest.mark.parametrize("condenser_na", [0, 0.2, 0.7])
def test_defocus(condenser_na):
    frequencies, z = np.array([0.01, 0.08, 0.2, 0.3]), np.array([-3000.0, 0, 400])
    sources = lattice(condenser_na) if condenser_na else np.zeros((1, 2))
    wanted = np.array([[response(f, sources, one) for one in z] for f in frequencies])
    found = np.stack(transfer.through_focus(SCOPE, condenser_na, frequencies, z), axis=-1)
    assert found == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize(("outer", "inner"), [(0.9, 0), (0.9, 0.7), (0.5, 0)])
def test_half_of_the_condenser(outer, inner):
    frequencies, sources = np.array([0.02, 0.1, 0.25]), lattice(outer, inner)
    table = transfer.half_condenser(SCOPE, outer, inner, frequencies)
    for direction in (0.0, 1.0, 2.5):
        lit = sources[sources @ [np.sin(direction), np.cos(direction)] > 0]
        wanted = [response(one, lit, 0)[1] for one in frequencies]
        found = 1j * table @ np.cos(transfer.HARMONICS * direction)
        assert found == pytest.approx(wanted, abs=0.02)
