"""Finds blank and corrupt frames, chiefly by their shape, since exposures may differ."""

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array

# The typical frame is the median of the means of this many groups of frames.
_GROUPS = 5
# Below this share of its mean, the typical frame is not known.
_FLOOR = 1e-3
# An outlier lies this many median absolute deviations off, which is about five standard ones.
_DEVIATIONS = 8
# A frame that is this much fainter than the median one must show the beam, or else it is blank.
_FAINT = 1e-2
# No exposure is this many times longer or shorter than a long one.
_LONGEST = 1e3
_SHORTEST = 1e-5
_LONG = 0.75  # the quantile of a long exposure
_MOST_WEIGHT = 2  # no frame weighs more than this many long exposures


def beam_odds(sample: Array) -> Array:
    """For each pixel, the log of the odds that a photon there is the beam's and not even light.

    `sample` holds intensities, with NaN where they are invalid. The median of the means of a few
    groups is not moved by a wild frame, and unlike a plain median is not 0 where counts are sparse.
    """
    light = np.fmax(sample, 0)
    energies = light.sum(axis=(1, 2), dtype=float)
    factors = np.divide(1, energies, out=np.zeros_like(energies), where=energies > 0).astype("f4")
    means = [
        np.tensordot(factors[first::_GROUPS], light[first::_GROUPS], 1)
        for first in range(min(_GROUPS, len(light)))
    ]
    usual = scipy.ndimage.uniform_filter(np.median(means, axis=0), 3, mode="wrap")
    level = usual[~np.isnan(sample).all(axis=0)].mean() if usual.any() else 1
    return np.log(np.maximum(usual / level, _FLOOR))


def energies_and_likenesses(light: Array, odds: Array) -> tuple[Array, Array]:
    """A likeness is the mean of the log odds over a frame's photons, so noise does not bias it."""
    energies = light.sum(axis=(1, 2), dtype=float)
    totals = np.einsum("kij,ij->k", light, odds, dtype=float)
    return energies, np.divide(totals, energies, out=np.zeros_like(totals), where=energies > 0)


def sorted_out(energies: Array, likenesses: Array) -> tuple[Array, Array, Array]:
    """Which frames are blank, which far too bright, and which suspect.

    A suspect frame is more like even light than like the beam. So is one of a particle that
    scatters strongly, so only a fit can tell whether it is garbage.
    """
    has_light = (energies > 0) & np.isfinite(energies)
    if not has_light.any():
        return ~has_light, has_light, has_light
    middle, long = np.quantile(energies[has_light], (0.5, _LONG))
    usual = np.median(likenesses[has_light])
    spread = np.median(np.abs(likenesses[has_light] - usual))
    is_blank = (energies < _FAINT * middle) & (likenesses < usual / 2)
    is_blank |= energies <= _SHORTEST * long
    is_bright = energies > _LONGEST * long
    is_suspect = likenesses < min(0, usual - _DEVIATIONS * spread)
    return is_blank, is_bright, is_suspect & ~is_blank & ~is_bright


def capped(exposures: Array, among: Array) -> Array:
    """Weights that keep any one frame from dominating, since the model's errors grow with light."""
    most = _MOST_WEIGHT * np.quantile(exposures[among], _LONG)
    return most / np.maximum(exposures, most)


def listed(frames: Array, most: int = 12) -> str:
    """Their numbers, for a message."""
    more = f" and {len(frames) - most:,} more" * (len(frames) > most)
    return ", ".join(map(str, frames[:most])) + more + " (counting from 0)"
