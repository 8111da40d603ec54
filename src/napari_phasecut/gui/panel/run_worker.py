"""The worker thread's side of a run."""

import threading
import time
from dataclasses import replace

from napari_phasecut.core.driver import Progress, Reconstruction
from napari_phasecut.gui.layers.records import Run

_NAP_SECONDS = 0.01


class RunWorker:
    """Advances a reconstruction, leaving its latest report for the GUI thread to pick up.

    Nothing is queued, so a slow window skips frames and never lags. Only for the first
    `awaited_frames` images does the solver wait until each has been shown.
    """

    def __init__(self, run: Run, reconstruction: Reconstruction, awaited_frames: float) -> None:
        self._run, self._reconstruction = run, reconstruction
        self.awaited_frames = awaited_frames
        self.paused = self.stopped = False
        #: The latest report, the latest with a new image, and the latest that has been shown.
        self.latest: Progress | None = None
        self.frame: Progress | None = None
        self.shown: Progress | None = None
        self.curve: list[tuple[int, float]] = []

    def to_the_end(self) -> None:
        """However this ends, the run is left with the best image so far."""
        self._run.stopped_after = 0
        try:
            while self._may_go_on():
                report = next(self._reconstruction)
                if report.result is not None:
                    self._run.stopped_after = None
                    break
                self._run.stopped_after += 1
                self._publish(report)
        except BaseException:
            self._run.conclude(replace(self._reconstruction.finish(), stopped_because="it failed"))
            raise
        self._run.conclude(self._reconstruction.finish())

    @property
    def awaits_frame(self) -> bool:
        return self.frame is not self.shown and len(self.curve) <= self.awaited_frames

    def _publish(self, report: Progress) -> None:
        last = self.latest
        is_new = report.misfit != 1 if last is None else report.image is not last.image
        self.latest = report
        if is_new:
            self.curve.append((report.iteration, report.misfit))
            self.frame = report

    def _may_go_on(self) -> bool:
        # Python waits for this thread at exit, so it must not outlive the script that began it.
        while not self.stopped and threading.main_thread().is_alive():
            if not (self.paused or self.awaits_frame):
                return True
            time.sleep(_NAP_SECONDS)
        return False
