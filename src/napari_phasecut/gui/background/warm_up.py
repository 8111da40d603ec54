"""Compiles the solvers while the user is still choosing what to run."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from numba.core import event

from napari_phasecut.core.registry import supplied
from napari_phasecut.gui.background.coroutines import sleep
from napari_phasecut.gui.background.threads import Job

Rehearsal = Callable[[], Iterator[Any]]

_KERNEL, _PASS = "numba:compile", "numba:run_pass"
_LOOK_SECONDS = 0.02


class _Interrupted(BaseException):
    """Not an Exception, which Numba would take for a failure to compile."""


class WarmUp(event.Listener):
    """Goes through the rehearsals once, in a thread that never works beside a run.

    A thread cannot be ended from outside, and one that compiles gives no report for many seconds.
    So this listens to Numba, and raises from within.
    """

    def __init__(self, rehearsals: Iterable[Rehearsal]) -> None:
        self._left = deque(rehearsals)
        self._job: Job | None = None
        self._thread: threading.Thread | None = None
        self._depth = self._runs = 0
        self._is_wanted = False
        for kind in (_KERNEL, _PASS):
            event.register(kind, self)

    @property
    def is_working(self) -> bool:
        return self._job is not None and not self._job.done

    def start(self) -> None:
        self._is_wanted = True
        if self._left and not self._runs and not self.is_working:
            self._job = Job(self._rehearse)

    def stop(self) -> None:
        """Returns at once. The thread ends within one pass of the compiler."""
        self._is_wanted = False

    async def __aenter__(self) -> None:
        """Make way for a run, once the kernel in hand is done: the run most likely needs it."""
        self._runs += 1
        try:
            while self.is_working:
                await sleep(_LOOK_SECONDS)
        except BaseException:
            await self.__aexit__()
            raise

    async def __aexit__(self, *exception: object) -> None:
        self._runs -= 1
        if self._is_wanted:
            self.start()

    def on_start(self, event: Any) -> None:
        if threading.current_thread() is self._thread:
            self._depth += 1
            self._check(is_between_kernels=event.kind == _KERNEL and self._depth == 1)

    def on_end(self, event: Any) -> None:
        if threading.current_thread() is self._thread:
            self._depth -= 1

    def _rehearse(self) -> None:
        """Any failure is left for a real run to meet and report."""
        self._thread = threading.current_thread()
        while self._left:
            rehearsal = self._left.popleft()
            try:
                for _ in rehearsal():
                    self._check(is_between_kernels=True)
            except _Interrupted:
                self._left.appendleft(rehearsal)
                return

    def _check(self, *, is_between_kernels: bool) -> None:
        # Python waits for this thread at exit.
        is_over = not (self._is_wanted and threading.main_thread().is_alive())
        if is_over or (self._runs and is_between_kernels):
            raise _Interrupted


#: Compiled code belongs to the process, so all panels share this.
warm_up = WarmUp(supplied("solver", "REHEARSALS").values())
