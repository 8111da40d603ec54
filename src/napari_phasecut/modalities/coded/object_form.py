"""The form's first section: the object whose patterns are simulated."""

from dataclasses import dataclass, replace

from napari.layers import Image, Labels, Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.gui.layers.pictures import molecule_picture
from napari_phasecut.gui.layers.records import Geometry, fingerprint
from napari_phasecut.gui.layers.selection import Selection, select
from napari_phasecut.gui.layers.tags import FramesTag, MoleculeTag, ObjectTag, Tag, tag_of
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import LayerChoice, column, dropdown, labelled, section
from napari_phasecut.specimens.objects import as_object, with_phase

SLICE, VOLUME = "the slice in view", "the whole volume"


@dataclass(frozen=True, eq=False)
class KnownObject:
    image: Array
    geometry: Geometry
    #: Set only if the image is exactly what this molecule's file gives.
    molecule: MoleculeTag | None


class ObjectSection:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.choice = LayerChoice(
            bench.viewer, _is_object, "none yet", "The molecule or image to simulate and recover."
        )
        self.phase = LayerChoice(
            bench.viewer, _is_object, "none", "Phases in radians, which make the object complex."
        )
        self.extent = dropdown([SLICE, VOLUME], "Which part of a stack or volume is the object.")
        self.level = dropdown([0], "The resolution to take from a multiscale layer. 0 is finest.")
        self.drawing = bench.drawing
        self.drawing.fields["size"].widget.native.setPlaceholderText("default")
        self._extent_row = labelled("Use", self.extent)
        self._level_row = labelled("Pyramid level", self.level)
        layer_row = labelled("Object", self.choice.widget)
        self.widget = section(
            "1  Object",
            column(layer_row, self._extent_row, self._level_row, self.drawing.basic),
            column(self.drawing.advanced, labelled("Phase from", self.phase.widget)),
        )
        self.choice.changed.connect(self._on_choice)
        self.drawing.edited.connect(self._on_drawing_edited)
        self._on_choice()

    def adopt(self, layer: Layer) -> None:
        """Choose a new layer, unless it looks like the masks or phases of the chosen one."""
        chosen, tag = self.choice.layer, tag_of(layer, ObjectTag)
        if tag and tag is tag_of(chosen, ObjectTag):
            self.phase.layer = layer
        elif tag or chosen is None or _plane(chosen) != _plane(layer):
            self.choice.layer = layer

    async def load(self) -> KnownObject:
        layer = await self._redrawn()
        dims, steps = self._bench.viewer.dims, self._bench.steps
        axes = 3 if self.extent.value == VOLUME else 2
        amplitude, phase = (
            one and select(one, dims, axes, self.level.value) for one in (layer, self.phase.layer)
        )
        known = await steps.in_background(
            "Reading the object", _load, amplitude, phase, tag_of(layer, MoleculeTag)
        )
        self._bench.canvas.focus(known.geometry, layer)
        return known

    async def _redrawn(self) -> Layer:
        """The chosen layer, after a molecule in it has been brought up to date with the form."""
        if (layer := self.choice.layer) is None:
            raise InputError("There is no object yet. Open a file or a sample, or add an image.")
        tag, steps = tag_of(layer, MoleculeTag), self._bench.steps
        if tag is None or (drawing := self.drawing.value) == tag.drawing:
            return layer
        picture = await steps.in_background("Drawing", molecule_picture, tag.path, drawing)
        is_edited = await steps.in_background("", fingerprint, layer.data) != tag.fingerprint
        if is_edited or layer not in self._bench.viewer.layers:
            return await self._bench.canvas.show(picture)
        return await self._bench.canvas.show(replace(picture, name=layer.name), layer)

    def _on_drawing_edited(self) -> None:
        if tag_of(self.choice.layer, MoleculeTag):
            self._bench.start(self.load())

    def _on_choice(self) -> None:
        layer, dims = self.choice.layer, self._bench.viewer.dims
        ours, molecule = tag_of(layer, ObjectTag), tag_of(layer, MoleculeTag)
        is_deep = layer is not None and layer.ndim > 2
        shapes = layer.level_shapes if layer is not None and layer.multiscale else [()]
        self.phase.layer = None
        self.extent.value = VOLUME if is_deep and (ours or dims.ndisplay == 3) else SLICE
        self.level.choices = [(f"{n}: {format_shape(shape)}", n) for n, shape in enumerate(shapes)]
        self._extent_row.setHidden(not is_deep or molecule is not None)
        self._level_row.setHidden(len(shapes) == 1)
        for part in (self.drawing.basic, self.drawing.advanced):
            part.setHidden(layer is not None and molecule is None)
        if molecule:
            self.drawing.value = molecule.drawing
        if layer is not None:
            axes = 3 if self.extent.value == VOLUME else 2
            self._bench.canvas.focus(select(layer, dims, axes).geometry, layer)


def _is_object(layer: Layer) -> bool:
    tag = tag_of(layer, Tag)
    return isinstance(layer, Image | Labels) and (
        tag is None or isinstance(tag, ObjectTag) or type(tag) is FramesTag
    )


def _plane(layer: Layer) -> tuple[float, ...]:
    return tuple(layer.extent.data[1, -2:])


def _load(amplitude: Selection, phase: Selection | None, tag: MoleculeTag | None) -> KnownObject:
    values, geometry = amplitude.load(), amplitude.geometry
    image = with_phase(values, phase.load()) if phase else as_object(values)
    if image.shape != values.shape:
        shape = Geometry.of(image.shape).shape
        geometry = replace(geometry, shape=shape, spacing=geometry.spacing[-len(shape) :])
    is_as_drawn = tag and tag.geometry == geometry and tag.fingerprint == fingerprint(image)
    return KnownObject(image, geometry, tag if is_as_drawn else None)
