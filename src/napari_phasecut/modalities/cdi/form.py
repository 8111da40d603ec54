"""The job of measured diffraction patterns: one, a rocking curve, or one for each mask."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels, Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.engines.dense.measurements import MASKED_PATTERNS, Measurements
from napari_phasecut.gui.layers.files import frames_picture
from napari_phasecut.gui.layers.pictures import INVALID_COLOUR, Picture, label_style
from napari_phasecut.gui.layers.records import Experiment, Geometry, fingerprint
from napari_phasecut.gui.layers.selection import holds_masks, load_masks, select_masks
from napari_phasecut.gui.layers.tags import (
    FramesTag,
    OverlayTag,
    PatternsTag,
    SavedPatternsTag,
    Tag,
    marked_like,
    tag_of,
)
from napari_phasecut.gui.layers.units import lend_scale
from napari_phasecut.gui.panel.jobs import JobDescription
from napari_phasecut.gui.panel.sources.glimpse import Glimpse
from napari_phasecut.gui.panel.sources.reused_layers import MasksLayer, PatternsLayer
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, row
from napari_phasecut.modalities.cdi.crystal.tab import CrystalTab
from napari_phasecut.modalities.cdi.data import bragg_of
from napari_phasecut.modalities.cdi.panel.controls import MeasuredForm
from napari_phasecut.modalities.cdi.panel.raw_frames import QUESTION, VOLUME, RawFrames, describe
from napari_phasecut.modalities.cdi.panel.samples import SampleTag
from napari_phasecut.modalities.cdi.preparation import Preparation, Proposal

_INVALID_OPACITY = 0.6
_BRUSHES_ACROSS = 25
_KEPT_IN_PROPOSALS = ("stack", "zeros", "codes", "region_start")


class MeasuredSource:
    own_tag = (SavedPatternsTag, SampleTag)
    modality = MASKED_PATTERNS
    takes_pictures = False

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._support = MasksLayer(bench, "Support")
        self._patterns = PatternsLayer(bench, "Prepared patterns (log₁₀)")
        self.prepare_button = button(
            "Prepare",
            "Show the centred, cropped patterns and the support. Run does this too.",
            lambda: bench.start(self.experiment()),
        )
        self.support_button = button(
            "Paint support",
            "Paint the support: the region in which the object may lie.",
            lambda: bench.start(self._paint_support()),
        )
        self.invalid_button = button(
            "Paint bad pixels",
            "Paint the beamstop, gaps and dead pixels, which the fit then leaves out.",
            lambda: bench.start(self._paint_invalid()),
        )
        buttons = row(self.prepare_button, self.support_button, self.invalid_button)
        self.form = form = MeasuredForm(bench.viewer, buttons)
        self.widget, self.choice, self.choices = form.widget, form.patterns, form.choices
        self.choice.changed.connect(self._on_choice)
        form.dataset.changed.connect(self._on_dataset)
        form.use.changed.connect(lambda: bench.form_changed.emit())
        for control in (form.use, form.masks, form.flags, form.one_means, form.dark, form.flat):
            control.changed.connect(self._propose, max_args=0)

    @property
    def advice(self) -> str:
        if self.form.is_undecided:
            return "Say what the frames are, then press Run."
        if self.form.use.value == VOLUME:
            return "For a crystal's strain, give the geometry. Then press Run."
        return "Check the proposed settings, press Apply, then Run."

    def adopt(self, layer: Layer) -> None:
        """A plain image that follows the patterns is more likely their masks or dark frame."""
        if tag_of(layer, PatternsTag):
            self.choice.layer = layer
        elif self.choice.layer is None or tag_of(layer, Tag):
            if holds_masks(layer):
                self._bench.messages.say(
                    f"The layer {layer.name!r} has only two values, so it is not taken for "
                    "patterns. Choose it under Masks from, or under Bad pixels."
                )
            else:
                self.choice.layer = layer

    async def experiment(self) -> Experiment:
        """The measurements that the form and the layers call for now."""
        form, steps = self.form, self._bench.steps
        layer, detector, source = form.layer, form.detector(), form.masks.layer
        masks = await self._support.read(source, form.axes) if source else None
        if prepared := tag_of(layer, PatternsTag):
            data = await steps.in_background("Preparing", detector.amended, prepared, masks)
            return self._beside(layer, prepared.experiment, data)

        if form.is_undecided:
            raise InputError(QUESTION)
        settings, centre = form.settings, form.given_centre
        preparer = await steps.in_background("Preparing", detector.preparer, masks, settings)
        data = await steps.in_background("Preparing", preparer.measurements, centre)
        data = marked_like(layer, data)
        if not data.is_simulated:
            form.memory.keep()
        for remark in data.notes:
            self._bench.messages.say(remark)
        for doubt in preparer.doubts:
            self._bench.messages.warn(doubt)
        if preparer.guessed_gaps:
            self._bench.messages.say(
                "If those zeros were measured, set “Zeros are” under More to data."
            )
        geometry = _geometry(data, detector, settings)
        if data.spacing:
            self._match_scale(geometry)
        self._bench.canvas.focus(geometry, layer)
        if source is None:
            support = await self._support.offer(data.masks, geometry, _have_one_shape)
            if support is not data.masks:
                data = await steps.in_background("", lambda: replace(data, masks=support))
        inputs = await steps.in_background("", _fingerprint, data, geometry)
        if (experiment := self._patterns.made_from(inputs)) is None:
            experiment = Experiment(data, geometry, inputs=inputs)
            if source is not None:
                await self._support.mirror(source, data.masks, geometry)
            await self._patterns.show_experiment(experiment)
        return experiment

    def _match_scale(self, geometry: Geometry) -> None:
        """napari has no scale bar while any layer is in pixels, so the inputs take the object's."""
        form = self.form
        inputs = [one for one in (form.overlay, *(one.layer for one in form.choices)) if one]
        step = geometry.size[-1] / form.detector().patterns.geometry.shape[-1]
        lend_scale(self._bench.viewer, inputs, float(step), geometry.unit)

    def _beside(self, layer: Layer, earlier: Experiment, data: Measurements) -> Experiment:
        """New measurements from the prepared patterns of an `earlier` experiment."""
        if data.object_shape != earlier.data.object_shape:
            geometry = replace(earlier.geometry, shape=Geometry.of(data.object_shape).shape)
            earlier = Experiment(data, geometry)
        self._bench.canvas.focus(earlier.geometry, layer)
        return Experiment(data, earlier.geometry, earlier.truth)

    async def _paint_support(self) -> None:
        await self.experiment()
        layer = self.form.masks.layer or self._support.layer
        if not isinstance(layer, Labels):
            raise InputError(
                "Only a labels layer can be painted. Under Masks from, choose one, or choose the "
                "autocorrelation and paint over that."
            )
        self._take_brush(layer, "Paint where the object may be, erase elsewhere, then press Run.")

    async def _paint_invalid(self) -> None:
        base, overlay = self.form.layer, self.form.overlay
        if overlay is None:
            # A detector's bad pixels are the same in every frame of a rocking curve.
            axes = max(2, self.form.axes) if tag_of(base, PatternsTag) else 2
            geometry = self.form.detector().patterns.geometry
            style = await self._bench.steps.in_background(
                "", label_style, INVALID_COLOUR, _INVALID_OPACITY
            )
            picture = Picture(
                "Bad pixels",
                np.zeros(geometry.shape[-axes:], np.uint8),
                OverlayTag(geometry, base.unique_id),
                geometry.spacing[-axes:],
                style,
                "labels",
            )
            overlay = await self._bench.canvas.show(picture)
        self._take_brush(overlay, "Paint the beamstop, gaps and dead pixels, then press Run.")

    def _take_brush(self, layer: Layer, advice: str) -> None:
        viewer = self._bench.viewer
        viewer.dims.ndisplay, viewer.layers.selection.active = 2, layer
        layer.brush_size = max(1, min(layer.data.shape[-2:]) // _BRUSHES_ACROSS)
        layer.mode = "paint"
        self._bench.messages.say(advice)

    async def _show_proposal(self) -> None:
        layer = self.choice.layer
        if layer is None or tag_of(layer, PatternsTag):
            return
        if self.form.is_undecided:
            self.form.show_proposal(QUESTION)
            return
        self.form.show_proposal("Looking at the patterns…")
        try:
            detector, given, source = (
                self.form.detector(),
                self.form.settings,
                self.form.masks.layer,
            )
            kept = {name: getattr(given, name) for name in _KEPT_IN_PROPOSALS}
            selection = source and select_masks(source, self._bench.viewer.dims)
            axes = self.form.axes

            def propose() -> Proposal:
                masks = load_masks(selection, axes) if selection else None
                return detector.preparer(masks, Preparation(**kept)).proposal()

            proposal = await self._bench.errands.in_background("", propose)
        except InputError as error:
            self.form.show_proposal(f"No proposal. {error}")
        else:
            if layer is self.choice.layer:
                self.form.show_proposal(describe(proposal), proposal)

    async def _open_dataset(self, tag: FramesTag, name: str) -> None:
        for layer in self._bench.viewer.layers:
            other = tag_of(layer, FramesTag)
            if other and (other.path, other.frames.name) == (tag.path, name):
                self.choice.layer = layer
                return
        picture = await self._bench.steps.in_background("Opening", frames_picture, tag.path, name)
        await self._bench.canvas.show(picture)
        self.form.show_datasets()

    def _propose(self) -> None:
        self._bench.errands.start(self._show_proposal())

    def _on_choice(self) -> None:
        if tag := tag_of(self.choice.layer, Tag):
            self._bench.canvas.focus(tag.geometry, self.choice.layer)
        self._propose()

    def _on_dataset(self, name: str) -> None:
        if tag := tag_of(self.choice.layer, FramesTag):
            self._bench.start(self._open_dataset(tag, name))


def _geometry(data: Measurements, detector: RawFrames, settings: Preparation) -> Geometry:
    """An object of unknown size is drawn as large as its frame."""
    frame, shape = detector.patterns.geometry, Geometry.of(data.object_shape).shape
    if data.spacing:
        return replace(Geometry.of(shape, data.spacing), group=frame.group)
    # Detector pixels are square, so a wider pattern has narrower pixels of the object.
    widths = np.multiply(data.detector_shape[-2:], np.atleast_1d(settings.bin)[-2:])
    spacing = np.max(frame.size[-2:] * widths / shape[-2:]) / widths
    depth = spacing[-1:].tolist() * (len(shape) - 2)
    return Geometry(shape, (*depth, *spacing.tolist()), group=frame.group)


def _have_one_shape(first: Array, second: Array) -> bool:
    return first.shape == second.shape


def _fingerprint(data: Measurements, geometry: Geometry) -> bytes:
    return fingerprint(
        data.amplitudes,
        data.masks,
        data.valid,
        data.poisson,
        data.spacing,
        data.notes,
        bragg_of(data),
        data.is_simulated,
        geometry,
    )


def _likelihood(stack: Glimpse) -> float:
    """A rocking curve brightens and fades, and there are seldom many masks."""
    if stack.is_filled:
        return 0.1
    return 0.7 if stack.brightness_ratio > 3 or stack.count < 5 else 0.45


def _before_scripted_run(source: MeasuredSource, settings: Mapping[str, Any]) -> None:
    if source.form.is_undecided:
        source.form.take_frame_in_view()
        warn(
            'Only the frame in view is used. For one 3D pattern, call prepare(stack="volume") '
            "first."
        )


LABEL = "Diffraction (CDI, Bragg crystals)"
SOURCES = {LABEL: MeasuredSource}
JOBS = {
    LABEL: JobDescription(
        rank=50,
        needs="Drop a diffraction pattern on napari, or the frames of a rocking curve.",
        sample="pattern",
        answer="Diffraction patterns, such as a rocking curve",
        likelihood=_likelihood,
        takes_any_frames=True,
        settings=("signal", "starts", "repeat", "certify"),
        compares_methods=True,
        scripted={
            "prepare": lambda source, values: source.form.update(values),
            "run": _before_scripted_run,
        },
    )
}
TABS = {"crystal": CrystalTab}
