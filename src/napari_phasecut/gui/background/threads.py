"""A function in a thread of its own, with the warnings that it gives."""

import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from napari_phasecut.base.errors import InputWarning
from napari_phasecut.gui.background.garbage import gui_collector
from napari_phasecut.kernels.blas import one_blas_thread

T = TypeVar("T")

# Drawing makes hundreds of OpenGL calls and must win back the GIL after each. At Python's usual
# 5 ms a turn, a thread of pure Python, such as Numba's compiler, would freeze the window.
_SWITCH_SECONDS = 1e-4


class Job(threading.Thread, Generic[T]):
    """Starts at once. `result` gives what the function returned, or raises what it raised."""

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        super().__init__(name="phasecut job")
        self.warnings: list[str] = []
        self._call: Callable[[], T] | None = lambda: function(*arguments)
        self._raised: Exception | None = None
        # `catch_warnings` would also catch those of every other thread.
        if not isinstance(warnings.showwarning, _WarningRouter):
            warnings.showwarning = _WarningRouter(warnings.showwarning)
        # This also makes Python forget which warnings it has shown before.
        warnings.filterwarnings("always", category=InputWarning, append=True)
        gui_collector.hold()
        self.start()

    @property
    def done(self) -> bool:
        return not self.is_alive()

    def run(self) -> None:
        call, self._call = self._call, None
        assert call is not None
        try:
            with _short_turns, one_blas_thread:
                self._returned = call()
        except Exception as error:
            self._raised = error
        except BaseException as error:
            # Raised again as it is, a SystemExit would close napari.
            self._raised = RuntimeError(f"The work was ended by {error!r}.")
        finally:
            gui_collector.release()

    def result(self) -> T:
        if self._raised is not None:
            raise self._raised
        return self._returned


class _WarningRouter:
    """Gives a job's warnings to that job, and all others to whoever showed them before."""

    def __init__(self, show: Callable[..., None]) -> None:
        self._show = show

    def __call__(self, message: Warning | str, *details: Any, **more: Any) -> None:
        thread = threading.current_thread()
        if not isinstance(thread, Job):
            self._show(message, *details, **more)
        elif str(message) not in thread.warnings:
            thread.warnings.append(str(message))


class _ShortTurns:
    """Makes threads hand over the GIL sooner for as long as any job runs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._jobs:
                self._usual = sys.getswitchinterval()
                sys.setswitchinterval(_SWITCH_SECONDS)
            self._jobs += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                sys.setswitchinterval(self._usual)


_short_turns = _ShortTurns()
