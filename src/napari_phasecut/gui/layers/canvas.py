"""Keeps our layers side by side on the canvas. The user's own layers are only looked at."""

import math
from collections.abc import Hashable
from contextlib import ExitStack
from itertools import chain

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_phasecut.gui.background.coroutines import sleep
from napari_phasecut.gui.layers.captions import Captions
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.placement import Block, Box, arrange, line_up
from napari_phasecut.gui.layers.records import ANGSTROM, Geometry
from napari_phasecut.gui.layers.sight import look_at, part_in_sight
from napari_phasecut.gui.layers.tags import (
    KEY,
    ComparisonTag,
    MasksTag,
    OverlayTag,
    PatternsTag,
    RunTag,
    Tag,
    tag_of,
)
from napari_phasecut.gui.layers.units import conversion, has_length, match_units, unit_of

_OBLIQUE = (0, 25, 20)  # degrees by which a surface is turned, so that it shows its depth


class Canvas:
    """The layers about one object are in focus: they come first, and the camera shows them."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = viewer
        self._geometry = Geometry.of((1, 1))
        self._anchor: Hashable = None
        self._shows_scale_bar = self._is_adding = False
        self._held_drawing = ExitStack()
        self.captions = Captions(viewer, self._tiles)

    def layer(self, identity: Hashable) -> Layer | None:
        return next((layer for layer in self.viewer.layers if layer.unique_id == identity), None)

    def focus(self, geometry: Geometry, anchor: Layer | None) -> None:
        """Arrange the layers of this `geometry` beside `anchor`, the layer that they come from."""
        before, identity = self._geometry, anchor.unique_id if anchor else None
        if (geometry, identity) == (before, self._anchor):
            return
        self._geometry, self._anchor = geometry, identity
        if len(geometry.shape) != len(before.shape):
            self.match_units()  # napari draws at once
            self.viewer.dims.ndisplay = len(geometry.shape)
        if len(geometry.shape) == 3 and geometry.unit == ANGSTROM:
            # With napari's usual depth axis, molecules and maps would be seen mirrored.
            self.viewer.scene.camera.orientation = ("away", "down", "right")
        self.tidy(look=True)

    async def show(self, picture: Picture, replacing: Layer | None = None) -> Layer:
        """Each change gets a turn of its own, since napari takes its time over a layer."""
        if replacing is not None and _can_become(replacing, picture):
            layer = replacing
            reshaped = layer.data.shape != picture.values.shape
            repaint(layer, picture)
            self.retag(layer, picture, look=reshaped)
            self.reveal(layer)
        else:
            layer = Layer.create(*picture.layer_data)
            if replacing in self.viewer.layers:
                self.viewer.layers.remove(replacing)
            await sleep()
            self._add(layer)
        await sleep()
        return layer

    def retag(self, layer: Layer, picture: Picture, *, look: bool = False) -> None:
        layer.metadata[KEY] = picture.tag
        if not np.array_equal(layer.scale, picture.scale):
            layer.scale = picture.scale
        self.tidy(look=look)

    def hold_drawing(self) -> None:
        """napari draws a new layer, and warns of its units, before a plugin hears of it."""
        if self.viewer.layers and not self._is_adding:
            self._held_drawing.enter_context(self.viewer.layers.batched_update())

    def resume_drawing(self) -> None:
        self._held_drawing.close()

    def tidy(self, *, look: bool = False) -> None:
        """Set the units and places of our layers. The camera follows if any moves, or on `look`."""
        self.match_units()
        moved = self._place(ours := self._ours())
        apart = {layer for layer, tag in ours.items() if tag.is_apart}
        if ours and (moved or look) and (rest := [x for x in self._in_focus() if x not in apart]):
            look_at(self.viewer, rest)
        self.captions.refresh()

    def present(self, tag: Tag | None) -> None:
        """Bring the layers with this tag into view: in close-up, if they stand apart."""
        layers = [layer for layer, other in self._ours().items() if other is tag]
        if layers and isinstance(tag, RunTag) and layers[0].ndim == 3:
            self._turn_to(layers[0], tag)
        self.tidy(look=True)
        if layers and tag and tag.is_apart:
            look_at(self.viewer, layers)

    def reveal(self, layer: Layer) -> None:
        """Bring a layer into view that is out of it because some stand apart from the rest."""
        ours = self._ours()
        if layer in self._in_focus() and any(tag.is_apart for tag in ours.values()):
            first, last = part_in_sight(self.viewer, layer)
            if not (last > first).all():
                self.present(ours.get(layer))

    def follow_removal(self) -> None:
        """Nothing moves, but the focus passes on if all its layers are gone."""
        if not self._in_focus() and (tags := list(self._ours().values())):
            self._geometry, self._anchor = tags[-1].geometry, None
        self.match_units()

    def match_units(self, *coming: Layer) -> None:
        """There is a scale bar only while every layer has a pixel size."""
        layers = [*self.viewer.layers, *coming]
        match_units(layers)
        self._set_scale_bar(bool(self._ours(*coming)) and all(map(has_length, layers)))

    def _turn_to(self, volume: Layer, tag: RunTag) -> None:
        """An object in 3D is seen whole. Other volumes are seen slice by slice, from the middle."""
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        if isinstance(tag, ComparisonTag) or len(tag.geometry.shape) < 3:
            dims.ndisplay = 2
            unit = str((self.viewer.layers.units or volume.units)[-1])
            middle = volume.data_to_world(np.array(volume.data.shape) // 2)[0]
            dims.set_point(-3, middle * _factor(volume, unit))
        else:
            dims.ndisplay = 3
            if tag.is_apart and np.allclose(camera.angles, 0):
                camera.angles = _OBLIQUE

    def _add(self, layer: Layer) -> None:
        # Once a layer is in the viewer, moving it makes napari slice every layer again.
        self.match_units(layer)
        self._place(self._ours(layer))
        self._is_adding = True
        try:
            self.viewer.add_layer(layer)
        finally:
            self._is_adding = False

    def _ours(self, *coming: Layer) -> dict[Layer, Tag]:
        layers = (*self.viewer.layers, *coming)
        return {layer: tag for layer in layers if (tag := tag_of(layer, Tag))}

    def _tiles(self) -> list[Layer]:
        """Our layers that have a place of their own, and the user's that they come from."""
        return [
            layer
            for layer in self.viewer.layers
            if layer.unique_id == self._anchor
            or ((tag := tag_of(layer, Tag)) and not isinstance(tag, OverlayTag))
        ]

    def _in_focus(self) -> list[Layer]:
        """A layer of shapes that is still empty is nowhere."""
        group = self._geometry.group
        return [
            layer
            for layer in self.viewer.layers
            if np.isfinite(layer.extent.data).all()
            if layer.unique_id == self._anchor
            or ((tag := tag_of(layer, Tag)) and tag.geometry.group == group)
        ]

    def _set_scale_bar(self, wanted: bool) -> None:
        """Only when the need changes, so that the user can still switch it."""
        if wanted != self._shows_scale_bar:
            self.viewer.canvas.overlays.scale_bar.visible = self._shows_scale_bar = wanted

    def _place(self, ours: dict[Layer, Tag]) -> bool:
        geometry, anchor = self._geometry, self.layer(self._anchor)
        unit = geometry.unit
        anchor = None if anchor in ours else anchor
        # Labels, points and shapes of the user's are meant to lie over something.
        images = [one for one in self.viewer.layers if isinstance(one, Image) or one is anchor]
        taken = [_box(layer, unit) for layer in images if layer not in ours]
        corner = _box(anchor, unit) if anchor else Box(0, 0, 0, 0)
        cell = Box(corner.top, corner.left, *geometry.size[-2:])

        tiles: list[Layer] = []
        apart: dict[Tag, list[Layer]] = {}
        for layer, tag in ours.items():
            if not isinstance(tag, OverlayTag):
                (apart.setdefault(tag, []) if tag.is_apart else tiles).append(layer)
        tiles.sort(key=lambda layer: self._rank(layer, ours[layer], geometry))
        blocks = [_block(layer, ours[layer], unit) for layer in tiles]
        widths = [
            round(block.width / cell.width)
            for layer, block in zip(tiles, blocks, strict=True)
            if ours[layer].geometry.group == geometry.group
        ]
        columns = max(1 + max(widths, default=1), math.ceil(math.sqrt(sum(widths))))
        boxes = arrange(blocks, taken, cell, columns)
        moves = [_move(*place, unit, anchor) for place in zip(tiles, boxes, strict=True)]
        sets = [[_block(layer, tag, unit) for layer in layers] for tag, layers in apart.items()]
        depth = max((_depth(layer, unit) for layer in (*images, *tiles)), default=0.0)
        for place in zip(chain(*apart.values()), line_up(sets, taken + boxes, depth), strict=True):
            _move(*place, unit, anchor)
        for layer, tag in ours.items():
            if isinstance(tag, OverlayTag) and (base := self.layer(tag.over)):
                _translate(layer, base.translate[-layer.ndim :])
        return any(moves)

    def _rank(self, layer: Layer, tag: Tag, geometry: Geometry) -> tuple[bool, ...]:
        """The source, its masks and patterns, then its runs; other objects' layers come last."""
        return (
            tag.geometry.group != geometry.group,
            isinstance(tag, RunTag),
            layer.unique_id != self._anchor or isinstance(tag, PatternsTag),
            not isinstance(tag, MasksTag),
            not isinstance(tag, PatternsTag),
        )


