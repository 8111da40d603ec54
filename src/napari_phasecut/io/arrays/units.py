"""Lengths, angles and energies, in whatever unit a file names."""

import math
import re
import unicodedata
from functools import cache
from typing import Any

_ANGSTROM = 1e-10  # metres
# A storage ring's energy, which files have in the place of the beam's, gives a shorter one.
_SHORTEST_WAVELENGTH, _LONGEST_WAVELENGTH = 1e-13, 1e-3
# What files mean by these, where pint knows another meaning or none.
_SPELLINGS = {"a": "angstrom", "angstroem": "angstrom", "å": "angstrom"}
_SPELLINGS |= {"ev": "eV", "kev": "keV", "j": "J"}


def metres(length: float, unit: str) -> float | None:
    """None for an unknown unit, and for the zeros and NaNs that stand for an unknown length."""
    size = factor(unit, "m") or 0.0
    # In a file, "px", "th" and "inch" are a screen's, an angle and a printer's.
    length *= size if size and round(math.log10(size), 9) % 1 == 0 else 0.0
    return rounded(length) if 0 < length < math.inf else None


def angstroms(length: float, unit: str) -> float | None:
    return metres(length / _ANGSTROM, unit)


def wavelength(value: float, unit: str) -> float | None:
    """In metres, from a length or from a photon's energy."""
    if joules := value * (factor(unit, "J") or 0.0):
        from scipy.constants import c, h

        value, unit = h * c / joules, "m"
    length = metres(value, unit)
    return length if length and _SHORTEST_WAVELENGTH < length < _LONGEST_WAVELENGTH else None


def electron_wavelength(volts: float) -> float | None:
    """In metres, of an electron that this voltage has accelerated."""
    from scipy.constants import c, e, h, m_e

    if not volts > 0:
        return None
    return metres(h * c / math.sqrt(e * volts * (e * volts + 2 * m_e * c**2)), "m")


@cache
def factor(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`. None if it is unknown, or of another quantity."""
    unit = unicodedata.normalize("NFKC", unit.strip())
    if unit == wanted:
        return 1.0
    if not unit.isalpha():  # pint would work out an expression
        return None
    from pint import PintError

    # Headers are often in capitals, and no file means megametres by "Mm".
    for spelling in (_SPELLINGS.get(unit.lower().removesuffix("s"), unit.lower()), unit):
        try:
            return float(f"{_registry().Quantity(1.0, spelling).m_as(wanted):.12g}")
        except (PintError, ValueError):
            continue
    return None


@cache
def _registry() -> Any:
    """Made on first use, since that takes a moment."""
    import pint

    return pint.UnitRegistry()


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
