"""Two separate statements: is the measurement sound, and is the objective within its limits?"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.pupil import Pupil
from napari_phasecut.modalities.psf.quality.theory import WIDEFIELD
from napari_phasecut.modalities.psf.quality.widths import AXES, Widths
from napari_phasecut.optics import zernike
from napari_phasecut.validation.verdict import FAILS

_SPHERICAL = (
    "the correction collar's setting, the wrong immersion, or a coverslip of the wrong thickness"
)
_ASTIGMATISM = "a bent dichroic mirror, a DIC prism left in the path, or a strained lens"
#: The usual causes of each family of Zernike modes, by the azimuthal order.
_FAMILIES = {
    0: ("spherical aberration", _SPHERICAL),
    1: ("coma", "a tilted coverslip, a bubble in the immersion, or an objective that was knocked"),
    2: ("astigmatism", _ASTIGMATISM),
    3: ("trefoil", "a lens or mirror that is clamped too tightly"),
}
_OTHERS = ("of a high order", "dirt or damage on the front lens")
# Less than this, in radians RMS, costs under a tenth of the peak and hardly widens it.
_NOTABLE = 0.3
_ROUND = 0.85  # a focus whose widths along x and y differ by less is round


@dataclass(frozen=True)
class Statement:
    """A judgement in words. Printed, it gives its `text`, and in an `if`, whether it `holds`.

    Attributes
    ----------
    holds : bool or None
        None where it cannot be told.
    text : str
        A few sentences.
    """

    holds: bool | None
    text: str

    def __bool__(self) -> bool:
        return bool(self.holds)

    def __str__(self) -> str:
        return self.text


def on_measurement(widths: Widths) -> Statement:
    if widths.doubts:
        return Statement(False, " ".join(["The measurement is in doubt.", *widths.doubts]))
    return Statement(True, f"The measurement is sound: {grounds(widths)}.")


def grounds(widths: Widths) -> str:
    used, found = int(widths.is_used.sum()), len(widths.is_used)
    beads = "one bead" if found == 1 else f"{used} of {found} beads"
    return f"{beads} gave widths, with an R² of {np.fmin.reduce(widths.typical(widths.r2)):.3f}"


def on_objective(widths: Widths, pupil: Callable[[], Pupil | None] | None) -> Statement:
    """By the median bead. `pupil` is asked for only if there is a fault to explain.

    Without that function no cause is given, as while the pupil is still being fitted.
    """
    ratios = widths.typical(widths.ratios)
    if np.isnan(ratios).all():
        return Statement(None, "The objective cannot be judged, since no width was measured.")
    is_over, is_known = ratios > widths.limits, np.isfinite(ratios)
    if is_over.any():
        figures = _figures(ratios, widths.limits, is_over)
        cause = f" {_cause(widths, ratios, pupil())}" if pupil else ""
        return Statement(False, f"The objective is outside its limits: {figures}.{cause}")
    figures = _figures(ratios, widths.limits, is_known)
    if is_known.all():
        return Statement(True, f"The objective is within its limits: {figures}.")
    unknown = " and ".join(axis for axis, known in zip(AXES, is_known, strict=True) if not known)
    return Statement(None, f"The objective cannot be judged along {unknown}. Elsewhere {figures}.")


def _figures(ratios: Array, limits: Array, is_shown: Array) -> str:
    """As in "the FWHM is 1.21 and 1.25 times theory along x and y (limit 1.5)"."""
    parts: list[str] = []
    for group in ([0, 1], [2]):
        if axes := [axis for axis in group if is_shown[axis]]:
            sizes = " and ".join(f"{ratios[axis]:.2f}" for axis in axes)
            names = " and ".join(AXES[axis] for axis in axes)
            unit = "" if parts else " times theory"
            parts.append(f"{sizes}{unit} along {names} (limit {limits[axes[0]]:g})")
    return f"the FWHM is {', and '.join(parts)}"


def _cause(widths: Widths, ratios: Array, pupil: Pupil | None) -> str:
    others = ["vibration", "dirt on the front lens"]
    if widths.settings.kind != WIDEFIELD:
        others.append("a wide pinhole or a laser that underfills the objective")
    if not widths.settings.bead_diameter:
        others.append("the beads' own size, for which you can give their diameter")
    listed = f"{', '.join(others[:-1])}, or {others[-1]}"
    if pupil and is_reliable(pupil):
        text, size = largest_aberration(pupil)
        if size >= _NOTABLE:
            return text
        return f"{text} That is too little to explain it, so look for {listed}."
    if ratios[2] / widths.limits[2] > np.fmax(*ratios[:2]) / widths.limits[0]:
        return (
            "The focus is drawn out along z, as with spherical aberration. "
            f"The usual cause is {_SPHERICAL}."
        )
    if widths.typical(widths.asymmetries) < _ROUND:
        return f"The focus is not round, as with astigmatism. The usual cause is {_ASTIGMATISM}."
    return f"Look for {listed}."


def is_reliable(pupil: Pupil) -> bool:
    verdict = pupil.result.verdict
    return verdict is None or verdict.level != FAILS


def largest_aberration(pupil: Pupil) -> tuple[str, float]:
    """In words, with its usual cause if it matters, and its size in radians RMS.

    Modes that differ only in direction or in radial order count as one.
    """
    squares = dict.fromkeys([*_FAMILIES.values(), _OTHERS], 0.0)
    for j, size in enumerate(pupil.zernike_at_focus):
        if j not in zernike.PLACEMENT:
            squares[_FAMILIES.get(abs(zernike.orders(j)[1]), _OTHERS)] += size**2
    name, cause = family = max(squares, key=squares.__getitem__)
    size = squares[family] ** 0.5
    text = f"The largest aberration is {name}, at {size:.2f} rad RMS."
    return (f"{text} Its usual cause is {cause}." if size >= _NOTABLE else text), size
