"""Where trials, batches of files and starts run: here, in worker processes or on a cluster.

A task is a picklable function of no arguments that carries all its data, so a worker needs none
of the user's files. It runs on one thread, so its result does not depend on where it ran.
"""

import os
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from napari_phasecut.base.errors import InputError

Key = TypeVar("Key")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Failure:
    """What a task gives in place of its value."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        if isinstance(error, InputError):
            return cls(str(error))
        if isinstance(error, OSError) and error.strerror:
            return cls(f"{error.filename}: {error.strerror}." if error.filename else error.strerror)
        if isinstance(error, MemoryError):
            return cls("The memory ran out. Lower the size or the number of workers.")
        return cls(f"Unexpected {type(error).__name__}: {error}")


Tasks = Iterable[tuple[Key, Callable[[], Value]]]
Outcomes = Iterator[tuple[Key, Value | Failure]]


class Executor(ABC):
    """A context manager. Leaving it ends any task that is still running."""

    @abstractmethod
    def run(self, tasks: Tasks[Key, Value]) -> Outcomes[Key, Value]:
        """Each task's outcome, once, as it arrives. Tasks are drawn only as there is room."""

    def close(self) -> None:  # noqa: B027
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ThisProcess(Executor):
    def run(self, tasks: Tasks[Key, Value]) -> Outcomes[Key, Value]:
        with threadpool_limits(1):
            for key, task in tasks:
                yield key, attempt(task)


def attempt(task: Callable[[], Value]) -> Value | Failure:
    try:
        return task()
    except Exception as error:
        return Failure.of(error)


def work(pickled_task: bytes) -> bytes:
    """A worker's whole job. Even a task or value that cannot be pickled is only a Failure."""
    _use_one_thread()
    outcome = attempt(lambda: pickle.dumps(pickle.loads(pickled_task)()))
    return pickle.dumps(outcome) if isinstance(outcome, Failure) else outcome


@cache
def _use_one_thread() -> Any:
    """For good, since a Dask worker's threads would undo each other's limits."""
    # The variables reach libraries that load later, as SCS's own BLAS does.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    return threadpool_limits(1)
