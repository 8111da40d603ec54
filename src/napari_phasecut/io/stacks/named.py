"""Frames in many files, placed by the numbers in their names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.io.arrays import numbering, units
from napari_phasecut.io.names import stem_of
from napari_phasecut.io.stacks.hyperstack import Hyperstack, Index
from napari_phasecut.io.stacks.light import light_in
from napari_phasecut.optics.stack_settings import StackSettings

#: What the text before a number in a file's name says of its axis.
_LABELS = {
    "P": "position|pos|site|xy|p|s",
    "T": "time|tp|t",
    "C": "channel|chan|ch|c|w",
    "Z": "slice|plane|z",
}
_OF_HEIGHT = re.compile(r"(?<![a-z])(z|dz|focus|defocus)[-_ =]?$", re.IGNORECASE)
_LENGTH = re.compile(r"[-+.,\d]+[_ ]?(nm|[uµμ]m|mm|micron)s?(?![a-z])", re.IGNORECASE)
# Heights with no unit are in µm unless they span more than this, as no stack of cells does.
_DEEPEST = 1000
_NM_PER_MICRON = 1e3


def labelled(files: Sequence[Path]) -> dict[str, list[float]]:
    """The numbers that change in the files' names, by axis. Empty unless each is named."""
    found = {}
    for counter in (counters := _counters(files)):
        for axis, words in _LABELS.items():
            if re.search(f"(?<![a-z])({words})[-_ =]?$", counter.label, re.IGNORECASE):
                found[axis] = counter.values
    return found if len(found) == len(counters) else {}


def _counters(files: Sequence[Path]) -> list[numbering.Counter]:
    is_one_family = len({numbering.family_of(path) for path in files}) == 1
    return numbering.counters(files) if is_one_family else []


def of_planes(
    files: list[Path], dataset: str | None, shape: Shape, settings: StackSettings
) -> Hyperstack:
    """As light, from a file for each plane. A plane that has no file is NaN."""
    numbers = labelled(files)
    if not numbers and len(runs := numbering.runs_in(files)) > 1:
        raise InputError(
            f"Those are {len(runs)} series of planes, starting with {runs[0][0].name} and "
            f"{runs[1][0].name}, and their names do not say which number is z. Give the files "
            "of one with a wildcard, or name them as in t01_z01.tif."
        )
    heights, notes = _heights(files)
    if heights is not None:
        stated: Any = np.unique(heights)
        numbers["Z"], settings = heights.tolist(), replace(settings, step=None, positions=stated)
    numbers = numbers or {"Z": list(map(float, numbering.places(files)))}
    counts = "TZ" if heights is None else "T"
    indices = [(_counted if axis in counts else _ranks)(one) for axis, one in numbers.items()]
    table = np.full([index.max() + 1 for index in indices], -1)
    table[*indices] = np.arange(len(files))

    def plane(number: int) -> Array:
        if number < 0:
            return np.full(shape, np.nan, np.float32)
        if (light := light_in(files[number], dataset)).shape != shape:
            raise InputError(
                f"{files[number].name} holds {format_shape(light.shape)} values, but "
                f"{files[0].name} has {format_shape(shape)}. Choose files of one shape."
            )
        return light

    def read(index: Index) -> Array:
        chosen = table[index[:-2]]
        return np.stack(list(map(plane, chosen.ravel()))).reshape(*chosen.shape, *shape)

    whole = Hyperstack.of("".join(numbers) + "YX", (*table.shape, *shape), read, settings)
    return replace(whole, notes=(*whole.notes, *notes))


def of_stacks(files: list[Path], stacks: list[Hyperstack]) -> list[Hyperstack]:
    """Files of one stack each are positions, unless their names count times."""
    numbers, first = labelled(files), stacks[0]
    is_alike = len(stacks) == len(files) and {(x.axes, x.shape) for x in stacks} == {
        (first.axes, first.shape)
    }
    if "T" not in numbers or set(numbers) - {"T", "P"} or "T" in first.axes or not is_alike:
        return stacks
    indices = [_ranks(numbers.get("P", [0] * len(files))), _counted(numbers["T"])]
    table = np.full([index.max() + 1 for index in indices], -1)
    table[*indices] = np.arange(len(files))

    def read(index: Index) -> Array:
        if (number := table[index[:2]]) < 0:
            raise InputError("It has no file.")
        return stacks[number].read(index[2:])

    added = "".join("-" if length == 1 else x for x, length in zip("PT", table.shape, strict=True))
    shape, legend = (*table.shape, *first.shape), replace(first.legend, name="")
    axes = added + first.axes
    return [replace(first, axes=axes, stated=axes, shape=shape, read=read, legend=legend)]


def _ranks(values: Sequence[float]) -> Array:
    return np.unique(values, return_inverse=True)[1]


def _counted(values: Sequence[float]) -> Array:
    """Indices, in which a number that is missing from a count keeps its place."""
    apart = np.subtract(values, min(values))
    if (apart % 1).any():
        return _ranks(values)
    counts = apart.astype(int) // np.gcd.reduce(apart.astype(int))
    return counts if counts.max() < 2 * len(set(values)) else _ranks(values)


def _heights(files: list[Path]) -> tuple[Array | None, tuple[str, ...]]:
    """Each file's z in nm, where the names hold lengths and not a count of the planes."""
    counters = _counters(files)
    of_z = [one for one in counters if _OF_HEIGHT.search(one.label)]
    if not (of_z := of_z or counters * (len(counters) == 1)):
        return None, ()
    values = np.array(of_z[0].values)
    # The unit must follow this number, and not a wavelength elsewhere in the name.
    after = stem_of(files[0]).rpartition(of_z[0].label)[2] if of_z[0].label else stem_of(files[0])
    if (unit := _LENGTH.match(after)) and (size := units.factor(unit[1], "nm")):
        return values * size, ("Each plane's z was read from its file's name.",)
    is_count = not (values % 1).any() and (
        np.diff(np.unique(values)).min() == 1 or (values.min() >= 0 and "=" not in of_z[0].label)
    )
    if is_count or not _OF_HEIGHT.search(of_z[0].label):
        return None, ()
    size, name = (_NM_PER_MICRON, "µm") if np.ptp(values) < _DEEPEST else (1.0, "nm")
    return values * size, (f"Each plane's z was read from its file's name, and taken as {name}.",)
