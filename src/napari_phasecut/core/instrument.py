"""How a real instrument departs from the ideal one, as a few numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.base.parameters import AUTO, Described, parameter, parameters

FIT, OFF = "fit", "off"
#: Past this σ, in detector pixels, no fringe is left to retrieve a phase from.
WIDEST_BLUR = 20.0
_WORDS = 'Also "fit", "off", or "auto": Auto then fits it if the data support it.'
# For each part: how deeply its numbers are nested, their range, and that in words.
_FORMS = {
    "gains": (1, 1e-300, 1e300, "positive numbers such as 1, 4, 3"),
    "backgrounds": (1, 0, 1e300, "numbers of at least 0"),
    "pattern_blur": (1, 0, WIDEST_BLUR, f"numbers from 0 to {WIDEST_BLUR:g}"),
    "mask_shifts": (2, -1e6, 1e6, "a row of numbers for each mask, such as 0, 0; 0.5, -1"),
    "mask_blur": (0, 0, WIDEST_BLUR, f"a number from 0 to {WIDEST_BLUR:g}"),
    "mask_leak": (0, 0, 1, "a number from 0 to 1"),
    "hot_pixels": (2, 0, 2**53, "rows such as 0, 17, 40; 1, 3, 3"),
}


def _setting(name: str, value: Any) -> Any:
    """One of the three words, or numbers as nested tuples."""
    axes, low, high, like = _FORMS[name]
    if isinstance(value, str) and value.strip().lower() in (AUTO, FIT, OFF):
        return value.strip().lower()
    try:
        numbers = np.array(_rows(value) if isinstance(value, str) else value, ndmin=axes)
        numbers = numbers.astype(float, casting="same_kind")
        while numbers.ndim > axes:
            numbers = numbers.squeeze(0)
        is_allowed = bool(numbers.size and np.all((low <= numbers) & (numbers <= high)))
    except (TypeError, ValueError):
        is_allowed = False
    if isinstance(value, bool) or not is_allowed:
        raise InputError(f"{name} must be 'auto', 'fit', 'off' or {like}, not {value!r}.")
    return _nested(numbers.tolist())


def _rows(text: str) -> list[list[float]]:
    rows = (re.findall(r"[^\s,()\[\]]+", row) for row in re.split(r"[;)\]]", text))
    return [[float(word) for word in row] for row in rows if row]


def _nested(numbers: Any) -> Any:
    return tuple(map(_nested, numbers)) if isinstance(numbers, list) else numbers


@dataclass(frozen=True, kw_only=True)
class Instrument(Described):
    """Faults of the instrument. Each is given as numbers, fitted ("fit", "auto") or "off".

    Pattern s has the intensity  gain_s · blur(|F(mask_s∘x)|²) + background_s,  where mask_s is
    the nominal mask with its leak and blur, displaced by its shift.

    Every part is "auto" by default, so that `Auto` fits it if the data support it. "fit" fits it
    after any method, and "off" takes it as ideal. The numbers that each part takes are below, for
    k patterns of an object with d axes.

    Parameters
    ----------
    gains : str or array_like, shape (k,)
        Each pattern's exposure, as a factor on its intensity.
    backgrounds : str, float or array_like, shape (k,)
        Intensity added to every pixel, of all patterns or each.
    pattern_blur : str, float or array_like, shape (d,)
        σ in detector pixels, for all axes or each: partial coherence and the detector's spread.
    mask_shifts : str or array_like, shape (k, d)
        Each mask's displacement in object pixels.
    mask_leak : str or float
        The share of the amplitude that opaque parts pass, from 0 to 1.
    mask_blur : str or float
        σ of the masks' edges in object pixels.
    hot_pixels : str or array_like of int, shape (pixels, 1 + d)
        Hot pixels and cosmic rays to ignore, as indices of the amplitudes.
    """

    gains: str | Any = parameter(
        AUTO, f"Each pattern's exposure, as a factor on its intensity. {_WORDS}", convert=_setting
    )
    backgrounds: str | Any = parameter(
        AUTO, f"Intensity added to every pixel, of all patterns or each. {_WORDS}", convert=_setting
    )
    pattern_blur: str | Any = parameter(
        AUTO, f"σ of the blur in detector pixels, for all axes or each. {_WORDS}", convert=_setting
    )
    mask_shifts: str | Any = parameter(
        AUTO,
        f"Each mask's displacement in object pixels, such as 0, 0; 0.5, -1. {_WORDS}",
        convert=_setting,
    )
    mask_leak: str | Any = parameter(
        AUTO, f"The share of the amplitude that opaque parts pass. {_WORDS}", convert=_setting
    )
    mask_blur: str | Any = parameter(
        AUTO, f"σ of the masks' edges in object pixels. {_WORDS}", convert=_setting
    )
    hot_pixels: str | Any = parameter(
        AUTO,
        f"Hot pixels and cosmic rays to ignore, as indices of the amplitudes. {_WORDS}",
        convert=_setting,
    )

    @property
    def own(self) -> Mapping[str, Array]:
        """The arrays that only one modality fits, by key. Read them through its `Fitted` record."""
        return {}

    def with_own(self, **arrays: Array) -> "Instrument":
        return _Extended(**self.parts(), arrays=arrays) if arrays else Instrument(**self.parts())

    def parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARTS}

    def parts_set_to(self, *words: str) -> tuple[str, ...]:
        return tuple(name for name in PARTS if getattr(self, name) in words)

    def given(self) -> "Instrument":
        """The parts that have numbers, with all others off."""
        return replace(self, **dict.fromkeys(self.parts_set_to(AUTO, FIT), OFF))

    @property
    def is_ideal(self) -> bool:
        """Whether no part has numbers."""
        return self.parts_set_to(AUTO, FIT, OFF) == PARTS

    def numbers(self, name: str, patterns: Shape) -> Array:
        """A part in full for `patterns` = (k, *detector_shape). One without numbers is ideal."""
        count, axes, value = patterns[0], len(patterns) - 1, getattr(self, name)
        if name == "hot_pixels":
            return _pixel_indices(() if isinstance(value, str) else value, patterns)
        shape, wanted = {
            "gains": ((count,), f"one for each of the {count} patterns"),
            "backgrounds": ((count,), f"one for each of the {count} patterns"),
            "pattern_blur": ((axes,), f"one for each of the {axes} axes"),
            "mask_shifts": ((count, axes), f"a row of {axes} for each of the {count} masks"),
            "mask_leak": ((), "one"),
            "mask_blur": ((), "one"),
        }[name]
        numbers = np.array(float(name == "gains") if isinstance(value, str) else value)
        if numbers.size not in (1, np.prod(shape)):
            raise InputError(f"{name} has {numbers.size} numbers. Give {wanted}.")
        return np.full(shape, numbers.item()) if numbers.size == 1 else numbers.reshape(shape)

    def describe(self) -> tuple[str, ...]:
        """Put the faults into words.

        Returns
        -------
        tuple of str
            A sentence for each part that has numbers.
        """
        sentences = {
            "gains": lambda: f"The patterns' exposures are {_listed(self.gains)}.",
            "backgrounds": lambda: f"The background is {_listed(self.backgrounds)} on each pixel.",
            "pattern_blur": lambda: (
                f"The patterns are blurred by σ = {_listed(self.pattern_blur, '.2f')} pixels."
            ),
            "mask_shifts": lambda: (
                "The masks are displaced by "
                + ", ".join(f"({_listed(row, '.2f')})" for row in self.mask_shifts)
                + " pixels."
            ),
            "mask_leak": lambda: (
                f"The masks' opaque parts pass {self.mask_leak:.2g} of the amplitude."
            ),
            "mask_blur": lambda: (
                f"The masks' edges are blurred by σ = {self.mask_blur:.2f} pixels."
            ),
            "hot_pixels": lambda: (
                f"Hot pixels or cosmic rays were ignored: {len(self.hot_pixels):,} in all."
            ),
        }
        return tuple(sentences[name]() for name in PARTS if name not in self.parts_set_to(*_ALL))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Extended(Instrument):
    arrays: Mapping[str, Array]

    @property
    def own(self) -> Mapping[str, Array]:
        return self.arrays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instrument) and self.parts() == other.parts()

    __hash__ = Instrument.__hash__


_ALL = (AUTO, FIT, OFF)
PARTS = tuple(part.name for part in parameters(Instrument))
IDEAL = Instrument().given()


def _listed(numbers: Any, form: str = ".3g") -> str:
    if len(numbers) > 8:
        return f"from {min(numbers):{form}} to {max(numbers):{form}}"
    return ", ".join(f"{number:z{form}}" for number in numbers)


def _pixel_indices(rows: Any, patterns: Shape) -> Array:
    indices = np.array(rows or np.empty((0, len(patterns))))
    if indices.shape[1] != len(patterns) or np.any((indices % 1 != 0) | (indices >= patterns)):
        raise InputError(
            f"Each row of hot_pixels must be the index of one of the {format_shape(patterns)} "
            "amplitudes, starting with the pattern's number."
        )
    return indices.astype(int)


def checked_instrument(instrument: Any, patterns: Shape) -> Instrument:
    """`instrument`, or the default for None, once its numbers are known to suit the patterns."""
    if instrument is None:
        return _DEFAULT
    if not isinstance(instrument, Instrument):
        raise InputError(f"instrument must be an Instrument, not {instrument!r}.")
    for name in PARTS:
        instrument.numbers(name, patterns)
    return instrument


_DEFAULT = Instrument()
