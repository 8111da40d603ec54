"""The job of a microscope whose lamp is an array of LEDs. `gui/panel/jobs.py` has the hooks."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any, ClassVar

import numpy as np
from napari.layers import Layer, Shapes
from qtpy.QtWidgets import QWidget

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import Data
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Experiment, Geometry
from napari_phasecut.gui.layers.tags import OverlayTag, Tag, tag_of
from napari_phasecut.gui.layers.units import conversion, unit_of
from napari_phasecut.gui.panel.jobs import JobDescription
from napari_phasecut.gui.panel.sources.glimpse import Glimpse
from napari_phasecut.gui.panel.sources.optics_memory import OpticsMemory
from napari_phasecut.gui.panel.sources.patches import PatchSource, frames_of
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import (
    LayerChoice,
    PathEntry,
    button,
    column,
    labelled,
    more_switch,
    note,
    row,
    section,
)
from napari_phasecut.gui.widgets.forms import FROM_FILE, Form
from napari_phasecut.gui.widgets.places import PlacesPlot
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.io.tables.columns import DIRECTIONS, read_columns
from napari_phasecut.modalities.fpm.array import LedArray
from napari_phasecut.modalities.fpm.data import prepare_leds
from napari_phasecut.modalities.fpm.model import LED_ARRAY, LedImages
from napari_phasecut.modalities.fpm.panel.tab import AXES, LedTabs
from napari_phasecut.modalities.fpm.pictures import LedsTag, simulated_leds
from napari_phasecut.modalities.fpm.preparation import LedSettings, Optics, directions_for
from napari_phasecut.specimens.cells import Specimen

_OPTICS = {"wavelength": "Wavelength (nm)", "na": "Objective NA", "pixel_size": "Pixel size (nm)"}
_ARRAY = {
    "pitch": "LED pitch (mm)",
    "height": "Distance (mm)",
    "order": "Lit in order",
    "counts": "LED counts",
    "offset": "Offset (mm)",
    "rotation": "Rotation (°)",
}
_SETTINGS = {
    "quantity": "Values are",
    "gamma": "Camera gamma",
    "saturation": "Saturated from",
    "fineness": "Upsampling",
}
_TOOLTIPS = {
    "saturation": "Pixels from this value up are left out of the fit. Left empty, the level is "
    "found from the images. 0 keeps all pixels.",
    "fineness": "How many times smaller the result's pixels are than the camera's. Left empty, "
    "they are just small enough for all the detail that the LEDs reach.",
}
_PLOT_HEIGHT, _SAMPLED, _GAMMA = 150, 128, 0.7


class LedSource(PatchSource):
    own_tag = LedsTag
    modality = LED_ARRAY
    simulated: ClassVar = {
        "phase": "Phase (rad)",
        "photons": "Photons",
        "errors": "Array offset (mm)",
        "defocus": "Defocus (rad)",
    }

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.optics, self.array = Form(Optics, _OPTICS), Form(LedArray, _ARRAY)
        self.settings = Form(LedSettings, _SETTINGS, _TOOLTIPS)
        self.optics_memory = OpticsMemory("led microscope", self.optics.fields)
        self.array_memory = OpticsMemory("led array", self.array.fields)
        self.directions = PathEntry(
            "", "A table with a line for each image: the sines of its LED's angles in y and x."
        )
        self.exposures = PathEntry(
            "found from the images", "A table of each image's exposure time."
        )
        self.region = LayerChoice(
            bench.viewer,
            lambda layer: isinstance(layer, Shapes),
            "the whole field",
            "For a quick trial, reconstruct only the last rectangle of a shapes layer.",
        )
        self.choices.append(self.region)
        self.draw_button = button(
            "Draw", "Draw a rectangle on the images.", lambda: bench.start(self._draw())
        )
        self.plot = PlacesPlot("A dot for each LED, as bright as its image.", *AXES)
        self.plot.setFixedHeight(_PLOT_HEIGHT)
        self.remark = note()
        self._levels: tuple[object, Array] = None, np.empty(0)
        self._has_directions = False
        self.widget = self._lay_out()
        self.array.edited.connect(self._redraw)
        self.directions.chosen.connect(self._redraw)
        self._show_stated(None, False)

    @property
    def advice(self) -> str:
        if self._optics.isHidden():  # A saved run brings its own.
            return "Press Run, or Continue to go on from the saved result."
        is_recalled = self.array_memory.has_recalled and not self._has_directions
        if is_recalled or self.optics_memory.has_recalled:
            return "Check the values marked “last used”, then press Run."
        if self._has_directions:
            return "Check that the bright LEDs lie together, then press Run."
        return "Describe the microscope and the LEDs, then press Run."

    def _lay_out(self) -> QWidget:
        images = section(
            "1  Images",
            column(
                labelled("Images", self.choice.widget),
                row(labelled("Region", self.region.widget)).add(self.draw_button),
            ),
            column(
                labelled("Exposures", self.exposures.widget),
                self._pixels,
                self.settings.lines(*_SETTINGS),
            ),
        )
        self._described = self.array.lines("pitch", "height", "order", "counts")
        self._placement = self.array.lines("offset", "rotation")
        self._more = more_switch()
        leds = column(labelled("Table of angles", self.directions.widget), self._described)
        self._optics = column(
            section("2  Microscope", self.optics.lines(*_OPTICS)),
            section("3  LEDs", leds, column(self._placement), self._more),
        )
        return column(images, self.simulation, self._optics, self.remark, self.plot)

    def _given_directions(self) -> Any:
        """A table's name, the array that is described, or None for the file's."""
        if self.directions.value or self._has_directions:
            return self.directions.value
        is_described = any(self.array.fields[name].widget.value for name in ("pitch", "height"))
        return self.array.value if is_described else None

    def _remember(self) -> None:
        self.optics_memory.keep()
        if isinstance(self._given_directions(), LedArray):
            self.array_memory.keep()

    def _preparation(self, layer: Layer) -> Callable[..., Data]:
        return partial(
            prepare_leds,
            microscope=self.optics.value.microscope(frames_of(layer), _OPTICS.__getitem__),
            directions=self._given_directions(),
            exposures=self.exposures.value,
            region=self._region(layer),
            **asdict(self.settings.value),
        )

    def _region(self, images: Layer) -> Any:
        if (shapes := self.region.layer) is None:
            return None
        if not shapes.data:
            raise InputError(
                f"{shapes.name!r} has no rectangle. Draw one, or choose the whole field."
            )
        world = np.zeros((len(shapes.data[-1]), images.ndim))
        world[:, -2:] = [shapes.data_to_world(corner)[-2:] for corner in shapes.data[-1]]
        world *= conversion(unit_of(shapes), unit_of(images)) or 1
        corners = np.array([images.world_to_data(corner)[-2:] for corner in world])
        first, last = np.clip(
            np.rint([corners.min(0), corners.max(0)]), 0, images.extent.data[1, -2:] + 1
        )
        return (*first, *(last - first))

    async def experiment(self) -> Experiment:
        experiment = await super().experiment()
        if isinstance(experiment.data, LedImages):
            self._show_nearest(experiment.data.directions)
        return experiment

    def _show_nearest(self, directions: Array) -> None:
        """The image from nearest the axis is the one to draw on, and to compare the result with."""
        dims = self._bench.viewer.dims
        dims.set_current_step(dims.ndim - 3, int(np.linalg.norm(directions, axis=1).argmin()))

    def _frame_step(self, geometry: Geometry, frame: Geometry, data: Any) -> float:
        return float(geometry.spacing[-1] * data.fineness)

    def _placed(self, truth: Array, data: LedImages) -> Array | None:
        return truth if truth.shape == data.object_shape else None

    def _simulated(self, name: str, picture: Array, specimen: Specimen) -> Picture:
        return simulated_leds(name, picture, specimen)

    async def _draw(self) -> None:
        if (images := self.choice.layer) is None:
            raise InputError("There are no images to draw on. Choose them first.")
        if (shapes := self.region.layer) is None:
            ours, scale = tag_of(images, Tag), tuple(images.scale[-2:])
            geometry = ours.geometry if ours else Geometry((1, 1), scale, unit_of(images))
            style: dict[str, Any] = {"ndim": 2, "face_color": "transparent", "edge_color": "cyan"}
            style["edge_width"] = max(images.extent.data[1, -1] / 200, 1)
            tag = OverlayTag(geometry, images.unique_id)
            picture = Picture("Region", np.empty((0, 4, 2)), tag, scale, style, "shapes")
            self.region.layer = shapes = await self._bench.canvas.show(picture)
        self._bench.viewer.layers.selection.active = shapes
        shapes.mode = "add_rectangle"
        self._bench.messages.say("Drag a rectangle over the images, then press Run.")

    def _show_stated(self, frames: Frames | None, is_saved: bool) -> None:
        self.optics_memory.show(Optics.stated_by(frames))
        self.array_memory.show({})
        for field in self.optics.fields.values():
            field.widget.native.setPlaceholderText("")
        self._has_directions = getattr(frames, "directions", None) is not None
        if self._has_directions:  # The tables were those of other images.
            self.directions.text.value = self.exposures.text.value = ""
        hint = FROM_FILE if self._has_directions else "or describe the array below"
        self.directions.text.native.setPlaceholderText(hint)
        for part in (self._described, self._placement, self._more.native):
            part.setHidden(self._has_directions)
        self._optics.setHidden(is_saved)
        if frames is not None and (layer := self.choice.layer) is not None:
            layer.colormap, layer.gamma = "gray", _GAMMA  # Only a layer of ours has frames.
        self._redraw()

    def _redraw(self) -> None:
        self.plot.hide()
        self.remark.native.hide()
        self.remark.value = ""
        if (layer := self.choice.layer) is not None:
            self._bench.errands.start(self._draw_leds(layer))

    async def _draw_leds(self, layer: Layer) -> None:
        errands, frames = self._bench.errands, frames_of(layer)
        try:
            if (given := self._given_directions()) is None and frames.directions is None:
                return
            if isinstance(given, str):
                given = (await errands.in_background("", read_columns, given, DIRECTIONS)).values
            places = directions_for(
                frames.directions if given is None else given, len(frames.values)
            )
            if self._levels[0] != layer.unique_id:
                self._levels = (
                    layer.unique_id,
                    await errands.in_background("", _levels, frames.values),
                )
        except InputError as error:
            self.remark.value = str(error)
            self.remark.native.show()
        else:
            self.plot.show_levels(places, self._levels[1])
            self.plot.show()
            if layer in self._bench.viewer.layers:
                self._show_nearest(places)


def _levels(images: Any) -> Array:
    """Of each image's middle."""
    box = [slice(max(n // 2 - _SAMPLED, 0), n // 2 + _SAMPLED) for n in images.shape[1:]]
    return np.array([np.nan_to_num(images[i][*box]).mean() for i in range(len(images))])


def _likelihood(stack: Glimpse) -> float:
    """Bright-field images fill the frame, and the dark-field ones are far dimmer."""
    if not stack.is_filled or stack.count < 9:
        return 0.1
    return 0.9 if stack.brightness_ratio > 2 else 0.4


LABEL = "LED array (Fourier ptychography)"
SOURCES = {LABEL: LedSource}
JOBS = {
    LABEL: JobDescription(
        rank=20,
        needs="Drop your images on napari, one for each LED: a stack, or a folder of them.",
        sample="led-array",
        answer="Images under an LED array, one for each LED",
        likelihood=_likelihood,
        faults=("gains", "backgrounds", "mask_shifts"),
    )
}
TABS = {"leds": LedTabs}
