"""How far an image can be trusted, and how well it fits."""

from dataclasses import dataclass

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
    """How far to trust an image, and whether it explains the data as their noise allows.

    Printed, it gives its `headline` and its `fit`.

    Attributes
    ----------
    level : {"fits", "unexplained", "fails"}
        Whether the image fits to the noise, leaves something unexplained, or does not fit.
        Good measured data usually leave something unexplained.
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

    @property
    def headline(self) -> str:
        """`trust` and its `reason` in a sentence."""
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
