"""The tabs that the run of a scan or an LED array brings up: its positions, and its pupil."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from napari_phasecut.core.result import Result
from napari_phasecut.gui.layers import patches
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.bar_chart import BarChart
from napari_phasecut.gui.widgets.controls import button, column, row
from napari_phasecut.gui.widgets.places import PlacesPlot
from napari_phasecut.io.exports import colour_picture
from napari_phasecut.modalities.fpm.checks import aberrations
from napari_phasecut.modalities.fpm.model import LedImages
from napari_phasecut.optics import zernike

_TABLES = {"CSV table (*.csv)": ".csv"}


class MovedMask:
    def __init__(self, bench: Workbench, results: ResultsSection, saving: SaveSection) -> None:
        self._bench, self._results = bench, results
        self._shown: Result | None = None
        self.plot = PlacesPlot("As they were given, in grey, and as they were fitted.")
        self.chart = BarChart()
        self.table_button = button(
            "CSV…",
            "Save each frame's position or direction, and its gain.",
            lambda: saving.ask_then("Save the positions", _TABLES, saving.export),
        )
        self.unwrap_button = button(
            "Unwrap",
            "Add the unwrapped phase as a layer.",
            lambda: self._start(partial(self._add, patches.unwrapped_picture)),
        )
        self.colour_button = button(
            "Colour",
            "Make one picture of the latest runs at three wavelengths.",
            lambda: self._start(self._colour),
        )
        self.map_button = button(
            "Misfit map",
            "Add a layer that shows where the fit misses the sample's contrast.",
            lambda: self._start(partial(self._add, patches.unexplained_picture)),
        )
        buttons = column(self.table_button, self.unwrap_button, self.map_button, self.colour_button)
        buttons.box.addStretch()
        self.widget = row(self.plot).add(buttons)
        results.changed.connect(self._follow)

    def _follow(self) -> None:
        run, tabs = self._results.selected, self._results.widget
        if (result := run.result if run else None) is self._shown:
            return
        self._shown = result
        for page in (self.widget, self.chart):
            tabs.removeTab(tabs.indexOf(page))
        if result is None or result.positions is None:
            self._shown = None
            return
        data: Any = result.data
        is_leds = isinstance(data, LedImages)
        for one in (self.map_button, self.colour_button):
            one.native.setHidden(not is_leds)
        if is_leds:
            self.plot.show_moves(data.directions_under(result.instrument), result.positions)
            sizes = aberrations(result.instrument)
            modes = sorted([zernike.DEFOCUS, *zernike.notable(sizes)])
            self.chart.show_modes(modes, sizes[modes], np.full(len(modes), np.nan), "radians")
            tabs.insertTab(0, self.chart, "Pupil")
        else:
            self.plot.show_moves(*map(data.corners, (data.positions, result.positions)))
        tabs.setCurrentIndex(tabs.insertTab(0, self.widget, "LEDs" if is_leds else "Positions"))

    def _start(self, work: Any) -> None:
        if (run := self._results.selected) is not None:
            self._bench.start(work(run), is_errand=True, keeps_message=True)

    async def _add(self, draw: Callable[[str, Run], Picture], run: Run) -> None:
        name, errands = f"Run {self._results.runs[run]}", self._bench.errands
        await self._bench.canvas.show(await errands.in_background("", draw, name, run))

    async def _colour(self, run: Run) -> None:
        latest = {
            one.result.data.microscope.wavelength: one.result
            for one in self._results.runs
            if one.result and isinstance(one.result.data, LedImages)
        }
        colours = await self._bench.errands.in_background(
            "", colour_picture, [*latest.values()][-3:]
        )
        await self._bench.canvas.show(patches.colour_picture(run, colours))
