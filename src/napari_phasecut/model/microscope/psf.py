"""A pupil's intensities at any points."""

import numpy as np
import scipy.fft

from napari_phasecut.model.checks import Array
from napari_phasecut.model.faults import blur_taps
from napari_phasecut.model.microscope.optics import PupilGrid


def intensities(grid: PupilGrid, pupil: Array, z: Array, y: Array, x: Array, blur: Array) -> Array:
    """h at these z, and on the rows y and columns x, all in nm, and 0 past the grid's period.

    `blur` is the instrument's, for rows and for columns, in model pixels. A plane's sum over a
    whole period of camera pixels is Σ|aperture·pupil|².
    """
    scope = grid.microscope
    length = grid.period * scope.pixel_size
    size = scipy.fft.next_fast_len(2 * len(grid.axis) - 1, real=True)
    k = scipy.fft.fftfreq(size, length / size)

    def synthesis(at: Array, sigma: float) -> Array:
        taps = blur_taps(sigma**2)[0]
        places = (np.arange(len(taps)) - len(taps) // 2) * scope.pixel_size / scope.fineness
        waves = np.exp(2j * np.pi * np.outer(at, k)) * (
            np.cos(2 * np.pi * np.outer(k, places)) @ taps
        )
        return waves * (np.abs(at) <= length / 2)[:, None]

    down, across = synthesis(y, blur[0]), synthesis(x, blur[1]).T
    planes = np.empty((len(z), len(y), len(x)), np.float32)
    for plane, depth in zip(planes, z, strict=True):
        field = scipy.fft.ifft2(pupil * grid.masks(depth), (size, size), norm="ortho")
        transfer = scipy.fft.fft2(np.abs(field) ** 2) / grid.period**2
        plane[...] = np.maximum((down @ transfer @ across).real, 0)
    return planes
