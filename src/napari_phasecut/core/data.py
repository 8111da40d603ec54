"""What the measurements of any kind of experiment tell the code that all kinds share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.registration import match_phase
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.optics.diffractometer import BraggFrame

#: The keys of each layer's table, and the tags in saved runs.
MASKED_PATTERNS, SINGLE_PATTERN = "masked_patterns", "single_pattern"
BEAD_STACK, BEAD_FIELD = "bead_stack", "bead_field"
SCAN, LED_ARRAY = "scan", "led_array"


class Data(ABC):
    #: Whether `misfit` leaves the instrument out, so that it rises when a fault is fitted.
    has_nominal_misfit: ClassVar[bool] = False
    #: True at the pixels of the patterns that were measured. None if all were.
    valid: Array | None = None
    #: What was found in the frames and done to them, in plain words.
    notes: tuple[str, ...] = ()
    #: Whether the product made these data itself, so that they say nothing of a real sample.
    is_simulated: bool = False
    #: Of a rocking curve whose geometry is known.
    bragg: BraggFrame | None = None

    @property
    @abstractmethod
    def modality(self) -> str: ...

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

    def predict(self, image: Array, instrument: Instrument, places: Any) -> Array:
        """Intensities for a mask that is moved to these places, where the modality has one."""
        raise InputError("Only a scan or an LED array has positions. Use result.predicted.")

    def lit(self, instrument: Instrument = IDEAL) -> Array | bool:
        """Where the image means anything."""
        return True

    def aligned(self, image: Array, reference: Array, instrument: Instrument) -> Array:
        """`image`, with all that these data leave undetermined chosen to suit `reference`."""
        return match_phase(image, reference)
