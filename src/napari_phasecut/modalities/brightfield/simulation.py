"""Cells of known phase under a bright-field microscope, for the samples and the tests.

The light is Abbe's sum over points of the condenser, which holds for a thin sample of any phase.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.optics.microscope import Microscope

#: The samples' optics: a 20× dry objective, a condenser that is half closed, and z in nm.
MICROSCOPE, CONDENSER_NA, Z = Microscope(550, 0.4, 1.0, 400), 0.2, (-8e3, -4e3, 0.0, 4e3, 8e3)
# Pixels round the field, which keep the light of one edge from the other.
_MARGIN = 16


def cells(side: int = 256, seed: int = 0, growth: float = 1.0) -> tuple[Array, Array]:
    """The phase in radians, and the labels, of cells about 50 pixels wide that lie apart.

    Each has a thin skirt, a body and a nucleus with some grain. `growth` scales their phase.
    """
    rng, places = np.random.default_rng(seed), np.indices((side, side))
    phase, labels = np.zeros((side, side)), np.zeros((side, side), np.int32)
    for middle in rng.uniform(30, side - 30, (side**2 // 1500, 2)):
        offset = np.array([1j, 1]) @ (places.reshape(2, -1) - middle[:, None])
        angle, turns = np.angle(offset), rng.uniform(0, 2 * np.pi, 2)
        outline = 1 + 0.15 * np.cos(2 * angle + turns[0]) + 0.07 * np.cos(5 * angle + turns[1])
        radius = (abs(offset) / (rng.uniform(17, 23) * outline)).reshape(side, side)
        if not labels[radius < 1.35].any():
            shape = 0.15 + 0.6 * np.cos(np.pi / 2 * radius) ** 2 + 0.25 * (radius < 0.3)
            phase += rng.uniform(1, 2) * shape * (radius < 1)
            labels[radius < 1.1] = labels.max() + 1
    grain = scipy.ndimage.gaussian_filter(rng.normal(0, 0.3, phase.shape), 1.2)
    return growth * scipy.ndimage.gaussian_filter(phase * (1 + grain), 0.8), labels


def z_stack(
    transmission: Array,
    z: Sequence[float] = Z,
    condenser_na: float = CONDENSER_NA,
    microscope: Microscope = MICROSCOPE,
) -> Array:
    """The light in each plane, 1 on empty glass. z is in nm along the light."""
    return _light(transmission, microscope, _condenser(condenser_na, 3, 12), z)


def dpc_frames(
    transmission: Array, microscope: Microscope = MICROSCOPE, condenser_na: float | None = None
) -> Array:
    """The light under four half discs: down, up, right and left. None matches the objective."""
    points = _condenser(condenser_na or microscope.na, 14, 12)
    quadrant = np.arctan2(points[:, 0], points[:, 1]) // (np.pi / 2) % 4
    parts = [_light(transmission, microscope, points[quadrant == k], [0])[0] for k in range(4)]
    return np.array([parts[a] + parts[b] for a, b in ((0, 1), (2, 3), (0, 3), (1, 2))]) / 2


def recorded(light: Array, seed: int = 0, photons: float = 1e4) -> Array:
    """As a camera of 16 bits gives it, with vignetting, a flickering lamp and shot noise."""
    rng = np.random.default_rng(seed)
    rows, columns = np.ix_(*(np.linspace(-1, 1, length) for length in light.shape[1:]))
    lamp = rng.uniform(0.98, 1.02, (len(light), 1, 1)) * (1 - 0.05 * (rows**2 + columns**2))
    return rng.poisson(photons * lamp * light).clip(0, 2**16 - 1).astype(np.uint16)


def _condenser(na: float, rings: int, spokes: int) -> Array:
    """Rows of two sines and a weight, by Gauss's rule in the area, whose rings crowd at the rim."""
    if na == 0:
        return np.array([[0.0, 0.0, 1.0]])
    areas, weights = np.polynomial.legendre.leggauss(rings)
    angles = (
        2 * np.pi / spokes * (np.arange(spokes) + (np.arange(rings)[:, None] * 0.618 + 0.5) % 1)
    )
    radii = na * np.sqrt((areas[:, None] + 1) / 2)
    columns = radii * np.sin(angles), radii * np.cos(angles), np.repeat(weights, spokes)
    return np.column_stack([one.ravel() for one in columns])


def _light(transmission: Array, scope: Microscope, points: Array, z: Sequence[float]) -> Array:
    spectrum = scipy.fft.fft2(np.pad(transmission, _MARGIN, "edge").astype(np.complex64))
    rows, columns = np.ix_(
        *(np.fft.fftfreq(n, scope.pixel_size / scope.wavelength) for n in spectrum.shape)
    )
    light = np.zeros((len(z), *spectrum.shape), np.float32)
    for down, right, weight in points:
        sine2 = ((rows + down) ** 2 + (columns + right) ** 2).astype(np.float32)
        path = np.sqrt(np.maximum(scope.index**2 - sine2, 0))
        angles = np.multiply.outer(2 * np.pi / scope.wavelength * np.array(z, np.float32), path)
        waves = spectrum * (sine2 <= scope.na**2) * (np.cos(angles) + 1j * np.sin(angles))
        light += float(weight) * np.abs(scipy.fft.ifft2(waves, overwrite_x=True)) ** 2
    return light[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN] / points[:, 2].sum()
