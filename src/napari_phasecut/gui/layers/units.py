"""The units of layers. napari warns, and drops them all, if lengths are mixed with pixels."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pint
from napari.components import ViewerModel
from napari.layers import Layer

from napari_phasecut.gui.layers.records import ANGSTROM, Geometry
from napari_phasecut.gui.layers.tags import FramesTag, OverlayTag, Tag, tag_of

_LENT = "phasecut scale"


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


def lend_scale(viewer: ViewerModel, frames: Sequence[Layer], step: float, unit: str) -> bool:
    """Draw a detector's `frames` with pixels `step` wide, so that they can lie beside an object.

    False, with nothing of the user's changed, if another of their layers would clash all the same.
    """
    theirs = [layer for layer in viewer.layers if not tag_of(layer, Tag)]
    in_pixels = [layer for layer in theirs if not conversion(unit_of(layer), ANGSTROM)]
    is_possible = all(layer in frames for layer in in_pixels)
    with viewer.layers.batched_update():
        for layer in frames:
            if is_possible and layer in in_pixels:
                layer.metadata[_LENT] = True
            is_ours = isinstance(tag_of(layer, Tag), FramesTag | OverlayTag)
            if (is_ours or _LENT in layer.metadata) and not np.allclose(layer.scale, step, atol=0):
                layer.scale = (step,) * layer.ndim
        for layer in viewer.layers if is_possible else ():
            if _LENT in layer.metadata or not conversion(unit_of(layer), unit):
                layer.units = (unit,) * layer.ndim
    return is_possible
