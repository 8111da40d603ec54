"""Run, Continue, Pause and Stop, and the live view of a run."""

import time
from collections.abc import Hashable
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar

from napari_phasecut.base.checks import Array
from napari_phasecut.core.driver import Reconstruction
from napari_phasecut.core.result import Result
from napari_phasecut.gui.background.coroutines import sleep
from napari_phasecut.gui.background.threads import Job
from napari_phasecut.gui.background.warm_up import warm_up
from napari_phasecut.gui.layers.canvas import repaint, restyle
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.tags import OverlayTag, RunTag, tag_of
from napari_phasecut.gui.layers.views import run_pictures, view_of
from napari_phasecut.gui.panel.method_section import MethodSection
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.run_worker import RunWorker
from napari_phasecut.gui.panel.source_section import SourceSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, column, row
from napari_phasecut.kernels import jit

COMPILING = "Compiling, on first use only"

_LOOK_SECONDS = 0.02
_LEAST_FRAME_SECONDS = 0.1
_EARLY_REST, _LATER_REST = 9, 24  # times what a frame took
_EARLY_SECONDS = _LONG_REST_SECONDS = 2.0
_BAR_STEPS = 100


def rest_after(cost: float, age: float) -> float:
    """Seconds until the next frame, when this one held up a run of that `age` for `cost` seconds.

    Frames thin out after the first seconds, in which the image changes most.
    """
    later = min(_LATER_REST * cost, _LONG_REST_SECONDS) if age > _EARLY_SECONDS else 0
    return max(_EARLY_REST * cost, later)


