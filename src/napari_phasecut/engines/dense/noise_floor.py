"""Noise that the patterns show before any image is fitted."""

import math

import numpy as np

from napari_phasecut.base.boxes import extent
from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense.measurements import Measurements

_SAMPLED_LINES = 48  # of each pattern, so that clean data pay next to nothing
_SAMPLED_PIXELS = 2**19  # of a larger volume, only some planes are used
_PATCH_WIDTHS = (6, 12, 24)  # detector pixels; each width gives a bound on α
_FEWEST_PATCHES = 16  # that a width needs to give one
_DIMMEST = 0.75  # the share of the patches that is used, from the dimmest up
_SURE = 5.0  # standard errors by which a bound lies above its estimate


def impossible_misfit(data: Measurements) -> float:
    """About the misfit that the patterns' noise forces on every image. 0 where that is unknown.

    Along an axis that is oversampled twice, the autocorrelation ends before half the detector's
    length. Whatever a line of the pattern holds at that lag is noise.
    """
    lengths, widths = data.detector_shape, data.object_shape
    if 2 * widths[-1] > lengths[-1]:
        widths = tuple(extent(data.support))
    axes = [axis for axis, width in enumerate(widths) if 2 * width <= lengths[axis]]
    if not axes:
        return 0.0
    axis = axes[-1]
    angles = 2 * np.pi * (lengths[axis] // 2) * np.arange(lengths[axis]) / lengths[axis]
    probes = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    variances = []
    for index, pattern in enumerate(data.amplitudes):
        lines = np.moveaxis(pattern, axis, -1).reshape(-1, lengths[axis])
        if data.valid is not None:
            lines = lines[data.valid[index].all(axis=axis).ravel()]
        sample = lines[:: 1 + len(lines) // _SAMPLED_LINES] / np.float64(data.norm)
        light, re, im = (np.square(sample, out=sample) @ probes).T
        variances += [(re**2 + im**2)[light > 0] / (4 * light[light > 0])]
    found = np.concatenate(variances)
    return float(np.sqrt(found.mean() * data.amplitudes.size)) if len(found) else 0.0


def photon_bound(intensity: Array, valid: Array | None) -> tuple[float, float]:
    """The most that α can be, given how little one pattern ripples, and its likeliest value.

    Both are infinite where the pattern cannot tell.

    A patch is summed with alternating signs under a taper. That leaves its noise, of variance
    α·intensity, and only what the object's longest lags add. Wide patches let less of those
    through, but are fewer and less often clear of gaps, so the least of several bounds is taken.
    """
    step = 1 + intensity.size // _SAMPLED_PIXELS
    planes, gaps = (
        np.fft.fftshift(one.reshape(-1, *(1, *one.shape)[-2:])[::step], (1, 2))
        for one in (intensity, np.zeros(intensity.shape, bool) if valid is None else ~valid)
    )
    bounds = [(math.inf, math.inf)]
    for width in _PATCH_WIDTHS:
        taper = np.hanning(width + 2)[1:-1]
        ripple = _patch_sums(planes, taper * (-1) ** np.arange(width))
        light = _patch_sums(planes, taper**2)
        used = (light > 0) & (_patch_sums(gaps, taper) == 0)
        if used.any():  # The brightest have the most to leak, and hold any hot pixels.
            used &= light <= np.quantile(light[used], _DIMMEST)
        if (count := np.count_nonzero(used)) >= _FEWEST_PATCHES:
            typical, margin = np.mean(ripple[used] ** 2 / light[used]), _SURE * math.sqrt(2 / count)
            bounds.append((float(typical * (1 + margin)), float(typical)))
    return min(bounds)


def _patch_sums(planes: Array, weights: Array) -> Array:
    """Over patches that overlap by half. An axis too short for them is left as it is."""
    for axis in (1, 2):
        if planes.shape[axis] >= 2 * len(weights):
            windows = np.lib.stride_tricks.sliding_window_view(planes, len(weights), axis)
            planes = np.moveaxis(
                np.moveaxis(windows, axis, 0)[:: len(weights) // 2] @ weights, 0, axis
            )
    return planes
