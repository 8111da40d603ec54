"""What is written on the canvas: a caption above each tile, and a colour bar under some."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Points
from qtpy.QtCore import QPointF, QRect, Qt, QTimer
from qtpy.QtGui import QColor, QLinearGradient, QPainter
from qtpy.QtWidgets import QLabel, QWidget

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.layers.pictures import BAR
from napari_phasecut.gui.layers.placement import GAP
from napari_phasecut.gui.layers.sight import part_in_sight
from napari_phasecut.gui.layers.tags import OverlayTag, Tag, tag_of

_STYLE = (
    "color: white; background: rgba(0, 0, 0, 170); font-size: 11px; "
    "padding: 0 2px; border-radius: 2px"
)
_NARROWEST = 40  # pixels of the screen
_BAR_HEIGHT, _NARROWEST_BAR, _WIDEST_BAR = 14, 90, 300
_BAR_COLOURS = 32
_LAYER_EVENTS = {
    *("inserted", "removed", "name", "visible", "scale", "translate", "units"),
    *("contrast_limits", "colormap", "gamma", "border_color"),
}


class ColourBar(QLabel):
    """A layer's colours from left to right, between the values at their two ends.

    napari's own bars stand in the canvas's corners, over the data and far from their layers.
    """

    def __init__(self, surface: QWidget) -> None:
        super().__init__(surface)
        _dress(self)
        self.layer_name, self.ends = "", ("", "")
        self.colours: Array = np.zeros((0, 4))

    def describe(self, layer: Layer) -> None:
        shares = np.linspace(0, 1, _BAR_COLOURS)
        if isinstance(layer, Points):
            limits, self.colours = layer.border_contrast_limits, layer.border_colormap.map(shares)
        else:
            limits, self.colours = layer.contrast_limits, layer.colormap.map(shares**layer.gamma)
        low, high = (f"{x:z.0f}" if 100 <= abs(x) < 1e6 else f"{x:z.3g}" for x in limits or (0, 1))
        if tag_of(layer, OverlayTag):  # It stands under another layer's picture.
            low = f"{layer.name}: {low}"
        self.layer_name, self.ends = layer.name, (low, high)
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, box = QPainter(self), self.rect()
        painter.fillRect(box, QColor(0, 0, 0, 170))
        painter.setPen(QColor("white"))
        sides = (Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight)
        for text, side in zip(self.ends, sides, strict=True):
            painter.drawText(box, side | Qt.AlignmentFlag.AlignVCenter, text)
        left, right = (self.fontMetrics().horizontalAdvance(text) + 4 for text in self.ends)
        strip = box.adjusted(left, 3, -right, -3)
        gradient = QLinearGradient(QPointF(strip.topLeft()), QPointF(strip.topRight()))
        for index, colour in enumerate(self.colours):
            gradient.setColorAt(index / (_BAR_COLOURS - 1), QColor.fromRgbF(*colour[:3].tolist()))
        painter.fillRect(strip, gradient)
        painter.end()


class Captions:
    """Labels that float over the canvas, since a layer of text would slow every frame."""

    def __init__(self, viewer: ViewerModel, tiles: Callable[[], list[Layer]]) -> None:
        self._viewer, self._tiles = viewer, tiles
        self._labels: list[QLabel] = []
        self._bars: list[ColourBar] = []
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

    @property
    def bars(self) -> list[ColourBar]:
        return [bar for bar in self._bars if not bar.isHidden()]

    def refresh(self) -> None:
        if self._connections:
            self._timer.start(0)

    def close(self) -> None:
        self._timer.stop()
        while self._connections:
            event, handler = self._connections.pop()
            event.disconnect(handler)
        for widget in (*self._labels, *self._bars):
            with suppress(RuntimeError):  # it has gone with its window
                widget.deleteLater()
        self._labels, self._bars = [], []

    def _on_layers(self, event: Any) -> None:
        if event.type in _LAYER_EVENTS:
            self.refresh()

    def _redraw(self) -> None:
        if (surface := _surface(self._viewer)) is None:
            return
        captions = [] if self._viewer.canvas.grid.enabled else list(self._captions())
        self._labels += [_dress(QLabel(surface)) for _ in captions[len(self._labels) :]]
        for label, caption in zip(self._labels, captions, strict=False):
            _place(label, *caption)
        for label in self._labels[len(captions) :]:
            label.hide()
        places = list(self._bar_places()) if captions else []
        self._bars += [ColourBar(surface) for _ in places[len(self._bars) :]]
        for bar, (layer, place) in zip(self._bars, places, strict=False):
            bar.describe(layer)
            bar.setGeometry(place)
            bar.show()
        for bar in self._bars[len(places) :]:
            bar.hide()

    def _bar_places(self) -> Iterator[tuple[Layer, QRect]]:
        """Under its tile, or the one that it lies over. A bar that would hide data is left out."""
        viewer = self._viewer
        tiles = {x.unique_id: _rect(*part_in_sight(viewer, x)) for x in self._tiles() if x.visible}
        for layer in (x for x in viewer.layers if x.visible and x.metadata.get(BAR)):
            overlay = tag_of(layer, OverlayTag)
            tile = tiles.get(overlay.over if overlay else layer.unique_id)
            if tile is None or tile.isEmpty() or tile.width() < _NARROWEST_BAR:
                continue
            width = min(tile.width(), _WIDEST_BAR)
            place = QRect(tile.center().x() - width // 2, tile.bottom() + 3, width, _BAR_HEIGHT)
            if viewer.dims.ndisplay == 3:  # Seen at a slant, a neighbour's box may reach lower.
                for other in sorted(tiles.values(), key=QRect.bottom):
                    if place.intersects(other):
                        place.moveTop(other.bottom() + 3)
            is_on_canvas = place.bottom() < viewer.canvas.size[0]
            if is_on_canvas and not any(map(place.intersects, tiles.values())):
                yield layer, place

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


def _rect(first: Array, last: Array) -> QRect:
    (top, left), (height, width) = np.rint([first, last - first]).astype(int).tolist()
    return QRect(left, top, width, height)


def _dress(label: QLabel) -> QLabel:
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
    top = first[0] - min(label.height() + 2, 2 * GAP * max(height, width))
    label.move(round(first[1] + (width - label.width()) / 2), max(0, round(top)))
    label.show()
