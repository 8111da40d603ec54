"""The tab with the widths against theory and the two statements. It does not wait for the pupil."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, column, note, row
from napari_phasecut.gui.widgets.verdict import VerdictLine
from napari_phasecut.modalities.psf.output import tables
from napari_phasecut.modalities.psf.panel.filing import ask_for_trend
from napari_phasecut.modalities.psf.pupil import CheckedResult
from napari_phasecut.modalities.psf.quality import statements
from napari_phasecut.modalities.psf.quality.check import BeadCheck, BeadData, check_of
from napari_phasecut.modalities.psf.quality.origin import described
from napari_phasecut.modalities.psf.quality.statements import Statement
from napari_phasecut.modalities.psf.quality.widths import AXES, Widths
from napari_phasecut.validation.verdict import FITS, HIGH, LOW, UNSURE, Verdict

TABLES = {"CSV table (*.csv)": ".csv"}
_REPORTS = {"PDF report (*.pdf)": ".pdf"}


def check_in(run: Run) -> BeadCheck:
    """A run of a release that kept no date has its file's."""
    assert isinstance(run.result, CheckedResult)
    if run.path and run.path.exists() and getattr(run.result.data, "widths", None) is None:
        return check_of(run.result, described(run.path)[0])
    return run.result.check


class _StatementLine(VerdictLine):
    def __init__(self, tooltip: str, failing: str) -> None:
        super().__init__()
        self._trusts = {True: HIGH, False: failing, None: UNSURE}
        self.setToolTip(tooltip)

    def state(self, statement: Statement) -> None:
        self.tell(Verdict(FITS, 0, None, trust=self._trusts[statement.holds]))  # for its colour
        self.setText(statement.text)
        self._fit()


class Objective:
    def __init__(self, bench: Workbench, results: ResultsSection, saving: SaveSection) -> None:
        self._bench, self._results = bench, results
        self.plots: list[QWidget] = []
        self.check: BeadCheck | None = None
        self._shown: object = None  # a run's result, or its widths until it has one
        self.measurement = _StatementLine("Whether the beads gave widths to rely on.", UNSURE)
        self.objective = _StatementLine(
            "Whether the median bead is within the limits, which are under More in the set-up.", LOW
        )
        self.table = QWidget()
        self.table.setToolTip("The full width at half maximum: median ± SD over the beads.")
        self._grid = QGridLayout(self.table)
        self._grid.setContentsMargins(4, 0, 0, 0)
        self._grid.setVerticalSpacing(1)
        self.remarks = note()
        self.report_button = button(
            "Report…",
            "Save the report as one page of PDF.",
            lambda: saving.ask_then("Save the report", _REPORTS, partial(self._write, "report")),
        )
        self.widths_button = button(
            "Widths…",
            "Save a row for each bead as CSV, with the date and the optics.",
            lambda: saving.ask_then("Save the widths", TABLES, partial(self._write, "widths")),
        )
        self.trend_button = button(
            "Trend…",
            "Plot this run beside the saved runs in a folder, by date.",
            lambda: ask_for_trend(bench, self.widget, [self.check] if self.check else []),
        )
        self._buttons = row(self.report_button, self.widths_button, self.trend_button)
        self.widget = column(
            self.measurement, self.objective, self.table, self.remarks, self._buttons
        )
        self.widget.box.addStretch()
        results.changed.connect(self._follow)

    def _follow(self) -> None:
        tabs = self._results.widget
        running = (run for run in self._results.runs if run.result is None)
        run = self._results.selected or next(running, None)
        data = run.experiment.data if run else None
        shown = (run.result or data.widths) if run and isinstance(data, BeadData) else None
        if shown is self._shown:
            return
        self._shown, self.check = shown, None
        if isinstance(shown, Widths):
            self._show(shown, statements.on_objective(shown, None))
        elif run and shown:
            self.check = check_in(run)
            self._show(self.check.widths, self.check.objective)
            # Where there is no pupil, the run's own verdict is on the measurement.
            self.measurement.setHidden(self.check.pupil is None)
        else:
            tabs.removeTab(tabs.indexOf(self.widget))
            return
        self._buttons.setEnabled(self.check is not None)
        if tabs.indexOf(self.widget) < 0:
            tabs.setCurrentIndex(tabs.insertTab(0, self.widget, "Objective"))

    def _show(self, widths: Widths, on_objective: Statement) -> None:
        self.measurement.state(statements.on_measurement(widths))
        self.objective.state(on_objective)
        while item := self._grid.takeAt(0):
            if old := item.widget():
                old.hide()
                old.deleteLater()
        asymmetry = [tables.number(widths.typical(widths.asymmetries), ".2f")]
        rows = {"": list(AXES), **tables.summary_cells(widths), "Lateral asymmetry": asymmetry}
        for line, (title, cells) in enumerate(rows.items()):
            self._grid.addWidget(QLabel(title), line, 0)
            for place, cell in enumerate(cells, 1):
                self._grid.addWidget(QLabel(cell), line, place, Qt.AlignmentFlag.AlignHCenter)
        self.remarks.value = "\n".join([*map(tables.shift_in_words, widths.shifts), *widths.notes])
        self.remarks.native.setHidden(not self.remarks.value)

    async def _write(self, what: str, run: Run, path: Path) -> None:
        check = check_in(run)
        write = check.report if what == "report" else check.save_table
        await self._bench.errands.in_background("", write, path)
        self._bench.messages.say(f"Wrote the {what} to {path}.")
