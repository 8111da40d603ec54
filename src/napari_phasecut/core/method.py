"""What a method is: a frozen dataclass of parameters that runs as a generator of steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, TypeVar

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import Described
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.engines.dense.problem import Problem

#: Iterations between two images. Measuring an image's misfit costs half an iteration.
SHOW_EVERY = 10


@dataclass(frozen=True)
class Step:
    """A report to the driver, due at least a few times a second so that Stop can act.

    `image` is in the problem's units, obeys its signal constraint and is not changed later.
    A step without one only says that the work goes on.
    """

    stage: str
    done: int  # iterations of this stage so far
    total: int  # and the most that it will take
    image: Array | None = None
    misfit: float | None = None  # of `image`; the driver computes it when it is missing
    objective: float | None = None  # what the stage minimises, in the data's units
    # Stop keeps the image of lowest misfit or, once there is one, the latest preferred image.
    preferred: bool = False
    instrument: Instrument | None = None  # under which `image` holds, if not the ideal one


@dataclass(frozen=True)
class Outcome:
    """What a method returns: its image, in the problem's units, and an account of it."""

    image: Array
    stopped_because: str
    converged: bool
    details: Mapping[str, float] = field(default_factory=dict)  # in the data's units
    notes: tuple[str, ...] = ()
    #: Ranks several starts, lowest first, where the misfit alone would mislead.
    cost: float | None = None
    #: The step that showed `image`, if there was one, which spares measuring it again.
    shown: Step | None = None
    #: Parts of the instrument that the method fitted by itself, with all others off.
    instrument: Instrument | None = None
    #: How the method would finish under a fitted instrument: (likelihood, estimate) to steps that
    #: return an outcome and the last estimate. Without it, the likelihood alone is maximised.
    refit: Callable[[Any, Any], Generator[Step, None, tuple["Outcome", Any]]] | None = None
    #: Whether the image is nonzero in just the support that the method found.
    shows_support: bool = False
    #: The best image from a start whose phases owe nothing to the one that led to `image`.
    rival: Array | None = None
    #: How far the starts that fit about as well lie from `image`, relative to its norm.
    spread: float | None = None
    #: How the method would end on half of the data: from `image`, from the rival, for which the
    #: flag is set, or with None afresh.
    again: Callable[[Problem, Array | None, bool], Generator[Step, None, "Outcome"]] | None = None

    def with_starts_of(self, search: "Outcome") -> "Outcome":
        """This later fit of the image of a `search`, to be repeated as that would be."""
        kept = ("shows_support", "rival", "spread", "again")
        return replace(self, **{name: getattr(search, name) for name in kept})

    def misfit_in(self, problem: Problem) -> float:
        if self.shown and self.shown.image is self.image and self.shown.misfit is not None:
            return self.shown.misfit
        return problem.misfit(self.image)


Steps = Generator[Step, None, Outcome]
Report = TypeVar("Report")
Returned = TypeVar("Returned")


class Relay(Generic[Report, Returned]):
    """Lets a `for` loop look at a generator's steps, and keeps what the generator returned."""

    returned: Returned

    def __init__(self, steps: Generator[Report, None, Returned]) -> None:
        self._steps = steps

    def __iter__(self) -> Iterator[Report]:
        self.returned = yield from self._steps


def finished(work: Generator[Any, None, Returned]) -> Returned:
    for _ in (steps := Relay(work)):
        pass
    return steps.returned


def amended(
    steps: Generator[Step, None, Returned], **changes: Any
) -> Generator[Step, None, Returned]:
    for step in (inner := Relay(steps)):
        yield replace(step, **changes)
    return inner.returned


@dataclass(frozen=True, kw_only=True)
class Method(Described, ABC):
    """The base of every method. The first line of a method's docstring is its help.

    A method defines the underscored hooks, and others call the three that wrap them.
    """

    #: What to lower when `_memory` does not fit.
    memory_remedy: ClassVar[str] = "Lower the size, the oversampling or the mask count."
    #: Whether this is Auto, which leaves the route, and the parts set to "auto", to the modality.
    is_automatic: ClassVar[bool] = False
    #: Whether it moves a probe over the object, which only a scan's stages can do for it.
    is_sequential: ClassVar[bool] = False

    def check_problem(self, problem: Problem) -> None:
        self._check(problem)

    def memory_for(self, problem: Problem) -> float:
        return self._memory(problem)

    def steps_for(self, problem: Problem, start: Array | None) -> Steps:
        return self._run(problem, start)

    def _check(self, problem: Problem) -> None:
        """Raise InputError, at once, if this method cannot treat the problem."""

    @abstractmethod
    def _memory(self, problem: Problem) -> float:
        """Bytes needed beyond the problem's own."""

    @abstractmethod
    def _run(self, problem: Problem, start: Array | None) -> Steps:
        """Solve, from `start` if there is one."""


@dataclass(frozen=True, kw_only=True)
class IterativeMethod(Method):
    """A method that improves a given image, and so can refine a relaxation."""
