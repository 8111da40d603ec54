"""Runs any method. Stop, live view, history, several starts and the certificate live here."""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array, whole_number
from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.base.limits import format_shape, require_memory
from napari_phasecut.core import catalog
from napari_phasecut.core.data import Data
from napari_phasecut.core.ensemble import combine, start_seeds
from napari_phasecut.core.instrument import Instrument, checked_instrument
from napari_phasecut.core.method import Method, Relay, Step
from napari_phasecut.core.result import Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.core.stages import Ending, Stages, stages_of
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.kernels.threads import Spread
from napari_phasecut.validation import trust
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.verdict import FAILS

NAMED_STARTS = ("random", "ones")
STOPPED = "stopped by the user"


@dataclass(frozen=True, eq=False)
class Progress:
    """The state of a run, as `iterate` reports it.

    Attributes
    ----------
    stage : str
        What the run is doing, such as "HIO". The last report has "Done".
    fraction : float
        The share of this stage's iteration limit that is used, from 0 to 1.
    iteration : int
        The iterations so far, over all stages and starts.
    seconds : float
        The time spent solving. The caller's time between two reports does not count.
    image : ndarray, shape ``data.object_shape``
        The latest image, in the data's units. It is the same array until there is a newer one.
    misfit : float
        The misfit of `image`.
    objective : float or None
        What this stage minimises, where that is not the misfit.
    result : Result or None
        Set in the last report only.
    """

    stage: str
    fraction: float
    iteration: int
    seconds: float
    image: Array = field(repr=False)
    misfit: float
    objective: float | None = None
    result: Result | None = None


class _Start:
    """The record of one start: its history and its best image."""

    def __init__(self, settings: Settings, began_at: float) -> None:
        self.settings, self.began_at = settings, began_at
        self.best: Step | None = None
        self._to_beat = math.inf
        self.misfits: list[float] = []
        self.iterations: list[int] = []
        self.iteration = 0
        self._previous = Step("", 0, 0)

    def record(self, step: Step, stages: Stages[Any]) -> None:
        goes_on = step.stage == self._previous.stage and step.done >= self._previous.done
        self.iteration += step.done - (self._previous.done if goes_on else 0)
        self._previous = step
        if step.image is None:
            return
        misfit = stages.misfit(step.image) if step.misfit is None else step.misfit
        self.misfits.append(misfit)
        self.iterations.append(self.iteration)
        if step.preferred or misfit < self._to_beat:
            self.best, self._to_beat = step, -math.inf if step.preferred else misfit


