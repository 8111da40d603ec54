"""A smooth surface through the background: a penalised cubic spline (Eilers and Marx, 1996)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.interpolate import BSpline

from napari_phasecut.base.checks import Array, Shape

_DEGREE = 3
# The cost of each order of derivative, over the weight of the data round one knot. The third
# bridges the gaps under cells and leaves a bowl free. The others decide what the data leave open.
_COSTS = {3: 1e-3, 2: 1e-6, 1: 1e-9}


@dataclass(frozen=True, eq=False)
class Surface:
    """The spline's `coefficients` on a field of any number of pixels."""

    coefficients: Array

    @classmethod
    def level(cls, height: float) -> "Surface":
        return cls(np.full((_DEGREE + 1,) * 2, height))

    def on(self, shape: Shape) -> Array:
        """The heights at the pixels of a grid that covers the field."""
        down, across = map(_basis, shape, self.coefficients.shape)
        return down @ self.coefficients.astype(np.float32) @ across.T


class SplineFit:
    """Weighted least squares on a grid of `shape`, with knots at most `spacing` pixels apart."""

    def __init__(self, shape: Shape, spacing: float) -> None:
        self._counts = [math.ceil(length / spacing) + _DEGREE for length in shape]
        self._bases = list(map(_basis, shape, self._counts))
        self._overlaps = [_overlaps(basis) for basis in self._bases]
        self._penalty = sum(
            cost
            * math.comb(order, down)
            * np.outer(*map(_difference_overlaps, self._counts, (down, order - down)))
            for order, cost in _COSTS.items()
            for down in range(order + 1)
        )

    def through(self, values: Array, weights: Array) -> Surface:
        (rows, columns), (down, across) = self._counts, self._bases
        per_knot = float(weights.sum()) / ((rows - _DEGREE) * (columns - _DEGREE))
        normal = self._overlaps[0].T @ weights @ self._overlaps[1] + per_knot * self._penalty
        # The normal matrix couples a coefficient only to those within _DEGREE knots of it.
        normal = normal.reshape(2 * _DEGREE + 1, rows, 2 * _DEGREE + 1, columns)
        bands = np.zeros((_DEGREE * (columns + 1) + 1, rows * columns))
        for below in range(_DEGREE + 1):
            for beside in range(-_DEGREE if below else 0, _DEGREE + 1):
                band = normal[_DEGREE + below, :, _DEGREE + beside]
                bands[below * columns + beside] += band.ravel()
        target = (down.T @ (weights * values) @ across).astype(float).ravel()
        return Surface(scipy.linalg.solveh_banded(bands, target, lower=True).reshape(rows, columns))


def _basis(length: int, count: int) -> Array:
    """`count` B-splines at the middles of `length` pixels."""
    places = (np.arange(length) + 0.5) / length * (count - _DEGREE)
    knots = np.arange(-_DEGREE, count + 1.0)
    return BSpline.design_matrix(places, knots, _DEGREE).toarray().astype(np.float32)


def _overlaps(basis: Array) -> Array:
    """Each column times each of its neighbours, from _DEGREE before it to _DEGREE after."""
    padded, count = np.pad(basis.astype(float), ((0, 0), (_DEGREE, _DEGREE))), basis.shape[1]
    return np.hstack([basis * padded[:, at : at + count] for at in range(2 * _DEGREE + 1)])


def _difference_overlaps(count: int, order: int) -> Array:
    return _overlaps(np.diff(np.eye(count), order, axis=0)).sum(axis=0)
