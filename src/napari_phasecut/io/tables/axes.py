"""Which columns of a table are along rows and along columns, and in what unit."""

import re

from napari_phasecut.io.arrays import units
from napari_phasecut.io.tables.headers import ANGLE, GARBLED, NO_UNIT, OTHER_MEASURE, PIXEL, Heading

_ALONG = (
    re.compile(r"(pos)?(y|rows?|vert(ical)?)(pos)?"),
    re.compile(r"(pos)?(x|col(umn)?s?|horiz(ontal)?)(pos)?"),
)
_SPREAD = re.compile(r"[xy]?(err(or)?|std|stdev|sd|sigma|unc(ertainty)?|size|width|fwhm)[xy]?")
_ANGLE_NAME = re.compile(r"[xy]?(angles?|ang|theta|θ|phi|φ|alpha|α|tilt|tan(gent)?)[xy]?")
# Before the axis, a word such as "sm" or "cm" is more often a motor's name than a length.
_LEADING_UNIT = re.compile(rf"[umn]m|microns?|{ANGLE.pattern}|{GARBLED.pattern}")
_GLUED_UNIT = re.compile(r"[a-z]*?[xy](?:pos(?:ition)?)?(.+)")


def axis_columns(headings: list[Heading]) -> tuple[list[int], list[int]]:
    """Those that are named for y, and those that are named for x."""
    names = {_without_unit(heading) for heading in headings}
    found: tuple[list[int], list[int]] = ([], [])
    for column, heading in enumerate(headings):
        axes = {axis for axis in (0, 1) if any(map(_ALONG[axis].fullmatch, heading.words))}
        # A motor may have any name, such as ssx, but its partner's differs in just that letter.
        name = _without_unit(heading)
        axes = axes or {
            "yx".index(letter)
            for n, letter in enumerate(name)
            if letter in "xy" and name[:n] + "xy".replace(letter, "") + name[n + 1 :] in names
        }
        if len(axes) == 1 and not any(map(_SPREAD.fullmatch, heading.words)):
            found[axes.pop()].append(column)
    return found


def units_of(heading: Heading) -> set[str]:
    """All that may be a unit, known or not: one that was garbled must not be taken for none."""
    found = set(heading.bracketed)
    is_after_axis, is_sine = False, heading.name.startswith("sin")
    for word in heading.words:
        if _ANGLE_NAME.fullmatch(word):
            found |= set() if is_sine else {word}
        elif _may_be_unit(word) if is_after_axis else _LEADING_UNIT.fullmatch(word):
            found.add(word)
        elif (glued := _GLUED_UNIT.fullmatch(word)) and _may_be_unit(glued[1]):
            # A lone letter, as in xm, is more often part of the name.
            found |= {glued[1]} if len(glued[1]) > 1 or not glued[1].isascii() else set()
        is_after_axis |= bool(re.search("[xy]", word)) or any(one.fullmatch(word) for one in _ALONG)
    return {unit for unit in found if not NO_UNIT.fullmatch(unit)}


def _may_be_unit(word: str) -> bool:
    is_plain = re.fullmatch(r"[a-z]*[0-9]*", word)
    is_known = any(pattern.fullmatch(word) for pattern in (ANGLE, PIXEL, OTHER_MEASURE))
    return bool(is_known or not is_plain or units.metres(1, word))


def _without_unit(heading: Heading) -> str:
    first, rest = heading.words[:1], heading.words[1:]
    return " ".join([*first, *(word for word in rest if len(word) == 1 or not _may_be_unit(word))])