class Reconstruction(Iterator[Progress]):
    """A run that advances as it is iterated. Get one from `iterate`.

    To pause it, do not ask for the next report. To end it early, call `stop` or `finish`.

    Yields
    ------
    Progress
        The state of the run. The last one carries the `Result`.
    """

    def __init__(
        self,
        data: Data,
        method: Method,
        settings: Settings,
        start: str | ArrayLike | Result = "random",
        threads: int | None = None,
        instrument: Instrument | None = None,
        spread: Spread | None = None,
    ) -> None:
        if isinstance(start, Result):
            instrument = start.instrument_to_go_on(instrument)
            start = start.image
        self._stages = checked_stages(data, method, settings, threads, instrument)
        self._stages.spread = spread or self._stages.spread
        self._settings, self._start = settings, _checked_start(start, data, settings)

        self._finished: list[Result] = []
        self._current: _Start | None = None
        self._result: Result | None = None
        self._stop_asked = False
        self._seconds = 0.0
        self._resumed_at: float | None = None
        self._reports = self._run()

    def __next__(self) -> Progress:
        self._resumed_at = time.perf_counter()
        try:
            with one_blas_thread:
                return next(self._reports)
        finally:
            self._seconds, self._resumed_at = self._elapsed(), None

    def stop(self) -> None:
        """Make the next report the last, with the best image so far. Safe from any thread."""
        self._stop_asked = True

    def finish(self) -> Result:
        """End the run now, from the thread that iterates it, and return its best image so far.

        This also works after an exception, such as KeyboardInterrupt, has ended the iteration.

        Returns
        -------
        Result
            The run's own result if it had ended, and otherwise one that is marked as stopped.
        """
        self._reports.close()
        try:
            return self._conclude(STOPPED)
        finally:
            self._stages.team.close()

    def _elapsed(self) -> float:
        running = 0.0 if self._resumed_at is None else time.perf_counter() - self._resumed_at
        return self._seconds + running

    def _run(self) -> Generator[Progress, None, None]:
        try:
            blank: Array = np.zeros(self._stages.data.object_shape, self._image_dtype)
            progress = Progress("", 0.0, 0, 0.0, blank, 1.0)
            work = self._work(progress)
            while not self._stop_asked and (report := next(work, None)):
                yield (progress := report)
            work.close()
            result = self._conclude(STOPPED)
        finally:
            self._stages.team.close()
        yield Progress(
            "Done",
            1.0,
            progress.iteration,
            result.seconds,
            result.image,
            result.misfit,
            None,
            result,
        )

    def _work(self, progress: Progress) -> Generator[Progress, None, None]:
        stages, settings = self._stages, self._settings
        for number, seed in enumerate(start_seeds(settings.seed, settings.starts), 1):
            own_settings = replace(settings, seed=seed, starts=1)
            self._current = current = _Start(own_settings, self._elapsed())
            prefix = f"Start {number} of {settings.starts}: " if settings.starts > 1 else ""
            earlier = progress.iteration
            steps = Relay(stages.run(self._start, np.random.default_rng(seed)))
            for step in steps:
                current.record(step, self._stages)
                progress = self._report(progress, step, prefix, earlier + current.iteration)
                if step.image is not None:
                    image = self._in_data_units(step.image)
                    progress = replace(progress, image=image, misfit=current.misfits[-1])
                yield progress
            self._close_start(current, ending := steps.returned)
            if settings.repeat and ending.repeat and ending.verdict.level != FAILS:
                for step in self._check_by(ending.repeat(), ending):
                    yield self._report(progress, step, prefix, progress.iteration)
        result = self._conclude(None)
        if settings.certify:
            self._result = replace(result, notes=(*result.notes, "The certificate was stopped."))
            progress = replace(progress, image=result.image, misfit=result.misfit)
            proof = Relay(stages.certificate(result.image, result.misfit))
            for step in proof:
                yield self._report(progress, step, "", progress.iteration)
            self._result = replace(result, certificate=proof.returned, seconds=self._elapsed())

    def _check_by(self, repeat: Generator[Step, None, Repeat], ending: Ending) -> Iterator[Step]:
        """The start has been kept already, so that neither Stop nor a refusal can lose it."""
        result, began = self._finished[-1], self._elapsed()
        try:
            result = self._judged(result, ending, (yield from repeat))
        except TooLargeError as refusal:
            result = replace(result, notes=(*result.notes, f"Did not check the image. {refusal}"))
        self._finished[-1] = replace(result, seconds=result.seconds + self._elapsed() - began)

    def _report(self, last: Progress, step: Step, prefix: str, iteration: int) -> Progress:
        fraction = min(1.0, step.done / max(1, step.total))
        stage, seconds = prefix + step.stage, self._elapsed()
        return Progress(
            stage, fraction, iteration, seconds, last.image, last.misfit, step.objective
        )

    @property
    def _image_dtype(self) -> type:
        if self._settings.signal != "complex":
            return np.float64
        return np.complex64 if self._stages.keeps_single else np.complex128

    def _in_data_units(self, image: Array) -> Array:
        values = image if self._settings.signal == "complex" else image.real
        return np.multiply(values, self._stages.image_unit, dtype=self._image_dtype)

    def _close_start(self, start: _Start, ending: Ending) -> None:
        stages, outcome, misfit = self._stages, ending.outcome, ending.misfit
        # Iterations after the last image count too, even if they left its misfit as it was.
        if (start.misfits[-1:], start.iterations[-1:]) != ([misfit], [start.iteration]):
            start.misfits.append(misfit)
            start.iterations.append(start.iteration)
        result = stages.result_type(
            image=self._in_data_units(outcome.image),
            misfit=misfit,
            stopped_because=outcome.stopped_because,
            converged=bool(outcome.converged),
            seconds=self._elapsed() - start.began_at,
            method=stages.method,
            settings=start.settings,
            start=self._start,
            data=stages.data,
            history=np.array(start.misfits),
            history_iterations=np.array(start.iterations),
            details={name: float(value) for name, value in outcome.details.items()},
            notes=outcome.notes,
            cost=ending.verdict.misfit if outcome.cost is None else outcome.cost,
            instrument_asked=stages.asked,
            instrument=ending.instrument,
        )
        self._finished.append(self._judged(result, ending, None))
        self._current = None

    def _judged(self, result: Result, ending: Ending, repeat: Repeat | None) -> Result:
        verdict, warnings = trust.weighed(
            replace(ending.verdict, is_simulated=self._stages.data.is_simulated),
            ending.doubts,
            repeat,
            ending.assurance,
            ending.advice or self._stages.advice,
            ending.limits,
        )
        return replace(result, verdict=verdict, warnings=warnings, repeat=repeat)

    def _conclude(self, interruption: str | None) -> Result:
        """Combine the finished starts and, after an interruption, the best of the current one."""
        if self._result is not None:
            return self._result
        if interruption and (self._current or not self._finished):
            start = self._current or _Start(replace(self._settings, starts=1), 0.0)
            self._close_start(start, self._stages.stopped(start.best, self._start, interruption))
        self._result = combine(self._finished)
        if interruption:
            self._result = replace(self._result, stopped_because=interruption, converged=False)
        return self._result


def completed(run: Reconstruction) -> Result:
    for _ in run:
        pass
    return run.finish()


