"""Simulated bright-field and DPC frames of cells whose mass is known, with and without faults.

The light is Abbe's sum over the condenser, and a thick object is cut into slices. None of it uses
the weak-object model that the solver inverts. Lengths are in nm.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

import napari_phasecut as pc

SIDE, MARGIN = 224, 32
MICROSCOPES = [
    pc.Microscope(550, 0.3, 1.0, 450),
    pc.Microscope(520, 0.45, 1.0, 325),
    pc.Microscope(600, 0.4, 1.0, 400),
]
KINDS = (
    "cells",
    "dim",
    "crowded",
    "confluent",
    "absorbing",
    "spheres",
    "dense spheres",
    "wrong NA",
    "drifting",
    "far planes",
)


@dataclass
class Case:
    frames: np.ndarray
    microscope: pc.Microscope
    z: np.ndarray | None
    stated_na: float | None
    true_na: float
    phase: np.ndarray
    labels: np.ndarray

    def data(self):
        if self.z is None:
            return pc.prepare_dpc(self.frames, self.microscope, condenser_na=self.stated_na)
        return pc.prepare_brightfield(self.frames, self.microscope, self.z, self.stated_na)

    def mass_ratios(self, radians):
        """Of the cells that the edge does not cut."""
        edge = np.r_[0, self.labels[[0, -1]].ravel(), self.labels[:, [0, -1]].ravel()]
        whole = np.setdiff1d(self.labels, edge)
        found, true = (scipy.ndimage.sum(x, self.labels, whole) for x in (radians, self.phase))
        return found / true


def centres(rng, side, apart, count):
    kept = np.empty((0, 2))
    for one in [(side / 2, side / 2), *rng.uniform(0, side, (40 * count, 2))]:
        if len(kept) < count and np.all(np.linalg.norm(kept - one, axis=1) > apart):
            kept = np.vstack([kept, one])
    return kept


def spread_cells(rng, side, pixel, cover):
    """Ragged discs that end where they meet. From a `cover` of about 2 on, no glass is left."""
    radius = rng.uniform(8e3, 13e3) / pixel
    count = max(2, round(cover * side**2 / (np.pi * radius**2)))
    middles = centres(rng, side, radius * (2.1 if cover < 0.5 else 1.7), count)

    def rough(width):
        noise = scipy.ndimage.gaussian_filter(rng.normal(size=(side, side)), width)
        return noise / noise.std()

    places = np.indices((side, side)) + radius * 0.12 * np.array(
        [rough(radius / 2), rough(radius / 2)]
    )
    distances = np.linalg.norm(places - middles[..., None, None], axis=1)
    nearest, r = distances.argmin(axis=0), distances.min(axis=0) / radius
    reach = 1 if cover < 2 else 9
    sheet = 0.25 * np.clip(6 * (reach - r), 0, 1)
    height = sheet + (0.7 * np.exp(-((r / 0.55) ** 2)) + 0.25 * (r < 0.3)) * (r < reach)
    height *= 1 + rng.uniform(0.04, 0.12) * rough(600 / pixel)
    peaks = scipy.ndimage.gaussian_filter(rng.uniform(0.8, 2.5, len(middles))[nearest], 3)
    return scipy.ndimage.gaussian_filter(height * peaks, 0.7), (nearest + 1) * (r < 1.05 * reach)


def spheres(rng, side, scope, contrast, slices=8):
    """The phase of each slice, the slices' depths, and the labels."""
    radius = rng.uniform(4e3, 12e3) / scope.pixel_size
    middles = centres(rng, side, 3 * radius, 8)
    distances = np.linalg.norm(np.indices((side, side)) - middles[..., None, None], axis=1)
    half = np.sqrt(np.maximum(radius**2 - distances.min(axis=0) ** 2, 0))
    edges = np.linspace(-radius, radius, slices + 1)
    paths = np.diff(np.clip(edges[:, None, None], -half, half), axis=0) * scope.pixel_size
    phases = scipy.ndimage.gaussian_filter(
        2 * np.pi * contrast * paths / scope.wavelength, (0, 0.7, 0.7)
    )
    labels = (distances.argmin(axis=0) + 1) * (distances.min(axis=0) < radius + 2)
    # In water, a depth defocuses as three quarters of it does in air.
    return phases, (edges[1:] + edges[:-1]) / 2 * scope.pixel_size / 1.33, labels


