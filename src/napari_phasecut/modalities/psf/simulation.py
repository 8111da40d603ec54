"""Bead stacks with known aberrations."""

from collections.abc import Mapping

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.optics import zernike
from napari_phasecut.optics.microscope import Microscope, PupilGrid

SAMPLE_MICROSCOPE = Microscope(wavelength=520, na=1.1, index=1.33, pixel_size=100)
SAMPLE_STEP = 200.0
#: In radians, by ANSI index.
SAMPLE_ABERRATIONS = {3: -0.2, 5: 0.45, 7: 0.3, 9: -0.15, 12: 0.35}
_OFFSET = 100  # of the simulated camera, in counts
_READ_NOISE = 2  # its standard deviation, in counts


def bead_light(
    microscope: Microscope,
    z: Array,
    aberrations: Mapping[int, float],
    size: int,
    off_middle: tuple[float, float] = (0, 0),
    blur: float = 0,
) -> Array:
    """Planes of `size` pixels, as shares of the bead's light, cut from a grid 3 times as wide."""
    grid = PupilGrid(microscope, 3 * size)
    modes = zernike.modes(max(aberrations, default=0) + 1, grid.rho, grid.theta)
    pupil = np.exp(1j * np.tensordot(list(aberrations.values()), modes[list(aberrations)], 1))
    y, x = ((np.arange(size) - size // 2 - off) * microscope.pixel_size for off in off_middle)
    return grid.intensities(pupil, z, y, x, np.full(2, blur)) / np.sum(grid.aperture**2)


def recorded(photons: Array, rng: np.random.Generator) -> Array:
    """The counts of a camera with photon noise, an offset and read noise."""
    counts = rng.poisson(photons) + rng.normal(_OFFSET, _READ_NOISE, photons.shape)
    return counts.round().astype(np.uint16)


def sample_field() -> Array:
    """Beads whose astigmatism grows to the right, with a clump and a close pair, on a glow."""
    rng, z, size, width = np.random.default_rng(0), SAMPLE_STEP * np.arange(-7, 8), 256, 64
    places = width * np.indices((4, 4)).reshape(2, -1).T + width / 2 + rng.uniform(-12, 12, (16, 2))
    photons = np.zeros((len(z), size + width, size + width))
    for place in (*places, places[5] + (0.5, 2), places[14] + (3, 11)):
        aberrations = SAMPLE_ABERRATIONS | {5: 0.3 + 0.2 * place[1] / size}
        window = (slice(int(at), int(at) + width) for at in place)
        light = bead_light(SAMPLE_MICROSCOPE, z, aberrations, width, tuple(place % 1), blur=0.5)
        photons[:, *window] += rng.uniform(1.7e4, 2.3e4) * light
    glow = 150 * np.outer(*[np.hanning(size + width)] * 2)
    return recorded((photons + glow)[:, width // 2 : -width // 2, width // 2 : -width // 2], rng)


def sample_stack() -> Array:
    """A bead that bleaches, off the camera's middle."""
    z = SAMPLE_STEP * np.arange(-10, 11)
    light = bead_light(SAMPLE_MICROSCOPE, z, SAMPLE_ABERRATIONS, 96, (-3.7, 3.6), blur=0.5)
    photons = 1e5 * np.linspace(1, 0.8, len(z))[:, None, None]
    return recorded(photons * light, np.random.default_rng(0))
