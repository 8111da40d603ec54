"""Which of a file's arrays are its patterns."""

import math
import re

from napari_phasecut.base.errors import FileFormatError, InputError
from napari_phasecut.io.arrays.frames import Entry

UNLIKELY_NAME = re.compile("mask|dark|support|valid|background|error|flat|white", re.IGNORECASE)
_LIKELY_NAME = re.compile("pattern|diff|intens|amplitude|frame|data", re.IGNORECASE)
# Anything narrower is a list of positions or a rotation matrix sooner than a pattern.
_NARROWEST = 4
_MOST_LISTED = 20


def candidates(entries: list[Entry], broken: dict[str, str]) -> list[Entry]:
    """Likeliest first. A `broken` link that is likelier than them all is reported instead."""
    arrays = [entry for entry in entries if math.prod(entry.dataset.shape) > 1]
    planes = [entry for entry in arrays if len(entry.dataset.shape) > 1]
    wide = [entry for entry in planes if min(entry.dataset.shape[-2:]) >= _NARROWEST]
    marked = [entry for entry in planes if entry.may_be_pattern]
    found = [entry for entry in wide if entry.may_be_pattern] or marked or wide or planes or arrays
    found = sorted(found or entries[:1] * (len(entries) == 1), key=_unlikeliness)
    if broken and not (marked and found[0].is_default):
        link = min(broken, key=_by_name)
        best = _unlikeliness(found[0])[1:3] if marked else (True, True)
        if best[0] or _by_name(link) < best:
            raise FileFormatError(broken[link])
    return found


def only(found: list[Entry], name: str) -> Entry:
    if not found:
        raise FileFormatError(f"{name} holds no array of numbers. Choose a file with patterns.")
    if len(found) > 1 and not found[0].is_default:
        raise InputError(
            f"{name} holds several datasets, so name the one to read: {listing(found)}."
        )
    return found[0]


def listing(entries: list[Entry]) -> str:
    shown = ", ".join(str(entry.dataset) for entry in entries[:_MOST_LISTED])
    hidden = len(entries) - _MOST_LISTED
    return shown + (f" and {hidden:,} more" if hidden > 0 else "")


def _by_name(path: str) -> tuple[bool, bool]:
    last_name = re.split("[/.]", path)[-1]
    return bool(UNLIKELY_NAME.search(last_name)), not _LIKELY_NAME.search(last_name)


def _unlikeliness(entry: Entry) -> tuple[bool, bool, bool, int]:
    dataset = entry.dataset
    is_unlikely, is_unremarkable = _by_name(dataset.name)
    is_unlikely |= dataset.dtype == bool
    return not entry.is_default, is_unlikely, is_unremarkable, -math.prod(dataset.shape[-2:])
