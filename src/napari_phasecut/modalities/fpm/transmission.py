"""An LED array's result as a specimen's transmission, from which cells are measured."""

import numpy as np

from napari_phasecut.core.result import Result
from napari_phasecut.core.transmission import Transmission
from napari_phasecut.modalities.fpm.model import LedImages


def transmission_of(result: Result) -> Transmission:
    """The sign is open, since negating all directions conjugates the object."""
    data, image, repeat = result.data, result.image, result.repeat
    assert isinstance(data, LedImages)
    amplitude = np.abs(image)
    # In a field of several tiles, the halves cover only the first.
    halves = repeat.images if repeat and repeat.images.shape[1:] == image.shape else None
    return Transmission(
        phase=np.angle(image),
        amplitude=amplitude,
        is_unwrapped=False,
        seen=amplitude > 0,  # A tile that a stopped run did not reach is 0.
        pixel_size=(data.microscope.pixel_size / data.fineness,) * 2,
        wavelength=data.microscope.wavelength,
        halves=None if halves is None else np.angle(halves),
    )
