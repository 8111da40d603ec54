"""Each image's exposure under an LED array, from the images alone.

A descent finds exposures only slowly, since a long one in the dark field is much like an object
with more fine detail. But each patch overlaps those nearer the axis, whose spectrum predicts a
part of its image. The rest is uncorrelated with that part, so a regression gives the exposure.
"""

from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.patches.fit import LOG_GAINS, OFFSETS
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.fpm.fitting.fit import LedFit, Setup
from napari_phasecut.modalities.fpm.search.levels import AT_RIM, light_of
from napari_phasecut.modalities.fpm.tiles import Tiling

_RING = 0.4  # of the pupil's radius, which leaves most of each patch known
_LEAST_CORRELATION = 0.2  # An image that follows its prediction less is mostly noise.
# The share of each side that a regression skips. The fit scatters light where the tile ends, which
# outshines a faint sample's dark field.
_EDGE = 0.15
_FARTHEST_BRIGHT = 1.7  # times the NA, for an array that is displaced as far as the search goes
_DARK = 0.05  # about the light just outside the bright field, as a share of that


def estimated(tiling: Tiling, images: Array, setup: Setup, team: Team) -> Array:
    """Each image's gain. The image nearest the axis keeps the one that it has."""
    radii = np.linalg.norm(setup.directions, axis=1) / tiling.microscope.na
    levels = light_of(images, setup.directions, tiling.microscope.na)
    is_lit = levels > 0
    anchor = np.where(is_lit, radii, np.inf).argmin()
    is_known = is_lit & (radii <= max(1 - AT_RIM, radii[anchor]))
    # All bright-field images receive about the same light.
    gains = np.where(is_lit, levels / levels[anchor] / np.where(is_known, 1, _DARK), 1)
    fit = LedFit(tiling, images, replace(setup, gains=gains, offsets=None), team)
    # Those at the rim come last, since the least error of the pose makes them bright or dark.
    rings = np.where(radii < 1 + AT_RIM, np.inf, (radii - 1 - AT_RIM) // _RING)
    given, factor = setup.gains / setup.gains[anchor], 1.0
    for ring in np.unique(rings[is_lit & ~is_known]):
        fit.frames = np.flatnonzero(is_known)
        for _ in fit.in_turn(2):
            pass
        frames = np.flatnonzero(is_lit & ~is_known & (rings == ring))
        slopes = np.array(list(map(_slope, fit.light(frames), images[frames] / fit.unit)))
        factor = np.nanmedian(slopes / given[frames]) if np.isfinite(slopes).any() else factor
        gains[frames] = np.where(np.isfinite(slopes), slopes, factor * given[frames])
        fit.unknowns[LOG_GAINS] = np.log(gains)
        for index in frames:
            fit.unknowns[OFFSETS][index] = np.nanquantile(images[index], 0.02) / fit.unit
        is_known[frames] = True
    return gains * setup.gains[anchor]


def _slope(prediction: Array, image: Array) -> float:
    """The regression slope of an image on its prediction, or NaN if they hardly correlate."""
    inner = tuple(slice(edge := int(_EDGE * length), length - edge) for length in image.shape)
    prediction, image = prediction[inner], image[inner]
    if np.count_nonzero(is_valid := np.isfinite(image)) < 2:
        return np.nan
    (predicted, shared), (_, seen) = np.cov(prediction[is_valid], image[is_valid])
    return shared / predicted if shared > _LEAST_CORRELATION * (predicted * seen) ** 0.5 else np.nan


def by_contrast(images: Array, directions: Array, na: float) -> Array:
    """Rough exposures that need no fit, to tell the bright field by.

    However long it was exposed, a dark-field image has more contrast than a bright-field one.
    """
    levels, radii = light_of(images, directions, na), np.linalg.norm(directions, axis=1) / na
    near = np.flatnonzero((levels > 0) & (radii < _FARTHEST_BRIGHT))
    contrasts = np.nanstd(images[near], axis=(1, 2)) / levels[near]
    light = _DARK / np.maximum(radii, 1) ** 3
    light[near[np.argsort(contrasts)[: np.count_nonzero(radii[near] < 1)]]] = 1
    return np.where(levels > 0, levels / light / levels[light == 1].min(initial=levels.max()), 1)
