"""The threads that share one run's kernels."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

# With fewer detector pixels than this for each thread, waking it costs more than it saves.
_PIXELS_PER_THREAD = 2**18


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Team:
    """Up to `threads` threads (by default one for each core), as many as pay for `pixels`."""

    def __init__(self, threads: int | None, pixels: int) -> None:
        self.size = max(1, min(threads or core_count(), pixels // _PIXELS_PER_THREAD))
        self._pool: ThreadPoolExecutor | None = None

    @staticmethod
    def pays(pixels: int) -> bool:
        return pixels > _PIXELS_PER_THREAD

    def shares(self, count: int, multiple: int = 1) -> list[tuple[int, int]]:
        """A range of `count` things for each thread that gets any, each from a `multiple` on."""
        groups = math.ceil(count / multiple)
        members = min(self.size, groups)
        edges = (min(count, groups * member // members * multiple) for member in range(members + 1))
        return list(pairwise(edges))

    def run(self, function: Callable[..., None], jobs: Sequence[Sequence[Any]]) -> None:
        """Call `function` once with each list of arguments, the first in this thread."""
        if len(jobs) == 1:
            function(*jobs[0])
            return
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.size - 1, thread_name_prefix="phasecut")
        others = [self._pool.submit(function, *job) for job in jobs[1:]]
        function(*jobs[0])
        for other in others:
            other.result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None
