"""What a user or a file says of a z-stack."""

import math
import re
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, parameter, parameters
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

    def require_all(self) -> None:
        _require(self.missing())
        if self.step is not None and self.positions is not None:
            raise InputError("There are both a step and positions. Give only one of them.")


def _require(missing: list[str]) -> None:
    if missing:
        raise InputError(f"The stack does not give its {in_words(missing)}. Fill that in.")


def in_words(names: list[str]) -> str:
    *others, last = (_WORDS.get(name, name) for name in names)
    return f"{', '.join(others)} and {last}" if others else last
