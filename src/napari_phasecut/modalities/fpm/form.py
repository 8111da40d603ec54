"""Measurements of a microscope whose lamp is an array of LEDs."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import Data
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Experiment, Geometry
from napari_phasecut.gui.layers.tags import OverlayTag, Tag, tag_of
from napari_phasecut.gui.layers.units import conversion, unit_of
from napari_phasecut.gui.panel.sources.patches import MovedSource, frames_of
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import (
    LayerChoice,
    PathEntry,
    button,
    column,
    labelled,
    note,
    row,
    section,
)
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.gui.widgets.places import PlacesPlot
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.io.tables.columns import DIRECTIONS, read_columns
from napari_phasecut.modalities.fpm.array import LedArray
from napari_phasecut.modalities.fpm.data import prepare_leds
from napari_phasecut.modalities.fpm.model import LED_ARRAY, LedImages
from napari_phasecut.modalities.fpm.panel.tab import LedTabs
from napari_phasecut.modalities.fpm.pictures import LedsTag, simulated_leds
from napari_phasecut.modalities.fpm.preparation import LedSettings, Optics, directions_for
from napari_phasecut.specimens.cells import Specimen

_LABELS = {"wavelength": "λ (nm)", "na": "NA", "pixel_size": "Pixel (nm)"}
_PLOT_HEIGHT, _SAMPLED, _GAMMA = 100, 128, 0.7


class LedSource(MovedSource):
    own_tag = LedsTag
    modality = LED_ARRAY
    advice = "Next: see that the bright LEDs lie together, then Run."

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.optics, self.array, self.settings = Form(Optics), Form(LedArray), Form(LedSettings)
        self.directions = PathEntry("", "A table of each image's sines along rows and columns.")
        self.exposures = PathEntry("all equal", "A table of each image's exposure time.")
        self.region = LayerChoice(
            bench.viewer,
            lambda layer: isinstance(layer, Shapes),
            "the whole field",
            "The last rectangle of this layer, for a quick trial.",
        )
        self.choices.append(self.region)
        self.draw_button = button("Draw", "Draw a rectangle.", lambda: bench.start(self._draw()))
        self.plot = PlacesPlot("The directions, coloured by their images' brightness.")
        self.plot.setFixedHeight(_PLOT_HEIGHT)
        self.remark = note()
        self._levels: tuple[object, Array] = None, np.empty(0)
        optics = [labelled(text, self.optics.fields[name].widget) for name, text in _LABELS.items()]
        cells, own = self.array.cells, self.settings.cells
        self._described = column(
            cells("pitch", "height"), cells("order"), cells("counts", "offset")
        )
        self._optics = section(
            "2  Microscope and LEDs",
            column(
                *(row(*optics[:2]), row(optics[2], column())),
                *(labelled("Directions", self.directions.widget), self._described),
                row(labelled("Solve", self.region.widget)).add(self.draw_button),
            ),
            column(
                *(cells("rotation"), labelled("Exposures", self.exposures.widget)),
                *(own("quantity", "gamma"), own("saturation", "fineness"), self._pixels),
            ),
        )
        layer = column(labelled("Images", self.choice.widget), self._simulation)
        images = section("1  Images", layer, self.specimen.basic)
        self.widget = column(images, self.plot, self.remark, self._optics)
        self.array.edited.connect(self._redraw)
        self.directions.chosen.connect(self._redraw)
        self._show_stated(None, False)

    def _given_directions(self) -> Any:
        """A table's name, the array that is described, or None for the file's."""
        is_described = any(self.array.fields[name].widget.value for name in ("pitch", "height"))
        return self.directions.value or (self.array.value if is_described else None)

    def _preparation(self, layer: Layer) -> Callable[..., Data]:
        return partial(
            prepare_leds,
            microscope=self.optics.value.microscope(frames_of(layer), _LABELS.__getitem__),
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
            picture = Picture("Trial", np.empty((0, 4, 2)), tag, scale, style, "shapes")
            self.region.layer = shapes = await self._bench.canvas.show(picture)
        self._bench.viewer.layers.selection.active = shapes
        shapes.mode = "add_rectangle"
        self._bench.messages.say("Drag a rectangle over the images, then press Run.")

    def _show_stated(self, frames: Frames | None, is_saved: bool) -> None:
        stated = Optics.stated_by(frames)
        for name, field in self.optics.fields.items():
            field.widget.native.setPlaceholderText(f"{stated[name]:g}" if name in stated else "")
        has_own = getattr(frames, "directions", None) is not None
        hint = "the file's" if has_own else "a table, or the array below"
        self.directions.text.native.setPlaceholderText(hint)
        self._described.setHidden(has_own)
        self._optics.setHidden(is_saved)
        if frames is not None and (layer := self.choice.layer) is not None:
            layer.colormap, layer.gamma = "gray", _GAMMA  # Only a layer of ours has frames.
        self._redraw()

    def _redraw(self) -> None:
        self.plot.hide()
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
        else:
            self.plot.show_levels(places, self._levels[1])
            self.plot.show()
            if layer in self._bench.viewer.layers:
                self._show_nearest(places)


def _levels(images: Any) -> Array:
    """Of each image's middle."""
    box = [slice(max(n // 2 - _SAMPLED, 0), n // 2 + _SAMPLED) for n in images.shape[1:]]
    return np.array([np.nan_to_num(images[i][*box]).mean() for i in range(len(images))])


LABEL = "an LED array's images"
SOURCES = {LABEL: LedSource}
TABS = {"leds": LedTabs}
