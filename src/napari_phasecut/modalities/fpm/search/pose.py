"""Where the LEDs really are, from the images' spectra alone (after Eckert and others, 2018).

The spectrum of a bright-field image is two discs of the pupil's size, centred on ± its direction.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.fpm.model import directions_at
from napari_phasecut.modalities.fpm.search.levels import bright_field
from napari_phasecut.modalities.fpm.tiles import Tiling
from napari_phasecut.optics.directions import sines, tangents

#: The flips and transposes of an array, as matrices on its rows. Their negatives only conjugate.
TURNS = (((1, 0), (0, 1)), ((-1, 0), (0, 1)), ((0, 1), (1, 0)), ((0, 1), (-1, 0)))
# In the logarithm of a spectrum, a disc looks a little wider than it is.
_USUAL_RADIUS = 1.06
_RADII = 1.06 ** np.arange(-6, 9)  # the radii that are tried, over the pupil's stated one
# The rotations of the array and the scales of its directions that are tried.
_ROTATIONS, _SCALES = np.radians(np.arange(-12, 13, 3)), 1.05 ** np.arange(-5, 6)
_MOST_IMAGES = 24  # the most bright-field images that are used
_AT_RIM = 0.05  # an LED this share of the NA on the wrong side of the rim counts as wholly wrong
_STERN = 4  # the weight of such LEDs against a pose's score
_EDGE = 0.04  # σ of the edge that is looked for, as a share of the radius


@dataclass(frozen=True)
class Pose:
    """`matrix` takes a direction's (tangents, 1) to those that were found."""

    matrix: Array
    score: float = 0.0

    def applied(self, directions: Array) -> Array:
        return sines(
            np.column_stack([tangents(directions), np.ones(len(directions))]) @ self.matrix
        )


class Discs:
    """Circular edge detection in the spectra of a tile's bright-field `images`."""

    def __init__(self, tiling: Tiling, images: Array) -> None:
        self._tiling, shape = tiling, (tiling.period,) * 2
        means = np.nanmean(images, axis=(1, 2), keepdims=True)
        taper = np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in images.shape[1:])).astype("f4")
        power = np.abs(scipy.fft.fft2(np.nan_to_num(images / means - 1) * taper, shape)) ** 2
        power = scipy.ndimage.uniform_filter(power, (1, 3, 3), mode="wrap")
        logs = np.log(power + 1e-7 * power.mean() + 1e-30)
        self._distances = np.hypot(*np.ix_(*[np.fft.fftfreq(tiling.period, 1 / tiling.period)] * 2))
        # What all images share is the object's own spectrum.
        self._spectra = scipy.fft.rfft2(logs - logs.mean(axis=0))
        self.look(1.0)

    def look(self, radius: float) -> None:
        """Compute the edge response for discs of this many times the pupil's radius."""
        reach, period = radius * self._tiling.radius, self._tiling.period
        ring, width = np.zeros_like(self._distances), max(_EDGE * reach, 1.0)
        lines = np.fft.fftfreq(period, 1 / period)
        for down, across in product((-period, 0, period), repeat=2):  # Coarse pixels alias.
            inside = (reach - np.hypot(lines[:, None] + down, lines + across)) / width
            ring += inside * np.exp(-(inside**2) / 2)
        kernel = scipy.fft.rfft2((ring / np.linalg.norm(ring)).astype(np.float32))
        self._maps = scipy.fft.irfft2(self._spectra * kernel, ring.shape)

    def score(self, directions: Array, offsets: Array) -> Array:
        """The mean edge response at the images' directions, with each of the `offsets` added."""
        period, per_sine = self._tiling.period, self._tiling.per_sine
        rows, columns = (
            np.rint(np.add.outer(ours, theirs)).astype(np.int32)
            for ours, theirs in zip(directions.T * per_sine, offsets.T * per_sine, strict=True)
        )
        lines = np.arange(period)  # Taking from these wraps round sooner than dividing does.
        pixels = lines.take(rows, mode="wrap") * period + lines.take(columns, mode="wrap")
        return self._maps.take(pixels + np.arange(len(rows))[:, None] * period**2).mean(axis=0)

    def peak(self) -> float:
        return float(self._maps.max(axis=(1, 2)).mean())


