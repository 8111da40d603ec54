"""One picture from three reconstructions of a field in different colours."""

import os
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.registration import best_shift
from napari_phasecut.core.data import Data
from napari_phasecut.core.result import Result
from napari_phasecut.io.atomic import replacing
from napari_phasecut.modalities.fpm.model import LedImages

_WHITE = 0.995  # the quantile of each colour that is taken for clear glass
_ALIGNED_ON = 512  # the side, in pixels, of the central square on which the colours are registered
_GAMMA = 2.2  # of the display


def colour_of(runs: Sequence[tuple[Data, Array]]) -> Array:
    """As 8-bit red, green and blue along the last axis, on the finest of their grids."""
    colours = {d.microscope.wavelength: (d, image) for d, image in runs if isinstance(d, LedImages)}
    if len(runs) != 3 or len(colours) != 3 or len({d.patterns_shape[1:] for d, _ in runs}) > 1:
        raise InputError(
            "A colour picture needs three runs of an LED array, of one field at three wavelengths."
        )
    finest = max(data.fineness for data, _ in colours.values())
    shape = [finest * length for length in runs[0][0].patterns_shape[1:]]
    planes = []
    for data, image in (colours[wavelength] for wavelength in sorted(colours, reverse=True)):
        light = np.abs(image).astype(np.float32) ** 2
        ratio = [data.fineness / finest] * 2
        planes.append(scipy.ndimage.affine_transform(light, ratio, 0, shape, mode="nearest"))
    picture = np.empty((*shape, 3), np.uint8)
    for channel, plane in enumerate(planes):
        # A lens puts each colour in a slightly different place.
        plane = scipy.ndimage.shift(plane, _shift(plane, planes[1]), order=1, mode="nearest")
        shares = np.clip(plane / (np.quantile(plane[::2, ::2], _WHITE) or 1), 0, 1)
        picture[..., channel] = np.round(255 * shares ** (1 / _GAMMA))
    return picture


def _shift(plane: Array, reference: Array) -> Array:
    sides = np.minimum(plane.shape, _ALIGNED_ON)
    box = tuple(map(slice, first := (plane.shape - sides) // 2, first + sides))
    taper = np.outer(*map(np.hanning, sides))
    ours, theirs = (scipy.fft.fft2((x[box] - x[box].mean()) * taper) for x in (plane, reference))
    return (best_shift(ours * theirs.conj()) + sides / 2) % sides - sides / 2


def colour_picture(results: Sequence[Result]) -> Array:
    """Combine an LED array's reconstructions at three wavelengths into a colour picture.

    Each colour is the squared modulus of one result. It is registered to the green one, scaled so
    that clear glass is white, and encoded with a gamma of 2.2.

    Parameters
    ----------
    results : sequence of three Result
        Of one field, in any order. The longest wavelength becomes red, and the shortest blue.

    Returns
    -------
    ndarray of uint8, of shape (rows, columns, 3)
        Red, green and blue, on the finest of the three results' grids.

    Raises
    ------
    InputError
        Unless they are three results of an LED array, from images of one size and at three
        different wavelengths.
    """
    if not all(isinstance(result, Result) for result in results):
        raise InputError("A colour picture is made of what retrieve returns.")
    return colour_of([(result.data, result.image) for result in results])


def write_colour(path: str | os.PathLike[str], picture: Array) -> None:
    import tifffile

    with replacing(path) as temporary:
        tifffile.imwrite(temporary, picture, photometric="rgb")
