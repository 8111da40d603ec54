"""Where the bead is in a stack, how far its light reaches, and whether it is alone.

`spot` is λ/NA in pixels, the scale of every filter here.
"""

import math

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.beads.camera import step_of, without_spikes

Pixel = tuple[int, int]

_SIGNIFICANT = 6  # standard deviations of the noise, above which a signal counts
_FEWEST_LEVELS = 2  # a bead rises by more than so many of the smallest steps in the values
_MEDIAN_OF_NORMAL = 0.6745  # the median of |x| for a standard normal x
_BACKGROUND_SPOTS = 40  # in λ/NA: the width of the local mean that is taken for background
_NEAR = 2  # in λ/NA: the radius within which a peak is looked for, or two beads are compared
_CORE = 0.15  # pixels above this share of the peak give the bead's centre of mass
_FRINGE = 0.03  # and those above this share give its extent
# A spot can be another bead if it is this many times brighter than the fringe.
_CLEAR = 4
# Two places are copies of one PSF if they correlate this well through the stack.
_ALIKE = 0.75


def find_bead(total: Array, spot: float, point: tuple[float, float] | None) -> tuple[Pixel, Pixel]:
    """The brightest place of the bead, near `point` if there is one, and its middle.

    They differ where the PSF has lobes. `total` is the mean of all planes.
    """
    level = without_spikes(total[None])[0]
    for axis in (0, 1):  # The local mean below cannot follow a slope up to the edges.
        places = np.arange(level.shape[axis])
        rise = np.polyfit(places, np.median(level, axis=1 - axis), 1)[0]
        level -= np.expand_dims(rise * places, 1 - axis)
    light = scipy.ndimage.gaussian_filter(level, max(spot / 2, 1))
    light -= scipy.ndimage.uniform_filter(light, round(_BACKGROUND_SPOTS * spot))
    light -= np.median(light)
    if point is not None:
        peak = _brightest_near(light, point, spot)
        return peak, peak
    peak = _pixel(np.unravel_index(light.argmax(), light.shape))
    if light[peak] <= 0:
        return peak, peak
    labels = scipy.ndimage.label(light > _CORE * light[peak])[0]
    return peak, _pixel(scipy.ndimage.center_of_mass(light, labels, labels[peak]))


def passes_through_focus(planes: Array, spot: float) -> bool:
    """Whether the planes differ in shape by more than noise, which only a bead makes them do.

    A confocal bead may keep its shape, but it fades towards both ends of the stack.
    """
    calm = without_spikes(planes)
    # Among zeros, two photons side by side stand far above the noise, and are no bead.
    if np.ptp(calm) <= _FEWEST_LEVELS * step_of(planes.reshape(1, -1)):
        return False
    raw = _changes(np.minimum(planes, 2 * calm.max() - calm.min()))[1]
    heights, changes = _changes(calm)
    floor, ends = 1e-5 * np.abs(planes).max(), max(heights[0], heights[-1])
    # The second highest, since a stray photon or a cosmic ray is in one plane only.
    if np.sort(heights)[-2] - 2 * ends > _SIGNIFICANT * raw.std() + floor:
        return True
    noise = raw.std() / (2 * math.sqrt(math.pi) * _smoothing(spot)) + floor
    return bool(np.abs(smoothed(changes, spot)).max() > _SIGNIFICANT * noise)


def _changes(planes: Array) -> tuple[Array, Array]:
    """How much each plane has of the mean plane, taken at unit norm, and what it has besides."""
    centred = planes - planes.mean(axis=(1, 2), keepdims=True, dtype=np.float64)
    mean = centred.mean(axis=0)
    mean /= np.linalg.norm(mean) or 1
    heights = np.tensordot(centred, mean)
    return heights, centred - np.multiply.outer(heights, mean)


def _smoothing(spot: float) -> float:
    return max(spot / 3, 1.0)


def smoothed(signal: Array, spot: float) -> Array:
    return scipy.ndimage.gaussian_filter(signal, _smoothing(spot), axes=(-2, -1), truncate=2.5)


def sharpest_z(light: Array, z: Array) -> float:
    """A first guess at the focus: the middle of the planes in which `light` is concentrated."""
    sharpness = np.square(light, dtype=np.float64).sum(axis=(1, 2))
    weights = np.maximum(sharpness / sharpness.max() - 0.3, 0)
    return float(np.average(z, weights=weights))


def lit_range(
    light: Array, own: Array, z: Array, focus: float, share: float
) -> tuple[float, float]:
    """How far below and above the focus its `own` pixels show light of at least this `share`."""
    order = np.argsort(z, kind="stable")
    peaks, z = light[:, own].max(axis=1)[order], z[order]
    sharpest = light[order[nearest := int(np.abs(z - focus).argmin())]]
    noise = float(np.median(np.abs(sharpest))) / _MEDIAN_OF_NORMAL
    dark = np.flatnonzero(peaks < max(_SIGNIFICANT * noise, share * peaks.max()))
    first = dark[dark < nearest].max(initial=-1) + 1
    last = dark[dark > nearest].min(initial=len(z)) - 1
    return float(z[first] - focus), float(z[last] - focus)


def survey(light: Array, spot: float, peak: Pixel) -> tuple[float, list[Pixel]]:
    """How far from `peak` the bead's bright parts reach, and where other beads are.

    A bright spot is another bead if darkness parts the two, or if it is a copy of this one. The
    lobes of one aberrated bead are neither, since each moves its own way through the focus.
    """
    brightest = light.max(axis=0)
    own = _brightest_near(brightest, peak, spot / 3)
    # Most pixels are dark, so twice a low quantile of their highest values is clear of the noise.
    floor = max(_FRINGE * brightest[own], 2 * float(np.quantile(brightest, 0.25)))
    labels = scipy.ndimage.label(brightest > floor)[0]
    is_top = brightest == scipy.ndimage.maximum_filter(brightest, 2 * math.ceil(spot) + 1)
    tops = [_pixel(at) for at in np.argwhere(is_top & (brightest > _CLEAR * floor))]
    others = [
        top
        for top in tops
        if math.dist(top, own) > spot
        and (labels[top] != labels[own] or _likeness(light, spot, own, top) > _ALIKE)
    ]
    lit = np.argwhere((labels == labels[own]) & (labels > 0))
    distances = np.linalg.norm(lit - own, axis=1)
    for other in others:
        distances[np.linalg.norm(lit - other, axis=1) < distances] = 0
    return float(distances.max(initial=0)), others


def _likeness(light: Array, spot: float, one: Pixel, other: Pixel) -> float:
    half = math.ceil(min(_NEAR * spot, math.dist(one, other) / 3))
    steps = np.arange(-half, half + 1)
    first, second = (
        light.take(row + steps, axis=1, mode="clip").take(column + steps, axis=2, mode="clip")
        for row, column in (one, other)
    )
    first, second = (patch - patch.mean(axis=(1, 2), keepdims=True) for patch in (first, second))
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


def _brightest_near(image: Array, point: tuple[float, float], spot: float) -> Pixel:
    rows, columns = np.ogrid[: image.shape[0], : image.shape[1]]
    near = np.hypot(rows - point[0], columns - point[1]) <= max(_NEAR * spot, 2)
    return _pixel(np.unravel_index(np.where(near, image, -np.inf).argmax(), image.shape))


def _pixel(position: tuple[float, ...] | tuple[np.intp, ...] | Array) -> Pixel:
    return round(float(position[0])), round(float(position[1]))