def candidates(
    tiling: Tiling, images: Array, directions: Array, levels: Array
) -> dict[int, tuple[list[Pose], float]]:
    """The best pose for each turn, the best first; and the discs' radius over the pupil's.

    They are given for a lag of 0, and for images one LED late or early if that suits better.
    """
    bright = bright_field(levels)
    chosen = bright[:: -(-len(bright) // _MOST_IMAGES)]
    if len(chosen) < 3:
        return {0: ([], 1.0)}
    discs, peaks = Discs(tiling, images[chosen]), []
    for radius in _RADII:
        discs.look(radius)
        peaks.append(discs.peak())
    # Any one image may show a false disc. All of them agree on a pose only at the true radius.
    found = {}
    tops = np.where(peaks == scipy.ndimage.maximum_filter1d(peaks, 5), peaks, 0)
    others = _RADII[np.argsort(-tops)[: min(np.count_nonzero(tops), 2)]]
    for radius in (_USUAL_RADIUS, *others[np.abs(others / _USUAL_RADIUS - 1) > 0.1].tolist()):
        discs.look(radius)
        found[radius] = _poses(tiling, discs, tangents(directions), levels, chosen, radius)
    radius = max(found, key=lambda one: found[one][0].score)
    by_lag = {0: (found[radius], radius / _USUAL_RADIUS)}
    discs.look(_USUAL_RADIUS)
    for lag in (1, -1):
        lagging = np.roll(tangents(directions), lag, axis=0)
        by_lag[lag] = _poses(tiling, discs, lagging, levels, chosen, _USUAL_RADIUS), 1.0

    def merit(lag: int) -> float:
        """Row by row, a lag looks like an array that is displaced by a whole pitch."""
        (best, *_), _ = by_lag[lag]
        return best.score / (1 + float(np.linalg.norm(best.matrix[2])) / tiling.microscope.na)

    return {lag: by_lag[lag] for lag in (0, max(by_lag, key=merit))}


def _poses(
    tiling: Tiling, discs: Discs, given: Array, levels: Array, chosen: Array, radius: float
) -> list[Pose]:
    bright, rim = bright_field(levels), tiling.microscope.na * radius / _USUAL_RADIUS
    # The bright field lies round the axis, to within about half a pitch.
    middle, step = given[bright].mean(axis=0), max(_EDGE * tiling.radius, 1) / tiling.per_sine
    own, reach = given[chosen] - middle, 0.5 * tiling.microscope.na
    near = np.argsort(-levels)[: 3 * len(bright)]
    signs = np.where(np.isin(near, bright), 1, -1)

    def scores(matrix: Array, offsets: Array, to_beat: float) -> Array:
        """The edge response, lowered for each LED on the wrong side of the pupil's rim."""
        found = discs.score(sines(own @ matrix), offsets)
        if (may_win := (found > to_beat) | (to_beat < 0)).any():
            places = sines((given[near] - middle) @ matrix)[None] + offsets[may_win, None]
            outside = np.hypot(places[..., 0], places[..., 1]) / rim - 1
            wrong = np.clip(signs * outside / _AT_RIM, 0, 1).sum(axis=1) / len(bright)
            found[may_win] /= 1 + _STERN * wrong
        return found

    found, fine = [], np.linspace(-1, 1, 5)
    for turn in TURNS:
        start = Pose(np.vstack([turn, (0, 0)]))
        best = _best(scores, start, _ROTATIONS, _SCALES, np.arange(-reach, reach, 1.5 * step))
        best = _best(scores, best, fine * 0.035, 1 + fine * 0.035, np.linspace(-2, 2, 9) * step)
        matrix, offset = best.matrix[:2], best.matrix[2]
        found.append(Pose(np.vstack([matrix, offset - middle @ matrix]), best.score))
    return sorted(found, key=lambda pose: -pose.score)


def _best(
    score: Callable[[Array, Array, float], Array],
    start: Pose,
    rotations: Array,
    scales: Array,
    shifts: Array,
) -> Pose:
    offsets = start.matrix[2] + np.array(list(product(shifts, repeat=2)))
    best = Pose(start.matrix, -math.inf)
    for angle, scale in product(rotations, scales):
        cos, sin = scale * math.cos(angle), scale * math.sin(angle)
        turned = start.matrix[:2] @ [[cos, sin], [-sin, cos]]
        if (scores := score(turned, offsets, best.score)).max() > best.score:
            best = Pose(np.vstack([turned, offsets[scores.argmax()]]), float(scores.max()))
    return best


def curvature_from_tiles(
    tiling: Tiling, tiles: list[tuple[Array, Array]], directions: Array
) -> float:
    """1 over the array's height, from how the directions change across the field.

    `directions` are the first tile's, and `tiles` are corners with their bright-field images. The
    sign is open, since an image may be upside down, and the directions negated. A height that is
    stated is no guide, since the objective's own lenses curve the light too.
    """
    reach = max(np.linalg.norm(tiling.off_axis(corner)) for corner, _ in tiles)
    values = np.linspace(-1, 1, 81) * 0.6 * tiling.microscope.na / reach
    scores = np.zeros(len(values))
    for corner, images in tiles:
        apart = tiling.off_axis(corner) - tiling.off_axis(tiling.corners[0])
        trials = [directions_at(directions, apart, value) for value in values]
        discs = Discs(tiling, images)
        scores += [discs.score(trial, np.zeros((1, 2))).item() for trial in trials]
    return float(np.median(values[scores >= scores.max()]))


def curvature_from_tilts(apart: Array, tilts: Array, assumed: float) -> float:
    """The wavefront curvature from the tilts between tiles so many mm `apart`. 0 if unsure."""
    if not len(apart):
        return assumed
    apart, tilts = apart.ravel(), tilts.ravel()
    slope = apart @ tilts / (apart @ apart)
    variance = np.sum((tilts - slope * apart) ** 2) / (len(apart) - 1) / (apart @ apart)
    found = float(assumed + slope)
    return found * max(1 - variance / (found**2 or 1), 0)
