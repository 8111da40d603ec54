"""What the data and the results of ptychography and of Fourier ptychography share."""

from abc import abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import (
    POSITIONS,
    PROBE,
    RESPONSES,
    Instrument,
    checked_instrument,
)
from napari_phasecut.core.result import Result


class PatchData(Data):
    @property
    @abstractmethod
    def unit_of_positions(self) -> str:
        """As a table's header names it."""

    @abstractmethod
    def predict(self, image: Array, instrument: Instrument, places: Any) -> Array:
        """Intensities for a probe or a pupil that is moved to these places."""

    @abstractmethod
    def seen_and_modelled(self, image: Array, instrument: Instrument, frames: Array) -> Array:
        """The intensities of these frames, with NaN where they are invalid."""


class PatchResult(Result):
    data: PatchData

    @property
    def probe(self) -> Array:
        """(modes, rows, columns): a scan's probe, or the pupil under an LED array."""
        return self.instrument.own[PROBE]

    @property
    def positions(self) -> Array:
        """A scan's positions or an LED array's directions as refined, in the units given."""
        return self.instrument.own[POSITIONS]

    def predict(self, positions: ArrayLike) -> Array:
        """Intensities at these positions or directions, laid out like the frames as given."""
        return self.data.predict(self.image, self.instrument, positions)

    def instrument_to_go_on(self, asked: Instrument | None) -> Instrument:
        """The probe is part of the start, and is fitted further like the image."""
        found, shape = self.instrument, self.data.patterns_shape
        responses = {name: found.numbers(name, shape) for name in RESPONSES}
        return checked_instrument(asked, shape).with_own(**found.own, **responses)

    @property
    def findings(self) -> tuple[str, ...]:
        return ()
