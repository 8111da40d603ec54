"""What the driver asks of a modality."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method, Solution, Step
from napari_phasecut.core.registry import supplied
from napari_phasecut.core.result import Certificate, Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.kernels.threads import Spread, Team
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.trust import USUAL_LIMITS, Limits
from napari_phasecut.validation.verdict import Verdict

UNFINISHED = "The run was stopped before its end."
#: The stage in which the half-data reconstructions are made.
HALF_DATA = "Checking with half the data"
OwnData = TypeVar("OwnData", bound=Data)


@dataclass(frozen=True)
class Ending:
    """A start's outcome, judged."""

    outcome: Solution
    misfit: float
    instrument: Instrument
    verdict: Verdict
    doubts: tuple[str, ...] = ()  # about an image that may well fit
    #: Why the image is sure without half-data reconstructions, if it is.
    assurance: str = ""
    #: Makes the half-data reconstructions: the `run` of a `validation.halves.HalfData`.
    repeat: Callable[[], Generator[Step, None, Repeat]] | None = None
    #: By how much the two may differ.
    limits: Limits = USUAL_LIMITS
    #: What to try if the two differ, where the run suggests more than its modality's usual advice.
    advice: str = ""


@dataclass
class Stages(ABC, Generic[OwnData]):
    """One run's starts. A `start` is a name, or an image in the data's units."""

    data: OwnData
    method: Method
    settings: Settings
    asked: Instrument
    threads: int | None

    default_signal: ClassVar[str] = "complex"
    result_type: ClassVar[type[Result]] = Result
    repeat_type: ClassVar[type[Repeat]] = Repeat
    has_certificate: ClassVar[bool] = False
    #: What to try when the half-data reconstructions differ.
    advice: ClassVar[str] = "Try more starts, or take data with more light."

    def __post_init__(self) -> None:
        self.team = Team(self.threads, math.prod(self.data.patterns_shape))
        #: Turns the images of steps and outcomes into the data's units.
        self.image_unit = 1.0
        #: Whether images are so large that they stay in single precision.
        self.keeps_single = False
        #: Where tasks that need no other's outcome are run.
        self.spread: Spread = self.team.spread

    @classmethod
    def accepts(cls, method: type[Method]) -> bool:
        return method.is_automatic

    @abstractmethod
    def check(self) -> float:
        """Refuse at once what cannot be done, and give the bytes that the run surely needs."""

    @abstractmethod
    def run(
        self, start: str | Array, rng: np.random.Generator
    ) -> Generator[Step, None, Ending]: ...

    @abstractmethod
    def stopped(self, best: Step | None, start: str | Array, reason: str) -> Ending:
        """What a start keeps that was cut short, from its best step that had an image."""

    def misfit(self, image: Array) -> float:
        return self.data.misfit(image * self.image_unit)

    def certificate(self, image: Array, misfit: float) -> Generator[Step, None, Certificate]:
        """For an image in the data's units, where `has_certificate` is set."""
        raise NotImplementedError


def all_stages() -> dict[str, type[Stages[Any]]]:
    """By the `modality` of the data that they solve."""
    return supplied("solver", "STAGES")


def stages_of(data: Data) -> type[Stages[Any]]:
    if not isinstance(data, Data):
        name = type(data).__name__
        raise InputError(f"data must be Measurements(amplitudes, masks), not {name}.")
    return all_stages()[data.modality]
