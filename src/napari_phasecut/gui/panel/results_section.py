"""The runs whose layers are in the viewer: the report on one, their curves and their table."""

import html
from collections.abc import Sequence
from datetime import datetime
from functools import partial

import numpy as np
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import (
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QWidget,
)

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.tags import RunTag, tag_of
from napari_phasecut.gui.panel.report import Report, misfit_of
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.plots import Plot

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#d55e00", "#0072b2")
_COLUMNS = ("Run", "Data", "Date", "Misfit", "Error", "Time")
_FREQUENCY = "Spatial frequency (cycles per pixel)"
_DATA_WIDTH = 80
_MOST_POINTS = 1000
_FRAME_DELAY_MS = 20


class ResultsSection:
    """A run's colour frames its layer, draws its curves and marks its row."""

    changed = Signal()
    announced = Signal()  # that the selected run has ended, or has been opened

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.runs: dict[Run, int] = {}
        self.next_number = 1
        self.misfits = Plot(
            "How the misfit of each run fell.", x="Iteration", y="Misfit", is_logarithmic=True
        )
        self.prtfs = Plot(
            "The phase retrieval transfer function: how well several starts agree. "
            "The resolution is where a curve falls below its dashed line.",
            x=_FREQUENCY,
            y="PRTF",
        )
        self.repeats = Plot(
            "The Fourier ring correlation: how well two independent reconstructions agree. "
            "The resolution is where a curve falls below its dashed half-bit threshold.",
            x=_FREQUENCY,
            y="Correlation",
        )
        self.plots = (self.misfits, self.repeats, self.prtfs)
        self.table = _table()
        self.table.itemSelectionChanged.connect(self._on_selection)
        self.table.cellClicked.connect(self._on_click)
        self.report = Report(bench.viewer)
        self.widget = QTabWidget()
        pages: dict[str, QWidget] = {
            "Misfit": self.misfits,
            "Runs": self.table,
            "FRC": self.repeats,
            "PRTF": self.prtfs,
        }
        for title, page in pages.items():
            self.widget.setTabToolTip(self.widget.addTab(page, title), page.toolTip())
        self._offer_curves()

    @property
    def selected(self) -> Run | None:
        """The selected run, if it has ended."""
        row, runs = self.table.currentRow(), list(self.runs)
        return runs[row] if 0 <= row < len(runs) and runs[row].result else None

    def adopt(self, layer: Layer, run: Run) -> None:
        if run not in self.runs:
            self.runs[run] = self.next_number
            self.next_number += 1
            self.table.insertRow(len(self.runs) - 1)
            self._describe(run)
            self.select(run)
        # Adding the layer has already held up the window for long enough.
        QTimer.singleShot(_FRAME_DELAY_MS, partial(_frame, layer, self._colour(run)))

    def forget_removed(self) -> None:
        tags = (tag_of(layer, RunTag) for layer in self._bench.viewer.layers)
        for run in self.runs.keys() - {tag.run for tag in tags if tag}:
            row, number = list(self.runs).index(run), self.runs.pop(run)
            self.table.removeRow(row)
            for plot in self.plots:
                plot.erase(number)
            self._offer_curves()
        self._on_selection()

    def select(self, run: Run) -> None:
        if run in self.runs:
            self.table.selectRow(list(self.runs).index(run))

    def bring_into_view(self, run: Run) -> None:
        layers = self._bench.viewer.layers
        for layer in layers:
            if (tag := tag_of(layer, RunTag)) and tag.run is run:
                layers.selection.active = layer
                self._bench.canvas.present(tag)
                return

    def draw_curve(self, run: Run, points: Sequence[tuple[int, float]]) -> None:
        if run in self.runs and (count := len(points)):
            shown = [*points[: count - 1 : 1 + count // _MOST_POINTS], points[count - 1]]
            self.misfits.draw(self.runs[run], self._colour(run), *np.transpose(shown))

    def announce(self, run: Run) -> None:
        """Show how a run has ended."""
        if run in self.runs:
            self._describe(run)
            self.select(run)
            self._on_selection()
            self.announced.emit()

    def _offer_curves(self) -> None:
        for plot in (self.repeats, self.prtfs):
            self.widget.setTabVisible(self.widget.indexOf(plot), bool(plot.curves))

    def _colour(self, run: Run) -> str:
        return _COLOURS[(self.runs[run] - 1) % len(_COLOURS)]

    def _describe(self, run: Run) -> None:
        result, row = run.result, list(self.runs).index(run)
        title = f"{self.runs[run]}: {type(run.method).__name__}"
        time_or_year = "%H:%M" if run.date.year == datetime.now().year else "%Y"
        cells = [title, run.data_name, f"{run.date.day} {run.date:%b {time_or_year}}"]
        if result is not None:
            error = "unknown" if run.error is None else f"{run.error:.3g}"
            cells += [f"{misfit_of(result):.3g}", error, f"{result.seconds:.3g} s"]
            self.draw_curve(run, list(zip(result.history_iterations, result.history, strict=True)))
            if repeat := result.repeat:
                self._show(
                    self.repeats, run, repeat.frequency, repeat.correlation, repeat.threshold
                )
            if prtf := result.prtf:
                self._show(self.prtfs, run, prtf.frequency, prtf.transfer, prtf.threshold)
        items = [QTableWidgetItem(text) for text in cells]
        swatch = QPixmap(10, 10)
        swatch.fill(QColor(self._colour(run)))
        items[0].setIcon(QIcon(swatch))
        items[1].setToolTip(f"<p>{html.escape(run.data_name)}</p>")
        items[2].setToolTip(f"{run.date:%Y-%m-%d %H:%M}")
        for column, item in enumerate(items):
            self.table.setItem(row, column, item)

    def _show(self, plot: Plot, run: Run, x: Array, y: Array, threshold: float | Array) -> None:
        plot.draw(self.runs[run], self._colour(run), x, y, threshold)
        self._offer_curves()
        self.widget.setCurrentWidget(plot)

    def _on_selection(self) -> None:
        self.report.show(self.selected)
        self.changed.emit()

    def _on_click(self, row: int, column: int) -> None:
        self.bring_into_view(list(self.runs)[row])


def _frame(layer: Layer, colour: str) -> None:
    frame = layer.bounding_box
    frame.line_color, frame.points = colour, False
    # A box's edges pass in front of the volume in it.
    frame.line_thickness, frame.opacity = (1, 0.6) if layer.ndim > 2 else (2, 1)
    frame.visible = True


def _table() -> QTableWidget:
    table = QTableWidget(0, len(_COLUMNS))
    table.setHorizontalHeaderLabels(_COLUMNS)
    table.setToolTip("Every run whose layer is in the viewer. Click one to read about it.")
    table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
    table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
    rows, columns = table.verticalHeader(), table.horizontalHeader()
    assert rows is not None
    assert columns is not None
    rows.hide()
    for header in (rows, columns):
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    columns.setSectionResizeMode(1, QHeaderView.ResizeMode.Interactive)
    columns.resizeSection(1, _DATA_WIDTH)
    table.setWordWrap(False)
    table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
    return table
