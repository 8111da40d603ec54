"""From raw frames to their contrast: the field stop, the shading and each frame's gain."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
from numpy.polynomial.legendre import legvander

from napari_phasecut.base.checks import Array, Shape

#: The degree of each frame's own shading. More would begin to take a large cell for shading.
OWN_DEGREE = 2
# The shading that all frames share, such as vignetting, may be steeper.
_SHARED_DEGREE = 4
# Shading is fitted on about so many blocks along a side.
_BLOCKS = 64
# Outside a field stop there is less than this share of the light.
_DARK = 0.3
# The lit part of a stop is one nearly convex patch: it fills so much of its hull, and of the frame.
_SOLIDITY, _LEAST_LIT = 0.85, 0.05
# Unlike vignetting, it has an edge: the light doubles within this share of the frame's side.
_EDGE = 0.04


def binned(frames: Array, size: int) -> Array:
    """Means over squares of the last two axes, without the rows and columns that are left over."""
    rows, columns = (length // size for length in frames.shape[-2:])
    kept = frames[..., : rows * size, : columns * size]
    lines = kept.reshape(*kept.shape[:-2], rows, size, -1).sum(axis=-2, dtype=np.float32)
    return lines.reshape(*lines.shape[:-1], columns, size) @ np.full(size, size**-2, np.float32)


def polynomials(shape: Shape, degree: int) -> Array:
    """Those of two variables up to this total degree, of shape (*shape, count)."""
    rows, columns = (legvander(np.linspace(-1, 1, length), degree) for length in shape)
    return np.stack([np.outer(rows[:, i], columns[:, j]) for i, j in _powers(degree)], axis=-1)


def _powers(degree: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]


def field_stop(frames: Array, rim: float) -> tuple[Array, float] | None:
    """Where a field stop lets light through, and the level outside it. None if there is no stop.

    The stop's edge diffracts as a cell does, so `rim` pixels inside it are left out too.
    """
    from skimage.morphology import convex_hull_image

    size = max(1, min(frames.shape[1:]) // 256)
    small = binned(frames, size)
    light = (small / np.percentile(small, 90, axis=(1, 2), keepdims=True).clip(1e-30)).mean(axis=0)
    parts, _ = scipy.ndimage.label(light < _DARK * np.percentile(light, 99))
    at_edge = np.setdiff1d(np.r_[parts[0], parts[-1], parts[:, 0], parts[:, -1]], 0)
    outside = np.isin(parts, at_edge)
    if not outside.any() or outside.mean() > 1 - _LEAST_LIT:
        return None
    if (~outside).sum() < _SOLIDITY * convex_hull_image(~outside).sum():
        return None
    depth = scipy.ndimage.distance_transform_edt(~outside)
    is_near = (depth > 0) & (depth <= max(_EDGE * min(light.shape), 2))
    if np.percentile(light[is_near], 90) < 2 * np.median(light[outside]):
        return None
    # The edge is blurred, by the planes' defocus and by its own: go in until the light is level.
    steps = np.arange(1, max(2, int(depth.max()) // 2))
    profile = np.array(scipy.ndimage.mean(light, np.ceil(depth).astype(int), steps))
    is_level = np.diff(profile, append=profile[-1]) < 0.005 * profile
    inside = depth > steps[is_level.argmax()] + rim / size
    rows, columns = (
        np.minimum(np.arange(n) // size, m - 1)
        for n, m in zip(frames.shape[1:], inside.shape, strict=True)
    )
    return inside[np.ix_(rows, columns)], float(np.percentile(small[:, outside], 10))


@dataclass(frozen=True, eq=False)
class Shading:
    """Each frame's light on empty glass, as the exponential of a polynomial. It holds the gain."""

    coefficients: Array  # (frames, degree + 1, degree + 1), of Legendre polynomials
    shape: Shape

    @classmethod
    def of(cls, frames: Array, dark: float, seen: Array) -> "Shading":
        size = max(1, min(seen.shape) // _BLOCKS)
        is_used = binned(seen, size) > 0.999
        light = binned(frames, size)[:, is_used] - dark
        logs = np.log(light.clip(1e-3 * np.median(light), None), dtype=float)
        rows, columns = (
            legvander((np.arange(m) * size + (size - 1) / 2) * 2 / (n - 1) - 1, _SHARED_DEGREE)[at]
            for m, n, at in zip(is_used.shape, seen.shape, np.nonzero(is_used), strict=True)
        )
        coefficients = np.zeros((len(frames), _SHARED_DEGREE + 1, _SHARED_DEGREE + 1))
        mean = logs.mean(axis=0)
        for degree, values in ((_SHARED_DEGREE, mean[None]), (OWN_DEGREE, logs - mean)):
            i, j = np.transpose(_powers(degree))
            coefficients[:, i, j] += _robust_fit(rows[:, i] * columns[:, j], values)
        return cls(coefficients, seen.shape)

    def light(self, index: int, box: tuple[slice, ...] = np.s_[:, :]) -> Array:
        rows, columns = (
            legvander(np.linspace(-1, 1, length)[part], _SHARED_DEGREE).astype(np.float32)
            for length, part in zip(self.shape, box, strict=True)
        )
        logs = rows @ self.coefficients[index].astype(np.float32) @ columns.T
        # Outside a field stop nothing holds the polynomial.
        return np.exp(logs.clip(-80, 80, out=logs), out=logs)


def _robust_fit(basis: Array, values: Array) -> Array:
    """Coefficients for each row of `values`, with Cauchy's weights so that cells count little."""
    weights = np.ones(len(basis))
    for _ in range(8):
        weighed = basis.T * weights
        found = np.linalg.lstsq(weighed @ basis, weighed @ values.T, rcond=1e-10)[0].T
        left = np.mean((values - found @ basis.T) ** 2, axis=0)
        weights = 1 / (1 + left / (4 * np.median(left) + 1e-12))
    return found


def without_spikes(light: Array) -> Array:
    """Mend hot pixels and cosmic rays in place, in light that is 1 on empty glass.

    No optics make one pixel twice as bright as all four of its neighbours.
    """
    rows, columns = np.add(
        np.divmod(np.flatnonzero(light[1:-1, 1:-1] > 1.5), light.shape[1] - 2), 1
    )
    around = light[rows[:, None] + [-1, 1, 0, 0], columns[:, None] + [0, 0, -1, 1]]
    is_spike = light[rows, columns] > 2 * around.max(axis=1)
    light[rows[is_spike], columns[is_spike]] = around[is_spike].mean(axis=1)
    return light


def pixel_noise(contrast: Array, seen: Array) -> float:
    """The variance of one pixel, from a difference that leaves next to nothing of an image."""
    finest = np.diff(np.diff(contrast, 2, axis=-1), 2, axis=-2)[..., seen[1:-1, 1:-1]] / 6
    # The mean of the absolute value is swayed less by edges than the variance is.
    return math.pi / 2 * float(np.mean(np.abs(finest))) ** 2
