"""A scan's result as a specimen's transmission, from which cells are measured."""

import numpy as np

from napari_phasecut.core.result import Result
from napari_phasecut.core.transmission import Transmission, is_light
from napari_phasecut.modalities.ptychography.model import Scan

_ANGSTROMS_PER_NM = 10


def transmission_of(result: Result) -> Transmission:
    """Only a scan with light is taken to show cells on glass.

    Matter advances X-rays and delays electrons, and their specimens often fill the field. So these
    keep their sign and their slow phase, from which the solver has already taken the ramp.
    """
    data, image, repeat = result.data, result.image, result.repeat
    assert isinstance(data, Scan)
    wavelength = data.wavelength
    pixel_size = None
    if data.spacing:
        pixel_size = data.spacing[0] / _ANGSTROMS_PER_NM, data.spacing[1] / _ANGSTROMS_PER_NM
    return Transmission(
        phase=np.angle(image),
        amplitude=np.abs(image),
        is_unwrapped=False,
        seen=data.lit(result.instrument),
        pixel_size=pixel_size,
        wavelength=wavelength,
        is_sign_known=not is_light(wavelength),
        is_level=not is_light(wavelength),
        halves=np.angle(repeat.images) if repeat else None,
    )
