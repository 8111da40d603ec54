"""What a check needs to know besides the optics."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.modalities.psf.quality.theory import KINDS, WIDEFIELD

_SMALLEST_BEAD = 10  # nm; a smaller number is surely in µm


def _kind(name: str, value: Any) -> str:
    """As it is usually spelt, with or without a space, a hyphen or capitals."""
    word = re.sub(r"[\W_]", "", str(value).lower()).replace("disk", "disc")
    word = re.sub("^(multi|2)photon", "twophoton", word)
    for kind in KINDS:
        if word == kind.replace("-", ""):
            return kind
    raise InputError(f"{name} must be one of {', '.join(map(repr, KINDS))}, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class CheckSettings(Described):
    kind: str = parameter(
        WIDEFIELD,
        "The kind of microscope, which sets the theory. Only widefield gives aberrations.",
        choices=KINDS,
        convert=_kind,
    )
    bead_diameter: float = parameter(
        0.0, "The beads' diameter in nm, for which widths and the PSF are corrected. 0 is a point."
    )
    excitation: float | None = parameter(
        None, "The laser's wavelength in nm, for a confocal or two-photon stack.", minimum=100
    )
    objective: str = parameter(
        "", "The objective's name for the report and the trend. By default the file's."
    )
    lateral_limit: float = parameter(
        1.5, "The largest FWHM along x or y that passes, as a multiple of theory.", minimum=0.5
    )
    axial_limit: float = parameter(
        2.0, "The largest FWHM along z that passes, as a multiple of theory.", minimum=0.5
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.bead_diameter < _SMALLEST_BEAD:
            raise InputError(
                f"A bead of {self.bead_diameter:g} nm is too small to be one. Is that in µm? "
                "Give the diameter in nm, such as 175."
            )

    def beside(self, stated: Mapping[str, Any]) -> "CheckSettings":
        """With what a file states. A name of the user's own is kept, so that a trend goes on."""
        return replace(
            self, **{**stated, "objective": self.objective or stated.get("objective", "")}
        )
