"""The executor of worker processes on this machine.

The standard library's pools either hang or fail every pending task when one worker dies.
"""

import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from napari_phasecut.base.errors import InputError
from napari_phasecut.parallel.executor import Executor, Failure, Key, Outcomes, Tasks, Value, work

ATTEMPTS = 3
_READY = b""


@dataclass
class _Job:
    key: Any
    pickled_task: bytes
    deaths: int = 0


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self.is_ready = False
        self.job: _Job | None = None
        with _children_ignore_interrupts():
            self.process.start()
        far_end.close()

    def send_job(self) -> None:
        # Sending to a worker that is still importing would keep the others from starting.
        if self.is_ready and self.job:
            with suppress(OSError):  # a dead worker shows itself at the next receive
                self.connection.send_bytes(self.job.pickled_task)

    def receive(self) -> bytes | None:
        """None if the worker has died."""
        try:
            return self.connection.recv_bytes()
        except (EOFError, OSError):
            return None

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


class LocalProcesses(Executor):
    """Up to `count` processes, started as needed. A dead one is replaced and its task run again."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._workers: list[_Worker] = []
        self._failed_launches = 0

    def run(self, tasks: Tasks[Key, Value]) -> Outcomes[Key, Value]:
        fresh = (_Job(key, pickle.dumps(task)) for key, task in tasks)
        again: deque[_Job] = deque()
        while busy := self._hand_out(again, fresh):
            answered = wait([worker.connection for worker in busy])
            for worker in busy:
                if worker.connection not in answered or not (job := worker.job):
                    continue
                message = worker.receive()
                if message is None:
                    if failure := self._bury(worker, job):
                        yield job.key, failure
                    else:
                        again.append(job)
                elif message == _READY:
                    worker.is_ready, self._failed_launches = True, 0
                    worker.send_job()
                else:
                    worker.job = None
                    yield job.key, pickle.loads(message)

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()

    def _hand_out(self, again: deque[_Job], fresh: Iterator[_Job]) -> list[_Worker]:
        """Fill the free places, and return the workers that now have a job."""
        while len(busy := [worker for worker in self._workers if worker.job]) < self._count:
            if not (job := again.popleft() if again else next(fresh, None)):
                break
            if len(busy) == len(self._workers):
                self._workers.append(_Worker())
            idle = next(worker for worker in self._workers if not worker.job)
            idle.job = job
            idle.send_job()
        return busy

    def _bury(self, worker: _Worker, job: _Job) -> Failure | None:
        """Remove a dead worker. Returns a Failure once its job has had all its attempts."""
        self._workers.remove(worker)
        worker.end()
        if worker.is_ready:
            job.deaths += 1
        else:
            self._failed_launches += 1
        if self._failed_launches >= ATTEMPTS * self._count:
            raise InputError(
                "Worker processes die as they start. Try --workers 0; in a script, put the call "
                "under `if __name__ == '__main__':`."
            )
        if job.deaths < ATTEMPTS:
            return None
        return Failure(
            f"Its worker process died {ATTEMPTS} times (exit code {worker.process.exitcode}), "
            "perhaps for lack of memory. Lower the size or the number of workers."
        )


@contextmanager
def _children_ignore_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. A child inherits this before it imports."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        connection.send_bytes(_READY)
        while True:
            connection.send_bytes(work(connection.recv_bytes()))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
