"""The tab that shows a run's positions or directions, as they were given and as fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from qtpy.QtWidgets import QWidget

from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, column, row
from napari_phasecut.gui.widgets.places import PlacesPlot

_TABLES = {"CSV table (*.csv)": ".csv"}


class PositionsTab(ABC):
    #: That of the runs which bring it up.
    modality: ClassVar[str]
    #: The names of the plot's horizontal and vertical axes.
    axes: ClassVar[tuple[str, str]]

    def __init__(self, bench: Workbench, results: ResultsSection, saving: SaveSection) -> None:
        self._bench, self._results = bench, results
        self._shown: object = None
        self.plot = PlacesPlot("Grey is as given, and orange as refined.", *self.axes)
        self.plots: list[Any] = [self.plot]
        self.table_button = button(
            "Save table…",
            "Save each frame's refined position or direction, and its exposure, as CSV.",
            lambda: saving.ask_then("Save the positions", _TABLES, saving.export),
        )
        self._buttons = row(self.table_button)
        self.widget = column().add(self.plot, stretch=1).add(self._buttons)
        #: By their titles. The first comes to the front.
        self._pages: dict[str, QWidget] = {}
        results.changed.connect(self._follow)

    @abstractmethod
    def _show(self, result: PatchResult) -> None: ...

    def _follow(self) -> None:
        run, tabs = self._results.selected, self._results.widget
        if (result := run.result if run else None) is self._shown:
            return
        self._shown = None
        for page in self._pages.values():
            tabs.removeTab(tabs.indexOf(page))
        if isinstance(result, PatchResult) and result.data.modality == self.modality:
            self._shown = result
            self._show(result)
            for title, page in reversed(self._pages.items()):
                tabs.setCurrentIndex(tabs.insertTab(0, page, title))

    def _start(self, work: Any) -> None:
        if (run := self._results.selected) is not None:
            self._bench.start(work(run), is_errand=True, keeps_message=True)

    async def _add(self, draw: Callable[[str, Run], Picture], run: Run) -> None:
        name, errands = f"Run {self._results.runs[run]}", self._bench.errands
        await self._bench.canvas.show(await errands.in_background("", draw, name, run))
