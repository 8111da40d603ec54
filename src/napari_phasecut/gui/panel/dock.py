"""The docked panel, and how it follows the viewer."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import QApplication, QScrollArea, QSplitter, QVBoxLayout, QWidget

from napari_phasecut.core.registry import supplied
from napari_phasecut.core.stages import all_stages
from napari_phasecut.gui.background.warm_up import warm_up
from napari_phasecut.gui.layers.colour_bars import show_bar
from napari_phasecut.gui.layers.tags import RunTag, Tag, tag_of
from napari_phasecut.gui.panel.comparison import Comparison
from napari_phasecut.gui.panel.method_section import MethodSection
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.run_section import RunSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.source_section import SourceSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import column, note
from napari_phasecut.gui.widgets.plots import Plot

_WIDTH = 370
_SETTINGS_HEIGHT, _OUTPUT_HEIGHT = 390, 300
_WARM_UP_DELAY_MS = 200


class PanelWidget(QWidget):
    """Settings that scroll, above buttons, messages and results that are always in view."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        # napari's proxy would wrap every layer anew, and layers are compared by identity here.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.bench = bench = Workbench(viewer)
        self.source, self.method = SourceSection(bench), MethodSection()
        self.results = ResultsSection(bench)
        self.runner = RunSection(bench, self.source.experiment, self.method, self.results)
        self.saving = SaveSection(bench, self.results)
        self.comparison = Comparison(bench, self.results)
        #: What a modality's runs add to the results, each with the `plots` that follow the theme.
        self.tabs = {
            name: make(bench, self.results, self.saving)
            for name, make in supplied("form", "TABS").items()
        }
        self.hint = note()
        self._lay_out()
        of_tabs = (plot for tab in self.tabs.values() for plot in tab.plots)
        self._plots = [*self.findChildren(Plot), *of_tabs]
        self._offered: str | None = None
        self._offer_methods()
        self.source.changed.connect(self._offer_methods)

        for event, handler in (
            (viewer.layers.events.inserting, self._on_inserting),
            (viewer.layers.events.inserted, self._on_inserted),
            (viewer.layers.events.removed, self._on_removed),
            (viewer.layers.events.renamed, self._on_renamed),
            (viewer.layers.selection.events.active, self._on_active),
            (viewer.events.theme, self._on_theme),
        ):
            bench.follow(event, handler)
        for part in (self.source, self.runner):
            part.changed.connect(self._show_hint)
        QApplication.instance().aboutToQuit.connect(self.shut_down)
        for layer in viewer.layers:
            self._adopt(layer)
        self._on_theme()
        self._show_hint()

    @property
    def is_shut_down(self) -> bool:
        return not self.bench.connections

    def shut_down(self) -> None:
        """End all work, and let go of the viewer. Its layers stay as they are."""
        warm_up.stop()
        self.bench.close()
        self.results.runs.clear()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, _SETTINGS_HEIGHT + _OUTPUT_HEIGHT)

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
        settings.box.setContentsMargins(0, 0, 2, 0)
        self.settings_area = area = QScrollArea()
        area.setWidget(settings)
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        report = (self.results.verdict, self.bench.messages, self.results.widget)
        output = (self.runner.widget, *report, self.saving.widget)
        splitter = QSplitter(Qt.Orientation.Vertical)
        splitter.setChildrenCollapsible(False)
        splitter.addWidget(area)
        splitter.addWidget(column(*output))
        splitter.setSizes([_SETTINGS_HEIGHT, _OUTPUT_HEIGHT])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 2)
        layout.setSpacing(3)
        layout.addWidget(self.hint.native)
        layout.addWidget(splitter, stretch=1)
        self.setMinimumWidth(_WIDTH)

    def _adopt(self, layer: Layer) -> None:
        self.source.refresh()
        self.source.adopt(layer)
        show_bar(self._viewer, layer)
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
        for plot in self._plots:
            plot.set_theme(self._viewer.theme)

    def _offer_methods(self) -> None:
        if (modality := self.source.current.modality) != self._offered:
            self._offered = modality
            self.method.method.offer_only(all_stages()[modality].accepts)

    def _show_hint(self) -> None:
        if self.runner.is_running:
            self.hint.value = "Running. Stop keeps the best image so far."
        elif self.source.current.choice.layer is None:
            self.hint.value = "Next: drop a file on napari, or open caffeine."
        elif self.results.runs:
            self.hint.value = "Next: try other settings, or save the run."
        else:
            self.hint.value = self.source.current.advice