def light(layers, depths, scope, sources, z):
    axis = scipy.fft.fftfreq(layers.shape[-1], scope.pixel_size / scope.wavelength).astype("f4")
    total = 0

    def turned(angles):
        return np.cos(angles) + 1j * np.sin(angles)

    first = scipy.fft.fft2(layers[0])
    for row, column in sources.astype("f4"):
        sine2 = (axis[:, None] + row) ** 2 + (axis + column) ** 2
        kz = np.float32(2 * np.pi / scope.wavelength) * np.sqrt(np.maximum(1 - sine2, 0))
        wave = first
        for layer, gap in zip(layers[1:], np.diff(depths).astype("f4"), strict=True):
            wave = scipy.fft.fft2(layer * scipy.fft.ifft2(wave * turned(kz * gap)))
        planes = turned(np.multiply.outer(np.float32(z - depths[-1]), kz))
        total = total + abs(scipy.fft.ifft2(wave * (sine2 <= scope.na**2) * planes)) ** 2
    return total / len(sources)


def condenser(na, count):
    """Points of equal area, on a lattice that is sheared so that no two share a radius."""
    order = np.arange(count) + 0.5
    angles = 2 * np.pi * order * (np.sqrt(2) - 1)
    return na * np.sqrt(order / count)[:, None] * np.c_[np.sin(angles), np.cos(angles)]


def case(kind, seed):
    """Of four seeds in a row, one is DPC and the others have 3, 5 and 8 planes."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    scope, side = MICROSCOPES[seed % 3], SIDE + 2 * MARGIN
    if "spheres" in kind:
        contrast = rng.uniform(0.06, 0.25) if "dense" in kind else rng.uniform(0.01, 0.04)
        phases, depths, labels = spheres(rng, side, scope, contrast)
    else:
        cover = {"crowded": 0.8, "confluent": 2}.get(kind, rng.uniform(0.1, 0.4))
        phase, labels = spread_cells(rng, side, scope.pixel_size, cover)
        phases, depths = phase[None], np.zeros(1)
    absorption = rng.uniform(0.1, 0.5) if kind == "absorbing" else 0
    layers = np.exp((1j - absorption) * phases).astype("c8")
    planes = (0, 3, 5, 8)[seed % 4]
    if planes:
        na = scope.na * rng.uniform(0.2, 0.7)
        reach = scope.depth * (rng.uniform(4, 8) if kind == "far planes" else rng.uniform(0.6, 1.6))
        z = reach * (np.linspace(-1, 1, planes) + rng.uniform(-0.4, 0.4))
        frames = light(layers, depths, scope, condenser(na, 200 if kind == "far planes" else 60), z)
        z = rng.choice([-1, 1]) * (z - z[0])
    else:
        na, z = scope.na * (rng.uniform(0.6, 0.9) if kind == "wrong NA" else 1), None
        sources, turn = condenser(na, 500), rng.uniform(0, 2 * np.pi)
        quadrant = (np.arctan2(*sources.T) - turn) % (2 * np.pi) // (np.pi / 2)
        parts = [
            light(layers, depths, scope, sources[quadrant == k], np.zeros(1)) for k in range(4)
        ]
        frames = rng.permutation((np.array(parts) + np.roll(parts, 1, axis=0))[:, 0] / 2)
    if kind == "drifting" and planes:
        shifts = np.outer(np.linspace(-1, 1, planes), rng.uniform(-5, 5, 2))
        shifts += rng.normal(0, 0.5, shifts.shape)
        frames = np.array(
            [
                scipy.ndimage.shift(x, s, mode="grid-wrap")
                for x, s in zip(frames, shifts, strict=True)
            ]
        )
    stated = na if rng.random() < 0.5 else None
    if kind == "wrong NA":
        stated = min(na * rng.choice([0.4, 2.0]), scope.na) if planes else scope.na
    inner = np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
    photons = rng.uniform(150, 600) if kind == "dim" else rng.uniform(3e3, 3e4)
    frames = rng.poisson(photons * frames[inner].clip(0) * lighting(rng, len(frames)))
    return Case(frames.astype("u2"), scope, z, stated, na, phases.sum(0)[inner], labels[inner])


def lighting(rng, count):
    """Vignetting and dust that all frames share, and a gain and a tilt of each one's own."""
    y, x = np.meshgrid(*[np.linspace(-1, 1, SIDE)] * 2, indexing="ij")
    specks = scipy.ndimage.gaussian_filter(8.0 * (rng.random(y.shape) < 2e-4), 2.5)
    shared = (1 - rng.uniform(0, 0.1) * (x**2 + (y - 0.2) ** 2)) * (1 - specks)
    gain, down, across = rng.normal(0, [[0.05], [0.002], [0.002]], (3, count))[..., None, None]
    return shared * (1 + gain + down * y + across * x)
