"""Zernike modes of unit RMS, by their ANSI (OSA) index j = (n(n + 2) + m)/2.

A mode with m > 0 varies as cos(mθ), and one with m < 0 as sin(|m|θ).
"""

import math

import numpy as np
import scipy.special

from napari_phasecut.base.checks import Array

PISTON, TILT_Y, TILT_X, DEFOCUS = 0, 1, 2, 4
#: The modes that only say where the bead is.
PLACEMENT = (PISTON, TILT_Y, TILT_X, DEFOCUS)

_MOST_LATER, _SMALL = 3, 0.05  # modes, radians
_FAMILIES = (
    *("spherical", "coma", "astigmatism", "trefoil", "quadrafoil"),
    *("pentafoil", "hexafoil", "heptafoil", "octafoil"),
)
_RANKS = ("", "secondary ", "tertiary ", "quaternary ")
_OWN_NAMES = {PISTON: "piston", TILT_Y: "vertical tilt", TILT_X: "horizontal tilt"}


def mode_count(order: int) -> int:
    """How many modes there are through this radial order."""
    return (order + 1) * (order + 2) // 2


def orders(j: int) -> tuple[int, int]:
    """The radial order n and the azimuthal order m."""
    n = (math.isqrt(8 * j + 1) - 1) // 2
    return n, 2 * j - n * (n + 2)


def noll_index(j: int) -> int:
    """Noll counts from 1, by n and then |m|, and gives cosines the even numbers."""
    n, m = orders(j)
    lower = n * (n + 1) // 2 + abs(m)
    return lower + 1 if m == 0 or (lower % 2 == 0) != (m > 0) else lower


def name(j: int) -> str:
    """For the modes through the eighth order."""
    if own := (_OWN_NAMES | {DEFOCUS: "defocus"}).get(j):
        return own
    n, m = orders(j)
    first_order = {0: 4, 1: 3}.get(abs(m), abs(m))
    family = _RANKS[(n - first_order) // 2] + _FAMILIES[abs(m)]
    if m == 0:
        return family
    sine, cosine = ("vertical", "horizontal") if abs(m) == 1 else ("oblique", "vertical")
    if abs(m) % 2 and abs(m) > 1:
        sine, cosine = "vertical", "oblique"
    return f"{cosine if m > 0 else sine} {family}"


def notable(coefficients: Array) -> list[int]:
    """The aberrations through the fourth order, and the largest later ones if they matter."""
    first = mode_count(4)
    largest = first + np.argsort(-np.abs(coefficients[first:]))[:_MOST_LATER]
    later = [j for j in sorted(largest.tolist()) if abs(coefficients[j]) >= _SMALL]
    return [j for j in range(first) if j not in PLACEMENT] + later


def modes(count: int, rho: Array, theta: Array) -> Array:
    """The first `count` modes at these points, stacked along a new first axis."""
    values = np.empty((count, *rho.shape))
    for j in range(count):
        n, m = orders(j)
        radial = rho ** abs(m) * scipy.special.eval_jacobi(
            (n - abs(m)) // 2, 0, abs(m), 2 * rho**2 - 1
        )
        angular = np.cos(m * theta) if m >= 0 else np.sin(-m * theta)
        values[j] = math.sqrt((n + 1) * (2 if m else 1)) * radial * angular
    return values
