"""The controls for measured patterns."""

from dataclasses import asdict

from magicgui.widgets import LineEdit
from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtWidgets import QWidget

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
from napari_phasecut.gui.panel.sources import raw_frames
from napari_phasecut.gui.panel.sources.raw_frames import RawFrames
from napari_phasecut.gui.widgets.controls import (
    LayerChoice,
    button,
    column,
    dropdown,
    labelled,
    note,
    row,
    section,
)
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.model.detector.preparation import Preparation, Proposal
from napari_phasecut.model.errors import InputError


class MeasuredForm:
    def __init__(self, viewer: ViewerModel, buttons: QWidget) -> None:
        self._viewer = viewer
        self.patterns = LayerChoice(viewer, _is_patterns, "none yet", "The measured patterns.")
        self.dataset = dropdown([], "The file's other arrays. Each opens as a layer of its own.")
        self.use = dropdown(
            [raw_frames.SLICE, raw_frames.STACK, raw_frames.MEAN, raw_frames.VOLUME],
            "What to make of a layer with more than two axes.",
        )
        self.preparation = Form(Preparation)
        self.centre = LineEdit(tooltip="Row and column of zero frequency. None finds them.")
        self.centre.native.setPlaceholderText("None")
        self.proposal = note()
        self.proposal_button = button(
            "Use", "Fill in the settings below with what the patterns suggest.", self._use_proposal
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
        self.choices = (self.patterns, self.masks, self.flags, self.dark)

        self._dataset_row, self._use_row = (
            labelled("Dataset", self.dataset),
            labelled("Use", self.use),
        )
        self.one_means.native.setMinimumWidth(95)
        proposal_row = row(self.proposal).add(self.proposal_button)
        self._raw = column(proposal_row, self.preparation.basic, labelled("Centre", self.centre))
        self._raw_advanced = column(
            self.preparation.advanced, labelled("Dark frame", self.dark.widget)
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
            section("2  Masks and bad pixels", masks),
        )
        self._frame_shape: tuple[float, ...] = ()
        self.patterns.changed.connect(self._on_patterns_choice)
        self.masks.changed.connect(self._on_masks_choice)
        self._on_patterns_choice()

    @property
    def layer(self) -> Layer:
        if (layer := self.patterns.layer) is None:
            raise InputError("There are no patterns yet. Open a file of them, or choose a layer.")
        return layer

    @property
    def axes(self) -> int:
        """Of one pattern."""
        tag = tag_of(self.layer, PatternsTag)
        return len(tag.mosaic.shape) if tag else 2 + (self.use.value == raw_frames.VOLUME)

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
        axes = 2 if use == raw_frames.SLICE else 3
        stored, dark = tag_of(layer, FramesTag), self.dark.layer
        flags = [(self.flags.layer, self.one_means.value)]
        if self.overlay is not self.flags.layer:
            flags.append((self.overlay, "bad"))
        return RawFrames(
            select(layer, dims, axes),
            use,
            stored.frames if stored else None,
            tuple((select(one, dims, axes), meaning) for one, meaning in flags if one),
            select(dark, dims) if dark else None,
        )

    def show_proposal(self, text: str, proposal: Proposal | None = None) -> None:
        self.proposal.value, self._proposed = text, proposal
        self.proposal_button.enabled = proposal is not None

    def _use_proposal(self) -> None:
        if self._proposed is not None:
            values = asdict(self._proposed)
            self.centre.value = ", ".join(f"{index:.6g}" for index in values.pop("centre"))
            del values["notes"]
            self.preparation.update(values)

    def _on_patterns_choice(self) -> None:
        layer = self.patterns.layer
        stored, prepared = tag_of(layer, FramesTag), tag_of(layer, PatternsTag)
        is_deep = layer is not None and layer.ndim > 2
        with self.dataset.changed.blocked():
            self.dataset.choices = [
                (str(one), one.name) for one in (stored.datasets if stored else ())
            ]
            if stored and stored.frames.name in self.dataset.choices:
                self.dataset.value = stored.frames.name
        self._dataset_row.setHidden(len(self.dataset.choices) < 2)
        self._use_row.setHidden(not is_deep or prepared is not None)
        self.use.value = raw_frames.VOLUME if is_deep and prepared else raw_frames.SLICE
        self.show_proposal("")
        for part in (self._raw, self._raw_advanced):
            part.setHidden(prepared is not None)
        self.masks.nothing = "those of the patterns" if prepared else "the autocorrelation"
        self.masks.refresh()
        if layer is not None:
            self._forget_other_detector(tuple(layer.extent.data[1, -2:]))
            if prepared or tag_of(self.masks.layer, MasksTag):
                self.masks.layer = self._masks_beside(prepared)
            self._on_masks_choice()

    def _forget_other_detector(self, frame_shape: tuple[float, ...]) -> None:
        if self._frame_shape not in ((), frame_shape):
            self.preparation.value, self.centre.value = Preparation(), ""
            self.flags.layer = self.dark.layer = None
        self._frame_shape = frame_shape

    def _masks_beside(self, patterns: PatternsTag | None) -> Layer | None:
        for layer in reversed(self._viewer.layers):
            if patterns and (tag := tag_of(layer, MasksTag)) and tag.geometry == patterns.geometry:
                return layer
        return None

    def _on_masks_choice(self) -> None:
        layer, masks = self.patterns.layer, self.masks.layer
        if layer and masks and layer.ndim > 2 and self.use.value == raw_frames.SLICE:
            tag = tag_of(masks, MasksTag)
            if tag.mosaic.count > 1 if tag else masks.ndim > 2:
                self.use.value = raw_frames.STACK


def _is_patterns(layer: Layer) -> bool:
    tag = tag_of(layer, Tag)
    return isinstance(layer, Image) and (tag is None or isinstance(tag, FramesTag | PatternsTag))
