"""How far an image can be trusted, and how well it fits."""

from dataclasses import dataclass
from typing import ClassVar

FITS, UNEXPLAINED, FAILS = "fits", "unexplained", "fails"

HIGH, UNSURE, LOW = "high", "unsure", "low"

_HEADLINES = {
    HIGH: "The {} can be trusted",
    UNSURE: "Treat the {} with care",
    LOW: "Do not trust the {}",
}

_SIMULATION = "Simulation: these data were computed, so this says nothing about your own sample."


@dataclass(frozen=True)
class Verdict:
    """How far to trust an image, and whether it explains the data as their noise allows.

    Printed, it gives its `headline` and its `fit`.

    Attributes
    ----------
    level : {"fits", "unexplained", "fails"}
        Whether the misfit is all noise, has some excess over the noise, or is so large that the
        image does not fit. Good measured data usually have some excess.
    misfit : float
        The misfit under the result's instrument.
    noise : float or None
        The misfit that noise explains. None where that cannot be told.
    causes : tuple of str
        Sentences on what may be wrong, the likeliest first.
    trust : {"high", "unsure", "low"}
        Whether the image can be trusted, should be treated with care, or should not be trusted.
    reason : str
        The reason for `trust`, as a clause of the headline.
    is_simulated : bool
        Whether the data were computed, which the headline then says first.
    """

    level: str
    misfit: float
    noise: float | None
    causes: tuple[str, ...] = ()
    trust: str = UNSURE
    reason: str = "no independent reconstruction has checked it"
    is_simulated: bool = False

    #: What the verdict is about.
    subject: ClassVar[str] = "image"

    @property
    def headline(self) -> str:
        """`trust` and its `reason` in a sentence."""
        judgement = f"{_HEADLINES[self.trust].format(self.subject)}: {self.reason}."
        return f"{_SIMULATION} {judgement}" if self.is_simulated else judgement

    def __str__(self) -> str:
        return f"{self.headline} {self.fit}"

    @property
    def fit(self) -> str:
        """`level` in a sentence."""
        misfit = f"{self.misfit:.2g}"
        if self.noise is None and self.level == FITS:
            return f"The {self.subject} fits exactly: the misfit is {misfit}."
        if self.noise is None and self.level == FAILS:
            return f"The misfit is {misfit}."
        if self.noise is None:
            return (
                f"The misfit is {misfit}. The noise is unknown: to find it, give the intensity of "
                "one photon (α), or oversample the patterns."
            )
        figures = f"misfit is {misfit}, and noise explains {self.noise:.2g}."
        if self.level == FITS:
            return f"The {self.subject} fits to the noise: the {figures}"
        if self.level == FAILS:
            return f"The {figures}"
        return f"The {figures} Some excess is usual, since no model of an instrument is exact."
