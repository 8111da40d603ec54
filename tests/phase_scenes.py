"""Phase images of known cells, with the faults that reconstructions have."""

import numpy as np
import scipy.ndimage
import scipy.spatial

from napari_phasecut.core.transmission import Transmission

WAVELENGTH, PIXEL = 500.0, 400.0  # nm

#: A cell's height against the distance from its middle, in radii.
PROFILES = {
    "spread": lambda r: 0.12 + 0.88 * np.maximum(1 - (r / 0.8) ** 2, 0) ** 2,
    "sphere": lambda r: np.sqrt(np.maximum(1 - r**2, 0)),
    "red": lambda r: np.sqrt(np.maximum(1 - r**2, 0)) * (0.4 + 2.4 * r**2 - 1.3 * r**4),
    "soft": lambda r: np.cos(np.pi / 2 * np.minimum(r, 1)) ** 2,
}


def scattered(rng, side=192, kind="spread", radius=14, cover=0.25, height=1.5, gap=1.1):
    """The phase and the labels of cells that lie at least `gap` times their radii apart."""
    phase, labels, placed = np.zeros((side, side)), np.zeros((side, side), int), np.zeros((0, 3))
    for _ in range(int(40 * (side / radius) ** 2)):
        if np.pi * np.sum(placed[:, 2] ** 2) > cover * side**2:
            break
        at, size = rng.uniform(0, side, 2), radius * rng.uniform(0.8, 1.2)
        if (np.hypot(*(placed[:, :2] - at).T) < gap * (placed[:, 2] + size)).any():
            continue
        placed = np.vstack([placed, [*at, size]])
        box = tuple(slice(max(int(x - size) - 2, 0), min(int(x + size) + 3, side)) for x in at)
        rows, columns = np.ogrid[box]
        apart = np.hypot(rows - at[0], columns - at[1]) / size
        phase[box] += height * rng.uniform(0.7, 1) * PROFILES[kind](apart) * (apart < 1)
        labels[box][(apart < 1 + 1 / size) & (labels[box] == 0)] = len(placed)
    return scipy.ndimage.gaussian_filter(phase, 0.6), labels


def confluent(rng, side=192, radius=14, height=1.0):
    """Domes that meet everywhere, on a layer that is nowhere bare."""
    middles = rng.uniform(0, side, (round(side**2 / (np.pi * radius**2)), 2))
    apart, nearest = scipy.spatial.KDTree(middles).query(np.indices((side, side)).T, 2)
    domes = 1 - (2 * apart[..., 0] / apart.sum(axis=-1)) ** 2
    domes *= rng.uniform(0.5, 1, len(middles))[nearest[..., 0]]
    layer = 0.3 + domes + clouds(rng, side, 2, 0.03) + clouds(rng, side, 20, 0.08)
    return height * layer


def clouds(rng, side, sigma, rms):
    spectrum = np.fft.rfft2(rng.normal(size=(side, side)))
    field = np.fft.irfft2(scipy.ndimage.fourier_gaussian(spectrum, sigma, side), (side, side))
    return rms * (field - field.mean()) / field.std()


def bowl(side, depth=1.0):
    rows, columns = np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij")
    return depth * (0.5 * (rows**2 + columns**2) + 0.3 * rows - 0.2 * columns**4)


def tiles(rng, side, span=0.6, count=3):
    """Blocks of different levels, blended as an LED array's tiles are."""
    levels = np.kron(rng.uniform(0, span, (count, count)), np.ones((side // count + 1,) * 2))
    return scipy.ndimage.gaussian_filter(levels[:side, :side], side / count / 12)


def observed(phase, rng=None, noise=0.0, *, has_halves=False, **facts):
    """As a solver would hand it over: wrapped, and with nothing known of its sign or its level."""
    errors = rng.normal(0, noise * 2**0.5, (2, *phase.shape)) if noise else np.zeros((2, 1, 1))
    halves, whole = phase + errors, phase + errors.mean(axis=0)
    if not facts.setdefault("is_unwrapped", False):
        halves, whole = np.angle(np.exp(1j * halves)), np.angle(np.exp(1j * whole))
    usual = {"seen": np.ones(phase.shape, bool), "pixel_size": (PIXEL,) * 2}
    usual |= {"wavelength": WAVELENGTH, "halves": halves if has_halves else None}
    return Transmission(phase=whole, amplitude=np.ones(phase.shape), **usual | facts)


def masses(phase, labels):
    """In pg, for α = 0.18 µm³/pg, by label."""
    sums = scipy.ndimage.sum(phase, labels, np.unique(labels[labels > 0]))
    return sums * (WAVELENGTH / 1000) / (2 * np.pi * 0.18) * (PIXEL / 1000) ** 2
