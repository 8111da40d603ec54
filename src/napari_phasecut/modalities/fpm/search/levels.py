"""How much light each image under an LED array holds, and how much of that is not the LED's."""

import numpy as np

from napari_phasecut.base.checks import Array

AT_RIM = 0.12  # an LED within this share of the NA of the pupil's rim may be bright or dark field
_DARKEST_PIXELS, _DARKEST_IMAGES = 0.02, 0.1  # as quantiles, which a few dead ones do not move
_SAMPLED_SIDE = 24  # pixels
_SPREADS_KEPT = 2  # interquartile ranges of a usual dark-field image
_FAINTEST = 1e-3  # the share of an image's level that counts as light in any case


def levels_of(images: Array) -> Array:
    """The images' mean intensities, with 0 for one that has no valid pixel."""
    return np.nansum(images, axis=(1, 2)) / np.maximum(np.isfinite(images).sum(axis=(1, 2)), 1)


def bright_field(levels: Array) -> Array:
    """The indices of the images that the lamp lights directly, from their mean intensities."""
    return np.flatnonzero(levels > 0.4 * np.quantile(levels, 1 - 2 / len(levels)))


def black_level(images: Array, directions: Array, na: float) -> float:
    """What the dark field reads between its speckles, or 0 if there is no dark field."""
    return _floor_and_spread(images, directions, na)[0]


def pedestal(images: Array, directions: Array, na: float) -> float:
    """The part of the black level that towers over the dark field's speckles and noise.

    On top of it the fit of amplitudes would hardly feel them. The rest is left to the offsets.
    """
    floor, spread = _floor_and_spread(images, directions, na)
    return max(floor - _SPREADS_KEPT * spread, 0.0)


def _floor_and_spread(images: Array, directions: Array, na: float) -> tuple[float, float]:
    step = min(images.shape[1:]) // _SAMPLED_SIDE | 1  # An odd one meets every colour of a mosaic.
    sample = images[:, ::step, ::step].astype(np.float32)
    dark = sample[np.linalg.norm(directions, axis=1) > (1 + AT_RIM) * na]
    ordered = [np.sort(one) for image in dark if len(one := image[np.isfinite(image)])]
    if not ordered:
        return 0.0, 0.0
    shares = np.array([_DARKEST_PIXELS, 0.25, 0.75])
    floors, lows, highs = np.array([one[(shares * len(one)).astype(int)] for one in ordered]).T
    floor = float(np.quantile(floors, _DARKEST_IMAGES))
    # An array that is higher than it was said to be may have no dark field at all.
    return floor * bool(2 * floor < levels_of(sample).max()), float(np.median(highs - lows))


def above(black: float, levels: Array) -> Array:
    """The levels less the `black` level. They are positive wherever they were."""
    return np.maximum(levels - black, _FAINTEST * levels)


def light_of(images: Array, directions: Array, na: float) -> Array:
    """The images' mean intensities above the black level."""
    return above(black_level(images, directions, na), levels_of(images))
