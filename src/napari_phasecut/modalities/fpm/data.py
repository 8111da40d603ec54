"""An LED array's images from arrays or straight from their files."""

import os
from typing import Any

from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.tables.columns import DIRECTIONS, read_columns, read_readings
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.modalities.fpm.model import LedImages
from napari_phasecut.modalities.fpm.preparation import LedSettings, prepared
from napari_phasecut.optics.microscope import Microscope


@one_blas_thread
def prepare_leds(
    images: Any,
    microscope: Microscope | None = None,
    directions: Any = None,
    *,
    exposures: Any = None,
    dark: Any = None,
    valid: Any = None,
    region: tuple[int, int, int, int] | None = None,
    **settings: Any,
) -> LedImages:
    """Measurements of a microscope whose lamp is an array of LEDs (Fourier ptychography).

    Parameters
    ----------
    images : array_like of shape (images, rows, columns), path, or what `read_patterns` returns
        The raw images, one for each LED, with at least 16 rows and columns.
    microscope : Microscope, optional
        The wavelength, the numerical aperture and the pixel size. By default the file's.
    directions : LedArray, array_like of shape (images, 2) or path, optional
        The array's geometry; or the light's direction sines along rows and columns for each
        image, or the path of a table of them. By default the file's.
    exposures : array_like of shape (images,) or path, optional
        Each image's exposure time in any unit, or the path of a table. By default the fit finds
        them.
    dark : array_like, optional
        A dark frame to subtract, in the units of `images`. A stack of them is averaged.
        Without one, the black level is taken from the dark-field images.
    valid : array_like of bool, optional
        True where a pixel is good. A pixel that is marked bad in one image is left out of all.
    region : (int, int, int, int), optional
        The first row and column, the height and the width of the part to solve, in the camera's
        pixels. By default the whole field.

    Other Parameters
    ----------------
    quantity : {"auto", "intensity", "amplitude"}, default "auto"
        What the values are. "auto" finds the camera's response, which may also be sRGB or
        another gamma.
    gamma : float, optional
        In place of `quantity`: the intensity is the values to this power.
    saturation : float, optional
        Values from this one up are left out. By default the level is found; 0 turns it off.
    fineness : int, optional
        The upsampling: the result's pixels in one of the camera's, along each axis. By default
        enough for the widest direction.

    Returns
    -------
    LedImages
        For `retrieve`. Its `notes` say what was found in the images.

    Raises
    ------
    InputError
        If the microscope or the directions are neither given nor in the file, if images and
        directions differ in number, or if no direction lies within the numerical aperture.
    """
    own = LedSettings.of(settings)
    if isinstance(images, str | os.PathLike):
        images = read_patterns(images)
    if isinstance(directions, str | os.PathLike):
        directions = read_columns(directions, DIRECTIONS).values
    if isinstance(exposures, str | os.PathLike):
        exposures = read_readings(exposures)
    calibration = {"exposures": exposures, "dark": dark, "valid": valid, "region": region}
    return prepared(images, microscope, directions, own, **calibration)
