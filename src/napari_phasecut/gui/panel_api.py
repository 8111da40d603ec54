"""The panel, driven from Python."""

import os
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_phasecut.base.errors import InputError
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
    """Show a viewer's PhaseCut panel, which is docked first if need be.

    Parameters
    ----------
    viewer : napari.Viewer
        The window.

    Returns
    -------
    Panel
        Drives the panel from Python.
    """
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
        """Open a file, a sample or an entry of the Protein Data Bank.

        Parameters
        ----------
        source : str or path-like
            A path, a sample such as "caffeine", or a PDB id such as "2LZM".
        **drawing
            How to draw a molecule: `size` (pixels), `volume`, `view`, `angles` (degrees, as text
            such as "90, 0, 30"), `blur` (Å), `model`, `water`, `hydrogens`, `assembly` and `ncs`.
        """
        self._widget.bench.drawing.update(drawing)
        _outcome(self._widget.source.open(os.fspath(source)))

    def simulate(self, **acquisition: Any) -> Measurements:
        """Simulate the patterns of the chosen object.

        Parameters
        ----------
        **acquisition
            `masks` (their number), `resolution`, `oversampling`, `poisson`, `gaussian` and `seed`,
            as for `random_masks` and `simulate`. The faults are one number each: `gain_ratio`,
            `background`, `pattern_blur`, `mask_shift`, `mask_leak`, `mask_blur` and `hot_pixels`.

        Returns
        -------
        Measurements
            The simulated data.
        """
        return self._data_after("simulate", acquisition)

    def prepare(self, **preparation: Any) -> Measurements:
        """Prepare the chosen measured patterns.

        Parameters
        ----------
        **preparation
            Settings of `Preparation`, such as `stack` and `crop`.

        Returns
        -------
        Measurements
            The prepared data.
        """
        return self._data_after("prepare", preparation)

    def run(
        self,
        method: Method | None = None,
        *,
        block: bool = True,
        instrument: Instrument | None = None,
        **settings: Any,
    ) -> Result | None:
        """Press Run.

        Parameters
        ----------
        method : Method, optional
            By default the one that the panel shows.
        block : bool, default True
            Wait for the run to end. Otherwise return at once, and call `wait` or `stop` later.
        instrument : Instrument, optional
            By default the one that the panel shows.
        **settings
            `signal`, `seed`, `starts`, `repeat`, `certify` and `precision`, as for `retrieve`;
            `start`, which is "random" or "ones"; and `live`, to show the image as it forms.

        Returns
        -------
        Result or None
            What `wait` returns, or None without `block`.

        Raises
        ------
        InputError
            If a run is under way, or a setting is wrong.
        """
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
        widget.method.update()
        source = widget.source
        source.close_question()  # A script cannot be asked, as a user at the panel is.
        if "run" in source.job.scripted:
            source.job.scripted["run"](source.current, settings)
        if method is not None:
            widget.method.method.value = method
        self._latest_run = widget.runner.start()
        return self.wait() if block else None

    def wait(self) -> Result | None:
        """Wait for the run under way to end.

        Returns
        -------
        Result or None
            Its result. None if there is no run to wait for, or it leaves no layer.
        """
        widget = self._widget
        task, self._latest_run = widget.runner.outcome or self._latest_run, None
        if task is None or _is_dropped(task):
            return None
        ended = task.result()
        return next((run.result for run, n in widget.results.runs.items() if n == ended), None)

    def stop(self) -> Result | None:
        """End the run under way.

        Returns
        -------
        Result or None
            Its best result so far, or None as for `wait`.
        """
        self._widget.runner.stop()
        return self.wait()

    @property
    def results(self) -> list[Result]:
        """The results of the runs whose layers are in the viewer, oldest first."""
        return [run.result for run in self._widget.results.runs if run.result is not None]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the selected run, at first the latest, as a CXI file.

        Parameters
        ----------
        path : str or path-like
            The file, which `load` reads.

        Raises
        ------
        InputError
            If no finished run is selected.
        """
        saving = self._widget.saving.save(self._selected(), Path(path))
        _outcome(self._widget.bench.start(saving, is_errand=True))

    def script(self) -> str:
        """Write the selected run as a program.

        Returns
        -------
        str
            Python that repeats the run.

        Raises
        ------
        InputError
            If no finished run is selected, or its inputs exist only as layers. Save it first.
        """
        return script_of(self._selected())

    @property
    def _widget(self) -> "PanelWidget":
        if self._docked.is_shut_down:
            raise InputError("This panel has been closed. Call open_panel for a new one.")
        return self._docked

    def _data_after(self, call: str, values: dict[str, Any]) -> Measurements:
        widget = self._widget
        widget.source.fill_in(call, values)
        return _outcome(widget.bench.start(widget.source.experiment())).data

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
