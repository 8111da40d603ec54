"""What a user or a file says of a bead stack, and which PSF is wanted, as forms and flags ask."""

import math
import re
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, parameter, parameters
from napari_phasecut.modalities.psf.model import Recording
from napari_phasecut.modalities.psf.pupil_function import PupilFunction
from napari_phasecut.optics.microscope import Microscope

_HELP = {one.name: one.help for one in parameters(Microscope)}
_WORDS = {"na": "NA", "pixel_size": "pixel size"}
_EVEN = 0.01  # of a step


def _positions(name: str, value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    try:
        return tuple(
            map(float, re.findall(r"[^\s,;]+", value) if isinstance(value, str) else value)
        )
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers such as -400, 0, 500, not {value!r}.") from None


@dataclass(frozen=True, kw_only=True)
class StackSettings(Described):
    """None is what is not known. Here z always counts from the best focus."""

    wavelength: float | None = parameter(None, _HELP["wavelength"])
    na: float | None = parameter(None, _HELP["na"])
    index: float | None = parameter(None, _HELP["index"])
    pixel_size: float | None = parameter(None, _HELP["pixel_size"])
    step: float | None = parameter(
        None,
        "From plane to plane, in nm. Its sign is that of spherical aberration and astigmatism.",
        minimum=-math.inf,
    )
    positions: str | None = parameter(
        None, "In place of a step: each plane's z in nm, such as -400, 0, 500.", convert=_positions
    )

    def with_z(self, z: ArrayLike) -> "StackSettings":
        """With these positions, or with their step if they are even."""
        steps = np.diff(z)
        if np.ptp(steps) <= _EVEN * abs(steps.mean()):
            return replace(self, step=float(f"{steps.mean():.6g}"), positions=None)
        relative: Any = np.subtract(z, np.min(z)).round(3)
        return replace(self, step=None, positions=relative)

    def known(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def over(self, other: "StackSettings") -> "StackSettings":
        """These settings, and `other`'s where these have none."""
        if self.step is not None or self.positions is not None:
            other = replace(other, step=None, positions=None)
        return replace(other, **self.known())

    def __str__(self) -> str:
        return ", ".join(
            "each plane's z"
            if name == "positions"
            else f"{_WORDS.get(name, name)} {value:g}{'' if name in ('na', 'index') else ' nm'}"
            for name, value in self.known().items()
        )

    def missing(self) -> list[str]:
        wanted = [*_HELP, *["step"] * (self.positions is None)]
        return [name for name in wanted if getattr(self, name) is None]

    @property
    def z(self) -> Any:
        return self.step if self.positions is None else self.positions

    def microscope(self) -> Microscope:
        _require([name for name in self.missing() if name in _HELP])
        return Microscope(**{name: getattr(self, name) for name in _HELP})

    def recording(self, stack: ArrayLike) -> Recording:
        _require(self.missing())
        if self.step is not None and self.positions is not None:
            raise InputError("There are both a step and positions. Give only one of them.")
        return Recording(stack, self.microscope(), self.z, from_focus=True)


def _require(missing: list[str]) -> None:
    if missing:
        raise InputError(f"The stack does not give its {in_words(missing)}. Fill that in.")


def in_words(names: list[str]) -> str:
    *others, last = (_WORDS.get(name, name) for name in names)
    return f"{', '.join(others)} and {last}" if others else last


@dataclass(frozen=True, kw_only=True)
class PsfGrid(Described):
    """The arguments of a pupil's `psf`."""

    planes: int | None = parameter(None, "The PSF's planes. None spans the stack.", minimum=1)
    size: int | None = parameter(
        None, "Its rows and columns. None holds its beam. For scikit-image, make it odd.", minimum=1
    )
    step: float | None = parameter(None, "Its step in nm. None is the stack's.", minimum=1)
    pixel_size: float | None = parameter(None, "Its pixel in nm. None is the stack's.", minimum=1)
    blur: bool = parameter(True, "Keep the fitted blur, of which the bead's size is a part.")

    def volume(self, pupil: PupilFunction) -> Array:
        """Lengths that are left open are even, or odd beside an odd one that is given.

        Programs that pad the PSF, as DeconvolutionLab2 does, find the middle of an even one.
        Those that convolve with it as it is, as scikit-image does, find that of an odd one.
        """
        is_odd = (self.planes or self.size or 0) % 2
        usual = np.add(pupil.psf_shape(*pupil.psf_spacing(self.step, self.pixel_size)), 1 - is_odd)
        shape = {"planes": self.planes or int(usual[0]), "size": self.size or int(usual[1])}
        return pupil.psf(**asdict(self) | shape)
