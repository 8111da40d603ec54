"""The numbers in the names of a series of files."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from napari_phasecut.io.unpack import unpacked_name

_NUMBER = re.compile(r"([-+]?[0-9]+(?:[.,][0-9]+)?)")
_SEPARATORS = ("_", " ", "=", "-", "(")
# A few files, or a few among many numbers, have more likely been chosen than lost.
_FEWEST_FILES, _MOST_MISSING = 8, 0.25


@dataclass(frozen=True)
class Counter:
    """A number that changes from file to file, and the text before it."""

    label: str
    values: list[float]


def family_of(path: Path) -> str:
    """The name that the frames of one series share, with # for their numbers."""
    name = unpacked_name(path)
    return _NUMBER.sub("#", name.stem) + name.suffix.lower()


def counters(files: Sequence[Path]) -> list[Counter]:
    """Of files of one family, from left to right."""
    pieces = list(zip(*(_NUMBER.split(unpacked_name(path).stem) for path in files), strict=True))
    found = []
    for labels, words in zip(pieces[::2], pieces[1::2], strict=False):
        found += [Counter(labels[0], values) for values in _columns(labels[0], words)]
    return [one for one in found if len(set(one.values)) > 1]


def _columns(label: str, words: Sequence[str]) -> list[list[float]]:
    """A dash that all have is no minus, and 1.9, 1.10 are two counters and no decimals."""
    if all(word[0] == "-" for word in words) and not label.endswith(_SEPARATORS):
        words = [word[1:] for word in words]
    values = [float(word.replace(",", ".")) for word in words]
    parts = [re.split("[.,]", word) for word in words]
    fractions = [part[1] for part in parts if len(part) > 1]
    is_padded = any(len(fraction) > 1 and fraction[-1] == "0" for fraction in fractions)
    if len(fractions) == len(words) and is_padded and len(set(map(len, fractions))) > 1:
        return [[float(part[side]) for part in parts] for side in (0, 1)]
    return [values]


def in_order(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """By the values of their numbers: frame_2 before frame_10, and th_-0.5 before th_0.25."""

    def key(path: Path) -> tuple[list[str | int], str]:
        pieces = re.split(r"([0-9]+)", str(path).casefold())
        return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], str(path)

    files = sorted(map(Path, paths), key=key)
    if not _are_alike(files) or not (found := counters(files)):
        return files
    return [files[index] for index in np.lexsort([one.values for one in found[::-1]])]


def _are_alike(files: Sequence[Path]) -> bool:
    return len({(path.parent, family_of(path)) for path in files}) == 1


def runs_in(files: list[Path]) -> list[list[Path]]:
    """Files in order, parted wherever the last counter starts again from the same number."""
    found = counters(files) if _are_alike(files) else []
    if len(found) < 2 or any(len(set(one.values)) == len(files) for one in found):
        return [files]
    *leading, last = found
    groups = groupby(range(len(files)), lambda index: [one.values[index] for one in leading])
    runs = [list(indices) for _, indices in groups]
    is_restarted = len({last.values[run[0]] for run in runs}) == 1
    return [[files[index] for index in run] for run in runs] if is_restarted else [files]


def places(files: list[Path]) -> list[int]:
    """The index of each file in an evenly numbered series, of which a few may be missing."""
    found = counters(files) if len(files) >= _FEWEST_FILES and _are_alike(files) else []
    for counter in found:
        steps = np.diff(counter.values)
        if steps.min() > 0:
            counts = steps / np.median(steps)
            is_even = np.allclose(counts, np.maximum(counts.round(), 1), atol=1e-3)
            if is_even and counts.sum() <= (1 + _MOST_MISSING) * len(steps):
                return [0, *np.cumsum(counts.round(), dtype=int).tolist()]
    return list(range(len(files)))
