"""Images of an LED array that no object can give, told by how they differ from their neighbours."""

import numpy as np
import scipy.spatial

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.patches.residual import PatchResidual, noise_variance
from napari_phasecut.modalities.fpm.search.levels import levels_of

_NEIGHBOURS = 8  # the nearest LEDs, with whose images each is compared
# Photons scatter by the same share of their mean at any exposure. This factor is far beyond that.
_WILD = 30
# Up to this factor on its neighbours' light, an image may only have been exposed for longer.
_BLINDING = 2000
_STRAY = 0.6  # an image is of something else if the fit misses over this share of it
_FITTED = 0.2  # while it misses under this share of its neighbours


def garbage(images: Array, directions: Array) -> tuple[int, ...]:
    """Images that have no valid pixel, are far too bright, or hold only non-photon noise."""
    levels, near = levels_of(images), _neighbours(directions)
    noise = np.array([noise_variance(one) for one in images])
    variances = levels_of((images - levels[:, None, None].astype(images.dtype)) ** 2)
    scatters = noise / np.where(levels, levels, np.inf)
    # The brightest neighbours have the most fine detail, and one of them may be garbage too.
    usual = np.sort(scatters[near], axis=1)[:, -2]
    is_wild = (noise > variances / 2) & (scatters > _WILD * usual) & (usual > 0)
    brightness = np.median(levels[near], axis=1)
    is_blinding = (levels > _BLINDING * brightness) & (brightness > 0)
    return tuple(np.flatnonzero(is_wild | is_blinding | np.isnan(images).all(axis=(1, 2))).tolist())


def strays(residual: PatchResidual, frames: Array, directions: Array) -> tuple[int, ...]:
    """Of these `frames`, those that the fit misses although it suits their neighbours."""
    if len(frames) <= _NEIGHBOURS:
        return ()
    near = _neighbours(directions[frames])
    # An image that is much fainter than its neighbours may be missed, and does no harm.
    at_stake = np.maximum(residual.contrast, np.median(residual.contrast[near], axis=1))
    is_missed = residual.is_telling & (residual.beyond_noise > _STRAY * at_stake)
    return tuple(frames[is_missed & (np.median(residual.shares[near], axis=1) < _FITTED)].tolist())


def _neighbours(directions: Array) -> Array:
    others = range(2, min(_NEIGHBOURS + 1, len(directions)) + 1)
    return scipy.spatial.KDTree(directions).query(directions, list(others))[1]
