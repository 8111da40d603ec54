"""The units of layers. napari warns, and drops them all, if lengths are mixed with pixels.

A layer whose pixel size is unknown is never given a length to settle that. The layers with lengths
are shown in pixels instead, with their scales as they are, until that layer goes or gets a size.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pint
from napari.components import ViewerModel
from napari.layers import Layer

from napari_phasecut.gui.layers.records import ANGSTROM, PIXEL, Geometry
from napari_phasecut.gui.layers.tags import FramesTag, OverlayTag, Tag, tag_of

#: In a layer's metadata, the unit of the scale that `lend_scale` has given it.
_LENT = "phasecut scale"


def unit_of(layer: Layer) -> str:
    return str(layer.units[-1])


def own_unit(layer: Layer) -> str:
    """The unit of a layer's scale, even while it is shown in pixels."""
    tag = tag_of(layer, Tag)
    return layer.metadata.get(_LENT) or (tag.geometry.unit if tag else unit_of(layer))


def is_lent(layer: Layer) -> bool:
    """Whether its scale is from `lend_scale`, and so says nothing of how it was recorded."""
    return _LENT in layer.metadata


def has_length(layer: Layer) -> bool:
    return conversion(own_unit(layer), ANGSTROM) is not None


def match_units(layers: Sequence[Layer]) -> None:
    """Show our layers, and those to which we have lent a scale, in units that go together."""
    in_lengths = all(map(has_length, layers))
    for layer in layers:
        if tag_of(layer, Tag) or is_lent(layer):
            unit = own_unit(layer) if in_lengths else PIXEL
            if unit_of(layer) != unit:
                layer.units = (unit,) * layer.ndim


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


def lend_scale(
    viewer: ViewerModel, frames: Sequence[Layer], step: float | tuple[float, ...], unit: str
) -> None:
    """Give raw `frames` a pixel size, so that they can lie beside their reconstruction.

    `step` is one size for all axes, or one for each of the last axes. A layer that the user has
    given a length keeps it. What is painted over the frames follows them.
    """
    bases = {layer.unique_id for layer in frames}
    overlays = [x for x in viewer.layers if (tag := tag_of(x, OverlayTag)) and tag.over in bases]
    with viewer.layers.batched_update():
        for layer in (*frames, *overlays):
            is_raw = isinstance(tag_of(layer, Tag), FramesTag | OverlayTag)
            if is_raw or is_lent(layer) or not has_length(layer):
                steps = step if isinstance(step, tuple) else (step,) * layer.ndim
                scale = (*layer.scale[: -len(steps)], *steps[-layer.ndim :])
                layer.metadata[_LENT] = unit
                if not np.allclose(layer.scale, scale, atol=0):
                    layer.scale = scale
        match_units(viewer.layers)
