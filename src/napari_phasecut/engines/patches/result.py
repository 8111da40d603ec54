"""What the data and the results of ptychography and of Fourier ptychography share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.data import Data
from napari_phasecut.core.fitted import Fitted
from napari_phasecut.core.instrument import Instrument, checked_instrument
from napari_phasecut.core.result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class PatchCalibration(Fitted):
    """What both kinds of ptychography fit besides the object."""

    #: The probe's modes or the pupil: complex, of shape (modes, rows, columns).
    probe: Array
    #: The refined scan positions or LED directions, of shape (frames, 2), in the units given.
    positions: Array
    #: By how many positions the frames are late.
    lag: int = 0
    #: The gamma and the white level of the camera's response. None leaves that of the data.
    response: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Resumed(Fitted):
    """The values that a continued run starts from. As parts of an Instrument they would be held."""

    gains: Array
    backgrounds: Array


def gains_and_backgrounds(instrument: Instrument, patterns: Shape) -> tuple[Array, Array]:
    """One of each for every frame: those of the run that is continued, or else those given."""
    if resumed := Resumed.find(instrument):
        return resumed.gains, resumed.backgrounds
    return instrument.numbers("gains", patterns), instrument.numbers("backgrounds", patterns)


class PatchData(Data):
    @property
    @abstractmethod
    def unit_of_positions(self) -> str:
        """As a table's header names it."""

    @abstractmethod
    def predict(self, image: Array, instrument: Instrument, places: Any) -> Array:
        """The frames for a probe or a pupil that is moved to these places."""

    @abstractmethod
    def seen_and_modelled(self, image: Array, instrument: Instrument, frames: Array) -> Array:
        """The intensities of these frames, with NaN where they are invalid."""


class PatchResult(Result):
    """The `Result` of a scan or an LED array, with the probe and the refined positions."""

    data: PatchData

    @property
    def probe(self) -> Array:
        """A scan's probe, or an LED array's pupil: complex, of shape (modes, rows, columns)."""
        return PatchCalibration.of(self.instrument).probe

    @property
    def positions(self) -> Array:
        """Refined scan positions or LED directions, of shape (frames, 2), in the units given."""
        return PatchCalibration.of(self.instrument).positions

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
            Laid out and encoded like the frames as given, so that they can be compared with them.
            Frames that were given as amplitudes, or with a gamma, are predicted as intensities.
        """
        return self.data.predict(self.image, self.instrument, positions)

    def instrument_to_go_on(self, asked: Instrument | None) -> Instrument:
        """The probe is part of the start, and is fitted further like the image."""
        found, shape = self.instrument, self.data.patterns_shape
        gains, backgrounds = found.numbers("gains", shape), found.numbers("backgrounds", shape)
        asked = checked_instrument(asked, shape).with_own(**found.own)
        return Resumed(gains=gains, backgrounds=backgrounds).put_into(asked)

    @property
    def findings(self) -> tuple[str, ...]:
        return ()
