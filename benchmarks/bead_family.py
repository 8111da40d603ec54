"""A seeded family of bead fields, drawn in plain NumPy on a finer grid, with solid beads."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

import napari_phasecut as pc
from napari_phasecut.optics.zernike import modes

SCOPES = (
    pc.Microscope(520, 1.2, 1.33, 100),
    pc.Microscope(600, 1.4, 1.518, 90),
    pc.Microscope(520, 0.8, 1.0, 130),
    pc.Microscope(670, 1.0, 1.33, 160),
)
#: Through the fourth order, less piston, tilt and defocus.
CHECKED = [3, *range(5, 15)]
_PERIOD, _FINER = 128, 2


@dataclass(frozen=True)
class Field:
    stack: np.ndarray
    scope: pc.Microscope
    step: float
    truth: np.ndarray
    singles: np.ndarray  # rows and columns

    def error(self, pupil) -> float:
        return np.abs(pupil.zernike[CHECKED] - self.truth[CHECKED]).max()


def aberration(rng, rms):
    truth = np.zeros(15)
    truth[CHECKED] = rng.normal(size=len(CHECKED))
    return truth * rms / np.linalg.norm(truth)


def light(scope, truth, z, slides, diameter=100):
    """A bead's planes of `_PERIOD` pixels with a sum of 1 each, `slides` pixels off the middle."""
    size, pixel = _PERIOD * _FINER, scope.pixel_size / _FINER
    ky, kx = np.meshgrid(*[np.fft.fftfreq(size, pixel)] * 2, indexing="ij")
    inside = np.hypot(ky, kx) <= scope.cutoff
    ky, kx = ky[inside], kx[inside]
    phase = truth @ modes(15, np.hypot(ky, kx) / scope.cutoff, np.arctan2(ky, kx))
    kz = np.sqrt((scope.index / scope.wavelength) ** 2 - ky**2 - kx**2)
    y, x = (np.transpose(slides) + _PERIOD // 2 + 0.25) * scope.pixel_size
    pupil = np.zeros((len(z), size, size), np.complex64)
    turns = np.outer(z, kz) - np.outer(y, ky) - np.outer(x, kx)
    pupil[:, inside] = np.exp(1j * phase + 2j * np.pi * turns) / np.sqrt(inside.sum())
    fine = np.abs(scipy.fft.ifft2(pupil, norm="ortho")) ** 2
    offsets = np.arange(-3, 4) * pixel
    ball = np.sqrt(np.maximum(diameter**2 / 4 - offsets[:, None] ** 2 - offsets**2, 0))
    fine = scipy.ndimage.convolve(fine, np.trim_zeros(ball / ball.sum())[None], mode="wrap")
    return sum(fine[:, i::_FINER, j::_FINER] for i in range(_FINER) for j in range(_FINER))


def painted(scope, truth, z, beads, size, drift=(0, 0)):
    """`beads` has a z, a row, a column and photons for each. A beam that would wrap is haze."""
    half, photons = _PERIOD // 2, np.zeros((len(z), size + _PERIOD, size + _PERIOD), np.float32)
    for focus, row, column, count in beads:
        is_near = scope.beam_radius(z - focus) < half
        slides = np.outer(z[is_near], drift) / scope.pixel_size + (row % 1, column % 1)
        window = np.s_[int(row) : int(row) + _PERIOD], np.s_[int(column) : int(column) + _PERIOD]
        photons[is_near, *window] += count * light(scope, truth, z[is_near] - focus, slides)
    return photons[:, half:-half, half:-half]


def field(seed: int) -> Field:
    """With clumps, neighbours, 8 bits, an uneven background, drift and empty planes."""
    rng, scope, size = np.random.default_rng([seed, 20]), SCOPES[seed % len(SCOPES)], 320
    truth, step = aberration(rng, rng.uniform(0.2, 0.9)), scope.depth / rng.uniform(2.5, 4)
    lit = 2 * int(np.sum(scope.beam_radius(step * np.arange(100)) < _PERIOD // 2))
    count = round(min(lit, 30) * rng.uniform(0.7, 2))
    z = step * rng.choice([-1, 1]) * (np.arange(count) - count * rng.uniform(0.35, 0.65))
    singles = rng.uniform(0, size, (rng.integers(10, 20), 2))
    twins = [at + rng.normal(0, rng.choice([1, 6]), 2) for at in singles[: rng.integers(2, 5)]]
    places = np.clip([*singles, *twins], 0, size - 1)
    foci = (places - size / 2) @ rng.normal(0, 0.7, 2) + rng.normal(0, 30, len(places))
    photons = 10 ** rng.uniform(3.7, 5) * rng.lognormal(0, 0.15, len(places))
    drift = rng.normal(0, 0.04, 2)
    image = painted(scope, truth, z, np.column_stack([foci, places, photons]), size, drift)
    image *= np.linspace(1, rng.uniform(0.7, 1), count)[:, None, None]
    peak = np.median(image.max(axis=0)[*singles.astype(int).T])
    glow = scipy.ndimage.gaussian_filter(rng.normal(size=(size, size)), 50, mode="wrap")
    image += rng.uniform(0.2, 1) * peak * (glow - glow.min()) / np.ptp(glow)
    counts = rng.poisson(image) + rng.normal(0, 2, image.shape)
    stack = np.clip(counts * rng.uniform(30, 110) / peak + 5, 0, 255).round().astype(np.uint8)
    return Field(stack, scope, float(z[1] - z[0]), truth, singles)


def dim_field(seed: int, rows: int = 4, columns: int = 5, photons: float = 600) -> Field:
    rng, scope = np.random.default_rng([seed, 21]), SCOPES[0]
    truth, z = aberration(rng, 0.5), 200.0 * np.arange(-6, 7)
    grid = 64 * np.indices((rows, columns)).reshape(2, -1).T + 32
    singles = grid + rng.uniform(-3, 3, grid.shape)
    beads = [(rng.normal(0, 40), *at, photons) for at in singles]
    image = painted(scope, truth, z, beads, 64 * max(rows, columns))
    counts = rng.poisson(image + 2) + rng.normal(100, 1.5, image.shape)
    return Field(counts.round().astype(np.uint16), scope, 200.0, truth, singles)
