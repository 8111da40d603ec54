"""The threads that share one run's kernels."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice, pairwise
from typing import Any

# With fewer detector pixels than this for each thread, waking it costs more than it saves.
_PIXELS_PER_THREAD = 2**18
_LOOK_SECONDS = 0.2

#: Takes keys with their tasks, and gives keys with their values as they come, or None meanwhile.
Spread = Callable[[Iterable[tuple[Any, Callable[[], Any]]]], Iterator[tuple[Any, Any] | None]]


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

    def shares(self, count: int, multiple: int = 1, pixels: int = 0) -> list[tuple[int, int]]:
        """A range of `count` things for each thread that gets any, each from a `multiple` on.

        Things that hold only so many `pixels`, as those of a small object do, get fewer threads.
        """
        groups = math.ceil(count / multiple)
        worth = max(2 * pixels // _PIXELS_PER_THREAD, 1) if pixels else self.size
        members = min(self.size, groups, worth)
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

    def each(self, function: Callable[[int, Any], Any], things: Sequence[Any]) -> list[Any]:
        """`function(member, thing)` of each thing. A member that is free takes the next."""
        values: list[Any] = [None] * len(things)
        waiting = enumerate(things)

        def work(member: int) -> None:
            for index, thing in waiting:
                values[index] = function(member, thing)

        self.run(work, [(member,) for member in range(min(self.size, len(things)) or 1)])
        return values

    def spread(self, tasks: Iterable[tuple[Any, Callable[[], Any]]]) -> Iterator[Any]:
        """A `Spread` on threads. Tasks that have begun when it is closed end by themselves."""
        pool, waiting = ThreadPoolExecutor(self.size, thread_name_prefix="phasecut"), iter(tasks)
        running: dict[Future[Any], Any] = {}
        try:
            while True:
                for key, task in islice(waiting, self.size + 1 - len(running)):
                    running[pool.submit(task)] = key
                if not running:
                    return
                done = wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done
                yield from ((running.pop(one), one.result()) for one in done) if done else [None]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None
