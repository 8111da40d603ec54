"""The panel, driven from Python."""

import os
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method
from napari_phasecut.core.result import Result
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.panel.copy_as_python import script_of

if TYPE_CHECKING:
    import napari

    from napari_phasecut.gui.panel.dock import PanelWidget


def open_panel(viewer: "napari.Viewer") -> "Panel":
    """The viewer's PhaseCut panel, which is docked first if need be."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-phasecut", "PhaseCut")
    dock.show()
    return Panel(widget)


class Panel:
    """Fills in the panel's forms and presses its buttons. Get one from `open_panel`.

    Settings that a call leaves out stay as the panel shows them. A call that blocks keeps the
    window alive meanwhile, and raises any error that the panel shows.
    """

    def __init__(self, widget: "PanelWidget") -> None:
        self._docked = widget
        self._latest_run: Future | None = None

    def open(self, source: str | os.PathLike[str], **drawing: Any) -> None:
        """Open a file, a sample or a PDB id. Keywords such as `size` say how to draw a molecule."""
        self._widget.source.simulated.object.drawing.update(drawing)
        _outcome(self._widget.source.open(os.fspath(source)))

    def simulate(self, **acquisition: Any) -> Measurements:
        """Simulate the chosen object, with keywords such as `masks` and `poisson`."""
        source = self._widget.source
        source.simulated.acquisition.update(acquisition)
        source.use_simulated()
        experiment = _outcome(self._widget.bench.start(source.experiment()))
        return experiment.data

    def prepare(self, **preparation: Any) -> Measurements:
        """Prepare the chosen measured patterns, with keywords such as `stack` and `crop`."""
        source = self._widget.source
        source.use_measured()
        source.measured.form.update(preparation)
        return _outcome(self._widget.bench.start(source.experiment())).data

    def run(
        self,
        method: Method | None = None,
        *,
        block: bool = True,
        instrument: Instrument | None = None,
        **settings: Any,
    ) -> Result | None:
        """Press Run, with keywords such as `signal` and `starts`. Without `block`, return None."""
        widget = self._widget
        if widget.runner.is_running:
            raise InputError("A run is under way. Wait for it, or stop it.")
        if not isinstance(method, Method | None):
            raise InputError(f"method must be a method such as Auto() or HIO(), not {method!r}.")
        if not isinstance(instrument, Instrument | None):
            raise InputError(f"instrument must be an Instrument, not {instrument!r}.")
        widget.method.options.update(settings)
        if instrument is not None:
            widget.method.instrument.value = instrument
        source = widget.source
        if source.is_measured and source.measured.form.is_undecided:
            # A script cannot be asked, as a user at the panel is.
            source.measured.form.take_frame_in_view()
            warn(
                "Only the frame in view is used. For one 3D pattern, call "
                'prepare(stack="volume") first.'
            )
        if method is not None:
            widget.method.method.value = method
        self._latest_run = widget.runner.start()
        return self.wait() if block else None

    def wait(self) -> Result | None:
        """The result of the run under way, once it ends. None if that leaves no layer."""
        widget = self._widget
        task, self._latest_run = widget.runner.outcome or self._latest_run, None
        if task is None or _is_dropped(task):
            return None
        ended = task.result()
        return next((run.result for run, n in widget.results.runs.items() if n == ended), None)

    def stop(self) -> Result | None:
        """End the run under way, and return its best result so far."""
        self._widget.runner.stop()
        return self.wait()

    @property
    def results(self) -> list[Result]:
        """Of the runs whose layers are in the viewer, oldest first."""
        return [run.result for run in self._widget.results.runs if run.result is not None]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the selected run, at first the latest, as a CXI file."""
        saving = self._widget.saving.save(self._selected(), Path(path))
        _outcome(self._widget.bench.start(saving, is_errand=True))

    def script(self) -> str:
        """Python that repeats the selected run."""
        return script_of(self._selected())

    @property
    def _widget(self) -> "PanelWidget":
        if self._docked.is_shut_down:
            raise InputError("This panel has been closed. Call open_panel for a new one.")
        return self._docked

    def _selected(self) -> Run:
        if (run := self._widget.results.selected) is None:
            raise InputError("No finished run is selected. Run first.")
        return run


def _is_dropped(task: Future) -> bool:
    """Wait for a task, and tell whether it was cancelled."""
    # Readers import this module, and they must work without Qt.
    from napari_phasecut.gui.background.coroutines import wait_until

    wait_until(task.done)
    return task.cancelled()


def _outcome(task: Future) -> Any:
    if _is_dropped(task):
        raise InputError("The step was stopped before it ended. Ask for it again.")
    return task.result()
