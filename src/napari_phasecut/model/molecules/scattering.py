"""Atoms as sums of Gaussians, from the International Tables (volume C, 1992) through gemmi."""

import math

import gemmi
import numpy as np
from scipy.special import ndtr

from napari_phasecut.model.checks import Array
from napari_phasecut.model.molecules.molecule import atomic_number

_LAST_TABULATED = 98


def atom_gaussians(symbol: str, blur: float) -> tuple[Array, Array]:
    """Each Gaussian's share of the atom's electrons, and its standard deviation in Å.

    A term a·exp(−b·(sin θ/λ)²) of the form factor is a Gaussian of variance b/8π² in space.
    The form factor's constant is a point, which only the blur widens.
    """
    table = gemmi.Element(min(atomic_number(symbol), _LAST_TABULATED)).it92
    amounts = np.array([*table.a, table.c])
    variances = np.array([*table.b, 0.0]) / (8 * math.pi**2) + blur**2
    return amounts / amounts.sum(), np.sqrt(np.maximum(variances, 1e-12))


def tail_radius(shares: Array, widths: Array, tail: float) -> float:
    """How far from an atom a plane must be to leave only `tail` of its electrons beyond."""
    radii = np.linspace(0, 6 * widths.max(), 601)
    beyond = ndtr(-radii[:, None] / widths) @ shares
    return float(radii[np.flatnonzero(beyond > tail)[-1] + 1])
