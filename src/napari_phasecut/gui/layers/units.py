"""The units of layers. napari warns, and drops them all, if lengths are mixed with pixels."""

from functools import cache

import numpy as np
import pint
from napari.layers import Layer

from napari_phasecut.gui.layers.records import ANGSTROM, Geometry


def unit_of(layer: Layer) -> str:
    return str(layer.units[-1])


@cache
def conversion(unit: str, to: str) -> float | None:
    """How many of `to` make one `unit`; None if they measure different things."""
    try:
        return float(pint.get_application_registry().Quantity(1, unit).m_as(to))
    except pint.PintError:
        return None


def unit_beside(own: str, neighbours: str) -> str:
    return own if conversion(own, neighbours) else neighbours


def pixel_size(geometry: Geometry) -> float | None:
    """In Å, if the pixels are square and their size is a length."""
    factor = conversion(geometry.unit, ANGSTROM)
    is_square = np.allclose(geometry.spacing, geometry.spacing[0], atol=0)
    return geometry.spacing[0] * factor if factor and is_square else None
