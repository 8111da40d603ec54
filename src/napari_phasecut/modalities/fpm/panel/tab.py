"""The tabs that the run of an LED array brings up: its directions, and its pupil."""

from functools import partial

import numpy as np

from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.panel.positions_tab import PositionsTab
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.bar_chart import BarChart
from napari_phasecut.gui.widgets.controls import button
from napari_phasecut.modalities.fpm import pictures
from napari_phasecut.modalities.fpm.checks import aberrations
from napari_phasecut.modalities.fpm.colour import colour_picture
from napari_phasecut.modalities.fpm.model import LED_ARRAY, LedImages
from napari_phasecut.optics import zernike

AXES = ("Illumination NA in x", "NA in y")


class LedTabs(PositionsTab):
    modality = LED_ARRAY
    axes = AXES

    def __init__(self, bench: Workbench, results: ResultsSection, saving: SaveSection) -> None:
        super().__init__(bench, results, saving)
        self.chart = BarChart()
        self.plots.append(self.chart)
        self.map_button = button(
            "Misfit map",
            "Add a layer that shows where in the field the result fits the images poorly.",
            lambda: self._start(partial(self._add, pictures.unexplained_picture)),
        )
        self.colour_button = button(
            "Colour",
            "Combine the latest runs in red, green and blue light into one colour picture.",
            lambda: self._start(self._colour),
        )
        self._buttons.add(self.map_button, self.colour_button, stretch=1)
        self._pages |= {"LEDs": self.widget, "Pupil": self.chart}

    def _show(self, result: PatchResult) -> None:
        assert isinstance(result.data, LedImages)
        self.plot.show_refined(result.data.directions_under(result.instrument), result.positions)
        sizes = aberrations(result.instrument)
        modes = sorted([zernike.DEFOCUS, *zernike.notable(sizes)])
        self.chart.show_modes(modes, sizes[modes], np.full(len(modes), np.nan), "radians")

    async def _colour(self, run: Run) -> None:
        latest = {
            one.result.data.microscope.wavelength: one.result
            for one in self._results.runs
            if one.result and isinstance(one.result.data, LedImages)
        }
        colours = await self._bench.errands.in_background(
            "", colour_picture, [*latest.values()][-3:]
        )
        await self._bench.canvas.show(pictures.colour_picture(run, colours))
