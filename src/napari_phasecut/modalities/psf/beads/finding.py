"""The beads of a whole field, and which of them are worth fitting.

A bead's box holds its bright parts and 1.5 λ/NA more. It is crowded if another lies within that box
and λ/NA more.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.ndimage
import scipy.spatial

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.beads import bead, camera
from napari_phasecut.modalities.psf.beads.bead import Pixel
from napari_phasecut.modalities.psf.beads.crop import Crop
from napari_phasecut.modalities.psf.beads.likeness import require_beads
from napari_phasecut.modalities.psf.model import SURVEYED_RADIUS, Place, Recording, scatter_of

STRUCK = "struck out"
SATURATED = "saturated"
AT_EDGE = "cut off by the edge"
_AT_END = "in focus at an end of the stack"
_CROWDED = "too near another"
_CLUMP = "too bright for one bead"

_MOST_TOPS = 5000  # only so many of the brightest local maxima are looked at
_SIGNIFICANT = 12  # the detection threshold in median deviations, which is 8 standard deviations
_BACKGROUND_SPOTS = 6  # in λ/NA: the width of the local mean that is taken for background
_FAINTEST = 0.25  # a spot fainter than this share of a typical bead is no bead
_BRIGHTEST = 1.6  # a spot over so many times as bright as the median bead is a clump
_BRIGHT = 0.15  # pixels above this share of a bead's peak give its extent
# Planes in which a bead has faded below this share of its peak tell little, and overlap much.
_FADED = 0.03
# So do those in which the defocused bead is this many times as wide as its box.
_WIDEST_BEAM = 2.5


@dataclass(frozen=True)
class Survey:
    good: list[Place]  # the most usual first
    left_out: list[tuple[int, int, str]]  # a row, a column and why
    radius: int  # of every bead's box


def survey(recording: Recording, struck: Sequence[Pixel]) -> Generator[float, None, Survey]:
    """Find the beads, and sort out those unfit to use. Yields the share of the work done."""
    scope, spot = recording.microscope, recording.microscope.spot
    glow = yield from _glow(recording)
    tops = _tops(glow, spot)
    if not len(tops):
        return Survey([], [], 0)
    # Weights keep both a crowd of specks and one great clump from being taken for typical.
    shares = np.cumsum(np.sqrt(glow[*tops.T]))
    typical = tops[np.searchsorted(shares, shares[-1] / 2)]
    tops = tops[glow[*tops.T] > _FAINTEST * glow[*typical]]
    # A neighbour can only add to the reach.
    lit = float(np.quantile([_reach(glow, top, spot) for top in tops[:: 1 + len(tops) // 50]], 0.3))
    tops = _apart(tops, max(lit, spot))
    centres = [_middle(glow, top, lit) for top in tops]
    require_beads(recording, centres)
    radius = math.ceil(max(lit + 1.5 * spot, 4 * spot))
    depths = _depths(recording, min(centres, key=lambda at: math.dist(at, typical)), radius)
    tree = scipy.spatial.KDTree(centres)
    places, reasons, fluxes = [], [], []
    for index, centre in enumerate(centres):
        focus, flux, reason = _look_at(recording, centre, lit, radius)
        near = tree.query_ball_point(centre, radius + scope.beam_radius(max(map(abs, depths))))
        others = sorted(
            (centres[i] for i in near if i != index), key=lambda at: math.dist(at, centre)
        )
        if others and math.dist(others[0], centre) < radius + spot:
            reason = reason or _CROWDED
        if any(math.dist(centre, at) <= max(lit, 2 * spot) for at in struck):
            reason = STRUCK
        planes = recording.used if reason else recording.planes_near(focus, depths)
        places.append(Place(centre, focus, planes, scatter_of(lit, spot), others))
        reasons.append(reason)
        fluxes.append(flux)
        yield 0.8 + 0.2 * index / len(centres)
    usual = np.quantile(fluxes, 0.5, method="lower")
    most = _BRIGHTEST * usual
    reasons = [why or _CLUMP * bool(flux > most) for why, flux in zip(reasons, fluxes, strict=True)]
    ranked = [
        (places[index], reasons[index]) for index in np.argsort(np.abs(np.subtract(fluxes, usual)))
    ]
    left_out = [(*place.centre, why) for place, why in ranked if why]
    return Survey([place for place, why in ranked if not why], left_out, radius)


def _glow(recording: Recording) -> Generator[float, None, Array]:
    """The detection map: each pixel's range along z after a band-pass. Static features are 0."""
    scope, whole = recording.microscope, slice(None)
    planes = recording.used[np.argsort(recording.z[recording.used])]
    count = np.clip(round(2 * np.ptp(recording.z) / scope.depth), 3, None)
    slabs = np.array_split(planes, min(count, len(planes)))
    most, least = (np.full(recording.stack.shape, far, np.float32) for far in (-np.inf, np.inf))
    for done, slab in enumerate(slabs):
        total = reduce(np.add, (recording.stack.part(one[None], whole, whole)[0] for one in slab))
        light = bead.smoothed(camera.without_spikes(total / np.float32(len(slab)))[0], scope.spot)
        light -= scipy.ndimage.uniform_filter(light, round(_BACKGROUND_SPOTS * scope.spot))
        np.maximum(most, light, out=most)
        np.minimum(least, light, out=least)
        yield 0.8 * done / len(slabs)
    glow = most - least
    return glow - np.median(glow[::3, ::3])


