"""The docked panel, and how it follows the viewer."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, QSize, QTimer
from qtpy.QtWidgets import QApplication, QSizePolicy, QTabWidget, QVBoxLayout, QWidget

from napari_phasecut.core.registry import supplied
from napari_phasecut.core.stages import all_stages
from napari_phasecut.gui.background.warm_up import warm_up
from napari_phasecut.gui.layers.tags import RunTag, Tag, tag_of
from napari_phasecut.gui.layers.units import has_length
from napari_phasecut.gui.panel.cells.tab import CellsTab
from napari_phasecut.gui.panel.comparison import Comparison
from napari_phasecut.gui.panel.method_section import MethodSection
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.run_section import RunSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.source_section import SourceSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import column, note, scrolling
from napari_phasecut.gui.widgets.plots import Plot

_WIDTH, _HEIGHT = 390, 690
_WARM_UP_DELAY_MS = 200


class PanelWidget(QWidget):
    """Two pages, to set up a run and to read its result, above messages and Run."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        # napari's proxy would wrap every layer anew, and layers are compared by identity here.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.bench = bench = Workbench(viewer)
        self.source, self.method = SourceSection(bench), MethodSection()
        self.results = ResultsSection(bench)
        self.runner = RunSection(bench, self.source, self.method, self.results)
        self.saving = SaveSection(bench, self.results)
        self.comparison = Comparison(bench, self.results)
        #: What a modality's runs add to the results, each with the `plots` that follow the theme.
        self.tabs = {
            name: make(bench, self.results, self.saving)
            for name, make in {**supplied("form", "TABS"), "cells": CellsTab}.items()
        }
        self._lay_out()
        of_tabs = (plot for tab in self.tabs.values() for plot in tab.plots)
        self._plots = [*self.findChildren(Plot), *of_tabs]
        self._offered: str | None = None
        self._follow_job()
        self._follow_runs()
        self.source.changed.connect(self._follow_job)
        self.source.turned.connect(self._show_set_up)
        self.runner.began.connect(self._show_result)
        self.results.changed.connect(self._follow_runs)
        self.results.announced.connect(self._on_announced)

        for event, handler in (
            (viewer.layers.events.inserting, self._on_inserting),
            (viewer.layers.events.inserted, self._on_inserted),
            (viewer.layers.events.removed, self._on_removed),
            (viewer.layers.events.renamed, self._on_renamed),
            (viewer.layers.selection.events.active, self._on_active),
            (viewer.events.theme, self._on_theme),
        ):
            bench.follow(event, handler)
        QApplication.instance().aboutToQuit.connect(self.shut_down)
        for layer in viewer.layers:
            self._adopt(layer)
        self._on_theme()

    @property
    def is_shut_down(self) -> bool:
        return not self.bench.connections

    def shut_down(self) -> None:
        """End all work, and let go of the viewer. Its layers stay as they are."""
        warm_up.stop()
        self.bench.close()
        self.results.runs.clear()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, _HEIGHT)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        # The window draws itself first.
        QTimer.singleShot(_WARM_UP_DELAY_MS, self._warm_up)

    def event(self, event: Any) -> bool:
        # Closing a dock tells its widget nothing, except that it has lost its parent.
        if event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self.shut_down()
            else:
                # The dock itself is put into the window a moment later.
                QTimer.singleShot(0, self._watch_main_window)
        return super().event(event)

    def eventFilter(self, watched: QObject | None, event: Any) -> bool:
        # A close that the user asks for can still be called off, so that one is known by deletion.
        if event.type() == QEvent.Type.DeferredDelete or (
            event.type() == QEvent.Type.Close and not event.spontaneous()
        ):
            self.shut_down()
        return False

    def _warm_up(self) -> None:
        if not self.is_shut_down:
            warm_up.start()

    def _watch_main_window(self) -> None:
        dock = self.parentWidget()
        if dock is not None and (window := dock.parentWidget()) is not None:
            window.installEventFilter(self)

    def _lay_out(self) -> None:
        settings = column(self.source.widget, self.method.widget)
        settings.box.addStretch()
        self.set_up_page = scrolling(settings)
        self._no_result = note("There is no result yet. Set up a job, and press Run.")
        result = column(self._no_result, self.results.report.widget)
        result.add(self.results.widget, stretch=1).box.addStretch()
        self.result_area = scrolling(result)
        self.result_page = column(self.result_area, self.saving.widget)
        self.pages = QTabWidget()
        self.pages.addTab(self.set_up_page, "Set up")
        self.pages.addTab(self.result_page, "Result")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 2)
        layout.setSpacing(3)
        layout.addWidget(self.pages, stretch=1)
        layout.addWidget(self.bench.messages)
        layout.addWidget(self.runner.widget)
        self.setMinimumWidth(_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _adopt(self, layer: Layer) -> None:
        self.source.refresh()
        self.source.adopt(layer)
        if tag := tag_of(layer, RunTag):
            is_new = tag.run not in self.results.runs
            self.results.adopt(layer, tag.run)
            if is_new and tag.run.result is not None:
                self.method.restore(tag.run.result)
                self.bench.messages.reset()
                self.results.announce(tag.run)
        if ours := tag_of(layer, Tag):
            self.bench.canvas.present(ours)
        else:
            self.bench.canvas.tidy()

    def _on_inserting(self) -> None:
        self.bench.canvas.hold_drawing()

    def _on_inserted(self, event: Any) -> None:
        try:
            self._adopt(event.value)
        finally:
            self.bench.canvas.resume_drawing()

    def _on_removed(self) -> None:
        self.source.refresh()
        self.results.forget_removed()
        self.bench.canvas.follow_removal()

    def _on_renamed(self) -> None:
        self.source.refresh()

    def _on_active(self, event: Any) -> None:
        if tag := tag_of(event.value, RunTag):
            self.results.select(tag.run)
        self.bench.canvas.reveal(event.value)

    def _on_theme(self) -> None:
        self.bench.messages.redraw()
        self.results.report.warnings.redraw()
        for plot in self._plots:
            plot.set_theme(self._viewer.theme)

    def _follow_job(self) -> None:
        source = self.source
        self.method.widget.setHidden(source.question.is_open)
        if source.kind.value != self._offered:
            self._offered = source.kind.value
            self.method.follow(source.job, all_stages()[source.current.modality].accepts)

    def _follow_runs(self) -> None:
        self._no_result.native.setHidden(bool(self.results.runs))
        self.results.widget.setHidden(not self.results.runs)

    def _show_set_up(self) -> None:
        self.pages.setCurrentWidget(self.set_up_page)
        self.bench.messages.forget_errors()  # They were about another job, or other data.

    def _show_result(self) -> None:
        self.pages.setCurrentWidget(self.result_page)

    def _on_announced(self) -> None:
        self._show_result()
        layers, run = self._viewer.layers, self.results.selected
        own = [x for x in layers if (tag := tag_of(x, RunTag)) and tag.run is run]
        unscaled = [layer.name for layer in layers if not has_length(layer)]
        if unscaled and any(map(has_length, own)):
            self.bench.messages.say(
                f"There is no scale bar, because “{unscaled[0]}” has no pixel size. "
                "Remove the layers that have none to get it."
            )
