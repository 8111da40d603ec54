"""A beam that wanders over the detector in step with the scan.

That is a tilt of the probe in proportion to its position. Where the beam moves along the scan, the
frames are exactly those of an object whose phase is a paraboloid, under a probe of the opposite
curvature. So only the assumption that the object is no lens tells the two apart.
"""

import numpy as np

from napari_phasecut.base.checks import Array

# For each term, the wander must be this many times as strong as the next orders. Objects that were
# drawn at random reached 6.
_STANDS_OUT = 40
_LEAST = 0.1  # a wander of fewer detector pixels is ignored
_LIT = 0.05  # the curvature is fitted where the illumination is over this share of its peak
_NEXT_ORDER = 3  # the order of the polynomial that a linear wander is compared with
_FEWEST_FRAMES = 20  # with fewer, a wander is fitted only on request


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


def curvature_of(image: Array, light: Array) -> Array:
    """The second derivatives of the paraboloid whose steps are nearest to those of the phase.

    A fit to the phase itself would take more of the object's own slow features for a curvature.
    """
    slopes = []
    for ahead, behind in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        both = np.minimum(light[ahead], light[behind]) > _LIT * light.max()
        steps, places = (image[ahead] * image[behind].conj())[both], np.argwhere(both)
        # The phase means little where the object is opaque or dimly lit.
        weights = np.sqrt(np.abs(steps) * light[ahead][both])
        terms = np.column_stack([places, np.ones(len(places))]) * weights[:, None]
        slopes.append(np.linalg.lstsq(terms, np.angle(steps) * weights)[0][:2])
    return (slopes + np.transpose(slopes)) / 2


def paraboloid(curvature: Array, shape: tuple[int, ...], middle: Array) -> Array:
    """As a wave of unit amplitude."""
    rows, columns = np.ix_(*(np.arange(n) - at for n, at in zip(shape, middle, strict=True)))
    (a, b), (_, c) = curvature
    return np.exp(1j * (a * rows**2 / 2 + b * rows * columns + c * columns**2 / 2)).astype("c8")
