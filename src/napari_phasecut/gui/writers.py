"""napari's File > Save for MRC maps, which it cannot write itself."""

from typing import Any

import numpy as np

from napari_phasecut.gui.layers.records import Geometry
from napari_phasecut.gui.layers.tags import KEY, PatternsTag, Tag
from napari_phasecut.gui.layers.units import pixel_size
from napari_phasecut.io.arrays.images import export_image
from napari_phasecut.model.objects import as_object


def write_map(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    image = as_object(data[0] if attributes["multiscale"] else data, rgb=attributes["rgb"])
    tag = attributes["metadata"].get(KEY)
    # A layer of ours may have had to give up its unit for that of its neighbours.
    unit = tag.geometry.unit if isinstance(tag, Tag) else str(attributes["units"][-1])
    geometry = Geometry(image.shape, tuple(np.abs(attributes["scale"]).tolist()), unit)
    export_image(path, image, None if isinstance(tag, PatternsTag) else pixel_size(geometry))
    return [path]
