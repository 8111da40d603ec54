"""Runs any method. Stop, live view, history, several starts and the certificate live here."""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.model.checks import Array, finite_array, whole_number
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.instrument import Instrument, checked_instrument
from napari_phasecut.model.limits import format_shape, require_memory
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.microscope.stack import BeadMeasurements
from napari_phasecut.solvers.calibration.bead_stages import BeadStages
from napari_phasecut.solvers.calibration.fit import Fit
from napari_phasecut.solvers.calibration.stages import Stages
from napari_phasecut.solvers.checks import certificate
from napari_phasecut.solvers.checks.determinacy import determinacy_warnings
from napari_phasecut.solvers.checks.ensemble import combine, start_seeds
from napari_phasecut.solvers.kernels.threads import Team
from napari_phasecut.solvers.method import Method, Outcome, Relay, Step
from napari_phasecut.solvers.methods.auto import Auto
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.result import Result
from napari_phasecut.solvers.settings import Settings

NAMED_STARTS = ("random", "ones")
STOPPED = "stopped by the user"
_UNFINISHED = "The run was stopped before its end."


@dataclass(frozen=True, eq=False)
class Progress:
    """The state of a run. The last one of a run carries its `result`."""

    stage: str
    fraction: float  # of this stage's iteration limit
    iteration: int  # over all stages and starts
    seconds: float  # of solving; time between two reports does not count
    image: Array = field(repr=False)  # the latest; the same array until there is a newer one
    misfit: float  # of `image`
    objective: float | None = None  # what this stage minimises, where that is not the misfit
    result: Result | None = None


class _Start:
    """The record of one start: its history and its best image."""

    def __init__(self, problem: Problem, settings: Settings, began_at: float) -> None:
        self.problem, self.settings, self.began_at = problem, settings, began_at
        self.best: Step | None = None
        self._to_beat = math.inf
        self.misfits: list[float] = []
        self.iterations: list[int] = []
        self.iteration = 0
        self._previous = Step("", 0, 0)

    def record(self, step: Step) -> None:
        goes_on = step.stage == self._previous.stage and step.done >= self._previous.done
        self.iteration += step.done - (self._previous.done if goes_on else 0)
        self._previous = step
        if step.image is None:
            return
        misfit = self.problem.misfit(step.image) if step.misfit is None else step.misfit
        self.misfits.append(misfit)
        self.iterations.append(self.iteration)
        if step.preferred or misfit < self._to_beat:
            self.best, self._to_beat = step, -math.inf if step.preferred else misfit


