"""Supports drawn from an image, and rules by which they change during a start."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels import prior_kernels

#: Each pixel's weight in the support, from the brightness and the share of the run that is done.
Rule = Callable[[Array, float], Array]


def blurred(values: Array, sigma: float) -> Array:
    return prior_kernels.convolved(values, [_gaussian(sigma)] * values.ndim)


@cache
def _gaussian(sigma: float) -> Array:
    taps = np.exp(-0.5 * (np.arange(-round(3 * sigma), round(3 * sigma) + 1) / sigma) ** 2)
    return taps / taps.sum()


def typical(values: Array) -> float:
    """The level of the bright parts, Σv²/Σv, which empty space round them does not change."""
    total = float(values.sum())
    return float(np.square(values).sum()) / total if total else 1.0


def fading(high: float, low: float) -> Rule:
    """A soft support, whose threshold falls.

    A high one breaks the tie between the object and its twin, and a low one admits faint parts.
    """

    def weights(brightness: Array, progress: float) -> Array:
        square = np.square(brightness)
        return square / (square + (high * (low / high) ** progress) ** 2)

    return weights


def closing(wide: float, narrow: float) -> Rule:
    """A sharp support, whose area falls. This restores what a large beamstop hides."""

    def weights(brightness: Array, progress: float) -> Array:
        return brightest(brightness, wide * (narrow / wide) ** progress)

    return weights


def brightest(brightness: Array, area: float) -> Array:
    lit = brightness[brightness > 0]  # Many equal values would slow the partition down.
    count = max(round(area), 1)
    return brightness >= np.partition(lit, -count)[-count] if count < len(lit) else brightness > 0


def bulk(image: Array) -> float:
    """The effective area: that of a uniform image which is as concentrated as this one."""
    return float(np.abs(image).sum()) / typical(np.abs(image))


def centred(values: Array, weight: Array) -> Array:
    """One pattern leaves the position free, and an object that drifts to the edge gets cut."""
    middle = (np.array(weight.shape) - 1) / 2
    centre = scipy.ndimage.center_of_mass(weight) if weight.any() else middle
    return np.roll(values, np.round(middle - centre).astype(int), range(values.ndim))
