"""BLAS on one thread.

Its own threads gain little on our small matrices, and they spin while they wait. On a busy machine
that made a field of beads take four times as long. Runs share out their work through `Team`.
"""

import sys
import threading
from contextlib import ContextDecorator, ExitStack
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(imported: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import can load another."""
    return ThreadpoolController()


class _OneThread(ContextDecorator):
    """The limit is the whole process's, so it holds until the last thread has left."""

    def __init__(self) -> None:
        self._lock, self._inside, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                libraries = _libraries(len(sys.modules))
                self._limit.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.close()


#: For a `with` block, or as a decorator. The user's own setting is back afterwards.
one_blas_thread = _OneThread()
