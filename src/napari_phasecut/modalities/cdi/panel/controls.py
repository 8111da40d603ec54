"""The controls for measured patterns."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from magicgui.widgets import LineEdit
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QWidget

from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.layers.molecule_settings import parse_numbers
from napari_phasecut.gui.layers.selection import is_input, select
from napari_phasecut.gui.layers.tags import (
    FramesTag,
    MasksTag,
    OverlayTag,
    PatternsTag,
    Tag,
    tag_of,
)
from napari_phasecut.gui.panel.sources.detector_form import GEOMETRY, detector_form
from napari_phasecut.gui.panel.sources.optics_memory import OpticsMemory
from napari_phasecut.gui.widgets.controls import (
    LayerChoice,
    PathEntry,
    button,
    column,
    dropdown,
    labelled,
    more_switch,
    note,
    row,
    section,
)
from napari_phasecut.modalities.cdi.panel.raw_frames import SLICE, UNSAID, USES, VOLUME, RawFrames
from napari_phasecut.modalities.cdi.preparation import Preparation, Proposal


class MeasuredForm:
    def __init__(self, viewer: ViewerModel, buttons: QWidget) -> None:
        self._viewer = viewer
        self.patterns = LayerChoice(viewer, _is_patterns, "none yet", "The measured patterns.")
        self.dataset = dropdown([], "The file's other arrays. Each opens as a layer of its own.")
        self.use = dropdown(
            list(USES), "What a layer's frames are. Auto goes by the masks, and otherwise asks."
        )
        self.preparation = detector_form()
        self.memory = OpticsMemory("diffraction", {x: self.preparation.fields[x] for x in GEOMETRY})
        self.centre = LineEdit(
            tooltip="The beam's row and column, after its frame in a rocking curve."
        )
        self.centre.native.setPlaceholderText("found from the pattern")
        self.proposal = note()
        self.proposal_button = button(
            "Apply", "Fill in the form with the proposed settings.", self._use_proposal
        )
        self._proposed: Proposal | None = None
        self.masks = LayerChoice(
            viewer,
            is_input,
            "the pattern's autocorrelation",
            "A mask for each pattern, or the support of a single one, at the prepared scale.",
        )
        self.flags = LayerChoice(
            viewer, is_input, "none", "A layer that marks the beamstop, gaps and dead pixels."
        )
        self.one_means = dropdown(
            [("1 is bad", "bad"), ("1 is good", "good")], "What that layer's nonzero pixels are."
        )
        self.dark = LayerChoice(viewer, is_input, "none", "A frame to subtract from each pattern.")
        self.flat = LayerChoice(viewer, is_input, "none", "An evenly lit frame to divide by.")
        self.choices = (self.patterns, self.masks, self.flags, self.dark, self.flat)

        self._dataset_row = labelled("Dataset", self.dataset)
        self._use_row = labelled("Frames are", self.use)
        self.one_means.native.setMinimumWidth(95)
        self.monitor = PathEntry(
            "from the file, if it has one",
            "A table of the beam's intensity for each frame, FILE:COLUMN, or none.",
        )
        cells, lines = self.preparation.cells, self.preparation.lines
        self._rocking_row = lines("rocking_step", "delta", "gamma")
        self._rocking_advanced = lines("two_theta", "rocking_axis", "detector_axes")
        self._raw = column(
            row(self.proposal).add(self.proposal_button),
            labelled("Beam centre", self.centre),
            cells("crop", "bin"),
        )
        self._raw_advanced = column(
            lines("quantity", "origin", "saturation", "zeros"),
            labelled("Dark frame", self.dark.widget),
            labelled("Flat field", self.flat.widget),
            labelled("Beam monitor", self.monitor.widget),
            lines("codes", "region_start", "photon"),
        )
        self._more_geometry = more_switch()
        self._geometry = section(
            "3  Geometry, for the pixel size",
            column(
                cells("energy").add(self.memory.button),
                lines(*GEOMETRY[1:]),
                self._rocking_row,
            ),
            column(self._rocking_advanced),
            self._more_geometry,
        )
        layer_row = labelled("Layer", self.patterns.widget)
        masks = column(
            labelled("Masks from", self.masks.widget),
            labelled("Bad pixels", self.flags.widget).add(self.one_means),
            buttons,
        )
        self.widget = column(
            section(
                "1  Measured patterns",
                column(layer_row, self._dataset_row, self._use_row, self._raw),
                column(self._raw_advanced),
            ),
            section("2  Support, masks and bad pixels", masks),
            self._geometry,
        )
        self._frame_shape: tuple[float, ...] = ()
        self.patterns.changed.connect(self._on_patterns_choice)
        self.masks.changed.connect(self._on_masks_choice)
        self.use.changed.connect(self._on_use)
        self._on_patterns_choice()
        self._on_use()

    @property
    def settings(self) -> Preparation:
        return replace(self.preparation.value, stack=USES[self.use.value])

    @property
    def is_undecided(self) -> bool:
        """Whether there are several frames, and nothing that could say what they are."""
        layer, masks = self.patterns.layer, self.masks.layer
        if layer is None or self.use.value != UNSAID or _depth(layer) == 1:
            return False
        return masks is None or (masks.ndim < 4 and _depth(masks) != _depth(layer))

    @property
    def layer(self) -> Layer:
        if (layer := self.patterns.layer) is None:
            raise InputError("There are no patterns yet. Open a file of them, or choose a layer.")
        return layer

    @property
    def axes(self) -> int:
        """Of one pattern."""
        tag = tag_of(self.layer, PatternsTag)
        return len(tag.mosaic.shape) if tag else 2 + (self.use.value == VOLUME)

    @property
    def given_centre(self) -> tuple[float, ...] | None:
        text = self.centre.value.strip()
        return None if text.lower() in ("", "none") else parse_numbers(text, "centre", "870, 610")

    @property
    def overlay(self) -> Layer | None:
        """The layer in which invalid pixels of the chosen patterns are painted."""
        over = self.layer.unique_id
        layers = self._viewer.layers
        return next(
            (one for one in layers if (tag := tag_of(one, OverlayTag)) and tag.over == over), None
        )

    def detector(self) -> RawFrames:
        layer, dims, use = self.layer, self._viewer.dims, self.use.value
        axes = 2 if use == SLICE else 3
        stored, overlay = tag_of(layer, FramesTag), self.overlay
        flags, dark, flat = self.flags.layer, self.dark.layer, self.flat.layer
        return RawFrames(
            select(layer, dims, axes, counts=True),
            stored.frames if stored else None,
            (select(flags, dims, axes), self.one_means.value) if flags else None,
            select(overlay, dims, axes) if overlay and overlay is not flags else None,
            select(dark, dims, counts=True) if dark else None,
            select(flat, dims, counts=True) if flat else None,
            self.monitor.value,
        )

    def update(self, values: Mapping[str, Any]) -> None:
        """Set some fields of `Preparation`. If any of the values is wrong, none is set."""
        self.preparation.update(values)
        if "stack" in values:
            self.use.value = next(use for use, stack in USES.items() if stack == values["stack"])
            self.preparation.update(values)  # The choice may have filled in a crop.

    def take_frame_in_view(self) -> None:
        self.use.value = SLICE

    def show_datasets(self) -> None:
        stored = tag_of(self.patterns.layer, FramesTag)
        with self.dataset.changed.blocked():
            self.dataset.choices = [
                (str(one), one.name) for one in (stored.datasets if stored else ())
            ]
            if stored and stored.frames.name in self.dataset.choices:
                self.dataset.value = stored.frames.name
        self._dataset_row.setHidden(len(self.dataset.choices) < 2)

    def show_proposal(self, text: str, proposal: Proposal | None = None) -> None:
        self.proposal.value, self._proposed = text, proposal
        self.proposal_button.enabled = proposal is not None

    def _use_proposal(self) -> None:
        if self._proposed is not None:
            values = asdict(self._proposed)
            self.centre.value = ", ".join(f"{index:.6g}" for index in values.pop("centre"))
            del values["notes"], values["stack"]
            self.preparation.update(values)

    def _on_patterns_choice(self) -> None:
        layer = self.patterns.layer
        stored, prepared = tag_of(layer, FramesTag), tag_of(layer, PatternsTag)
        is_deep = layer is not None and layer.ndim > 2
        self.show_datasets()
        self._use_row.setHidden(not is_deep or prepared is not None)
        self.show_proposal("")
        for part in (self._raw, self._raw_advanced, self._geometry):
            part.setHidden(prepared is not None)
        self.masks.nothing = "those of the patterns" if prepared else "the autocorrelation"
        self.masks.refresh()
        if layer is not None:
            self._forget_other_detector(tuple(layer.extent.data[1, -2:]))
            self._show_stated(stored)
            is_volume = prepared or (stored and stored.frames.is_volume)
            self.use.value = VOLUME if is_deep and is_volume else UNSAID
            self._on_use()
            if prepared or tag_of(self.masks.layer, MasksTag):
                self.masks.layer = self._masks_beside(prepared)
            self._on_masks_choice()

    def _show_stated(self, stored: FramesTag | None) -> None:
        """What the file says stands in grey in the fields that are left empty."""
        self.preparation.show_stated(stored and stored.frames)

    def _on_use(self) -> None:
        """A whole rocking curve is slow to solve, so it starts with the proposed crop."""
        is_volume, crop = self.use.value == VOLUME, self.preparation.fields["crop"].widget
        for part in (self._rocking_row, self._rocking_advanced, self._more_geometry.native):
            part.setHidden(not is_volume)
        if is_volume and not crop.value.strip():
            crop.value = "auto"
        elif not is_volume:
            for field in (crop, self.centre):
                if field.value == "auto" or field.value.count(",") == 2:
                    field.value = ""

    def _forget_other_detector(self, frame_shape: tuple[float, ...]) -> None:
        if self._frame_shape not in ((), frame_shape):
            self.preparation.value, self.centre.value = Preparation(), ""
            self.monitor.text.value = ""
            self.flags.layer = self.dark.layer = self.flat.layer = None
        self._frame_shape = frame_shape

    def _masks_beside(self, patterns: PatternsTag | None) -> Layer | None:
        for layer in reversed(self._viewer.layers):
            if patterns and (tag := tag_of(layer, MasksTag)) and tag.geometry == patterns.geometry:
                return layer
        return None

    def _on_masks_choice(self) -> None:
        layer, masks = self.patterns.layer, self.masks.layer
        if layer and masks and self.use.value == SLICE and _depth(masks) > 1:
            self.use.value = UNSAID


def _depth(layer: Layer) -> int:
    """How many frames or masks it holds."""
    if (tag := tag_of(layer, MasksTag)) and tag.mosaic.count > 1:
        return tag.mosaic.count
    return 1 if layer.ndim < 3 else int(layer.extent.data[1, -3]) + 1


def _is_patterns(layer: Layer) -> bool:
    tag = tag_of(layer, Tag)
    return isinstance(layer, Image | Labels) and (
        tag is None or isinstance(tag, FramesTag | PatternsTag)
    )
