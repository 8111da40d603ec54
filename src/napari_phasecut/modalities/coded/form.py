"""The job of simulating coded diffraction patterns of a known object."""

from dataclasses import dataclass, replace

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import Qt

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.engines.dense.measurements import MASKED_PATTERNS
from napari_phasecut.gui.layers.pictures import image_pictures
from napari_phasecut.gui.layers.records import Experiment, fingerprint
from napari_phasecut.gui.layers.selection import is_input
from napari_phasecut.gui.layers.tags import MoleculeTag, ObjectTag, Tag, tag_of
from napari_phasecut.gui.layers.units import pixel_size
from napari_phasecut.gui.panel.jobs import JobDescription
from napari_phasecut.gui.panel.sources.reused_layers import MasksLayer, PatternsLayer, ReusedLayer
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets import controls
from napari_phasecut.gui.widgets.controls import LayerChoice, button, column, labelled, row, section
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.modalities.coded.acquisition import Acquisition
from napari_phasecut.modalities.coded.object_form import KnownObject, ObjectSection
from napari_phasecut.modalities.coded.recipe import simulation_recipe
from napari_phasecut.modalities.coded.simulation import truncation_preview

_LABELS = {
    "masks": "Masks",
    "resolution": "Block (pixels)",
    "poisson": "Photon noise α",
    "gaussian": "Read noise σ",
    "seed": "Random seed",
    "gain_ratio": "Exposure ratio",
    "pattern_blur": "Detector blur",
}


@dataclass(frozen=True, kw_only=True)
class PreviewOptions(Described):
    keep: int = parameter(1000, "How many of the brightest pixels Preview uses.", minimum=1)


class SimulatedSource:
    own_tag = ObjectTag
    modality = MASKED_PATTERNS
    takes_pictures = False

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._masks = MasksLayer(bench, "Masks")
        self._patterns = PatternsLayer(bench, "Patterns (log₁₀)")
        self._preview = ReusedLayer(bench, "Preview")
        self.object = ObjectSection(bench)
        self.choice = self.object.choice
        self.masks = LayerChoice(
            bench.viewer,
            is_input,
            "random blocks",
            "Draw masks at random, which you can then repaint, or take them from a layer.",
        )
        self.acquisition, self.preview_options = (
            Form(Acquisition, _LABELS),
            Form(PreviewOptions, {"keep": "Preview pixels"}),
        )
        self.photons = controls.note()
        self.photons.native.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.photons.native.hide()
        self.simulate_button = button(
            "Simulate", "Show the masks and their patterns. Run does this too.", self._on_simulate
        )
        self.preview_button = button(
            "Preview",
            "Show what the patterns' brightest pixels alone would give, with their true phases.",
            lambda: bench.start(self._show_preview()),
        )
        basic = column(
            labelled("Masks from", self.masks.widget),
            self.acquisition.basic,
            self.photons,
            row(self.simulate_button, self.preview_button),
        )
        advanced = column(self.acquisition.advanced, self.preview_options.basic)
        self.widget = column(self.object.widget, section("2  Masks and patterns", basic, advanced))
        self.choices = (self.choice, self.object.phase, self.masks)
        self.masks.changed.connect(self._on_masks_choice)
        self.acquisition.edited.connect(self._on_acquisition_edited)

    @property
    def advice(self) -> str:
        if tag_of(self.choice.layer, MoleculeTag):
            return "Press Run to simulate its patterns and recover it."
        return "Run simulates patterns of this image. If it is a measurement, choose its job above."

    def adopt(self, layer: Layer) -> None:
        self.object.adopt(layer)

    async def experiment(self) -> Experiment:
        """The measurements that the form and the layers call for now."""
        steps, acquisition = self._bench.steps, self.acquisition.value
        known, source = await self.object.load(), self.masks.layer
        if source is None:
            drawn = await steps.in_background("", acquisition.draw_masks, known.image.shape)
            masks = await self._masks.offer(drawn, known.geometry, np.array_equal)
        else:
            drawn, masks = None, await self._masks.read(source, known.image.ndim)
        inputs = await steps.in_background(
            "", fingerprint, known.image, known.geometry, known.molecule is None, masks, acquisition
        )
        if (experiment := self._patterns.made_from(inputs)) is None:
            experiment = await steps.in_background(
                "Simulating", _simulate, known, masks, acquisition, masks is drawn
            )
            experiment = replace(experiment, inputs=inputs)
            if source is not None:
                await self._masks.mirror(source, experiment.data.masks, known.geometry)
            await self._patterns.show_experiment(experiment)
            if stale_preview := self._preview.layer:
                self._bench.viewer.layers.remove(stale_preview)
        self._show_photons(experiment.data.photons)
        return experiment

    async def _show_preview(self) -> None:
        keep, experiment = self.preview_options.value.keep, await self.experiment()

        def picture() -> list:
            assert experiment.truth is not None
            preview = truncation_preview(experiment.truth, experiment.data, keep)
            return image_pictures("Preview", preview, Tag(experiment.geometry))

        await self._preview.show((await self._bench.steps.in_background("Previewing", picture))[0])
        total = experiment.data.amplitudes.size
        self._bench.messages.say(
            f"The preview uses the brightest {min(keep, total):,} of {total:,} pixels."
        )

    def _show_photons(self, photons: float | None) -> None:
        self.photons.value = f"At this α, {photons:,.0f} photons in all" if photons else ""
        self.photons.native.setHidden(not photons)

    def _on_simulate(self) -> None:
        self._bench.start(self.experiment())

    def _on_acquisition_edited(self) -> None:
        self._show_photons(None)
        if self.choice.layer is not None:
            self._on_simulate()

    def _on_masks_choice(self) -> None:
        for name in ("masks", "resolution"):
            self.acquisition.fields[name].widget.enabled = self.masks.layer is None


def _simulate(
    known: KnownObject, masks: Array, acquisition: Acquisition, masks_are_drawn: bool
) -> Experiment:
    data = acquisition.measure(known.image, masks, pixel_size(known.geometry))
    recipe = None
    if known.molecule and masks_are_drawn:
        molecule = known.molecule
        recipe = simulation_recipe(molecule.path, molecule.drawing, acquisition, masks.shape)
    return Experiment(data, known.geometry, known.image, recipe)


LABEL = "Simulation (molecule or picture)"
SOURCES = {LABEL: SimulatedSource}
JOBS = {
    LABEL: JobDescription(
        rank=60,
        needs="Drop a PDB file or a picture on napari, or type a PDB id such as 2LZM.",
        sample="caffeine",
        answer="An object to simulate patterns of",
        likelihood=lambda stack: 0.2,
        settings=("signal", "starts", "repeat", "certify"),
        compares_methods=True,
        scripted={"simulate": lambda source, values: source.acquisition.update(values)},
    )
}
