"""What a run gives back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_phasecut.base.arrays import unit_phases
from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import relative_error
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.core.method import Method
from napari_phasecut.core.prtf import PRTF
from napari_phasecut.core.settings import Settings
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.verdict import Verdict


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

    def instrument_to_go_on(self, asked: Instrument | None) -> Instrument | None:
        """What a run that starts from this result is told of the instrument."""
        return asked

    @property
    def findings(self) -> tuple[str, ...]:
        """Sentences on what was found besides the image, other than the notes."""
        return self.instrument.describe()

    @property
    def is_whole(self) -> bool:
        """Whether every part of the image was solved."""
        return True

    @property
    def is_misfit_nominal(self) -> bool:
        """Whether `misfit` leaves out faults of the instrument that the verdict allows for."""
        if self.instrument.is_ideal or self.verdict is None:
            return False
        return not math.isclose(self.misfit, self.verdict.misfit, rel_tol=1e-3)

    @property
    def iterations(self) -> int:
        return int(np.max(self.history_iterations, initial=0))


def error_of(result: Result, truth: Array) -> float:
    """The relative error, apart from what the data leave undetermined."""
    data, instrument = result.data, result.instrument
    lit = data.lit(instrument)
    return relative_error(data.aligned(result.image, truth, instrument) * lit, truth * lit)
