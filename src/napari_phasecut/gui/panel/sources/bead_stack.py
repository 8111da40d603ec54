"""Measurements of a microscope's pupil, from a z-stack of a bead."""

from pathlib import Path

import numpy as np
from napari.layers import Image, Layer, Points

from napari_phasecut.gui.layers.beads import NANOMETRE, BeadStackTag, PupilGeometry
from napari_phasecut.gui.layers.records import Experiment
from napari_phasecut.gui.layers.selection import Selection, holds_counts, select_axes
from napari_phasecut.gui.layers.tags import FramesTag, RunTag, Tag, tag_of
from napari_phasecut.gui.layers.units import conversion, unit_of
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import (
    LayerChoice,
    button,
    column,
    labelled,
    note,
    row,
    section,
)
from napari_phasecut.gui.widgets.forms import Field
from napari_phasecut.io.arrays.images import read_tiff_header
from napari_phasecut.io.bead_stacks import settings_in
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.microscope.settings import StackSettings, in_words
from napari_phasecut.model.parameters import parameters

_LABELS = {
    "wavelength": "λ (nm)",
    "na": "NA",
    "index": "Index",
    "pixel_size": "Pixel (nm)",
    "step": "Step (nm)",
    "positions": "Each z (nm)",
}
# A scale without a unit is in µm if its pixels are smaller than this, and otherwise in nm.
_LARGEST_IN_MICRONS = 5
_POINT_SIZE = 5


