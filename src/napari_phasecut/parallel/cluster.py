"""The executor of a running dask.distributed cluster."""

import logging
import pickle
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from importlib.metadata import version
from itertools import islice
from typing import Any

from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.parallel.executor import Executor, Failure, Key, Outcomes, Tasks, Value, work

CONNECT_SECONDS = 10.0
_TASKS_PER_THREAD = 2
_KILLED = Failure(
    "Every worker that ran it died, perhaps for lack of memory. "
    "Lower the size, or give the workers more."
)


def installed_version() -> str:
    return version("napari-phasecut")


class Cluster(Executor):
    """Dask itself runs a dead worker's tasks again elsewhere.

    When it gives up, it blames every task that those workers held. Each of them is then run
    alone, so that only the one that kills its worker fails.
    """

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "--scheduler needs dask.distributed, which is not installed. "
                "Install it with: pip install 'napari-phasecut[cluster]'"
            ) from error
        self._address, self._distributed = address, distributed
        # It logs whole tracebacks for what is reported here in a line.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Check that one is running, "
                "and give its address as tcp://HOST:PORT."
            ) from error
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def run(self, tasks: Tasks[Key, Value]) -> Outcomes[Key, Value]:
        waiting = iter(tasks)
        running: dict[Any, tuple[Key, Callable[[], Value]]] = {}
        suspects: list[tuple[Key, Callable[[], Value]]] = []
        arrivals = self._distributed.as_completed(loop=self._client.loop)
        while True:
            room = _TASKS_PER_THREAD * max(1, self._thread_count()) - len(running)
            for key, task in islice(waiting, 0 if suspects else max(0, room)):
                running[future := self._submit(task)] = key, task
                arrivals.add(future)
            if running:
                future = next(arrivals)
                key, task = running.pop(future)
                if (outcome := self._outcome(future)) is _KILLED:
                    suspects.append((key, task))
                else:
                    yield key, outcome
            elif suspects:
                key, task = suspects.pop()
                yield key, self._outcome(self._submit(task))
            else:
                return

    def close(self) -> None:
        self._client.close()

    def _check_workers(self) -> None:
        """Otherwise a cluster that lacks the package would turn every trial into a failure."""
        if not self._thread_count():
            warn(f"The scheduler at {self._address} has no workers yet. Waiting for one.")
        theirs = self._outcome(self._submit(installed_version))
        if theirs != installed_version():
            found = theirs.reason if isinstance(theirs, Failure) else f"it has version {theirs}"
            raise InputError(
                f"The cluster cannot run napari-phasecut {installed_version()} ({found}). "
                "Install that version for the scheduler and every worker."
            )

    def _thread_count(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError, CancelledError) as error:
            raise self._lost() from error

    def _submit(self, task: Callable[[], Any]) -> Any:
        if self._client.status != "running":
            raise self._lost()
        with warnings.catch_warnings():
            # Dask advises scattering instead, but scattered data die with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(work, pickle.dumps(task), pure=False)

    def _outcome(self, future: Any) -> Any:
        try:
            return pickle.loads(future.result())
        except self._distributed.KilledWorker:
            return _KILLED
        except (OSError, CancelledError) as error:
            raise self._lost() from error
        except Exception as error:
            return Failure.of(error)

    def _lost(self) -> InputError:
        return InputError(
            f"The connection to the scheduler at {self._address} was lost. What has finished is "
            "kept; run the command again when the scheduler is back."
        )
