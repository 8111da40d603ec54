"""A beam that wanders over the detector in step with the scan.

That is a tilt of the probe in proportion to its position. Where the beam moves along the scan, the
frames are exactly those of an object whose phase is a paraboloid, under a probe of the opposite
curvature. So only the assumption that the object is no lens tells the two apart.
"""

import numpy as np

from napari_phasecut.model.checks import Array

# For each term, the wander must be this many times as strong as the next orders. Objects that were
# drawn at random reached 6.
_STANDS_OUT = 40
_LEAST = 0.1  # pixels of the detector
_NEXT_ORDER, _FEWEST_FRAMES = 3, 20


def wander(corners: Array, centres: Array, *, is_due: bool) -> Array | None:
    """The matrix that takes a move of the scan to that of the frames' `centres` of mass.

    None, unless it `is_due` or they follow the scan far better than an object would make them.
    """
    offsets = corners - corners.mean(axis=0)
    rows, columns = offsets.T / (np.abs(offsets).max() or 1)
    left = []
    for order in (0, 1, _NEXT_ORDER):
        powers = [(a, b) for a in range(order + 1) for b in range(order + 1 - a)]
        terms = np.column_stack([rows**a * columns**b for a, b in powers])
        left.append(np.sum((centres - terms @ np.linalg.lstsq(terms, centres)[0]) ** 2))
    linear, higher = (left[0] - left[1]) / 2, (left[1] - left[2]) / (len(powers) - 3)
    matrix = np.linalg.lstsq(offsets, centres - centres.mean(axis=0))[0]
    stands_out = len(corners) >= _FEWEST_FRAMES and linear > _STANDS_OUT * higher
    return matrix if is_due or (stands_out and np.abs(offsets @ matrix).max() > _LEAST) else None


def curvature_of(phase: Array) -> Array:
    """The second derivatives of the paraboloid that is nearest to a phase, where it is not NaN."""
    places = np.argwhere(np.isfinite(phase))
    places = places[:: 1 + len(places) // 2**16]
    rows, columns = (places - places.mean(axis=0)).T
    terms = [rows**2 / 2, rows * columns, columns**2 / 2, rows, columns, np.ones(len(rows))]
    a, b, c, *_ = np.linalg.lstsq(np.column_stack(terms), phase[*places.T])[0]
    return np.array([[a, b], [b, c]])


def paraboloid(curvature: Array, shape: tuple[int, ...], middle: Array) -> Array:
    """As a wave of unit amplitude."""
    rows, columns = np.ix_(*(np.arange(n) - at for n, at in zip(shape, middle, strict=True)))
    (a, b), (_, c) = curvature
    return np.exp(1j * (a * rows**2 / 2 + b * rows * columns + c * columns**2 / 2)).astype("c8")
