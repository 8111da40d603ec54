"""napari's File > Save for MRC maps, which it cannot write itself."""

from typing import Any

import numpy as np

from napari_phasecut.gui.layers.files import MapTag
from napari_phasecut.gui.layers.records import ANGSTROM
from napari_phasecut.gui.layers.tags import KEY, PatternsTag, Tag
from napari_phasecut.gui.layers.units import conversion
from napari_phasecut.io.arrays.images import export_image
from napari_phasecut.specimens.objects import as_object


def write_map(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    image = as_object(data[0] if attributes["multiscale"] else data, rgb=attributes["rgb"])
    tag = attributes["metadata"].get(KEY)
    # A layer of ours may have had to give up its unit for that of its neighbours.
    unit = tag.geometry.unit if isinstance(tag, Tag) else str(attributes["units"][-1])
    factor = None if isinstance(tag, PatternsTag) else conversion(unit, ANGSTROM)
    if factor is None:
        export_image(path, image)
        return [path]
    spacing, place = (np.multiply(attributes[name], factor) for name in ("scale", "translate"))
    origin = tag.origin if isinstance(tag, MapTag) else None
    if not isinstance(tag, Tag):  # ours lie wherever the panel has put them
        origin = tuple(place[-image.ndim :])
    export_image(path, image, tuple(np.abs(spacing[-image.ndim :])), origin=origin)
    return [path]
