"""A method for dense masks: its three hooks, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from napari_phasecut.base.checks import Array
from napari_phasecut.core.catalog import methods
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method, Solution, Step
from napari_phasecut.engines.dense.problem import Problem


@dataclass(frozen=True)
class Outcome(Solution):
    """What a method returns: its image, and an account of it.

    The fields after these are optional, and serve the built-in methods.

    Parameters
    ----------
    image : ndarray, shape ``problem.shape``
        In the problem's units.
    stopped_because : str
        Why the method ended, such as "reached the iteration limit".
    converged : bool
        Whether it met its own test of convergence.
    details : mapping of str to float, optional
        Numbers for ``result.details``, in the data's units.
    notes : tuple of str, optional
        Sentences for ``result.notes``.
    cost : float, optional
        Ranks several starts, lowest first, where the misfit alone would mislead.
    """

    #: The step that showed `image`, if there was one, which spares measuring it again.
    shown: Step | None = None
    #: Parts of the instrument that the method fitted by itself, with all others off.
    instrument: Instrument | None = None
    #: How the method would finish under a fitted instrument: (likelihood, estimate) to steps that
    #: return an outcome and the last estimate. Without it, the likelihood alone is maximised.
    refit: Callable[[Any, Any], Generator[Step, None, tuple["Outcome", Any]]] | None = None
    #: The best image from a start whose phases owe nothing to the one that led to `image`.
    runner_up: Array | None = None
    #: How the method would end on half of the data: from `image`, from the runner-up, for which
    #: the flag is set, or with None afresh.
    solve_half: Callable[[Problem, Array | None, bool], Generator[Step, None, "Outcome"]] | None = (
        None
    )

    def misfit_in(self, problem: Problem) -> float:
        if self.shown and self.shown.image is self.image and self.shown.misfit is not None:
            return self.shown.misfit
        return problem.misfit(self.image)


Steps = Generator[Step, None, Outcome]


@dataclass(frozen=True, kw_only=True)
class DenseMethod(Method, ABC):
    """The base of a method for masked patterns, which `authoring` exports as `Method`.

    A subclass is a frozen dataclass whose settings are declared with `parameter`. The first line
    of its docstring is its help. It defines `_memory`, `_run` and, if it refuses some problems,
    `_check`. Other methods use it through `check_problem`, `memory_for` and `steps_for`.

    Each hook gets a `Problem`, whose amplitudes have a root mean square of 1 and whose masks have
    a peak of 1. docs/architecture.md has an example.
    """

    def check_problem(self, problem: Problem) -> None:
        """Refuse a problem that this method cannot treat.

        Parameters
        ----------
        problem : Problem
            The scaled measurements.

        Raises
        ------
        InputError
            With the cause and a remedy.
        """
        self._check(problem)

    def memory_for(self, problem: Problem) -> float:
        """Estimate the memory that this method needs.

        Parameters
        ----------
        problem : Problem
            The scaled measurements.

        Returns
        -------
        float
            Bytes, beyond the problem's own.
        """
        return self._memory(problem)

    def steps_for(self, problem: Problem, start: Array | None) -> Steps:
        """Run this method as a stage of another, with ``yield from``.

        Parameters
        ----------
        problem : Problem
            The scaled measurements.
        start : ndarray of shape ``problem.shape``, or None
            An image in the problem's units. With None the method makes its own start.

        Returns
        -------
        generator
            It yields each `Step`, and returns the `Outcome`.
        """
        return self._run(problem, start)

    def _check(self, problem: Problem) -> None:
        """Raise InputError, at once, if this method cannot treat the problem."""

    @abstractmethod
    def _memory(self, problem: Problem) -> float:
        """Bytes needed beyond the problem's own."""

    @abstractmethod
    def _run(self, problem: Problem, start: Array | None) -> Steps:
        """Solve, from `start` if there is one. Yield `Step`s, and return an `Outcome`."""


@dataclass(frozen=True, kw_only=True)
class IterativeMethod(DenseMethod):
    """A method that improves a given image, and so can refine a relaxation.

    It has the hooks of `Method`, and can be given as the `refine` of PhaseCut or PhaseLift. Its
    `_run` then gets the rounded image as `start`.
    """


def refinements() -> dict[str, type[Method]]:
    return {name: kind for name, kind in methods().items() if issubclass(kind, IterativeMethod)}
