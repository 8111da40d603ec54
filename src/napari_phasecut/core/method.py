"""What a method is: a frozen dataclass of parameters that runs as a generator of steps."""

from abc import ABC
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, TypeVar

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import Described
from napari_phasecut.core.instrument import Instrument

#: Iterations between two images. Measuring an image's misfit costs half an iteration.
SHOW_EVERY = 10


@dataclass(frozen=True)
class Step:
    """A method's report to the driver, due a few times a second so that Stop can act.

    Parameters
    ----------
    stage : str
        The name that users see for this part of the work.
    done, total : int
        The iterations of this stage so far, and the most that it will take.
    image : ndarray, shape ``problem.shape``, optional
        In the problem's units. It must obey the signal's constraint, and not be changed later.
        A step without one only says that the work goes on.
    misfit : float, optional
        The misfit of `image`. The driver computes it when it is missing.
    objective : float, optional
        What the stage minimises, in the data's units.
    preferred : bool, default False
        Stop keeps the image of lowest misfit or, once there is one, the latest preferred image.
    instrument : Instrument, optional
        The instrument under which `image` holds, if not the ideal one.
    """

    stage: str
    done: int
    total: int
    image: Array | None = None
    misfit: float | None = None
    objective: float | None = None
    preferred: bool = False
    instrument: Instrument | None = None


@dataclass(frozen=True)
class Solution:
    """An image, in the units that its stages work in, and an account of it."""

    image: Array
    stopped_because: str
    converged: bool
    details: Mapping[str, float] = field(default_factory=dict)  # in the data's units
    notes: tuple[str, ...] = ()
    #: Ranks several starts, lowest first, where the misfit alone would mislead.
    cost: float | None = None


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
    """The base of every method. The first line of a method's docstring is its help."""

    #: What to lower when `_memory` does not fit.
    memory_remedy: ClassVar[str] = "Lower the size, the oversampling or the mask count."
    #: Whether this is Auto, which leaves the algorithm and all "auto" parts to the modality.
    is_automatic: ClassVar[bool] = False
