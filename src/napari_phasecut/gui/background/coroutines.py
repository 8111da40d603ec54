"""The panel's work as coroutines, which run on the GUI thread and send heavy steps elsewhere."""

import types
from collections import deque
from collections.abc import Callable, Coroutine, Generator
from concurrent.futures import Future
from typing import Any, TypeVar

from qtpy.QtCore import QEventLoop, QObject, Qt, QTimer, Signal

from napari_phasecut.core.method import Relay
from napari_phasecut.gui.background.threads import Job

T = TypeVar("T")
Task = Coroutine[Any, Any, Any]

_POLL_SECONDS, _BAR_SECONDS = 0.005, 0.03
_FIRST_WAIT_MS, _LONGEST_WAIT_MS = 10, 60


@types.coroutine
def sleep(seconds: float = _POLL_SECONDS) -> Generator[float, None, None]:
    """Let the window draw itself and take input."""
    yield seconds


def wait_until(is_over: Callable[[], bool]) -> None:
    """Block the caller, but not the window."""
    loop, timer = QEventLoop(), QTimer()

    def look() -> None:
        if is_over():
            loop.quit()
        # Each look takes the GIL from whatever is awaited.
        timer.setInterval(min(timer.interval() + 1, _LONGEST_WAIT_MS))

    timer.timeout.connect(look)
    timer.start(_FIRST_WAIT_MS)
    if not is_over():
        loop.exec()
    timer.stop()
    timer.timeout.disconnect()


class Tasks(QObject):
    """Runs coroutines one after another.

    It polls its worker threads, which never call Qt, so closing a window cannot upset them.
    """

    status = Signal(str)  # what is being done now, or "" when nothing is
    advanced = Signal(float)  # the share of it that is done
    warned = Signal(str)
    failed = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._queue: deque[tuple[Task, Future]] = deque()
        self._stepping = False
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._step)

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def start(self, task: Task) -> Future:
        outcome: Future = Future()
        self._queue.append((task, outcome))
        if len(self._queue) == 1 and not self._stepping:
            self._timer.start(0)
        return outcome

    def cancel(self) -> None:
        """Drop every task. A thread that one was waiting for ends by itself, unheard."""
        while self._queue:
            task, outcome = self._queue.popleft()
            outcome.cancel()
            if not getattr(task, "cr_running", False):
                task.close()

    async def in_background(self, status: str, function: Callable[..., T], *arguments: Any) -> T:
        if status:
            self.status.emit(status)
        return await self.outcome_of(Job(function, *arguments))

    async def in_steps(self, status: str, work: Callable[[], Generator[float, None, T]]) -> T:
        """For work that yields the share that is done. Cancelled, it ends at its next yield."""
        share, is_wanted = 0.0, True

        def advance() -> Any:
            nonlocal share
            for done in (steps := Relay(work())):
                share = done
                if not is_wanted:
                    return None
            return steps.returned

        self.status.emit(status)
        job = Job(advance)
        try:
            while not job.done:
                self.advanced.emit(share)
                await sleep(_BAR_SECONDS)
        finally:
            is_wanted = False
        return await self.outcome_of(job)

    async def outcome_of(self, job: Job[T]) -> T:
        while not job.done:
            await sleep()
        for warning in job.warnings:
            self.warned.emit(warning)
        return job.result()

    def _step(self) -> None:
        if self._queue:
            delay = self._advance(*self._queue[0])
            if self._queue:
                self._timer.start(round(1000 * delay))
                return
        self.status.emit("")

    def _advance(self, task: Task, outcome: Future) -> float:
        self._stepping = True
        try:
            delay = task.send(None)
        except Exception as ending:
            if outcome.cancelled():
                return 0
            self._queue.popleft()
            if isinstance(ending, StopIteration):
                outcome.set_result(ending.value)
            else:
                outcome.set_exception(ending)
                self.failed.emit(ending)
            return 0
        finally:
            self._stepping = False
        if outcome.cancelled():
            task.close()
        return delay