class BeadSource:
    own_tag = BeadStackTag
    advice = "Next: fill in the microscope, then press Run."

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.choice = LayerChoice(
            bench.viewer, _is_stack, "choose a z-stack", "Raw planes through a bead's focus."
        )
        self.points = LayerChoice(
            bench.viewer,
            lambda layer: isinstance(layer, Points),
            "the brightest",
            "The bead at the last point of this layer.",
        )
        self.choices = (self.choice, self.points)
        self.pick_button = button(
            "Pick", "Click on the bead to use.", lambda: bench.start(self._pick())
        )
        self.fields = {one.name: Field(one) for one in parameters(StackSettings)}
        for field in self.fields.values():
            field.widget.native.setPlaceholderText("")
        self.reading = note()
        self._read = StackSettings()
        cells = [labelled(text, self.fields[name].widget) for name, text in _LABELS.items()]
        bead = row(labelled("Bead", self.points.widget)).add(self.pick_button)
        optics = column(row(*cells[:2]), row(*cells[2:4]), row(cells[4], column()), self.reading)
        self._positions = cells[5]
        self.widget = column(
            section("1  Bead stack", column(labelled("Stack", self.choice.widget), bead)),
            section("2  Microscope", optics, self._positions),
        )
        self.choice.changed.connect(self._on_choice)

    @property
    def settings(self) -> StackSettings:
        return StackSettings(**{name: field.value for name, field in self.fields.items()})

    def adopt(self, layer: Layer) -> None:
        if _is_stack(layer):
            self.choice.layer = layer

    async def experiment(self) -> Experiment:
        if (layer := self.choice.layer) is None:
            raise InputError(
                "There is no bead stack. Drop a z-stack on napari and choose it under Stack. "
                "One plane is not enough."
            )
        settings, point, tag = self.settings, self._point(layer), tag_of(layer, BeadStackTag)
        if tag and tag.saved and settings == tag.settings and point is None:
            experiment = tag.saved
        else:
            stack = self._stack(layer)
            data = await self._bench.steps.in_background(
                "Finding the bead", lambda: settings.measure(stack.load(), point)
            )
            experiment = Experiment(data, PupilGeometry.beside(stack.geometry, data))
        self._bench.canvas.focus(experiment.geometry, layer)
        return experiment

    def _show_plane(self, layer: Layer, plane: int) -> None:
        """A stack that has been moved or has just come may have no plane under the slider."""
        dims, axis = self._bench.viewer.dims, _z_axis(layer)
        at = layer.data_to_world(np.full(layer.ndim, plane))[axis]
        dims.set_point(dims.ndim - layer.ndim + axis, at)

    def _stack(self, layer: Layer) -> Selection:
        """The last two axes are a plane's. Of the others the longest is z, as channels are few."""
        kept = (_z_axis(layer), layer.ndim - 2, layer.ndim - 1)
        return select_axes(layer, self._bench.viewer.dims, kept, counts=True)

    def _point(self, stack: Layer) -> tuple[float, ...] | None:
        if (points := self.points.layer) is None:
            return None
        if not len(points.data):
            raise InputError(
                f"The layer {points.name!r} has no point. Click on a bead, or choose the brightest."
            )
        world = np.zeros(stack.ndim)
        world[-2:] = points.data_to_world(points.data[-1])[-2:]
        world *= conversion(unit_of(points), unit_of(stack)) or 1
        return tuple(stack.world_to_data(world)[-2:])

    async def _pick(self) -> None:
        if (stack := self.choice.layer) is None:
            raise InputError("There is no stack to pick a bead in. Choose one first.")
        viewer = self._bench.viewer
        if (points := self.points.layer) is None:
            self.points.layer = points = viewer.add_points(
                ndim=2,
                name="Bead",
                scale=stack.scale[-2:],
                units=stack.units[-2:],
                size=_POINT_SIZE,
                face_color="transparent",
                border_color="cyan",
            )
        viewer.dims.ndisplay, viewer.layers.selection.active = 2, points
        points.mode = "add"
        self._bench.messages.say("Click on a bead, then press Run.")

    def _on_choice(self) -> None:
        if (layer := self.choice.layer) is None:
            self.reading.value = ""
            return
        if tag := tag_of(layer, BeadStackTag):
            self._bench.canvas.focus(tag.geometry, layer)
            self._show_plane(layer, len(layer.data) // 2)
        read, origin = _known_of(layer)
        has_z = read.step is not None or read.positions is not None
        for name, field in self.fields.items():
            value = getattr(read, name)
            # What was typed holds for the next stack too, but what another stack said does not.
            if value or name in self._read.known() or (has_z and name in ("step", "positions")):
                field.value = (
                    ", ".join(f"{z:.10g}" for z in value) if isinstance(value, tuple) else value
                )
        self._read = read
        if read.positions:
            self._positions.show()
        sentences = [f"From {origin}: {read}."] if read.known() else []
        if missing := read.missing():
            sentences.append(f"Type the {in_words(missing)}.")
        self.reading.value = " ".join(sentences)


def _is_stack(layer: Layer) -> bool:
    is_ours = tag_of(layer, RunTag) is not None
    return layer.ndim >= 3 and not is_ours and (isinstance(layer, Image) or holds_counts(layer))


def _z_axis(layer: Layer) -> int:
    lengths = layer.level_shapes[0][:-2]
    return len(lengths) - 1 - int(np.argmax(lengths[::-1]))


def _known_of(layer: Layer) -> tuple[StackSettings, str]:
    """What the layer's scale and its file say, and which of the two it was."""
    if tag := tag_of(layer, BeadStackTag):
        return tag.settings, "the stack"
    frames = tag_of(layer, FramesTag)
    path = frames.path if frames else layer.source.path
    try:
        header = read_tiff_header(path) if path and Path(path).is_file() else None
    except InputError:
        header = None
    of_file = settings_in(header) if header else StackSettings()
    # Frames of ours have no scale of their own, at most one that is lent to them for drawing.
    if frames or np.all(layer.scale == 1):
        return of_file, "the file"
    factor = conversion(_own_unit(layer), NANOMETRE)
    origin = "the layer's scale"
    if factor is None:
        is_small = abs(layer.scale[-1]) < _LARGEST_IN_MICRONS
        factor, origin = (
            (1000, f"{origin}, taken as µm") if is_small else (1, f"{origin}, taken as nm")
        )
    step, height, width = (
        float(f"{layer.scale[axis] * factor:.6g}") for axis in (_z_axis(layer), -2, -1)
    )
    of_layer = StackSettings(
        pixel_size=abs(width) if np.isclose(abs(width), abs(height), rtol=0.01) else None,
        step=None if of_file.positions else step,
    )
    return of_layer.over(of_file), f"the file and {origin}" if of_file.known() else origin


def _own_unit(layer: Layer) -> str:
    tag = tag_of(layer, Tag)
    return tag.geometry.unit if tag else unit_of(layer)
