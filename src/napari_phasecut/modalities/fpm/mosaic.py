"""Raw frames of a colour camera, whose filters form a 2×2 (Bayer) mosaic."""

from itertools import product

import numpy as np

from napari_phasecut.base.checks import Array

# No sample makes one pixel of every square this much darker than another.
_DIM = 0.8


def other_colours(image: Array) -> Array:
    """True at the pixels whose filters pass less of the LEDs' light, in a bright-field image."""
    places = [np.s_[row::2, column::2] for row, column in product((0, 1), repeat=2)]
    means = [np.nan_to_num(image[place]).mean() for place in places]
    is_dim = np.zeros(image.shape, bool)
    for place, mean in zip(places, means, strict=True):
        is_dim[place] = mean < _DIM * max(means)
    return is_dim
