"""A caption on each tile of the canvas."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QLabel, QWidget

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.layers.placement import GAP
from napari_phasecut.gui.layers.sight import part_in_sight
from napari_phasecut.gui.layers.tags import Tag, tag_of

_STYLE = (
    "color: white; background: rgba(0, 0, 0, 170); font-size: 11px; "
    "padding: 0 2px; border-radius: 2px"
)
_NARROWEST = 40  # pixels of the screen
_LAYER_EVENTS = {"inserted", "removed", "name", "visible", "scale", "translate", "units"}


class Captions:
    """Labels that float over the canvas, since a layer of text would slow every frame."""

    def __init__(self, viewer: ViewerModel, tiles: Callable[[], list[Layer]]) -> None:
        self._viewer, self._tiles = viewer, tiles
        self._labels: list[QLabel] = []
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._redraw)
        camera = viewer.scene.camera.events
        self._connections = [
            (viewer.layers.events, self._on_layers),
            *(
                (event, self.refresh)
                for event in (
                    *(camera.center, camera.zoom, camera.angles, camera.orientation),
                    *(viewer.dims.events.ndisplay, viewer.dims.events.order),
                    *(viewer.canvas.events.size, viewer.canvas.grid.events.enabled),
                )
            ),
        ]
        for event, handler in self._connections:
            event.connect(handler)

    @property
    def shown(self) -> list[QLabel]:
        return [label for label in self._labels if not label.isHidden()]

    def refresh(self) -> None:
        if self._connections:
            self._timer.start(0)

    def close(self) -> None:
        self._timer.stop()
        while self._connections:
            event, handler = self._connections.pop()
            event.disconnect(handler)
        while self._labels:
            with suppress(RuntimeError):  # it has gone with its window
                self._labels.pop().deleteLater()

    def _on_layers(self, event: Any) -> None:
        if event.type in _LAYER_EVENTS:
            self.refresh()

    def _redraw(self) -> None:
        if (surface := _surface(self._viewer)) is None:
            return
        captions = [] if self._viewer.canvas.grid.enabled else list(self._captions())
        self._labels += [_label(surface) for _ in captions[len(self._labels) :]]
        for label, caption in zip(self._labels, captions, strict=False):
            _place(label, *caption)
        for label in self._labels[len(captions) :]:
            label.hide()

    def _captions(self) -> Iterator[tuple[str, Array, Array]]:
        """The text of each tile in sight, and the first and last of its pixels that are."""
        viewer = self._viewer
        for layer in (layer for layer in self._tiles() if layer.visible):
            tag = tag_of(layer, Tag)
            windows = tag.mosaic.windows() if tag and tag.mosaic else [()]
            for number, window in enumerate(windows, 1):
                first, last = part_in_sight(viewer, layer, window[-2:])
                if last[0] > first[0] and last[1] - first[1] >= _NARROWEST:
                    which = f", {number} of {len(windows)}" if len(windows) > 1 else ""
                    if tag and tag.mosaic and tag.mosaic.names:
                        yield tag.mosaic.names[number - 1], first, last
                        continue
                    yield layer.name + which, first, last


def _surface(viewer: ViewerModel) -> QWidget | None:
    """napari has no public name for the canvas's widget, and a bare model has no such widget."""
    try:
        return viewer.window._qt_viewer.canvas.native
    except AttributeError:
        return None


def _label(surface: QWidget) -> QLabel:
    label = QLabel(surface)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    label.setStyleSheet(_STYLE)
    label.ensurePolished()
    return label


def _place(label: QLabel, text: str, first: Array, last: Array) -> None:
    """Centred above the tile, as far as the gap to the next allows."""
    height, width = last - first
    label.setText(label.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, int(width)))
    label.adjustSize()
    top = first[0] - min(label.height() + 2, GAP * max(height, width))
    label.move(round(first[1] + (width - label.width()) / 2), max(0, round(top)))
    label.show()
