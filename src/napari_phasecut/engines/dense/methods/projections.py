"""Methods that alternate between the measured moduli and the allowed images.

P sets the modulus of each valid coefficient of y to b. S y = A·C(A†y) is the projection onto
the transforms of allowed images, where C enforces the signal and the support.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.method import SHOW_EVERY, Step
from napari_phasecut.engines.dense.least_squares import Target
from napari_phasecut.engines.dense.method import IterativeMethod, Outcome, Steps
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.kernels import projection_kernels, sweep_kernels
from napari_phasecut.kernels.aligned import aligned_zeros

# Past this many iterations, a late stop costs less than frequent checks.
_LONG_RUN = 150
# A run makes progress when its misfit falls below this share of that at its last progress.
_STALL_GAIN = 0.99
# Near a solution, the feedback that HIO and RAAR have built up only slows them. Below this misfit
# they restart from their estimate whenever the misfit halves. A trapped run keeps its feedback.
_NEAR_SOLUTION = 0.02
# Threads split an image at such multiples, so that no pixel's rounding depends on their number.
_WHOLE_VECTORS = 256


@dataclass(frozen=True)
class Scheme:
    """y ← of_y·y + of_p·P y + A·drive, where `update` makes the image `drive`."""

    update: Callable[..., None]
    constants: tuple[float, ...]
    of_y: float = 0.0
    of_p: float = 0.0
    restarts: bool = True  # near a solution


def reflections(beta: float, ceiling: float = math.inf) -> Scheme:
    """RAAR, among images with no modulus over `ceiling`."""
    return Scheme(projection_kernels.reflect, (beta, ceiling), beta, 1 - 2 * beta)


class Iterates:
    """The state of a projection method. One step costs one transform each way."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        start: Array | None,
        support: Array | None = None,
        target: Target | None = None,
    ) -> None:
        self._problem, self._scheme = problem, scheme
        self._amplitudes = (target or problem.target).amplitudes
        self._drive = problem.random_image() if start is None else problem.constrain(start)
        self._tracked = self._drive.copy()
        self._back = self._drive.copy()
        #: Where the image may be nonzero, as flags or weights. It may be changed between steps.
        self.support = (problem.lit if support is None else support).copy()
        planes, pixels = problem.transform.shape
        carries = scheme.of_y or scheme.of_p
        self._carried = aligned_zeros((planes if carries else 0, 2, pixels), problem.real_dtype)
        self._factors = np.array([scheme.of_y, scheme.of_p], problem.real_dtype)
        floor = 0 if problem.signal == "nonnegative" else -math.inf
        arrays = (self._back, self._tracked, self._drive, problem.inverse_exposure, self.support)
        numbers = np.array([floor, *scheme.constants], problem.real_dtype)
        self._update_jobs = [
            (*(array.reshape(-1)[begin:end] for array in arrays), numbers)
            for begin, end in problem.team.shares(self._back.size, _WHOLE_VECTORS, self._back.size)
        ]
        self._drops_imaginary = problem.signal != "complex" and not problem.is_hermitian

    def advance(self, output: Array | None = None) -> None:
        """One step. `output` receives A†(P y), the image before any constraint."""
        transform, amplitudes = self._problem.transform, self._amplitudes
        transform.expose(self._drive)
        transform.sweep(sweep_kernels.sweep_projection, amplitudes, self._carried, self._factors)
        transform.collect(self._back)
        if self._drops_imaginary:
            self._back.imag[...] = 0
        if output is not None:
            np.multiply(self._back, self._problem.inverse_exposure, out=output)
        self._problem.team.run(self._scheme.update, self._update_jobs)

    def restart(self) -> None:
        """Go on from the estimate alone."""
        self._drive[...] = self._tracked[...] = self._back
        self._carried[...] = 0

    def estimate(self) -> Array:
        return self._back.copy()


@dataclass(frozen=True, kw_only=True)
class ProjectionMethod(IterativeMethod):
    """Runs a scheme until it converges or stalls, and returns the best image that it saw."""

    iterations: int = parameter(5000, "The most iterations to run.", minimum=1)
    tolerance: float = parameter(
        1e-5,
        "Stop when the misfit, or the change of the image, is below this. 0 runs every iteration.",
        maximum=1,
    )
    patience: int = parameter(
        1000,
        "Stop when this many iterations lower the misfit by under 1%.",
        minimum=1,
        advanced=True,
    )

    @abstractmethod
    def scheme(self) -> Scheme: ...

    def _after_stall(self, problem: Problem, stalled: Outcome, left: int) -> Steps:
        yield from ()
        return stalled

    def _memory(self, problem: Problem) -> float:
        return problem.bytes_for(images=6, spectra=1)

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        stage = type(self).__name__
        iterates = Iterates(problem, scheme := self.scheme(), start)
        best = previous = iterates.estimate()
        best_misfit = math.inf if start is None else problem.misfit(best)
        milestone, milestone_at = math.inf, 0
        restart_below = _NEAR_SOLUTION
        for done in range(1, self.iterations + 1):
            iterates.advance()
            interval = SHOW_EVERY if done <= _LONG_RUN else 3 * SHOW_EVERY
            if done % interval and done < self.iterations:
                if problem.is_large:
                    yield Step(stage, done, self.iterations)
                continue
            image = iterates.estimate()
            misfit = problem.misfit(image)
            yield (shown := Step(stage, done, self.iterations, image, misfit))
            if misfit < best_misfit:
                best, best_misfit = image, misfit
            if misfit < _STALL_GAIN * milestone:
                milestone, milestone_at = misfit, done
            if scheme.restarts and misfit < restart_below:
                restart_below = misfit / 2
                iterates.restart()
            if not self.tolerance:
                continue
            if misfit <= self.tolerance:
                return Outcome(best, "converged", True, shown=shown)
            if milestone_at < done and _change(previous, image) <= self.tolerance:
                return Outcome(best, "the image stopped changing", True)
            if done - milestone_at >= self.patience:
                stalled = Outcome(best, "the misfit stopped falling", False)
                return (yield from self._after_stall(problem, stalled, self.iterations - done))
            previous = image
        return Outcome(best, "reached the iteration limit", best_misfit <= self.tolerance)


