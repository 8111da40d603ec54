"""A strained cube's rocking curve, by a direct sum for the exact direction of every pixel."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

import napari_phasecut as pc

SIDE, WAVELENGTH, DISTANCE, PIXEL, PIXELS = 3000.0, 1.3776, 0.5, 55e-6, 48  # Å and m
EDGES = Rotation.from_euler("xyz", (20, 35, 10), degrees=True).as_matrix().T  # rows of (x, y, z)
_PLACES = (np.arange(24) + 0.5) / 12 - 1


def displacement(a, b, c):
    """Along Q in Å, from −1 to 1 along each edge. Were it a sum of one term for each edge, the
    pattern would not determine it.
    """
    return 0.25 * (a + 0.8 * b - 0.6 * c) ** 2 - 0.2 * b * c + 0.15 * a * b * b


@dataclass(frozen=True)
class Curve:
    delta: float
    gamma: float
    step: float
    axis: tuple = (0, 1, 0)
    detector: tuple = ((0, -1, 0), (1, 0, 0))

    def turned(self, vectors):
        lift = Rotation.from_euler("x", -self.gamma, degrees=True)
        return (Rotation.from_euler("y", self.delta, degrees=True) * lift).apply(vectors)

    @property
    def peak(self):
        return (self.turned((0, 0, 1)) - (0, 0, 1)) / WAVELENGTH

    def frames(self, photons=1e9):
        offsets = np.arange(PIXELS) - PIXELS // 2
        pixels = np.stack(np.meshgrid(offsets, offsets, indexing="ij"), -1).reshape(-1, 2)
        rays = self.turned(PIXEL * pixels @ np.array(self.detector) + (0, 0, DISTANCE))
        in_lab = (rays / np.linalg.norm(rays, axis=1, keepdims=True) - (0, 0, 1)) / WAVELENGTH
        shifts, light = displacement(*np.ix_(_PLACES, _PLACES, _PLACES)), []
        cells = np.exp(-2j * np.pi * np.linalg.norm(self.peak) * shifts).astype("c8")
        for angle in offsets * self.step:
            sample = Rotation.from_rotvec(np.multiply(self.axis, angle), degrees=True)
            q = EDGES @ (sample.inv().apply(in_lab) - self.peak).T
            a, b, c = np.exp(-1j * np.pi * SIDE * q[..., None] * _PLACES).astype("c8")
            partial = (a @ cells.reshape(len(cells), -1)).reshape(-1, *cells.shape[1:])
            light.append(np.abs(b[:, None] @ partial @ c[..., None]).ravel().astype(float) ** 2)
        light = np.reshape(light, (PIXELS,) * 3)
        return np.random.default_rng(0).poisson(light * photons / light.sum())

    def strain(self, places):
        """At (x, y, z) from the middle, less its mean over the cube."""
        own, along = places @ EDGES.T / (SIDE / 2), EDGES @ self.peak / np.linalg.norm(self.peak)

        def slope(at):
            ahead, behind = (displacement(*(at + x * along).T) for x in (1e-4, -1e-4))
            return (ahead - behind) / (1e-4 * SIDE)

        everywhere = np.stack(np.meshgrid(_PLACES, _PLACES, _PLACES), axis=-1).reshape(-1, 3)
        return slope(own) - slope(everywhere).mean()

    @property
    def preparation(self):
        return pc.Preparation(
            stack="volume",
            wavelength=WAVELENGTH * 1e-10,
            distance=DISTANCE,
            detector_pixel=PIXEL,
            rocking_step=self.step,
            delta=self.delta,
            gamma=self.gamma,
            rocking_axis=self.axis,
            detector_axes=self.detector,
        )
