"""The tab with a run's Zernike coefficients and its point spread function (PSF)."""

from functools import partial
from pathlib import Path

import numpy as np

from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.tags import tag_of
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.bar_chart import BarChart
from napari_phasecut.gui.widgets.controls import button, column, dropdown, labelled, note, row
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.modalities.psf.output import files
from napari_phasecut.modalities.psf.panel.objective import TABLES, check_in
from napari_phasecut.modalities.psf.pictures import BeadsTag, PsfTag, psf_picture
from napari_phasecut.modalities.psf.pupil import CheckedResult, Pupil, pupil_of
from napari_phasecut.modalities.psf.pupil_function import UNITS
from napari_phasecut.modalities.psf.quality.theory import WIDEFIELD
from napari_phasecut.modalities.psf.settings import PsfGrid
from napari_phasecut.optics import zernike

_GRID = {
    "planes": "Planes",
    "size": "Width (pixels)",
    "step": "Z step (nm)",
    "pixel_size": "Pixel size (nm)",
    "blur": "Keep the blur",
}
_MARGIN = 14  # pixels, for half of such a number
_VOLUMES = {"TIFF stack (*.tif *.tiff)": ".tif"}


class Aberrations:
    def __init__(self, bench: Workbench, results: ResultsSection, saving: SaveSection) -> None:
        self._bench, self._results = bench, results
        self.pupil: Pupil | None = None
        self._shown: CheckedResult | None = None
        self.summary = note()
        self.unit = dropdown(UNITS, "Of the chart. The CSV file has all three.")
        self.unit.native.setMinimumContentsLength(len(UNITS[0]))
        self.chart = BarChart()
        # Long names leave the bars so little width that the outer ticks' numbers would be dropped.
        self.chart.getPlotItem().getAxis("bottom").setStyle(hideOverlappingLabels=False)
        self.chart.getPlotItem().setContentsMargins(0, 0, _MARGIN, 0)
        self.plots = [self.chart]
        self.colouring = dropdown([""], "The aberration by which the beads' points are coloured.")
        self.colouring.changed.connect(self._colour_beads, max_args=0)
        self.beads_button = button(
            "Beads…",
            "Save a row for each bead, with its own coefficients or why it was left out.",
            lambda: saving.ask_then(
                "Save the beads", TABLES, partial(self._write, "beads", "-beads.csv")
            ),
        )
        self._of_field = row(labelled("Colour beads by", self.colouring)).add(self.beads_button)
        self.grid = Form(PsfGrid, _GRID)
        self.grid.basic.hide()
        self.table_button = button(
            "Modes…",
            "Save every Zernike coefficient through the eighth order, as CSV.",
            lambda: saving.ask_then(
                "Save the coefficients",
                TABLES,
                partial(self._write, "coefficients", "-zernike.csv"),
            ),
        )
        self.layer_button = button(
            "Show PSF", "Add the point spread function as a layer.", self._on_show
        )
        self.volume_button = button(
            "Save PSF…",
            "Save the point spread function as a TIFF stack, for deconvolution.",
            lambda: saving.ask_then(
                "Save the PSF", _VOLUMES, partial(self._write, "PSF", "-psf.tif")
            ),
        )
        self.grid_button = button(
            "PSF grid",
            "Choose the PSF's planes and pixels, in nm.",
            lambda: self.grid.basic.setHidden(not self.grid.basic.isHidden()),
        )
        buttons = row(self.table_button, self.layer_button, self.volume_button, self.grid_button)
        self.widget = column(row(self.summary).add(self.unit))
        self.widget.add(self.chart, stretch=1).add(self._of_field, self.grid.basic, buttons)
        self.unit.changed.connect(self._draw, max_args=0)
        results.changed.connect(self._follow)

    def _follow(self) -> None:
        run, tabs = self._results.selected, self._results.widget
        result = run.result if run and isinstance(run.result, CheckedResult) else None
        if result is self._shown:
            return
        self._shown, self.pupil = result, pupil_of(result)
        if result is None:
            tabs.removeTab(tabs.indexOf(self.widget))
            return
        if tabs.indexOf(self.widget) < 0:
            tabs.insertTab(1, self.widget, "")
        tabs.setTabText(tabs.indexOf(self.widget), "Aberrations" if self.pupil else "PSF")
        for part in (self.chart, self.unit.native, self.table_button.native, self._of_field):
            part.setHidden(self.pupil is None)
        if self.pupil is None:
            self.summary.value = (
                "Only a widefield stack gives aberrations. The PSF is the mean bead."
            )
            return
        self._draw()
        self._of_field.setHidden(len(self.pupil.beads) < 2)
        with self.colouring.changed.blocked():
            modes = zernike.notable(self.pupil.zernike)
            self.colouring.choices = list(map(zernike.name, modes))
            self.colouring.value = zernike.name(max(modes, key=self.pupil.spread.__getitem__))

    def _draw(self) -> None:
        if (pupil := self.pupil) is not None:
            modes, unit = zernike.notable(pupil.zernike), self.unit.value
            sizes, spreads = np.array([pupil.zernike, pupil.spread])[:, modes] * pupil.per_radian(
                unit
            )
            self.summary.value = pupil.summary(unit)
            self.chart.show_modes(modes, sizes, spreads, unit)

    def _colour_beads(self) -> None:
        for layer in self._bench.viewer.layers:
            if tag_of(layer, BeadsTag) and (name := self.colouring.value) in layer.features:
                values = layer.features[name]
                layer.border_color = name
                layer.border_contrast_limits = (values.min(), values.max() + 1e-3)
                layer.refresh_colors()

    def _on_show(self) -> None:
        if (run := self._results.selected) is not None:
            self._bench.start(self._show_psf(run), is_errand=True, keeps_message=True)

    async def _show_psf(self, run: Run) -> None:
        name, viewer = f"Run {self._results.runs[run]} PSF", self._bench.viewer
        picture = await self._bench.errands.in_background(
            "", psf_picture, name, run, self.grid.value
        )
        earlier = (x for x in viewer.layers if (tag := tag_of(x, PsfTag)) and tag.run is run)
        await self._bench.canvas.show(picture, next(earlier, None))

    async def _write(self, what: str, ending: str, run: Run, path: Path) -> None:
        write = files.writers(WIDEFIELD, self.grid.value)[ending]
        await self._bench.errands.in_background("", write, path, check_in(run))
        self._bench.messages.say(f"Wrote the {what} to {path}.")
