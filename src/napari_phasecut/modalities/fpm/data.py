"""An LED array's images from arrays or straight from their files."""

import os
from typing import Any

from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.tables.columns import DIRECTIONS, read_columns, read_readings
from napari_phasecut.modalities.fpm.model import LedImages
from napari_phasecut.modalities.fpm.preparation import LedSettings, prepared
from napari_phasecut.optics.microscope import Microscope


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

    images: a stack with one image for each LED, what `read_patterns` gave, or a path.
    microscope: by default the file's.
    directions: the light's sines along rows and columns for each image, the path of such a table,
        or an `LedArray`. By default the file's.
    exposures: each image's time, in any unit, or the path of a table.
    dark, valid: as in `prepare`.
    region: the first row and column, the height and the width of the part to solve.
    settings: `quantity`, `saturation` and `fineness`.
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
