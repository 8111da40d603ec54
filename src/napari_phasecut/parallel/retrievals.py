"""Many reconstructions at once, with each start of each as one task."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.core.driver import STOPPED, Reconstruction, checked_stages, completed
from napari_phasecut.core.ensemble import combine, start_seeds
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method, Relay
from napari_phasecut.core.result import Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.kernels.threads import Spread
from napari_phasecut.parallel.executor import Executor, Failure, Key, attempt


@dataclass(frozen=True, eq=False)
class Retrieval:
    """The arguments of one `retrieve`."""

    data: Data
    method: Method
    settings: Settings
    start: str | Array | Result = "random"
    instrument: Instrument | None = None

    def begin(self, threads: int | None = None, spread: Spread | None = None) -> Reconstruction:
        return Reconstruction(
            self.data, self.method, self.settings, self.start, threads, self.instrument, spread
        )

    def solve(self) -> Result:
        """On one thread, as a task must."""
        return completed(self.begin(threads=1))

    def each_start(self) -> list["Retrieval"]:
        if self.settings.starts == 1:
            return [self]
        self.begin().finish()  # refuses what no single start would, such as a bad certificate
        return [
            replace(self, settings=replace(self.settings, seed=seed, starts=1, certify=False))
            for seed in start_seeds(self.settings.seed, self.settings.starts)
        ]


@dataclass(eq=False)
class _Open(Generic[Key]):
    """A retrieval whose starts are arriving."""

    key: Key
    retrieval: Retrieval
    outcomes: dict[int, Result | Failure] = field(default_factory=dict)


class Batch(Generic[Key]):
    """Gives what `retrieve` gives for each retrieval, in the order in which they finish."""

    def __init__(self, retrievals: Iterable[tuple[Key, Retrieval]], executor: Executor) -> None:
        self._retrievals, self._executor = retrievals, executor
        self._open: list[_Open[Key]] = []
        self._refused: list[tuple[Key, Failure]] = []

    def __iter__(self) -> Iterator[tuple[Key, Result | Failure | None]]:
        """An item for each finished start, which holds None until its retrieval's last."""
        for (entry, number), outcome in self._executor.run(self._tasks()):
            entry.outcomes[number] = outcome
            if len(entry.outcomes) < entry.retrieval.settings.starts:
                yield entry.key, None
                continue
            whole = attempt(partial(_concluded, entry))
            self._open.remove(entry)
            yield entry.key, whole
        yield from self._refused

    def unfinished(self) -> Iterator[tuple[Key, Result]]:
        """After an interruption, each retrieval that has finished starts, made from those."""
        for entry in self._open:
            if results := _results(entry):
                yield entry.key, replace(combine(results), stopped_because=STOPPED, converged=False)

    def _tasks(self) -> Iterator[Any]:
        for key, retrieval in self._retrievals:
            starts = attempt(retrieval.each_start)
            if isinstance(starts, Failure):
                self._refused.append((key, starts))
                continue
            self._open.append(entry := _Open(key, retrieval))
            for number, start in enumerate(starts):
                yield (entry, number), partial(_solve, start)


def _solve(retrieval: Retrieval) -> Result:
    # The sender has the data, which are most of a result's bytes.
    return replace(retrieval.solve(), data=None)  # type: ignore[arg-type]


def _results(entry: _Open[Any]) -> list[Result]:
    outcomes = (entry.outcomes[number] for number in sorted(entry.outcomes))
    return [replace(one, data=entry.retrieval.data) for one in outcomes if isinstance(one, Result)]


def _concluded(entry: _Open[Any]) -> Result | Failure:
    settings, results = entry.retrieval.settings, _results(entry)
    failures = [one for one in entry.outcomes.values() if isinstance(one, Failure)]
    if not results:
        return failures[0]
    result = replace(combine(results), settings=settings)
    if failures:
        lost = f"{len(failures)} of the {settings.starts} starts failed. {failures[0].reason}"
        result = replace(result, warnings=(*result.warnings, lost))
    if settings.certify and settings.starts > 1:
        stages = checked_stages(result.data, result.method, settings, 1, result.instrument_asked)
        proof = Relay(stages.certificate(result.image, result.misfit))
        for _ in proof:
            pass
        result = replace(result, certificate=proof.returned)
    return result
