"""Measurements of a microscope's pupil, from a z-stack of a bead."""

import numpy as np
from napari.layers import Image, Layer, Points

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import parameters
from napari_phasecut.gui.layers.records import Experiment
from napari_phasecut.gui.layers.selection import Selection, holds_counts, select_axes
from napari_phasecut.gui.layers.tags import RunTag, marked_like, tag_of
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
from napari_phasecut.io.stacks.hyperstack import NAMES
from napari_phasecut.modalities.psf.beads.finding import STRUCK
from napari_phasecut.modalities.psf.field import measuring
from napari_phasecut.modalities.psf.model import BEAD_STACK
from napari_phasecut.modalities.psf.panel import stack_axes
from napari_phasecut.modalities.psf.panel.aberrations import Aberrations
from napari_phasecut.modalities.psf.panel.stack_axes import known_of as _known_of
from napari_phasecut.modalities.psf.pictures import BeadStackTag, BeadsTag, PupilGeometry
from napari_phasecut.modalities.psf.settings import recording_of
from napari_phasecut.optics.stack_settings import StackSettings, in_words

_LABELS = {
    "wavelength": "λ (nm)",
    "na": "NA",
    "index": "Index",
    "pixel_size": "Pixel (nm)",
    "step": "Step (nm)",
    "positions": "Each z (nm)",
}
_POINT_SIZE = 5


class BeadSource:
    own_tag = BeadStackTag
    modality = BEAD_STACK
    takes_pictures = False
    advice = "Next: fill in the microscope, then press Run."

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.choice = LayerChoice(
            bench.viewer, _is_stack, "choose a z-stack", "Raw planes through the beads' focus."
        )
        self.points = LayerChoice(
            bench.viewer,
            lambda layer: isinstance(layer, Points) and not tag_of(layer, BeadsTag),
            "all good ones",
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
        bead = row(labelled("Beads", self.points.widget)).add(self.pick_button)
        optics = column(row(*cells[:2]), row(*cells[2:4]), row(cells[4], column()), self.reading)
        self._positions = cells[5]
        self.widget = column(
            section("1  Beads", column(labelled("Stack", self.choice.widget), bead)),
            section("2  Microscope", optics, self._positions),
        )
        self._channel, self._axes = 0, ""
        self._notes: tuple[str, ...] = ()
        self.choice.changed.connect(self._on_choice)
        bench.follow(bench.viewer.dims.events.point, self._on_slider)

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
            stack, struck = self._stack(layer), self._struck(layer)
            order = np.argsort(np.argsort([self._axes.index(axis) for axis in "ZYX"]))
            data = await self._bench.steps.in_steps(
                "Finding the beads",
                lambda: measuring(
                    recording_of(stack.load(4).transpose(order), settings), point, struck
                ),
            )
            geometry = PupilGeometry.beside(stack.geometry, data, layer.unique_id)
            experiment = Experiment(marked_like(layer, data), geometry)
        self._bench.canvas.focus(experiment.geometry, layer)
        return experiment

    def _show_plane(self, layer: Layer, plane: int) -> None:
        """A stack that has been moved or has just come may have no plane under the slider."""
        dims, axis = self._bench.viewer.dims, self._axes.index("Z")
        at = layer.data_to_world(np.full(layer.ndim, plane))[axis]
        dims.set_point(dims.ndim - layer.ndim + axis, at)

    def _stack(self, layer: Layer) -> Selection:
        if "Z" not in self._axes:
            raise InputError(f"{layer.name!r} has only one plane. Take several through the focus.")
        kept = sorted(map(self._axes.index, "ZYX"))
        return select_axes(layer, self._bench.viewer.dims, kept, counts=True)

    def _struck(self, stack: Layer) -> list[tuple[float, float]]:
        """The beads whose points the user has deleted, now or before an earlier run."""
        for layer in self._bench.viewer.layers:
            if (tag := tag_of(layer, BeadsTag)) and tag.over == stack.unique_id:
                kept = set(layer.features["number"])
                return [
                    (one.row, one.column)
                    for number, one in enumerate(tag.beads)
                    if number not in kept or one.left_out == STRUCK
                ]
        return []

    def _channel_in_view(self, layer: Layer) -> int:
        if (axis := self._axes.find("C")) < 0:
            return 0
        at = layer.world_to_data(self._bench.viewer.dims.point)[axis]
        return int(np.clip(round(at), 0, layer.level_shapes[0][axis] - 1))

    def _on_slider(self) -> None:
        layer = self.choice.layer if "C" in self._axes else None
        if layer is not None and self._channel_in_view(layer) != self._channel:
            self._fill_in(layer)

    def _point(self, stack: Layer) -> tuple[float, ...] | None:
        if (points := self.points.layer) is None:
            return None
        if not len(points.data):
            raise InputError(
                f"The layer {points.name!r} has no point. Click on a bead, or choose all good ones."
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
        self._axes, whole = stack_axes.named(layer)
        self._notes = whole.notes
        if tag := tag_of(layer, BeadStackTag):
            self._bench.canvas.focus(tag.geometry, layer)
            self._show_plane(layer, len(layer.data) // 2)
        self._fill_in(layer)

    def _fill_in(self, layer: Layer) -> None:
        self._channel = self._channel_in_view(layer)
        read, origin = _known_of(layer, self._channel)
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
        if others := [name for axis, name in NAMES.items() if axis in self._axes]:
            sentences.append(f"The {in_words(others)} in view will be fitted.")
        self.reading.value = " ".join([*sentences, *self._notes])


def _is_stack(layer: Layer) -> bool:
    is_ours = tag_of(layer, RunTag) is not None
    return layer.ndim >= 3 and not is_ours and (isinstance(layer, Image) or holds_counts(layer))


LABEL = "a z-stack of a bead"
SOURCES = {LABEL: BeadSource}
TABS = {"aberrations": Aberrations}