def _change(previous: Array, image: Array) -> float:
    size = np.sum(np.abs(image) ** 2)
    return math.sqrt(np.sum(np.abs(image - previous) ** 2) / size) if size else math.inf


@dataclass(frozen=True, kw_only=True)
class GerchbergSaxton(ProjectionMethod):
    """Plain alternating projections: steady, slow, and easily trapped.

    Seeks spectra y = Ax with |y| = b. P sets each valid modulus to b, and S projects onto the
    spectra of images that obey the signal and the support. The iteration, also called error
    reduction, is y ← P S y (Gerchberg and Saxton, 1972).

    Parameters
    ----------
    iterations : int, default 5000
        The most iterations to run.
    tolerance : float, default 1e-5
        Stop when the misfit, or the change of the image, is below this. 0 runs every iteration.
    patience : int, default 1000
        Stop when this many iterations lower the misfit by under 1%.
    """

    def scheme(self) -> Scheme:
        return Scheme(projection_kernels.relax, (1.0,))


@dataclass(frozen=True, kw_only=True)
class Fienup(ProjectionMethod):
    """The paper's input-output step, which is Gerchberg-Saxton with a step length.

    Seeks spectra y = Ax with |y| = b. P sets each valid modulus to b, and S projects onto the
    spectra of images that obey the signal and the support. The iteration is
    y ← y − β(y − P S y) (Fogel, Waldspurger and d'Aspremont, algorithm 2).

    Parameters
    ----------
    iterations : int, default 5000
        The most iterations to run.
    tolerance : float, default 1e-5
        Stop when the misfit, or the change of the image, is below this. 0 runs every iteration.
    patience : int, default 1000
        Stop when this many iterations lower the misfit by under 1%.
    beta : float, default 1.5
        The step length β, from 0.01 to 1.99. At 1 this is Gerchberg-Saxton.
    """

    beta: float = parameter(1.5, "Step length; 1 is Gerchberg-Saxton.", minimum=0.01, maximum=1.99)

    def scheme(self) -> Scheme:
        return Scheme(projection_kernels.relax, (self.beta,))


@dataclass(frozen=True, kw_only=True)
class HIO(ProjectionMethod):
    """Hybrid input-output: escapes local minima on clean data, but wanders on noisy data.

    Seeks an image x with |Ax| = b that obeys the signal and the support. P sets each valid modulus
    of the spectra y to b. The next input is the output P y where that obeys the constraints, and
    y − β P y elsewhere (Fienup, 1982). Error reduction settles the best image after a stall.

    Parameters
    ----------
    iterations : int, default 5000
        The most iterations to run.
    tolerance : float, default 1e-5
        Stop when the misfit, or the change of the image, is below this. 0 runs every iteration.
    patience : int, default 1000
        Stop when this many iterations lower the misfit by under 1%.
    beta : float, default 0.9
        The strength β of the feedback, from 0.01 to 1.5.
    """

    beta: float = parameter(0.9, "Strength of the feedback.", minimum=0.01, maximum=1.5)

    def scheme(self) -> Scheme:
        return Scheme(projection_kernels.feed_back, (self.beta,), 1.0, -self.beta)

    def _after_stall(self, problem: Problem, stalled: Outcome, left: int) -> Steps:
        if not left:
            return stalled
        settle = GerchbergSaxton(iterations=left, tolerance=self.tolerance, patience=100)
        image = (yield from settle.steps_for(problem, stalled.image)).image
        return replace(
            stalled, image=image, notes=("HIO stalled, and error reduction settled it.",)
        )


@dataclass(frozen=True, kw_only=True)
class RAAR(ProjectionMethod):
    """Relaxed averaged alternating reflections: fast, and steadier than HIO under noise.

    Seeks spectra y = Ax with |y| = b. P sets each valid modulus to b, and S projects onto the
    spectra of images that obey the signal and the support. The iteration is
    y ← β/2·((2S − 1)(2P − 1) + 1) y + (1 − β) P y (Luke, 2005).

    Parameters
    ----------
    iterations : int, default 5000
        The most iterations to run.
    tolerance : float, default 1e-5
        Stop when the misfit, or the change of the image, is below this. 0 runs every iteration.
    patience : int, default 1000
        Stop when this many iterations lower the misfit by under 1%.
    beta : float, default 0.95
        β, from 0.01 to 1. Near 1 it explores; lower it to settle on noisy data.
    """

    beta: float = parameter(
        0.95, "Near 1 it explores; lower it to settle on noisy data.", minimum=0.01, maximum=1
    )

    def scheme(self) -> Scheme:
        return reflections(self.beta)


@dataclass(frozen=True, kw_only=True)
class OverRelaxation(ProjectionMethod):
    """Steps past each projection: the quickest way down a basin, and no way out of one.

    w = y + p·(P y − y), then y ← w + s·(S w − w). Near a solution the error shrinks by about
    sqrt((p − 1)(s − 1)) a step.
    """

    def scheme(self) -> Scheme:
        p, s = 1.9, 1.5
        update = projection_kernels.over_relax
        return Scheme(update, (p, s), (1 - s) * (1 - p), (1 - s) * p, restarts=False)
