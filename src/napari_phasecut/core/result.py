"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.registration import relative_error
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import IDEAL, POSITIONS, PROBE, Instrument
from napari_phasecut.core.method import Method
from napari_phasecut.core.prtf import PRTF
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.operator import unit_phases
from napari_phasecut.modalities.cdi.crystal.laboratory import Crystal, crystal_of
from napari_phasecut.validation.frc import Repeat

FITS, UNEXPLAINED, FAILS = "fits", "unexplained", "fails"
HIGH, UNSURE, LOW = "high", "unsure", "low"
_HEADLINES = {
    HIGH: "The image can be trusted",
    UNSURE: "Treat the image with care",
    LOW: "Do not trust the image",
}
_SIMULATION = "Simulation: these data were computed, so this says nothing about your own sample."


@dataclass(frozen=True)
class Verdict:
    """How far to trust an image, and whether it explains the data as their noise allows."""

    level: str  # "fits", "unexplained" or "fails"
    misfit: float  # under the result's instrument
    noise: float | None  # the misfit that noise explains; None where that cannot be told
    causes: tuple[str, ...] = ()  # sentences, the likeliest first
    trust: str = UNSURE  # "high", "unsure" or "low"
    reason: str = "no independent reconstruction has checked it"
    is_simulated: bool = False  # as the data are

    @property
    def headline(self) -> str:
        judgement = f"{_HEADLINES[self.trust]}: {self.reason}."
        return f"{_SIMULATION} {judgement}" if self.is_simulated else judgement

    def __str__(self) -> str:
        return f"{self.headline} {self.fit}"

    @property
    def fit(self) -> str:
        """`level` in a sentence."""
        figures = f"the misfit is {self.misfit:.2g}"
        if self.noise is not None:
            figures += f", and noise explains {self.noise:.2g}"
        elif self.level == FITS:
            return f"The image fits exactly: {figures}."
        elif self.level == UNEXPLAINED:
            figures += ", and without α or oversampling the noise is unknown"
        opening = {
            FITS: "fits to the noise",
            UNEXPLAINED: "leaves something unexplained",
            FAILS: "does not fit",
        }
        return f"The image {opening[self.level]}: {figures}."


@dataclass(frozen=True)
class Certificate:
    """A bound on how well any image can fit. It does not prove that the object is unique."""

    lower_bound: float  # on ‖|Ax| − b‖², in the data's units
    best_misfit: float  # the same bound, as a misfit
    gap: float  # the result's misfit less `best_misfit`

    def __str__(self) -> str:
        return (
            f"No image can have a misfit below {self.best_misfit:.4g}, so this one is at most "
            f"{self.gap:.2g} above the best. That bounds the fit; it does not prove that the "
            "object is unique."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A reconstruction, with all that is needed to judge it and to repeat it."""

    image: Array = field(repr=False)
    misfit: float
    stopped_because: str
    converged: bool
    seconds: float
    method: Method
    settings: Settings = field(repr=False)
    start: str | Array = field(repr=False)
    data: Data = field(repr=False)
    #: The misfit at each report, and the number of iterations run by then.
    history: Array = field(repr=False)
    history_iterations: Array = field(repr=False)
    #: Numbers that only some methods have, such as a relaxation's objective.
    details: Mapping[str, float] = field(default_factory=dict, repr=False)
    #: What the method did, in sentences, and any reason to doubt the image.
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    certificate: Certificate | None = field(default=None, repr=False)
    prtf: PRTF | None = field(default=None, repr=False)
    #: None where the image needed no check, does not fit, or was not checked.
    repeat: Repeat | None = field(default=None, repr=False)
    #: What `retrieve` was told of the instrument, and the numbers under which the image holds.
    instrument_asked: Instrument = field(default_factory=Instrument, repr=False)
    instrument: Instrument = field(default=IDEAL, repr=False)
    #: None in a run that was saved in format version 1.
    verdict: Verdict | None = field(default=None, repr=False)
    #: What ranks this start among others, where that is not its misfit.
    cost: float | None = field(default=None, repr=False)

    @cached_property
    def phase(self) -> Array:
        """The retrieved phases u = Ax/|Ax|, shaped like the amplitudes."""
        return unit_phases(np.stack(list(self.data.fields(self.image))))

    @property
    def predicted(self) -> Array:
        """The amplitudes that the image gives under the instrument, shaped like the data's."""
        patterns = self.data.intensities(self.image, self.instrument)
        return np.stack([np.sqrt(pattern) for pattern in patterns])

    @property
    def probe(self) -> Array | None:
        """(modes, rows, columns): a scan's probe, or the pupil under an LED array."""
        return self.instrument.own.get(PROBE)

    @property
    def positions(self) -> Array | None:
        """A scan's positions or an LED array's directions as refined, in the units given."""
        return self.instrument.own.get(POSITIONS)

    def predict(self, positions: ArrayLike) -> Array:
        """Intensities at these positions or directions, laid out like the frames as given."""
        return self.data.predict(self.image, self.instrument, positions)

    def crystal(self, *, twin: bool = False) -> Crystal:
        """A rocking curve's shape and strain. Its `twin` fits the data just as well."""
        if self.data.bragg is None:
            raise InputError(
                "A crystal needs a rocking curve with its geometry: the wavelength, the distance, "
                "the detector pixel, the rocking step, and delta and gamma."
            )
        return crystal_of(self.image, self.data.bragg, twin=twin)

    @property
    def iterations(self) -> int:
        return int(np.max(self.history_iterations, initial=0))


def error_of(result: Result, truth: Array) -> float:
    """The relative error, apart from what the data leave undetermined."""
    data, instrument = result.data, result.instrument
    lit = data.lit(instrument)
    return relative_error(data.aligned(result.image, truth, instrument) * lit, truth * lit)
