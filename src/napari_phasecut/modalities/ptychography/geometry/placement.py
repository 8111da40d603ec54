"""The scan's orientation (flip, rotation and lag), as far as the frames show it without a fit."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.spatial

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.ptychography.geometry.shadows import Shifts

LAGS = (0, 1, -1)
_NEIGHBOURS = 9  # frames from which each local derivative of the centres of mass is taken
_MOST_FRAMES = 4000  # the most that are used, from the middle of the scan
# So many frames give one independent estimate of the curl.
_FRAMES_EACH = 4
_BEYOND_CHANCE = 2.5  # the frames must agree on an angle so many times better than by chance
_DEVIATIONS = 3.5  # an angle within so many standard errors of a quarter turn is rounded to it
# The fit makes up for a rotation that moves no position by more pixels than this.
_UNAIDED = 2.5
_LEAST_ANGLE = 0.5  # degrees; a smaller rotation is always left to the fit
_MOST_UNAIDED = 11.0  # degrees, past which even an unsure angle is worth a try
# A simpler placement is preferred if it has this share of the best one's support.
_AS_GOOD = 0.75
_FAR_OFF = 6  # a stray position is so many times as far from its neighbours as is usual
_FEW = 3  # up to so many strays may lie together


@dataclass(frozen=True)
class Placement:
    #: The index in `TURNS` of how the frames are taken.
    turn: int = 0
    #: By how many degrees the positions are then rotated, from the columns to the rows.
    angle: float = 0.0
    #: Frame j was taken at position j − lag, so 1 is late.
    lag: int = 0

    @property
    def faults(self) -> int:
        """In how many ways it departs from what was given."""
        return bool(self.turn) + bool(self.angle) + bool(self.lag)

    @property
    def opposite(self) -> "Placement":
        """A half turn further."""
        if self.angle:
            return replace(self, angle=self.angle - math.copysign(180, self.angle))
        return replace(self, turn=self.turn ^ 3)


def lagged(values: Array, lag: int) -> Array:
    """For each frame, its position's value. The one without a position gets its own."""
    return values[np.clip(np.arange(len(values)) - lag, 0, len(values) - 1)]


def paired(frames: Array, is_placed: Array, lag: int) -> Array:
    """Those of the `frames` that have a position, and one that `is_placed`."""
    frames = frames[(frames >= lag) & (frames - lag < len(is_placed))]
    return frames[is_placed[frames - lag]]


def complex_places(points: Array) -> Array:
    return points[:, 1] + 1j * points[:, 0]


def step_of(positions: Array) -> float:
    """The usual distance from one to its nearest other, or 0 if all are the same."""
    distinct = np.unique(positions, axis=0)
    if len(distinct) < 2:
        return 0.0
    return float(np.median(scipy.spatial.KDTree(distinct).query(distinct, [2])[0]))


def is_lag_a_rotation(places: Array, step: float) -> bool:
    """Whether each of these complex places is the last one, turned by one angle, as on a spiral."""
    terms = np.column_stack([places[:-1], np.ones(len(places) - 1)])
    left = places[1:] - terms @ np.linalg.lstsq(terms, places[1:])[0]
    return bool(np.sqrt(np.mean(np.abs(left) ** 2)) < step / 2)


def isolated(positions: Array, reach: float = 0) -> Array:
    """The indices of those that lie, alone or with a few, many steps and `reach` from the rest."""
    distinct, which = np.unique(positions, axis=0, return_inverse=True)
    if len(distinct) <= 4 * _FEW:
        return np.empty(0, int)
    apart = scipy.spatial.KDTree(distinct).query(distinct, [_FEW + 1])[0][:, 0]
    return np.flatnonzero((apart > max(_FAR_OFF * np.median(apart), reach))[which.ravel()])


def proposals(
    places: Array, is_placed: Array, frames: Array, centres: Array, shifts: Shifts
) -> tuple[Placement, ...]:
    """Placements for the search to try, besides the positions as given.

    `places` and the frames' `centres` of mass are complex, in square pixels. Each lag
    has its best angle. Nothing is proposed if the positions as given do about as well as any.
    """
    curls: dict[Placement, float] = {}
    shadows, reach = {}, np.abs(places[is_placed] - places[is_placed].mean()).max()
    least = max(math.degrees(_UNAIDED / reach), _LEAST_ANGLE)
    for lag in LAGS:
        own, used = lagged(places, lag), paired(frames, is_placed, lag)
        curls |= _least_curl(own[used], centres[used], lag, least)
        if (shadow := shifts.shadow(own)).is_clear:
            angle = math.degrees(cmath.phase(shadow.rate))
            unsure = max(least, _DEVIATIONS * math.degrees(shadow.error))
            shadows[_snapped(shadow.is_mirrored, angle, lag, unsure)] = shadow.support
    if not shadows and max(curls.values(), default=0) < _BEYOND_CHANCE:
        return ()
    support = shadows or curls
    good = [one for one in support if support[one] >= _AS_GOOD * max(support.values())]
    good.sort(key=lambda one: (bool(one.angle), bool(one.lag), -support[one]))
    if not (good[0].angle or good[0].lag):
        return (good[0],) * bool(good[0].turn)
    return tuple(good)


def _least_curl(places: Array, centres: Array, lag: int, least: float) -> dict[Placement, float]:
    """With how well the frames agree on it, as a multiple of what chance would give.

    A frame's centre of mass is the gradient of the object's phase, averaged under the probe, and a
    gradient has no curl. Turning the detector by an angle turns divergence + i·curl by it.
    """
    middle = np.argsort(np.abs(places - places.mean()), kind="stable")[:_MOST_FRAMES]
    if len(middle) < 2 * _NEIGHBOURS:
        return {}
    places, centres = places[middle] - places.mean(), centres[middle]
    points = np.column_stack([places.real, places.imag]) / (np.abs(places).max() or 1)
    # A beam that wanders with the scan has a curl of its own.
    terms = np.column_stack([points, np.ones(len(points))])
    centres = centres - terms @ np.linalg.lstsq(terms, centres)[0]
    near = scipy.spatial.KDTree(points).query(points, _NEIGHBOURS)[1]
    to_slopes = np.linalg.pinv(points[near] - points[near].mean(axis=1, keepdims=True))
    agreements = []
    for field in (centres, centres.conj()):
        squares = (np.einsum("kab,kb->ka", to_slopes, field[near]) @ (1, -1j)) ** 2
        agreements.append(complex(squares.sum() / (np.abs(squares).sum() or 1)))
    is_mirrored = abs(agreements[1]) > abs(agreements[0])
    size, twice = cmath.polar(agreements[is_mirrored])
    chance = math.sqrt(_FRAMES_EACH / len(points))
    error = math.degrees(chance * math.sqrt(max(1 - size**2, 0) / 8) / (size or 1))
    least = max(least, min(_DEVIATIONS * error, _MOST_UNAIDED))
    return {_snapped(is_mirrored, math.degrees(twice) / 2, lag, least): size / chance}


def _snapped(is_mirrored: bool, angle: float, lag: int, least: float) -> Placement:
    """With a half turn left open, and a turn of the frames for an angle near enough to one."""
    angle = (angle + 90) % 180 - 90
    if abs(angle) < least:
        return Placement(int(is_mirrored), 0.0, lag)
    if 90 - abs(angle) < least:
        return Placement(4 if is_mirrored else 5, 0.0, lag)
    return Placement(int(is_mirrored), angle, lag)