def _tops(glow: Array, spot: float) -> Array:
    """The rows and columns of the significant local maxima, the brightest first."""
    floor = _SIGNIFICANT * np.median(np.abs(glow[::3, ::3]))
    is_top = glow == scipy.ndimage.maximum_filter(glow, 2 * math.ceil(spot) + 1)
    tops = np.argwhere(is_top & (glow > max(floor, 1e-3 * glow.max())))
    return tops[np.argsort(-glow[*tops.T], kind="stable")][:_MOST_TOPS]


def _reach(glow: Array, top: Array, spot: float) -> float:
    """How far the bright parts that hang together with `top` reach from it."""
    part, corner = _around(glow, top, SURVEYED_RADIUS * spot)
    labels = scipy.ndimage.label(part > _BRIGHT * glow[*top])[0]
    own = np.argwhere(labels == labels[*(top - corner)])
    return float(np.linalg.norm(own + corner - top, axis=1).max())


def _around(glow: Array, top: Array, radius: float) -> tuple[Array, Array]:
    corner = np.maximum(top - math.ceil(radius), 0)
    return glow[*map(slice, corner, top + math.ceil(radius) + 1)], corner


def _depths(recording: Recording, centre: Pixel, radius: int) -> tuple[float, float]:
    """How far below and above its focus a bead's planes are worth fitting."""
    scope, z = recording.microscope, recording.z[recording.used]
    near = Crop(recording.stack, centre, 2 * radius, recording.used)
    light, is_own = near.light(scope.spot), near.distances(centre) <= radius - scope.spot
    below, above = bead.lit_range(light, is_own, z, bead.sharpest_z(light * is_own, z), _FADED)
    narrowest, per_nm = scope.beam_radius(0), np.ptp(scope.beam_radius([0, 1]))
    deepest = float((_WIDEST_BEAM * radius - narrowest) / per_nm)
    return max(below, -deepest), min(above, deepest)


def _apart(tops: Array, distance: float) -> Array:
    """The maxima with no brighter one within `distance`. The others are lobes or rings."""
    lesser = scipy.spatial.KDTree(tops).query_pairs(distance, output_type="ndarray")[:, 1]
    return np.delete(tops, lesser, axis=0)


def _middle(glow: Array, top: Array, lit: float) -> Pixel:
    part, corner = _around(glow, top, lit)
    row, column = corner + scipy.ndimage.center_of_mass(np.maximum(part - glow[*top] / 3, 0))
    return round(row), round(column)


def _look_at(
    recording: Recording, centre: Pixel, lit: float, radius: int
) -> tuple[float, float, str]:
    """A bead's focus, its light there, and any reason to leave it out."""
    scope, z = recording.microscope, recording.z[recording.used]
    crop = Crop(recording.stack, centre, radius, recording.used)
    is_own = crop.distances(centre) <= max(lit, scope.spot)
    light = crop.light(scope.spot)[:, is_own]
    focus = bead.sharpest_z(light[..., None], z)
    nearest = np.argsort(np.abs(z - focus))[:2]
    margin = min(*centre, *np.subtract(recording.stack.shape, centre))
    flaws = {
        AT_EDGE: margin < radius - scope.spot or not crop.is_known[nearest][:, is_own].all(),
        _AT_END: min(focus - z.min(), z.max() - focus) < min(scope.depth / 2, np.ptp(z) / 4),
        SATURATED: camera.saturated(crop.planes)[:, is_own].any(),
    }
    reason = next((why for why, holds in flaws.items() if holds), "")
    return focus, float(light[nearest].sum(axis=1).mean()), reason