class RunSection:
    #: That the data are prepared, and the reconstruction has begun.
    began = Signal()

    def __init__(
        self,
        bench: Workbench,
        source: SourceSection,
        section: MethodSection,
        results: ResultsSection,
    ) -> None:
        self._bench, self._source = bench, source
        self._section, self._results = section, results
        self.outcome: Future | None = None
        self._solve: RunWorker | None = None
        self.run_button = button(
            "Run", "Reconstruct the image, with the settings under Set up.", self.start
        )
        self.continue_button = button(
            "Continue",
            "Go on from the selected run's image, with the settings under Set up.",
            lambda: self.start(resuming=results.selected),
        )
        self.pause_button = button("Pause", "Hold the run, or let it go on.", self._toggle_pause)
        self.stop_button = button("Stop", "End the run and keep its best image so far.", self.stop)
        self.run_button.native.setStyleSheet("font-weight: bold")
        self.bar = QProgressBar()
        self.bar.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.bar.setToolTip("The stage that is under way, and how far it has come.")
        buttons = row(self.run_button, self.continue_button, self.pause_button, self.stop_button)
        self.widget = column(self.bar, buttons)
        bench.steps.status.connect(self._show_status)
        bench.steps.advanced.connect(lambda share: self.bar.setValue(round(_BAR_STEPS * share)))
        for part in (results, source):
            part.changed.connect(self._enable_buttons)
        self._show_status("")

    @property
    def is_running(self) -> bool:
        return self.outcome is not None

    def start(self, resuming: Run | None = None) -> Future:
        """While a run is under way, this starts no other."""
        if self.outcome is None:
            self.outcome = self._bench.start(self._run_alone(resuming.result if resuming else None))
            self.outcome.add_done_callback(self._on_end)
            self._enable_buttons()
        return self.outcome

    def stop(self) -> None:
        if self._solve is not None:
            self._solve.stopped = True
        elif self._bench.steps.busy:
            self._bench.steps.cancel()
            self._bench.messages.say("Stopped before anything was reconstructed.")

    async def _run_alone(self, resuming: Result | None) -> int:
        if warm_up.is_working and jit.is_compiling():
            self._show_status(COMPILING)
        async with warm_up:
            return await self._run(resuming)

    async def _run(self, resuming: Result | None) -> int:
        """Returns the run's number, and not its result, which must go when its layer does."""
        method, options = self._section.method.value, self._section.options.value
        instrument = self._section.instrument.value
        assert method is not None
        source = self._source.current
        experiment = await source.experiment()
        settings, start = options.settings(experiment.truth), options.start
        if resuming is not None:
            settings = replace(settings, starts=1)
        reconstruction = await self._bench.steps.in_background(
            "Starting",
            Reconstruction,
            experiment.data,
            method,
            settings,
            start if resuming is None else resuming,
            None,
            instrument,
        )
        run = Run(experiment, method, data_name=getattr(source.choice.layer, "name", ""))
        blank = np.zeros(
            experiment.data.object_shape, "c8" if settings.signal == "complex" else "f4"
        )
        number = self._results.next_number
        name = f"Run {number}: {type(method).__name__}"
        layers = [
            (await self._bench.canvas.show(picture)).unique_id
            for picture in run_pictures(name, blank, RunTag(experiment.geometry, run))
        ]
        self._solve = solve = RunWorker(run, reconstruction, options.awaited_frames)
        self._enable_buttons()
        self.began.emit()
        job = Job(solve.to_the_end)
        try:
            await self._watch(job, solve, run, layers if options.live != "off" else [])
        finally:
            solve.stopped = True
        if run.result is not None:
            await self._show_result(run, run.result.image, layers)
            await self._show_extras(run, f"Run {number}")
            # What was said on the way now belongs to the run, where no later action clears it.
            messages = self._bench.messages
            run.warnings, run.notes = (*messages.warnings, *job.warnings), messages.remarks
            messages.forget_all_but_errors()
            self._results.announce(run)
        job.result()
        return number

    async def _watch(self, job: Job, solve: RunWorker, run: Run, layers: list[Hashable]) -> None:
        began = due = time.perf_counter()
        while not job.done:
            solve.stopped |= run not in self._results.runs
            now, frame = time.perf_counter(), solve.frame
            if frame is not None and frame is not solve.shown and now >= due:
                self._results.draw_curve(run, solve.curve)
                self._show_progress(solve)
                cost = time.perf_counter() - now
                cost += await self._show_image(run, frame.image, layers) if layers else 0
                # A solver that waits for the frame loses nothing more to it.
                rest = 0 if solve.awaits_frame else rest_after(cost, now - began)
                due, solve.shown = now + max(_LEAST_FRAME_SECONDS, cost + rest), frame
            elif now >= due or solve.paused or solve.stopped or jit.is_compiling():
                self._show_progress(solve)
            # Each look takes the GIL from the solver, so few are made while no frame is near.
            is_near = due - time.perf_counter() < _LEAST_FRAME_SECONDS
            await sleep(_LOOK_SECONDS if is_near else _LEAST_FRAME_SECONDS)

    async def _show_image(self, run: Run, image: Array, layers: list[Hashable]) -> float:
        """Returns the seconds that this took of the GUI thread, drawing included."""
        pictures = await self._pictures(run, image, layers)
        began = time.perf_counter()
        for layer, picture in pictures:
            repaint(layer, picture)
        # Qt draws in the first of these turns or in the second.
        await sleep()
        await sleep()
        return time.perf_counter() - began

    async def _show_result(self, run: Run, image: Array, layers: list[Hashable]) -> None:
        pictures = await self._pictures(run, image, layers)
        for layer, picture in pictures:
            repaint(layer, picture)
            if picture.tag.is_apart or picture.bar:
                restyle(layer, picture)
        if pictures and ((tag := pictures[0][1].tag).is_apart or image.ndim == 3):
            self._bench.canvas.present(tag)
        await sleep()

    async def _show_extras(self, run: Run, name: str) -> None:
        """What lies over a layer of the user's takes the place of an earlier run's."""
        if run not in self._results.runs:
            return
        extras = view_of(run.experiment.data).extras
        for picture in await self._bench.steps.in_background("", extras, name, run):
            for layer in list(self._bench.viewer.layers):
                old, new = tag_of(layer, type(picture.tag)), picture.tag
                if isinstance(new, OverlayTag) and getattr(old, "over", None) == new.over:
                    self._bench.viewer.layers.remove(layer)
            await self._bench.canvas.show(picture)

    async def _pictures(
        self, run: Run, image: Array, layers: list[Hashable]
    ) -> list[tuple[Layer, Picture]]:
        """Those of the run's layers that are left, each with what it is to show."""
        tag = RunTag(run.experiment.geometry, run)
        pictures = await self._bench.steps.in_background("", run_pictures, "", image, tag)
        pairs = zip(map(self._bench.canvas.layer, layers), pictures, strict=False)
        return [(layer, picture) for layer, picture in pairs if layer is not None]

    def _show_progress(self, solve: RunWorker) -> None:
        report = solve.latest
        if jit.is_compiling():
            text = COMPILING
        elif solve.stopped or solve.paused:
            text = "Stopping" if solve.stopped else "Paused"
        elif report is None:
            text = "Starting"
        else:
            text = f"{report.stage}: misfit {report.misfit:.3g}"
        self.bar.setFormat(text)
        self.bar.setValue(round(_BAR_STEPS * report.fraction) if report else 0)

    def _show_status(self, status: str) -> None:
        self.bar.setFormat(status and f"{status}…")
        self.bar.setValue(0)
        self._enable_buttons()

    def _toggle_pause(self) -> None:
        if self._solve is not None:
            self._solve.paused = not self._solve.paused
            self._enable_buttons()

    def _on_end(self, outcome: Future) -> None:
        self.outcome = self._solve = None
        self._enable_buttons()

    def _enable_buttons(self) -> None:
        selected, solve = self._results.selected, self._solve
        self.run_button.enabled = is_ready = not (self.is_running or self._source.question.is_open)
        self.continue_button.enabled = is_ready and selected is not None
        self.pause_button.enabled = solve is not None
        self.pause_button.text = "Resume" if solve and solve.paused else "Pause"
        self.stop_button.enabled = self._bench.steps.busy
        self.bar.setHidden(not self._bench.steps.busy)
