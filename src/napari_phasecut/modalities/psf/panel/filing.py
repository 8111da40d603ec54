"""The panel's work on many runs: a report for every stack of a file, and the trend."""

import os
import tempfile
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QDialog, QFileDialog, QLabel, QVBoxLayout, QWidget

from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import as_simulated
from napari_phasecut.core.driver import iterate
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, column, row, scrolling
from napari_phasecut.io.names import stem_of
from napari_phasecut.io.stacks.reader import StoredStack
from napari_phasecut.modalities.psf.output import files
from napari_phasecut.modalities.psf.panel.stacks import Typed
from napari_phasecut.modalities.psf.pupil import CheckedResult
from napari_phasecut.modalities.psf.quality.batch import FieldOfView
from napari_phasecut.modalities.psf.quality.check import BeadCheck
from napari_phasecut.modalities.psf.quality.trend import Trend, bead_trend
from napari_phasecut.modalities.psf.settings import PsfGrid

_WINDOW = 790, 700  # holds one series' plot on a screen of 1366×768


def ask_for_folder(parent: QWidget, title: str) -> Path | None:
    chosen = QFileDialog.getExistingDirectory(parent, title)
    return Path(chosen) if chosen else None


async def report_all(
    bench: Workbench, typed: Typed, stacks: list[StoredStack], folder: Path, is_simulated: bool
) -> None:
    """The files that the command writes. A stack that fails does not hold up the others."""
    stem = "".join("_" if one in '/\\:*?"<>|' else one for one in stem_of(typed.name)) or "beads"
    stems = {one: f"{stem}-{one.label}" if one.label else stem for one in stacks}
    ending, writers = (
        files.run_ending(typed.settings.kind),
        files.writers(typed.settings.kind, PsfGrid()),
    )
    for path in (folder / (one + end) for one in stems.values() for end in (ending, *writers)):
        if os.path.lexists(path):
            raise InputError(f"{path} exists already. Choose another folder, or move it away.")
    views: dict[tuple[int, int], FieldOfView] = {}
    written, outside, doubted = 0, [], []
    for number, (stack, own) in enumerate(stems.items(), 1):
        status, place = f"Stack {number} of {len(stacks)}", (stack.position, stack.time)
        try:
            if place not in views:
                views[place] = await bench.steps.in_background(
                    status, typed.field_of_view, stack, stacks
                )
            check = await bench.steps.in_steps(
                status, partial(_checking, views[place], stack.channel, is_simulated)
            )
        except InputError as error:
            bench.messages.warn(f"{own} has no report. {error}")
            continue
        await bench.steps.in_background("", check.save, folder / (own + ending))
        for end, write in writers.items():
            await bench.steps.in_background("", write, folder / (own + end), check)
        written += 1
        outside += [own] * (check.objective.holds is False)
        doubted += [own] * (not check.measurement)
    bench.messages.say(f"Wrote the reports on {written} of {len(stacks)} stacks to {folder}.")
    for words, names in (
        ("measurement is in doubt", doubted),
        ("objective is outside its limits", outside),
    ):
        if names:
            bench.messages.warn(f"The {words} in {', '.join(names)}.")


def _checking(
    view: FieldOfView, channel: int, is_simulated: bool
) -> Generator[float, None, BeadCheck]:
    data = yield from view.preparing(channel)
    run = iterate(as_simulated(data) if is_simulated else data)
    for progress in run:
        yield progress.fraction
    result = run.finish()
    assert isinstance(result, CheckedResult)
    return result.check


class TrendWindow(QDialog):
    """The plot of a trend, which the panel is too narrow for."""

    def __init__(self, bench: Workbench, parent: QWidget, trend: Trend, picture: bytes) -> None:
        super().__init__(parent)
        self._bench, self.trend = bench, trend
        self.setWindowTitle("The objective by date")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        pixels, self.plot = QPixmap(), QLabel()
        pixels.loadFromData(picture)
        self.plot.setPixmap(pixels)
        self.plot.setToolTip("Each run is compared with the earlier ones of the same optics.")
        self.plot_button = button("Save plot…", "As a PDF.", partial(self._save, "pdf"))
        self.table_button = button("Save table…", "As CSV.", partial(self._save, "csv"))
        layout = QVBoxLayout(self)
        layout.addWidget(scrolling(column(self.plot)))
        layout.addWidget(row(self.plot_button, self.table_button))
        self.resize(*_WINDOW)

    def _save(self, suffix: str) -> None:
        name = QFileDialog.getSaveFileName(
            self, "Save the trend", f"trend.{suffix}", f"*.{suffix}"
        )[0]
        if name:
            self._bench.start(self._write(suffix, Path(name)), is_errand=True)

    async def _write(self, suffix: str, path: Path) -> None:
        write = self.trend.plot if suffix == "pdf" else self.trend.save_table
        await self._bench.errands.in_background("", write, path)
        self._bench.messages.say(f"Wrote the trend to {path}.")


def ask_for_trend(bench: Workbench, parent: QWidget, checks: Sequence[BeadCheck] = ()) -> None:
    """Of the runs in a folder, and of these, which need not have been saved."""
    if folder := ask_for_folder(parent, "Choose the folder that holds the earlier runs"):
        bench.start(_show_trend(bench, parent, [folder, *checks]))


async def _show_trend(bench: Workbench, parent: QWidget, runs: list[object]) -> None:
    trend = await bench.steps.in_background("Reading the earlier runs", bead_trend, runs)
    picture = await bench.steps.in_background("Drawing the trend", _drawn, trend)
    TrendWindow(bench, parent, trend, picture).show()


def _drawn(trend: Trend) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        trend.plot(path := Path(folder, "trend.png"))
        return path.read_bytes()
