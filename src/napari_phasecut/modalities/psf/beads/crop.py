"""The part of a stack round one bead."""

import math

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.base.limits import require_array
from napari_phasecut.modalities.psf.beads import bead, camera
from napari_phasecut.modalities.psf.beads.bead import Pixel

_SMOOTHNESS = 4  # σ, in λ/NA, of a blur that leaves a background as it is
_LEAST_DARK = 0.2  # the share of a crop that must be dark for its background to be estimated
_WINGS = 0.01  # of the peak: an unevenness below this may be the bead's own light
_CLIPS = 3  # rounds of sigma clipping in the fit of the background
_RIM = 2  # the width, in pixels, of a crop's border from which its background is taken
_USUAL_SHARE = 0.9  # of the border's pixels; the others may be lit
_OUTLIER = 3.0  # the RMS residuals past which a pixel is clipped


class RawStack:
    """The user's planes in their stored type, which is never copied whole."""

    def __init__(self, values: Array) -> None:
        self.values, self.shape = values, values.shape[1:]
        self.rows, self.columns = camera.filled_lines(values)

    @property
    def is_used(self) -> Array:
        """False for each plane that is blank."""
        is_float = self.values.dtype.kind == "f"
        has_values = [not is_float or np.isfinite(plane).any() for plane in self.values]
        return np.logical_and(self.rows.any(axis=1), has_values)

    def part(self, planes: Array, rows: slice, columns: slice) -> tuple[Array, Array]:
        """In single precision, with the median for what is missing, and where nothing is."""
        values = self.values[planes, rows, columns].astype(np.float32)
        is_known = self.rows[planes, rows, None] & self.columns[planes, None, columns]
        is_known &= np.isfinite(values)
        if not is_known.all():
            values[~is_known] = np.median(values[is_known]) if is_known.any() else 0
        return values, is_known


class Crop:
    """These `planes` of a stack, within `radius` rows and columns of `centre`."""

    def __init__(self, stack: RawStack, centre: Pixel, radius: float, planes: Array) -> None:
        self.centre = centre
        self.rows, self.columns = (
            span(at, math.ceil(radius), length)
            for at, length in zip(centre, stack.shape, strict=True)
        )
        shape = (len(planes), len(self.rows), len(self.columns))
        require_array(shape, 64, "The stack around the bead", "Use fewer planes.")
        lines = (slice(axis[0], axis[-1] + 1) for axis in (self.rows, self.columns))
        self.planes, self.is_known = stack.part(planes, *lines)

    def move(self, corner: Array) -> None:
        """Count rows and columns in a larger stack, in which this one starts at `corner`."""
        self.rows, self.columns = self.rows + corner[0], self.columns + corner[1]
        self.centre = (self.centre[0] + int(corner[0]), self.centre[1] + int(corner[1]))

    def within(self, pixel: Pixel) -> Pixel:
        return pixel[0] - int(self.rows[0]), pixel[1] - int(self.columns[0])

    def in_stack(self, pixel: Pixel) -> Pixel:
        return int(self.rows[pixel[0]]), int(self.columns[pixel[1]])

    def distances(self, pixel: Pixel) -> Array:
        return np.hypot(self.rows[:, None] - pixel[0], self.columns - pixel[1])

    def light(self, spot: float) -> Array:
        """Smoothed, without hot pixels, and less all that stays the same through the focus."""
        light = bead.smoothed(camera.without_spikes(self.planes), spot)
        light -= np.median(light[:, ::3, ::3], axis=(1, 2), keepdims=True)
        light -= light.min(axis=0)
        return light - np.median(light[:, ::3, ::3], axis=(1, 2), keepdims=True)

    def above_surroundings(self) -> Array:
        """The planes, each less the tilted plane of background that its rim shows.

        Medians of the rim's sides are blind to a neighbour or a hot pixel on it.
        """
        planes = self.planes.copy()
        for along in (planes, planes.swapaxes(1, 2)):
            first, last = np.median([along[:, :_RIM], along[:, -_RIM:]], axis=(2, 3))
            places = np.arange(along.shape[1]) / (along.shape[1] - _RIM)
            along -= np.multiply.outer(last - first, places)[..., None].astype(np.float32)
        rim = planes[:, self.rim]
        # The median of a few whole counts is coarse, so it only picks the pixels to average.
        offsets = np.abs(rim - np.median(rim, axis=1, keepdims=True))
        is_usual = offsets <= np.quantile(offsets, _USUAL_SHARE, axis=1, keepdims=True)
        return planes - rim.mean(axis=1, where=is_usual)[:, None, None]

    @property
    def rim(self) -> Array:
        return np.pad(
            np.zeros(np.subtract(self.is_known.shape[1:], 2 * _RIM), bool),
            _RIM,
            "constant",
            constant_values=True,
        )

    def lit_by(self, other: Pixel, reach: Array) -> Array:
        """In each plane, the pixels in another bead's beam that are nearer to that bead."""
        theirs = self.distances(other)
        return (theirs < self.distances(self.centre)) & (theirs < reach[:, None, None])

    def unevenness(self, beads: list[Pixel], reach: float, spot: float) -> Array:
        """The background less its level, from what is dark: a quadratic, and what that leaves."""
        is_dark = self.is_known.all(axis=0)
        for one in beads:
            is_dark &= self.distances(one) > reach
        if is_dark.mean() < _LEAST_DARK:
            return np.zeros(is_dark.shape, np.float32)
        y, x = np.indices(is_dark.shape) / max(is_dark.shape) - 0.5
        terms = np.stack([y**0, y, x, y * y, y * x, x * x], axis=-1)
        seen, is_usual = self.planes.mean(axis=0), is_dark
        # So wide a blur is quickest as a matrix.
        down, across = (
            scipy.ndimage.gaussian_filter1d(np.eye(length), _SMOOTHNESS * spot, axis=0)
            for length in is_dark.shape
        )
        for _ in range(_CLIPS):
            surface = terms @ np.linalg.lstsq(terms[is_usual], seen[is_usual])[0]
            both = np.array([(seen - surface) * is_usual, is_usual])
            rest, weight = down @ both @ across.T
            surface += rest / np.maximum(weight, 0.05)
            left = np.abs(seen - surface)
            is_usual = is_dark & (left <= _OUTLIER * math.sqrt(np.mean(left[is_usual] ** 2)))
        surface -= surface[self.within(self.centre)]
        is_own = np.ptp(surface) < _WINGS * np.ptp(seen)
        return (surface * (not is_own)).astype(np.float32)


def span(centre: int, radius: int, length: int) -> Array:
    return np.arange(max(centre - radius, 0), min(centre + radius + 1, length))
