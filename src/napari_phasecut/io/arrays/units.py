"""Lengths and photon energies, in the spellings that files use for their units."""

import math
import re

_ANGSTROM = 1e-10  # metres
_PLANCK_TIMES_LIGHT = 1.986445857e-25  # joule metres
_ELECTRONVOLT = 1.602176634e-19  # joules
_LONGEST_WAVELENGTH = 1e-3

_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e-2),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e-3),
    **dict.fromkeys(("µm", "μm", "um", "micron", "micrometer", "micrometre"), 1e-6),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-9),
    **dict.fromkeys(("å", "a", "angstrom", "angstroem", "ångström"), _ANGSTROM),
    "pm": 1e-12,
}
_JOULES = {"j": 1.0, "joule": 1.0, "ev": _ELECTRONVOLT, "kev": 1e3 * _ELECTRONVOLT}


def metres(length: float, unit: str) -> float | None:
    """None for an unknown unit, and for the zeros and NaNs that stand for an unknown length."""
    length *= _METRES.get(unit.strip().lower().removesuffix("s"), 0.0)
    return rounded(length) if 0 < length < math.inf else None


def angstroms(length: float, unit: str) -> float | None:
    return metres(length / _ANGSTROM, unit)


def wavelength(value: float, unit: str) -> float | None:
    """In metres, from a length or from a photon's energy."""
    if energy := value * _JOULES.get(unit.strip().lower(), 0.0):
        value, unit = _PLANCK_TIMES_LIGHT / energy, "m"
    length = metres(value, unit)
    return length if length and length < _LONGEST_WAVELENGTH else None


def square_pixel(width: float | None, height: float | None) -> float | None:
    """The side of a detector's pixel, if both sides agree or only one is known."""
    if width and height and not math.isclose(width, height, rel_tol=0.01):
        return None
    return width or height


def rounded(value: float) -> float:
    """Headers have single precision: 1.1 should not come back as 1.100000023."""
    return float(f"{value:.7g}")


def number_in(text: object) -> float:
    """The number that a header's field starts with; NaN if it has none."""
    found = re.match(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", str(text))
    return float(found[0]) if found else math.nan