def repaint(layer: Layer, picture: Picture) -> None:
    layer.data = picture.values
    # Contrast limits do not follow new data.
    limits = picture.style.get("contrast_limits")
    if limits and tuple(layer.contrast_limits) != limits:
        layer.contrast_limits = limits
        layer.contrast_limits_range = limits


def restyle(layer: Layer, picture: Picture) -> None:
    layer.metadata[KEY] = picture.tag
    for name, value in picture.style.items():
        setattr(layer, name, value)


def _can_become(layer: Layer, picture: Picture) -> bool:
    return type(layer).__name__.lower() == picture.kind and layer.ndim == picture.values.ndim


def _factor(layer: Layer, unit: str) -> float:
    return conversion(unit_of(layer), unit) or 1.0


def _box(layer: Layer, unit: str) -> Box:
    first, last = layer.extent.world[:, -2:] * _factor(layer, unit)
    step = layer.extent.step[-2:] * _factor(layer, unit)
    return Box(*(first - step / 2), *(last - first + step))


def _depth(layer: Layer, unit: str) -> float:
    return np.ptp(layer.extent.world[:, -3]) * _factor(layer, unit) if layer.ndim > 2 else 0.0


def _block(layer: Layer, tag: Tag, unit: str) -> Block:
    box = _box(layer, unit)
    return Block(box.height, box.width, int(isinstance(tag, MasksTag | PatternsTag)))


def _move(layer: Layer, place: Box, unit: str, anchor: Layer | None) -> bool:
    corner = np.zeros(layer.ndim)
    if anchor is not None and anchor.ndim >= layer.ndim > 2:
        corner[-3] = anchor.extent.world[0, -3] - anchor.extent.step[-3] / 2
    corner[-2:] = np.divide((place.top, place.left), _factor(layer, unit))
    return _translate(layer, corner + layer.scale / 2)


def _translate(layer: Layer, to: np.ndarray) -> bool:
    differs = not np.allclose(layer.translate, to, atol=0)
    if differs:
        layer.translate = to
    return differs
