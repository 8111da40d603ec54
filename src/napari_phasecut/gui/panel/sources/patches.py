"""What the sources of a scan and of an LED array share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from napari.layers import Image, Labels, Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import Data
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Experiment, Geometry
from napari_phasecut.gui.layers.selection import holds_counts, is_input, select
from napari_phasecut.gui.layers.tags import (
    SIMULATED,
    FramesTag,
    ObjectTag,
    PatchFramesTag,
    Tag,
    marked_like,
    tag_of,
)
from napari_phasecut.gui.layers.units import lend_scale
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import LayerChoice, button, column, labelled, row, section
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.specimens.cells import Specimen
from napari_phasecut.specimens.objects import as_object


class PatchSource(ABC):
    own_tag: ClassVar[type[PatchFramesTag]]
    takes_pictures = True
    #: The fields of `Specimen` that its simulation uses, with their labels.
    simulated: ClassVar[dict[str, str]]

    def __init__(self, bench: Workbench) -> None:
        self._bench, viewer = bench, bench.viewer
        self.choice = LayerChoice(viewer, _is_stack, "none yet", "The stack of raw frames.")
        self.dark = LayerChoice(
            viewer, is_input, "none", "A frame taken without light, to subtract from each."
        )
        self.bad = LayerChoice(viewer, is_input, "none", "A layer that is not 0 at bad pixels.")
        self.object = LayerChoice(viewer, _is_picture, "none yet", "A molecule or any picture.")
        self.choices = [self.choice, self.dark, self.bad, self.object]
        self.specimen = Form(Specimen, self.simulated)
        self.simulate_button = button(
            "Simulate", "Compute frames of that picture.", lambda: bench.start(self._simulate())
        )
        #: For a subclass to lay out. It is hidden unless there is a picture and no measurement.
        self.simulation = section(
            "Or simulate from a picture",
            row(labelled("Picture", self.object.widget)).add(self.simulate_button),
            self.specimen.lines(*self.simulated),
        )
        self.simulation.hide()
        self._pixels = column(
            labelled("Dark frame", self.dark.widget), labelled("Bad pixels", self.bad.widget)
        )
        self.choice.changed.connect(self._on_choice)
        self.object.changed.connect(self._offer_simulation, max_args=0)

    def adopt(self, layer: Layer) -> None:
        if _is_stack(layer) and (self.choice.layer is None or tag_of(layer, FramesTag)):
            self.choice.layer = layer
        elif _is_picture(layer) and self.choice.layer is None:
            self.object.layer = layer

    async def experiment(self) -> Experiment:
        if self.choice.layer is None and self.object.layer is not None:
            await self._simulate()
        if (layer := self.choice.layer) is None:
            raise InputError("There are no frames yet. Drop them on napari, or try the sample.")
        tag, dims = tag_of(layer, PatchFramesTag), self._bench.viewer.dims
        if tag and tag.saved:
            self._bench.canvas.focus(tag.saved.geometry, layer)
            return tag.saved
        dark, bad = (x and select(x, dims, counts=True) for x in (self.dark.layer, self.bad.layer))
        prepare, frames = self._preparation(layer), frames_of(layer)
        data = await self._bench.steps.in_background(
            "Preparing",
            lambda: prepare(frames, dark=dark and dark.load(), valid=bad and bad.load() == 0),
        )
        if not layer.metadata.get(SIMULATED):
            self._remember()
        for note in data.notes:
            self._bench.messages.say(note)
        frame = select(layer, dims, 2, counts=True).geometry
        geometry = Geometry.of(data.object_shape, data.spacing)
        if data.spacing:
            inputs = [one.layer for one in self.choices if one.layer and one is not self.object]
            lend_scale(
                self._bench.viewer, inputs, self._frame_step(geometry, frame, data), geometry.unit
            )
        else:
            geometry = replace(geometry, spacing=(frame.size[-1] / geometry.shape[-1],) * 2)
        geometry = replace(geometry, group=frame.group)
        self._bench.canvas.focus(geometry, layer)
        truth = None if tag is None or tag.truth is None else self._placed(tag.truth, data)
        return Experiment(marked_like(layer, data), geometry, truth)

    def _frame_step(self, geometry: Geometry, frame: Geometry, data: Data) -> float:
        """How wide a frame's pixel is drawn, in the unit of the object's `geometry`."""
        return float(geometry.size[-1] / frame.shape[-1])

    @abstractmethod
    def _preparation(self, layer: Layer) -> Callable[..., Data]:
        """As the form stands now. It takes the frames, `dark` and `valid`, on any thread."""

    @abstractmethod
    def _remember(self) -> None:
        """Keep the optics of measured frames for next time."""

    @abstractmethod
    def _placed(self, truth: Array, data: Any) -> Array | None:
        """On the grid of the images of `data`, if that has its pixels."""

    @abstractmethod
    def _simulated(self, name: str, picture: Array, specimen: Specimen) -> Picture: ...

    @abstractmethod
    def _show_stated(self, frames: Frames | None, is_saved: bool) -> None: ...

    async def _simulate(self) -> None:
        if (layer := self.object.layer) is None:
            raise InputError("There is no picture to simulate. Open a molecule or an image.")
        chosen, specimen = select(layer, self._bench.viewer.dims, 2), self.specimen.value
        picture = await self._bench.steps.in_background(
            "Simulating",
            lambda: self._simulated(f"{chosen.name} frames", as_object(chosen.load()), specimen),
        )
        await self._bench.canvas.show(replace(picture, is_simulated=True))

    def _offer_simulation(self) -> None:
        layer = self.choice.layer
        is_measured = layer is not None and not layer.metadata.get(SIMULATED)
        self.simulation.setHidden(is_measured or self.object.layer is None)

    def _on_choice(self) -> None:
        layer = self.choice.layer
        if tag := tag_of(layer, FramesTag):
            self._bench.canvas.focus(tag.geometry, layer)
        self._offer_simulation()
        self._show_stated(tag.frames if tag else None, bool(getattr(tag, "saved", None)))


def frames_of(layer: Layer) -> Frames:
    values = layer.data[0] if layer.multiscale else layer.data
    tag = tag_of(layer, FramesTag)
    return replace(tag.frames if tag else Frames(np.empty(0)), values=values)


def _is_stack(layer: Layer) -> bool:
    is_free = isinstance(tag_of(layer, Tag), FramesTag | None)
    return layer.ndim >= 3 and is_free and (isinstance(layer, Image) or holds_counts(layer))


def _is_picture(layer: Layer) -> bool:
    is_free = isinstance(tag_of(layer, Tag), ObjectTag | None)
    return layer.ndim == 2 and is_free and isinstance(layer, Image | Labels)
