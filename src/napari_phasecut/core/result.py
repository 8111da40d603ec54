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
from napari_phasecut.core.transmission import Transmission
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.verdict import Verdict


@dataclass(frozen=True)
class Certificate:
    """A bound on how well any image can fit. It does not prove that the object is unique.

    Attributes
    ----------
    lower_bound : float
        No image has a smaller ‖|Ax| − b‖², in the data's units. The bound is numerical.
    best_misfit : float
        The same bound, as a misfit.
    gap : float
        The result's misfit less `best_misfit`.
    """

    lower_bound: float
    best_misfit: float
    gap: float

    def __str__(self) -> str:
        return (
            f"No image can have a misfit below {self.best_misfit:.4g}, so this one is at most "
            f"{self.gap:.2g} above the best. That bounds the fit; it does not prove that the "
            "object is unique."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A reconstruction, with all that is needed to judge it and to repeat it.

    `retrieve` returns it. That of a scan or an LED array also has `probe`, `positions` and
    `predict`, and that of a rocking curve has `crystal`.

    Attributes
    ----------
    image : ndarray, shape ``data.object_shape``
        The object, complex for a complex signal. Its pixel size in Å is ``data.spacing``.
    misfit : float
        ‖|Ax| − b‖ / ‖b‖ over the valid pixels. A small misfit does not prove a small error.
    stopped_because : str
        Why the run ended, such as "converged" or "stopped by the user".
    converged : bool
        Whether the method met its own test of convergence.
    seconds : float
        The time spent solving.
    method, settings, start, data
        What the run was given. `settings` holds the signal, the seed and the like.
    history, history_iterations : ndarray, shape (reports,)
        The misfit at each report, and the number of iterations run by then.
    details : mapping of str to float
        Numbers that only some methods have, such as a relaxation's objective.
    notes, warnings : tuple of str
        Sentences: what the method did, and any reason to doubt the image.
    certificate : Certificate or None
        With ``certify=True``, a lower bound on the misfit of any image.
    prtf : PRTF or None
        With several starts, the phase retrieval transfer function.
    repeat : Repeat or None
        The half-data reconstructions and the resolution. None where the image needed no check,
        does not fit, or was not checked.
    instrument_asked, instrument : Instrument
        What `retrieve` was told of the instrument, and the numbers under which the image holds.
    verdict : Verdict or None
        How far to trust the image. None only in a run that was saved in format version 1.
    cost : float or None
        What ranks this start among others, lowest first. With None the misfit does.
    """

    image: Array = field(repr=False)
    misfit: float
    stopped_because: str
    converged: bool
    seconds: float
    method: Method
    settings: Settings = field(repr=False)
    start: str | Array = field(repr=False)
    data: Data = field(repr=False)
    history: Array = field(repr=False)
    history_iterations: Array = field(repr=False)
    details: Mapping[str, float] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    certificate: Certificate | None = field(default=None, repr=False)
    prtf: PRTF | None = field(default=None, repr=False)
    repeat: Repeat | None = field(default=None, repr=False)
    instrument_asked: Instrument = field(default_factory=Instrument, repr=False)
    instrument: Instrument = field(default=IDEAL, repr=False)
    verdict: Verdict | None = field(default=None, repr=False)
    cost: float | None = field(default=None, repr=False)

    @cached_property
    def phase(self) -> Array:
        """The retrieved phase factors u = Ax/|Ax|: complex, and shaped like the amplitudes.

        These are on the detector. The object's own phase is ``np.angle(result.image)``.
        A scan and an LED array have none, and raise `InputError`.
        """
        return unit_phases(np.stack(list(self.data.fields(self.image))))

    @property
    def predicted(self) -> Array:
        """The amplitudes that the image gives under the instrument, shaped like the data's."""
        patterns = self.data.intensities(self.image, self.instrument)
        return np.stack([np.sqrt(pattern) for pattern in patterns])

    @property
    def transmission(self) -> Transmission | None:
        """What `phase_map` measures, or None if the image is no thin specimen's transmission."""
        return None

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
        """The number of iterations, over all stages and starts."""
        return int(np.max(self.history_iterations, initial=0))


def error_of(result: Result, truth: Array) -> float:
    """The relative error, apart from what the data leave undetermined."""
    data, instrument = result.data, result.instrument
    lit = data.lit(instrument)
    return relative_error(data.aligned(result.image, truth, instrument) * lit, truth * lit)
