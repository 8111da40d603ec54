"""Keeps Python's garbage collector on the GUI thread while jobs run.

Python collects in whichever thread allocates. A job would thus destroy the Qt objects of a closed
window or dialog, which crashes or deadlocks under PySide6. pyqtgraph's `GarbageCollector` turns
Python's off for good, so a script that runs no event loop would leak.
"""

import gc
import threading

from qtpy.QtCore import QCoreApplication, QTimer

_TICK_MS = 100
# A full collection stalls the window for a tenth of a second or more.
_TICKS_PER_FULL_COLLECTION = 600
# Python steps in after so many new objects, which takes a script that keeps the GUI thread busy.
_MOST_UNCOLLECTED = 1_000_000


class _GuiCollector:
    def __init__(self) -> None:
        # Reentrant, since any allocation under the lock may call `_restore`.
        self._lock = threading.RLock()
        self._jobs = self._ticks = self._usual = 0
        self._is_ticking = False

    def hold(self) -> None:
        """Call this on the GUI thread, before a job's thread starts."""
        with self._lock:
            self._jobs += 1
            if self._restore not in gc.callbacks:
                self._usual = gc.get_threshold()[0]
                gc.callbacks.append(self._restore)
            gc.set_threshold(_MOST_UNCOLLECTED)
        if not self._is_ticking and QCoreApplication.instance() is not None:
            self._is_ticking = True
            QTimer.singleShot(_TICK_MS, self._tick)

    def release(self) -> None:
        """Call this last in a job's thread."""
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                # At the usual threshold, this very thread would collect the backlog as it ends.
                gc.set_threshold(gc.get_count()[0] + self._usual)

    def _restore(self, phase: str, _: object) -> None:
        with self._lock:
            if phase == "stop" and not self._jobs:
                gc.set_threshold(self._usual)
                gc.callbacks.remove(self._restore)

    def _tick(self) -> None:
        self._is_ticking = self._jobs > 0
        if not self._is_ticking:
            return
        QTimer.singleShot(_TICK_MS, self._tick)
        self._ticks += 1
        if self._ticks % _TICKS_PER_FULL_COLLECTION == 0:
            gc.collect()
        elif gc.get_count()[0] > self._usual:
            gc.collect(1)


gui_collector = _GuiCollector()
