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
    """The `Result` of a scan or an LED array, with the probe and the refined positions."""

    data: PatchData

    @property
    def probe(self) -> Array:
        """A scan's probe, or an LED array's pupil: complex, of shape (modes, rows, columns)."""
        return self.instrument.own[PROBE]

    @property
    def positions(self) -> Array:
        """Refined scan positions or LED directions, of shape (frames, 2), in the units given."""
        return self.instrument.own[POSITIONS]

    def predict(self, positions: ArrayLike) -> Array:
        """Compute the frames that the reconstruction would give, also where none was measured.

        Parameters
        ----------
        positions : array_like, shape (frames, 2)
            Along rows and columns: a scan's positions in the unit that was given, or the sines of
            the LEDs' directions.

        Returns
        -------
        ndarray, shape (frames, rows, columns)
            Intensities, laid out like the frames as given.
        """
        return self.data.predict(self.image, self.instrument, positions)

    def instrument_to_go_on(self, asked: Instrument | None) -> Instrument:
        """The probe is part of the start, and is fitted further like the image."""
        found, shape = self.instrument, self.data.patterns_shape
        responses = {name: found.numbers(name, shape) for name in RESPONSES}
        return checked_instrument(asked, shape).with_own(**found.own, **responses)

    @property
    def findings(self) -> tuple[str, ...]:
        return ()
