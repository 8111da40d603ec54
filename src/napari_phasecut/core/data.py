"""What the measurements of any kind of experiment tell the code that all kinds share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.registration import match_phase
from napari_phasecut.core.instrument import IDEAL, Instrument


class Data(ABC):
    #: True at the pixels of the patterns that were measured. None if all were.
    valid: Array | None = None
    #: What was found in the frames and done to them, in plain words.
    notes: tuple[str, ...] = ()
    #: Whether the product made these data itself, so that they say nothing of a real sample.
    is_simulated: bool = False

    @property
    @abstractmethod
    def modality(self) -> str:
        """The key of these data in the registry's tables, and their tag in saved runs."""

    @property
    def storage_key(self) -> str:
        """Their key in the table of storages, where a subclass has more to save."""
        return self.modality

    @property
    @abstractmethod
    def object_shape(self) -> Shape: ...

    @property
    @abstractmethod
    def patterns_shape(self) -> Shape: ...

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The object's pixel size in Å along each axis, with 0 for one that is unknown."""
        return None

    @property
    def support(self) -> Array | bool:
        """Where the object can be seen."""
        return True

    @abstractmethod
    def fields(self, image: Array) -> Iterator[Array]:
        """The complex light on the detector for each pattern in turn, with no fault."""

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        """Each pattern as the instrument records it, before noise."""
        return (abs(field) ** 2 for field in self.fields(image))

    @abstractmethod
    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        """As a result reports it."""

    def lit(self, instrument: Instrument = IDEAL) -> Array | bool:
        """Where the image means anything."""
        return True

    def aligned(self, image: Array, reference: Array, instrument: Instrument) -> Array:
        """`image`, with all that these data leave undetermined chosen to suit `reference`."""
        return match_phase(image, reference)


OwnData = TypeVar("OwnData", bound=Data)


def as_simulated(data: OwnData) -> OwnData:
    """The same data, marked as computed. The data of every modality are a dataclass."""
    return data if data.is_simulated else replace(data, is_simulated=True)  # type: ignore[type-var]