def checked_stages(
    data: Data,
    method: Method,
    settings: Settings,
    threads: int | None,
    instrument: Instrument | None,
) -> Stages[Any]:
    kind, name = stages_of(data), type(method).__name__
    if not isinstance(method, Method):
        raise InputError(f"method must be a method such as Auto() or HIO(), not {method!r}.")
    if not kind.accepts(type(method)):
        raise InputError(f"{name} does not apply to this kind of data. Use Auto.")
    if settings.certify and not kind.has_certificate:
        raise InputError("This kind of data has no certificate. Turn certify off.")
    threads = None if threads is None else whole_number(threads, "threads")
    asked = checked_instrument(instrument, data.patterns_shape)
    stages = kind(data, method, settings, asked, threads)
    require_memory(stages.check(), name, method.memory_remedy)
    return stages


def _checked_start(start: str | ArrayLike, data: Data, settings: Settings) -> str | Array:
    if settings.starts > 1 and not (isinstance(start, str) and start == "random"):
        raise InputError(
            "Several starts must be random to differ. Use one start, or start='random'."
        )
    if isinstance(start, str):
        if start not in NAMED_STARTS:
            raise InputError(f"start must be 'random', 'ones' or an image, not {start!r}.")
        return start
    image = finite_array(start, "The starting image")
    if image.shape != data.object_shape:
        raise InputError(
            f"The starting image has shape {format_shape(image.shape)}, but must match the "
            f"object's {format_shape(data.object_shape)}."
        )
    is_single = image.dtype == np.complex64  # as the largest fields are kept
    return np.array(image, None if is_single else np.result_type(image, np.float64), order="C")


def iterate(
    data: Data,
    method: Method | None = None,
    signal: str | None = None,
    seed: int = 0,
    *,
    start: str | ArrayLike | Result = "random",
    starts: int = 1,
    certify: bool = False,
    repeat: bool = True,
    precision: str = "single",
    threads: int | None = None,
    instrument: Instrument | None = None,
) -> Reconstruction:
    """Set up the run that `retrieve` makes, to be advanced one report at a time.

    Parameters
    ----------
    data, method, signal, seed, start, starts, certify, repeat, precision, threads, instrument
        As for `retrieve`, with the same defaults.

    Returns
    -------
    Reconstruction
        An iterator of `Progress` reports. The last report carries the `Result`.

    Raises
    ------
    InputError
        As `retrieve` does. Bad input is refused here, before the first report.
    """
    signal = stages_of(data).default_signal if signal is None else signal
    settings = Settings(
        signal=signal, seed=seed, starts=starts, certify=certify, repeat=repeat, precision=precision
    )
    method = catalog.method_named("Auto")() if method is None else method
    return Reconstruction(data, method, settings, start, threads, instrument)


def retrieve(
    data: Data,
    method: Method | None = None,
    signal: str | None = None,
    seed: int = 0,
    *,
    start: str | ArrayLike | Result = "random",
    starts: int = 1,
    certify: bool = False,
    repeat: bool = True,
    precision: str = "single",
    threads: int | None = None,
    instrument: Instrument | None = None,
) -> Result:
    """Recover the object from measured magnitudes.

    Parameters
    ----------
    data : Data
        `Measurements`, or what `simulate`, `prepare`, `prepare_scan` or `prepare_leds` returns.
    method : Method, optional
        Such as ``HIO(beta=0.8)``. The default is ``Auto()``.
    signal : {"nonnegative", "real", "complex"}, optional
        What is known of the object's values. The default is "nonnegative", but "complex" for a
        bead stack, a scan or an LED array.
    seed : int, default 0
        The same seed gives the same run.
    start : {"random", "ones"}, array_like or Result, default "random"
        "ones" sets every phase factor on the detector to 1. An image must have the shape
        ``data.object_shape``. A result is continued, with its probe if it has one.
    starts : int, default 1
        How many random starts to align and average. Several also give ``result.prtf``.
    certify : bool, default False
        Also compute a lower bound on the misfit of any image, as ``result.certificate``.
    repeat : bool, default True
        Check the image against half-data reconstructions, whose Fourier ring correlation gives
        its resolution. This does not change the image.
    precision : {"single", "double"}, default "single"
        Single is faster, and reaches a misfit of about 1e-6.
    threads : int, optional
        The most to use; by default one for each core. The result does not depend on it.
    instrument : Instrument, optional
        Which faults are known, to be fitted or off. By default `Auto` judges each.

    Returns
    -------
    Result
        The image, with its misfit and a verdict on how far to trust it.

    Raises
    ------
    InputError
        If a setting is wrong, the method cannot treat these data, or the run would not fit in
        memory.

    See Also
    --------
    iterate : The same run, which can be watched and stopped.
    """
    run = iterate(
        data,
        method,
        signal,
        seed,
        start=start,
        starts=starts,
        certify=certify,
        repeat=repeat,
        precision=precision,
        threads=threads,
        instrument=instrument,
    )
    return completed(run)
