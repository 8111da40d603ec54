"""Ways to keep the selected run: as a script, a CXI file or an image."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QApplication, QFileDialog

from napari_phasecut.gui.background.coroutines import Task
from napari_phasecut.gui.layers.phase import export_choices
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.panel.copy_as_python import needs_file, script_of
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, row
from napari_phasecut.io.exports import export
from napari_phasecut.io.saved.runs import save

_RUN_FILES = {"Saved run (*.cxi)": ".cxi"}
_IMAGE_FILES = {
    "TIFF image (*.tif *.tiff)": ".tif",
    "OME-TIFF (*.ome.tif)": ".ome.tif",
    "MRC map (*.mrc *.map *.ccp4)": ".mrc",
}


class SaveSection:
    def __init__(self, bench: Workbench, results: ResultsSection) -> None:
        self._bench, self._results = bench, results
        self.copy_button = button(
            "Copy as Python", "Copy a script that repeats the selected run exactly.", self._on_copy
        )
        self.save_button = button(
            "Save run…",
            "Save the selected run with its data and settings. Drop it on napari to reopen it.",
            lambda: self.ask_then("Save the run", _RUN_FILES, self.save),
        )
        self.export_button = button(
            "Export image…",
            "Write the selected run's image with its pixel size, as TIFF for Fiji, or as MRC.",
            lambda: self.ask_then("Export the image", _IMAGE_FILES, self.export),
        )
        self.widget = row(self.save_button, self.export_button, self.copy_button)
        results.changed.connect(self._enable_buttons)
        self._enable_buttons()

    async def save(self, run: Run, path: Path) -> None:
        experiment, path = run.experiment, path.resolve()
        await self._bench.errands.in_background(
            "", lambda: save(path, experiment.data, run.result, truth=experiment.truth)
        )
        for other in self._results.runs:
            if other.path == path:
                other.path = None
        run.path = path
        self._bench.messages.say(f"Saved the run in {path}.")

    async def export(self, run: Run, path: Path) -> None:
        assert run.result is not None
        write = partial(export, **export_choices(run, self._bench.viewer.layers, path.name))
        await self._bench.errands.in_background("", write, path, run.result)
        self._bench.messages.say(f"Wrote {path}.")

    async def _copy(self, run: Run, saving_to: Path | None = None) -> None:
        if saving_to is not None:
            await self.save(run, saving_to)
        if clipboard := QApplication.clipboard():
            clipboard.setText(script_of(run))
        self._bench.messages.say("Copied a script that repeats the run.")

    def _on_copy(self) -> None:
        if (run := self._results.selected) is None:
            return
        if needs_file(run) and not (run.path and run.path.is_file()):
            title = "First save the run, from which the script will load its data"
            self.ask_then(title, _RUN_FILES, self._copy)
        else:
            self._bench.start(self._copy(run), is_errand=True)

    def ask_then(
        self, title: str, kinds: dict[str, str], write: Callable[[Run, Path], Task]
    ) -> None:
        run = self._results.selected
        if run is not None and (path := self._ask(title, kinds)):
            self._bench.start(write(run, path), is_errand=True)

    def _ask(self, title: str, kinds: dict[str, str]) -> Path | None:
        dialog = QFileDialog(self.widget, title, filter=";;".join(kinds))
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        # The dialog must add the suffix itself, or it would not ask before overwriting.
        dialog.setDefaultSuffix(next(iter(kinds.values())))
        dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(kinds[kind]))
        chosen = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
        dialog.deleteLater()
        return chosen

    def _enable_buttons(self) -> None:
        self.widget.setEnabled(self._results.selected is not None)
