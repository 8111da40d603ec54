"""One bead's full width at half maximum (FWHM) along each axis.

A curve is fitted to the profile along each axis through the bead's centre, which lies between
voxels. The usual one is a Gaussian with a free offset. It suits most measured beads, but makes a
perfect focus 3 to 5% too narrow. So the background is taken from the bead's surroundings, the core
has most weight, and the curve may be anything between a Gaussian and the sinc² of a perfect focus.
R² is that of the Gaussian of the same width, as facilities' limit for it supposes.

Arrays here run along z, rows and columns.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.interpolate
import scipy.optimize

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.beads import bead, camera
from napari_phasecut.modalities.psf.beads.crop import Crop

_DECAY = 4 * math.log(2)  # exp(−_DECAY·x²) has a FWHM of 1
_SINC_WIDTH = 0.8859  # and so has sinc²(_SINC_WIDTH·x)
_ROUNDS = 2  # the second goes through the centre that the first has found
_JUDGED = 3  # R² is taken over so many FWHMs on each side, however long the stack is
_FEWEST_SAMPLES = 4  # as many as the curve has parameters
_FAINTEST = 1e-20  # stands for a peak of no light, by which nothing can be divided


@dataclass(frozen=True, eq=False)
class Profiles:
    """A width and its R² are NaN where the box ends before the light has fallen to half."""

    centre: Array  # z in nm, the row and the column
    fwhm: Array  # in nm, pixels and pixels
    r2: Array
    peak: float  # above the background, in counts
    is_saturated: bool
    light: Array  # the box, less its background
    axes: tuple[Array, ...]  # of the box, in the units of `centre`

    def around_centre(self, offsets: list[Array]) -> Array:
        """The light at these offsets along each axis, over its peak. NaN outside the box."""
        values = self.light / self.peak
        for axis, centre, steps in zip(self.axes, self.centre, offsets, strict=True):
            at = centre + steps
            values = np.tensordot(values, _interpolator(axis, at), (0, 1))
        inside = (
            (axis[0] <= centre + steps) & (centre + steps <= axis[-1])
            for axis, centre, steps in zip(self.axes, self.centre, offsets, strict=True)
        )
        return np.where(math.prod(np.ix_(*map(np.float32, inside))), values, np.nan)


def profiles_of(crop: Crop, z: Array, core: float, spot: float) -> Profiles:
    """Of the brightest light within `core` pixels of the crop's centre. `z` is its planes'."""
    depths, plane_of, repeats = np.unique(z, return_inverse=True, return_counts=True)
    averaging = (plane_of == np.arange(len(depths))[:, None]) / repeats[:, None]
    light = np.tensordot(averaging.astype(np.float32), crop.above_surroundings(), 1)
    axes = (depths, crop.rows.astype(float), crop.columns.astype(float))
    is_own = crop.distances(crop.centre) <= core
    rows, columns = (np.flatnonzero(is_own.any(axis)) for axis in (1, 0))
    calm = bead.smoothed(camera.without_spikes(light[:, rows[:, None], columns]), spot)
    plane, row, column = np.unravel_index(calm.argmax(), calm.shape)
    centre = np.array([depths[plane], axes[1][rows[row]], axes[2][columns[column]]])
    fwhm, r2, peaks = np.full((3, 3), np.nan)
    for _ in range(_ROUNDS):
        by_z, by_row, by_column = map(_interpolator, axes, centre)
        in_focus = np.tensordot(by_z, light, 1)
        lines = (light @ by_column @ by_row, in_focus @ by_column, by_row @ in_focus)
        for axis, line in enumerate(lines):
            peaks[axis], centre[axis], fwhm[axis], r2[axis] = _fit(axes[axis], line, centre[axis])
    is_saturated = bool(camera.saturated(crop.planes)[:, is_own].any())
    peak = max(float(peaks[1:].mean()), _FAINTEST)
    return Profiles(centre, fwhm, r2, peak, is_saturated, light, axes)


def _interpolator(axis: Array, at: float | Array) -> Array:
    """The weights of the samples on `axis` in a cubic spline's value at each of `at`."""
    return _splines(tuple(axis - axis[0]))(at - axis[0]).astype(np.float32)


@lru_cache(maxsize=8)
def _splines(axis: tuple[float, ...]) -> scipy.interpolate.CubicSpline:
    return scipy.interpolate.CubicSpline(axis, np.eye(len(axis)))


def _fit(at: Array, line: Array, near: float) -> tuple[float, float, float, float]:
    """The height, centre, FWHM and R² of the curve through the peak that is `near`."""
    top = int(np.abs(at - near).argmin())
    height = float(line[top])
    if height <= 0 or len(at) < _FEWEST_SAMPLES:
        return height, near, math.nan, math.nan
    guess = _half_width(at, line / height, top)
    x, y = (at - near) / guess, line / height
    roots = np.exp(-_DECAY / 2 * x**2)  # of the weights

    def residuals(parameters: Array) -> Array:
        size, middle, narrowness, angle = parameters
        u, share = (x - middle) * narrowness, math.sin(angle) ** 2  # which keeps it from 0 to 1
        curve = (1 - share) * np.exp(-_DECAY * u**2) + share * np.sinc(_SINC_WIDTH * u) ** 2
        return roots * (size * curve - y)

    # With its full output, it keeps quiet about a fit that has not settled. R² tells of that.
    found = scipy.optimize.leastsq(residuals, (1, 0, 1, 0.7), ftol=1e-3, full_output=True)[0]
    centre, width = near + found[1] * guess, guess / max(abs(found[2]), 1e-9)
    if found[0] <= 0 or not at[0] <= centre - width / 2 < centre + width / 2 <= at[-1]:
        return height, near, math.nan, math.nan
    judged = np.abs(at - centre) <= _JUDGED * max(width, guess)
    # The squared correlation is the R² of this Gaussian with its best height and offset.
    gaussian = np.exp(-_DECAY * ((at - centre) / width) ** 2)
    model, seen = (one[judged] - one[judged].mean() for one in (gaussian, y))
    r2 = (model @ seen) ** 2 / ((model @ model) * (seen @ seen) or math.inf)
    return height * found[0], centre, width, float(r2)


def _half_width(at: Array, line: Array, top: int) -> float:
    """Between the nearest crossings of one half, or the ends, on either side of `top`."""
    crossings = []
    for side in (slice(top, None, -1), slice(top, None)):
        places, values = at[side], line[side]
        below = int(np.argmax(values < 0.5))
        pair = [below, below - 1]
        crossings.append(np.interp(0.5, values[pair], places[pair]) if below else places[-1])
    return float(crossings[1] - crossings[0])
