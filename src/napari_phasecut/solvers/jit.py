"""How every Numba kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Sums may be reordered, which lets loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Callable[..., Any]) -> Any:
    """A serial kernel that releases the GIL, cached on disk where some folder is writable.

    Never `parallel=True`: two threads in such kernels abort Numba's workqueue layer.
    The cache watches only a kernel's own file, so kernels that call each other share one.
    """
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


class _CompileWatch(event.Listener):
    depth = 0

    def on_start(self, event: Any) -> None:
        self.depth += 1

    def on_end(self, event: Any) -> None:
        self.depth -= 1


_watch = _CompileWatch()
event.register("numba:compile", _watch)


def is_compiling() -> bool:
    """Whether some thread is compiling now. Loading from the cache does not count."""
    return _watch.depth > 0