class Reconstruction(Iterator[Progress]):
    """A run that advances as it is iterated. To pause it, do not ask for the next report."""

    def __init__(
        self,
        data: Measurements,
        method: Method,
        settings: Settings,
        start: str | ArrayLike = "random",
        threads: int | None = None,
        instrument: Instrument | None = None,
    ) -> None:
        if not isinstance(data, Measurements):
            raise InputError(
                f"data must be Measurements(amplitudes, masks), not {type(data).__name__}."
            )
        if not isinstance(method, Method):
            raise InputError(f"method must be a method such as Auto() or HIO(), not {method!r}.")
        self._method, self._settings = method, settings
        self._start = _checked_start(start, data, settings)
        threads = None if threads is None else whole_number(threads, "threads")
        self._problem = problem = Problem(data, settings, Team(threads, data.amplitudes.size))
        self._asked = checked_instrument(instrument, data.amplitudes.shape)
        stages = BeadStages if isinstance(data, BeadMeasurements) else Stages
        self._stages = stages(problem, method, self._asked)
        needed = self._stages.check()
        if settings.certify:
            certificate.check(problem)
            needed = max(needed, certificate.memory(problem))
        # Each start's result is kept in double precision, and again once it is aligned.
        needed += problem.own_memory + problem.bytes_for(images=4 * (settings.starts - 1))
        require_memory(needed, type(method).__name__, method.memory_remedy)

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
            return next(self._reports)
        finally:
            self._seconds, self._resumed_at = self._elapsed(), None

    def stop(self) -> None:
        """Make the next report the last, with the best image so far. Safe from any thread."""
        self._stop_asked = True

    def finish(self) -> Result:
        """End the run now, from the thread that iterates it, and return its best image so far.

        This also works after an exception, such as KeyboardInterrupt, has ended the iteration.
        """
        self._reports.close()
        try:
            return self._conclude(STOPPED)
        finally:
            self._problem.team.close()

    def _elapsed(self) -> float:
        running = 0.0 if self._resumed_at is None else time.perf_counter() - self._resumed_at
        return self._seconds + running

    def _run(self) -> Generator[Progress, None, None]:
        try:
            blank: Array = np.zeros(self._problem.shape, self._image_dtype)
            progress = Progress("", 0.0, 0, 0.0, blank, 1.0)
            work = self._work(progress)
            while not self._stop_asked and (report := next(work, None)):
                yield (progress := report)
            work.close()
            result = self._conclude(STOPPED)
        finally:
            self._problem.team.close()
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
        problem, settings = self._problem, self._settings
        for number, seed in enumerate(start_seeds(settings.seed, settings.starts), 1):
            problem.rng = np.random.default_rng(seed)
            own_settings = replace(settings, seed=seed, starts=1)
            self._current = current = _Start(problem, own_settings, self._elapsed())
            prefix = f"Start {number} of {settings.starts}: " if settings.starts > 1 else ""
            earlier = progress.iteration
            steps = Relay(self._stages.run(self._start_image()))
            for step in steps:
                current.record(step)
                progress = self._report(progress, step, prefix, earlier + current.iteration)
                if step.image is not None:
                    image = self._in_data_units(step.image)
                    progress = replace(progress, image=image, misfit=current.misfits[-1])
                yield progress
            self._close_start(current, steps.returned)
        result = self._conclude(None)
        if settings.certify:
            self._result = replace(result, notes=(*result.notes, "The certificate was stopped."))
            progress = replace(progress, image=result.image, misfit=result.misfit)
            proof = Relay(
                certificate.steps(problem, result.image / problem.image_unit, result.misfit)
            )
            for step in proof:
                yield self._report(progress, step, "", progress.iteration)
            self._result = replace(result, certificate=proof.returned, seconds=self._elapsed())

    def _report(self, last: Progress, step: Step, prefix: str, iteration: int) -> Progress:
        fraction = min(1.0, step.done / max(1, step.total))
        stage, seconds = prefix + step.stage, self._elapsed()
        return Progress(
            stage, fraction, iteration, seconds, last.image, last.misfit, step.objective
        )

    def _start_image(self) -> Array | None:
        if not isinstance(self._start, str):
            return self._problem.adopt(self._start)
        return self._problem.image_of_flat_phases() if self._start == "ones" else None

    @property
    def _image_dtype(self) -> type:
        return np.complex128 if self._settings.signal == "complex" else np.float64

    def _in_data_units(self, image: Array) -> Array:
        values = image if self._settings.signal == "complex" else image.real
        return np.multiply(values, self._problem.image_unit, dtype=self._image_dtype)

    def _close_start(self, start: _Start, fit: Fit) -> None:
        problem, outcome, verdict = self._problem, fit.outcome, fit.verdict()
        misfit = outcome.misfit_in(problem)
        if not start.misfits or start.misfits[-1] != misfit:
            start.misfits.append(misfit)
            start.iterations.append(start.iteration)
        result = Result(
            image=self._in_data_units(outcome.image),
            misfit=misfit,
            stopped_because=outcome.stopped_because,
            converged=bool(outcome.converged),
            seconds=self._elapsed() - start.began_at,
            method=self._method,
            settings=start.settings,
            start=self._start,
            data=problem.data,
            history=np.array(start.misfits),
            history_iterations=np.array(start.iterations),
            details={name: float(value) for name, value in outcome.details.items()},
            notes=outcome.notes,
            cost=verdict.misfit if outcome.cost is None else outcome.cost,
            instrument_asked=self._asked,
            instrument=fit.instrument,
            verdict=verdict,
            warnings=(*determinacy_warnings(problem, outcome.image), *fit.warnings()),
        )
        self._finished.append(result)
        self._current = None

    def _conclude(self, interruption: str | None) -> Result:
        """Combine the finished starts and, after an interruption, the best of the current one."""
        if self._result is not None:
            return self._result
        if interruption and (self._current or not self._finished):
            start = self._current or _Start(self._problem, replace(self._settings, starts=1), 0.0)
            best = self._start_image() if start.best is None else start.best.image
            if best is None:
                best = np.zeros(self._problem.shape, self._problem.dtype)
            instrument = (start.best and start.best.instrument) or self._asked.given()
            # A bead stack's misfit is under its instrument, as its steps give it.
            shown = start.best if isinstance(self._stages, BeadStages) else None
            outcome = Outcome(best, interruption, False, shown=shown)
            stopped = Fit.of(self._problem, outcome, instrument)
            self._close_start(start, replace(stopped, causes=(_UNFINISHED,)))
        self._result = combine(self._finished)
        if interruption:
            self._result = replace(self._result, stopped_because=interruption, converged=False)
        return self._result


def _checked_start(start: str | ArrayLike, data: Measurements, settings: Settings) -> str | Array:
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
            f"masks' {format_shape(data.object_shape)}."
        )
    return np.array(image, np.result_type(image, np.float64), order="C")


def iterate(
    data: Measurements,
    method: Method | None = None,
    signal: str = "nonnegative",
    seed: int = 0,
    *,
    start: str | ArrayLike = "random",
    starts: int = 1,
    certify: bool = False,
    precision: str = "single",
    threads: int | None = None,
    instrument: Instrument | None = None,
) -> Reconstruction:
    """Like `retrieve`, a report at a time. Bad input is refused here, before the first one."""
    settings = Settings(
        signal=signal, seed=seed, starts=starts, certify=certify, precision=precision
    )
    method = Auto() if method is None else method
    return Reconstruction(data, method, settings, start, threads, instrument)


def retrieve(
    data: Measurements,
    method: Method | None = None,
    signal: str = "nonnegative",
    seed: int = 0,
    *,
    start: str | ArrayLike = "random",
    starts: int = 1,
    certify: bool = False,
    precision: str = "single",
    threads: int | None = None,
    instrument: Instrument | None = None,
) -> Result:
    """Recover the object from `data`, with `Auto()` unless a method is given.

    signal: "nonnegative", "real" or "complex".
    start: "random", "ones" (phases of one) or an image.
    starts: how many independent starts to align and average.
    certify: also bound the misfit that any image can reach.
    precision: "single" or "double".
    threads: the most to use; by default one for each core. The result does not depend on it.
    instrument: which faults are known, to be fitted or off. By default Auto judges each.
    """
    run = iterate(
        data,
        method,
        signal,
        seed,
        start=start,
        starts=starts,
        certify=certify,
        precision=precision,
        threads=threads,
        instrument=instrument,
    )
    for _ in run:
        pass
    return run.finish()
