"""napari's colour bars, for the layers of ours that ask for one."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer, Points

from napari_phasecut.gui.layers.pictures import BAR

_SIZE, _FONT_SIZE, _TICK_LENGTH = (8, 240), 7, 3


def show_bar(viewer: ViewerModel, layer: Layer) -> None:
    """It takes the place of the last one in its corner, since a bar does not name its layer."""
    if corner := layer.metadata.get(BAR):
        for other in viewer.layers:
            if other is not layer and other.metadata.get(BAR) == corner:
                _bar_of(other).visible = False
        looks = {"size": _SIZE, "font_size": _FONT_SIZE, "tick_length": _TICK_LENGTH}
        _bar_of(layer).update(looks | {"position": corner, "visible": True})


def _bar_of(layer: Layer) -> Any:
    return layer.border_colorbar if isinstance(layer, Points) else layer.colorbar
