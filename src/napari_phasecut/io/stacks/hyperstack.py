"""One position of a microscope's file: planes along z, for each channel and time."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.source import require_readable
from napari_phasecut.io.stacks.legend import Legend
from napari_phasecut.optics.stack_settings import StackSettings

#: The axes besides z, y and x.
NAMES = {"P": "position", "T": "time", "C": "channel"}
#: In the place of a letter: axes that are never taken for z. The last is any that a file names
#: and that has no letter, such as a rotation or a phase of the illumination.
CHANNELS, SPECTRUM, OTHER = "=", "~", "+"
_COUNTED_AS = {CHANNELS: "C", SPECTRUM: "C", OTHER: "P"}
_KINDS = {SPECTRUM: "holds wavelengths", OTHER: "is not z, a time or a channel"}
_WORDS = {
    "P": "p|pos|position|series|scene|site|field",
    "T": "t|time|times|timepoint",
    "C": "c|ch|channel|channels",
    "Z": "z|slice|slices|plane|planes|depth",
    "Y": "y",
    "X": "x",
    SPECTRUM: "λ|lambda|wavelength|spectrum|spectral",
    OTHER: "angle|rotation|view|phase|illumination|tile|lifetime",
}

Index = tuple[int | slice, ...]


@dataclass(frozen=True, eq=False)
class Hyperstack:
    axes: str  # a letter for each, or "-" for one of length 1. Several may count as one.
    shape: Shape
    read: Callable[[Index], Any]
    settings: StackSettings = StackSettings()  # noqa: RUF009
    wavelengths: Sequence[float | None] = ()  # of each channel
    notes: tuple[str, ...] = ()
    legend: Legend = Legend()  # noqa: RUF009
    stated: str = ""  # `axes` as the file has them, before any was taken for z

    @classmethod
    def of(
        cls,
        axes: str,
        shape: Shape,
        read: Callable[[Index], Any],
        settings: StackSettings | None = None,
        wavelengths: Sequence[float | None] = (),
        legend: Legend | None = None,
    ) -> "Hyperstack":
        """`axes` as the file has them, with any other letter for one that it does not name."""
        given = "".join(
            "-" if length == 1 else letter if letter in (*"PTCZYX", *_COUNTED_AS) else "?"
            for letter, length in zip(axes.upper(), shape, strict=True)
        )
        named, settings, notes = _completed(given, shape), settings or StackSettings(), []
        for before, after, length in zip(given, named, shape, strict=True):
            if before in _KINDS:
                notes.append(
                    f"The file's axis of {length} {_KINDS[before]}. "
                    f"It is taken for {NAMES[after]}s."
                )
            elif before not in (after, CHANNELS) and (before != "?" or after in NAMES):
                said = f"calls an axis of {length} {NAMES[before]}s" if before in NAMES else None
                notes.append(
                    f"The file {said or f'does not name its axis of {length}'}. "
                    f"It is taken for {NAMES[after] + 's' if after in NAMES else 'z'}."
                )
            if (before, after) == ("T", "Z"):
                settings = replace(settings, step=None, positions=None)
        stated = "".join(_COUNTED_AS.get(letter, letter) for letter in given)
        legend = legend or Legend()
        return cls(named, tuple(shape), read, settings, wavelengths, tuple(notes), legend, stated)

    def count(self, axis: str) -> int:
        return math.prod(self._lengths(axis))

    def _lengths(self, axis: str) -> list[int]:
        return [length for own, length in zip(self.axes, self.shape, strict=True) if own == axis]

    def places(self) -> Iterator[dict[str, int]]:
        """Each z-stack's index along the other axes."""
        others = [axis for axis in NAMES if axis in self.axes]
        for indices in itertools.product(*(range(self.count(axis)) for axis in others)):
            yield dict(zip(others, indices, strict=True))

    def settings_at(self, place: Mapping[str, int]) -> StackSettings:
        if len(self.wavelengths) != self.count("C"):
            return self.settings
        return replace(self.settings, wavelength=self.wavelengths[place.get("C", 0)])

    def planes(self, place: Mapping[str, int]) -> Array:
        kept = [axis for axis in self.axes if axis in "ZYX"]
        if len(kept) < 3:
            raise InputError(
                f"That holds only one plane, of {format_shape(list(map(self.count, kept)))} "
                "pixels. Take several planes through the focus."
            )
        return self._part(place, "ZYX")

    def plane(self, place: Mapping[str, int]) -> Array:
        return self._part(place, "YX")

    def _part(self, place: Mapping[str, int], wanted: str) -> Array:
        kept = [axis for axis in self.axes if axis in wanted]
        require_readable(list(map(self.count, kept)), np.uint16, "The stack")
        along = {
            axis: map(int, np.unravel_index(place.get(axis, 0), self._lengths(axis)))
            for axis in set(self.axes)
        }
        index = tuple(slice(None) if axis in kept else next(along[axis]) for axis in self.axes)
        return np.asarray(self.read(index)).transpose([kept.index(axis) for axis in wanted])


def _completed(axes: str, shape: Shape) -> str:
    """Unnamed, the last axes are a plane's, and the longest of the others is z."""
    named = list(axes)
    for letter in "XY":
        if letter not in named and "?" in named:
            named[len(named) - 1 - named[::-1].index("?")] = letter
    for likeliest in "?TC":
        others = [axis for axis, letter in enumerate(named) if letter == likeliest]
        if others and "Z" not in named:
            named[max(others[::-1], key=shape.__getitem__)] = "Z"
    for letter in "CTP":
        if letter not in named and "?" in named:
            named[named.index("?")] = letter
    if "?" in named or any(named.count(letter) > 1 for letter in "PTCZYX"):
        raise InputError(
            f"The stack of {format_shape(shape)} has axes other than position, time, channel and "
            "z. Save one z-stack of it."
        )
    return "".join(_COUNTED_AS.get(letter, letter) for letter in named)


def letter_of(name: str) -> str:
    """Of an axis that a file names by a word, which a unit may follow."""
    word = re.split(r"[\W_]", name.strip().lower())[0]
    return next((letter for letter, words in _WORDS.items() if word in words.split("|")), "?")


def with_gaps(planes: Sequence[Array | None]) -> Array:
    """A stack with NaN for each plane that was not taken."""
    taken = [plane for plane in planes if plane is not None]
    if len(planes) == len(taken) == 1:  # one plane was asked for
        return taken[0]
    if len(taken) < 2:
        raise InputError(
            f"That has {len(taken)} of its {len(planes)} planes. "
            "Take several planes through the focus."
        )
    gap = np.full(taken[0].shape, np.nan, np.float32)
    return np.stack([gap if plane is None else plane for plane in planes])


def spaced(depth: float | None, height: float | None, width: float | None) -> StackSettings:
    """From a voxel in nm. None, 0 and NaN are unknown, and the depth keeps its sign."""
    step, *sides = (
        float(f"{length:.6g}") if length and math.isfinite(length) else None
        for length in (depth, height, width)
    )
    pixel = units.square_pixel(*(side and abs(side) for side in sides[::-1]))
    return StackSettings(step=step, pixel_size=pixel)


def positive(value: object) -> float | None:
    number = units.number_in(value)
    return number if 0 < number < math.inf else None
