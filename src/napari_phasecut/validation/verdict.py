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
