"""Which beads of a stack are measured: one that is picked, all good ones, or the best there is."""

import math
from collections import Counter
from collections.abc import Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.errors import InputError
from napari_phasecut.modalities.psf.beads import finding
from napari_phasecut.modalities.psf.beads.bead import Pixel
from napari_phasecut.modalities.psf.beads.likeness import require_beads
from napari_phasecut.modalities.psf.model import Place, Recording, checked_point, locate


@dataclass(frozen=True)
class Choice:
    places: list[Place]  # at least one, and the most usual first
    left_out: tuple[tuple[int, int, str], ...] = ()  # a row, a column and why
    radius: int = 0  # of each bead's box in pixels, if there are several
    flaw: str = ""  # of the one bead that was taken for want of a good one


def choosing(
    recording: Recording, point: ArrayLike | None = None, exclude: ArrayLike = ()
) -> Generator[float, None, Choice]:
    """The bead at `point`, or all good ones but those at `exclude`. Yields the share done."""
    if point is not None:
        return Choice([locate(recording, point)])
    points = (checked_point(at, recording.stack.shape) for at in np.atleast_2d(exclude) if len(at))
    found = yield from finding.survey(recording, [(round(y), round(x)) for y, x in points])
    left_out = tuple(found.left_out)
    if len(found.good) > 1:
        return Choice(found.good, left_out, found.radius)
    others = [one for one in left_out if one[2] != finding.STRUCK]
    if left_out and not (found.good or others):
        raise InputError("Every bead has been struck out. Keep at least one.")
    if not (found.good or left_out):
        place = locate(recording, None)
        require_beads(recording, [place.centre])
        return Choice([place])
    if len(found.good) + len(left_out) == 1:
        centre = found.good[0].centre if found.good else left_out[0][:2]
        return Choice([_only_bead(recording, centre, found.radius)])
    if found.good:
        return Choice([locate(recording, found.good[0].centre)], left_out)
    row, column, flaw = others[0]
    rest = tuple(one for one in left_out if one is not others[0])
    return Choice([locate(recording, (row, column))], rest, flaw=flaw)


def _only_bead(recording: Recording, centre: Pixel, radius: int) -> Place:
    """The brightest light gives the middle of a bead with lobes, unless it is the background's."""
    with suppress(InputError):
        if math.dist((place := locate(recording, None)).centre, centre) <= radius:
            return place
    return locate(recording, centre)


def tally(reasons: Iterable[str]) -> list[str]:
    """A sentence on the beads that were left out, if any were."""
    counts = Counter(filter(None, reasons)).most_common()
    listed = "; ".join(f"{count} {why}" for why, count in counts)
    return [f"Beads left out: {listed}."] * bool(counts)
