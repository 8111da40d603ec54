"""The tab that a rocking curve's run brings up, if its geometry is known."""

from pathlib import Path

from magicgui.widgets import CheckBox

from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.tags import tag_of
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, column, dropdown, labelled, note, row
from napari_phasecut.io.exports import export
from napari_phasecut.modalities.cdi.crystal.pictures import (
    ORIENTATION,
    QUANTITIES,
    ArrowTag,
    CrystalTag,
    arrow_picture,
    crystal_pictures,
)
from napari_phasecut.modalities.cdi.result import PatternResult

_FILES = {"Hyperstack for Fiji (*.lab.tif)": ".lab.tif", "VTK for ParaView (*.vtk)": ".vtk"}


class CrystalTab:
    """Only one run's crystal is on the canvas."""

    def __init__(self, bench: Workbench, results: ResultsSection, saving: SaveSection) -> None:
        self._bench, self._results = bench, results
        self.plots = ()
        self.quantity = dropdown(
            list(QUANTITIES), "The strain or the displacement along the scattering vector."
        )
        self.twin = CheckBox(
            text="Twin",
            tooltip="The other image that fits the data: inverted, with its displacement reversed.",
        )
        self.show_button = button("Show crystal", "Show this run's crystal.", self._on_change)
        self.export_button = button(
            "Export crystal…",
            "Write the amplitude, the displacement and the strain for Fiji or ParaView.",
            lambda: saving.ask_then("Export the crystal", _FILES, self._export),
        )
        choices = row(labelled("Colour by", self.quantity)).add(self.twin)
        self.summary = note()
        self.widget = column(self.summary, choices, row(self.show_button, self.export_button))
        self.widget.box.addStretch()
        for control in (self.quantity, self.twin):
            control.changed.connect(self._on_change, max_args=0)
        results.changed.connect(self._follow)
        results.announced.connect(self._on_change)

    @property
    def _run(self) -> Run | None:
        run = self._results.selected
        return (
            run
            if run and isinstance(run.result, PatternResult) and run.result.has_crystal
            else None
        )

    def _follow(self) -> None:
        tabs = self._results.widget
        if self._run is None:
            tabs.removeTab(tabs.indexOf(self.widget))
        elif tabs.indexOf(self.widget) < 0:
            tabs.insertTab(0, self.widget, "Crystal")

    def _on_change(self) -> None:
        if (run := self._run) is not None:
            self._bench.start(self._show(run), is_errand=True, keeps_message=True)

    async def _show(self, run: Run) -> None:
        if not isinstance(result := run.result, PatternResult) or run not in self._results.runs:
            return
        name, twin, quantity = (
            f"Run {self._results.runs[run]}",
            self.twin.value,
            self.quantity.value,
        )
        errands, canvas, layers = self._bench.errands, self._bench.canvas, self._bench.viewer.layers
        crystal = await errands.in_background("", lambda: result.crystal(twin=twin))
        surface, slices = await errands.in_background(
            "", crystal_pictures, name, run, crystal, quantity
        )
        earlier = [one for one in layers if tag_of(one, CrystalTag) or tag_of(one, ArrowTag)]
        for layer in earlier:
            layers.remove(layer)
        self._bench.viewer.scene.camera.orientation = ORIENTATION
        over = (await canvas.show(surface)).unique_id
        await canvas.show(arrow_picture(surface, over, crystal))
        await canvas.show(slices)
        self.summary.value = str(crystal)
        self._results.widget.setCurrentWidget(self.widget)

    async def _export(self, run: Run, path: Path) -> None:
        result, twin = run.result, self.twin.value
        assert result is not None
        await self._bench.errands.in_background("", lambda: export(path, result, twin=twin))
        self._bench.messages.say(f"Wrote the crystal to {path}.")
