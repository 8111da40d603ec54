"""Layers that are reused each time their step is done again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from napari.layers import Labels, Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.layers.pictures import Picture, masks_picture, patterns_picture
from napari_phasecut.gui.layers.records import Experiment, Geometry
from napari_phasecut.gui.layers.selection import load_masks, select_masks
from napari_phasecut.gui.layers.tags import MasksTag, PatternsTag, Tag, tag_of
from napari_phasecut.gui.panel.workbench import Workbench

_SLOT = "phasecut slot"


class ReusedLayer:
    """The layer is marked in its metadata, so a panel that is opened again finds it."""

    def __init__(self, bench: Workbench, name: str) -> None:
        self._bench, self.name = bench, name

    @property
    def layer(self) -> Layer | None:
        ours = (layer for layer in self._bench.viewer.layers if tag_of(layer, Tag))
        return next((layer for layer in ours if layer.metadata.get(_SLOT) == self.name), None)

    async def show(self, picture: Picture) -> None:
        layer = await self._bench.canvas.show(replace(picture, name=self.name), self.layer)
        layer.metadata[_SLOT] = self.name


class PatternsLayer(ReusedLayer):
    def made_from(self, inputs: bytes) -> Experiment | None:
        tag = tag_of(self.layer, PatternsTag)
        return tag.experiment if tag and tag.experiment.inputs == inputs else None

    async def show_experiment(self, experiment: Experiment) -> None:
        await self.show(await self._bench.steps.in_background("", patterns_picture, experiment))


class MasksLayer(ReusedLayer):
    """Shows the masks in use, and never overwrites painting."""

    async def offer(
        self, masks: Array, geometry: Geometry, same: Callable[[Array, Array], bool]
    ) -> Array:
        """The painted masks if they were painted on the `same` as these, and else `masks`."""
        picture = await self._picture(masks, geometry, paintable=True)
        layer, tag = self.layer, tag_of(self.layer, MasksTag)
        if not (isinstance(layer, Labels) and tag and same(tag.masks, masks)):
            await self._replace(picture)
        elif (painted := self._painted()) is not None:
            self._bench.canvas.retag(layer, replace(picture, tag=replace(tag, geometry=geometry)))
            self._bench.messages.say(f"Using the painted layer {layer.name!r}.")
            return painted
        elif tag.geometry != geometry or not np.array_equal(tag.masks, masks):
            await self.show(picture)
        return masks

    async def read(self, source: Layer, axes: int) -> Array:
        # A layer that the user has chosen by name must no longer be reused.
        if tag_of(source, MasksTag):
            source.metadata.pop(_SLOT, None)
        selection = select_masks(source, self._bench.viewer.dims)
        return await self._bench.steps.in_background("Reading masks", load_masks, selection, axes)

    async def mirror(self, source: Layer, masks: Array, geometry: Geometry) -> None:
        """Show a copy of the user's masks, since their own layer may lie under another."""
        if not tag_of(source, MasksTag):
            await self._replace(await self._picture(masks, geometry, paintable=False))

    async def _picture(self, masks: Array, geometry: Geometry, *, paintable: bool) -> Picture:
        return await self._bench.steps.in_background(
            "", lambda: masks_picture(self.name, masks, geometry, paintable=paintable)
        )

    def _painted(self) -> Array | None:
        layer, tag = self.layer, tag_of(self.layer, MasksTag)
        if not (isinstance(layer, Labels) and tag):
            return None
        masks = tag.mosaic.split(np.asarray(layer.data) != 0)
        return None if np.array_equal(masks, tag.masks) else masks.astype(tag.masks.dtype)

    async def _replace(self, picture: Picture) -> None:
        if (layer := self.layer) and self._painted() is not None:
            del layer.metadata[_SLOT]
            if layer.name == self.name:
                layer.name = f"Painted {self.name.lower()}"
            self._bench.messages.warn(
                f"The settings call for other masks than the painted ones, which are kept in "
                f"{layer.name!r}. To use them again, choose that layer under Masks from."
            )
        await self.show(picture)
