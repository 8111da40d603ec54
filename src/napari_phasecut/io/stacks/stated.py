"""What a z-stack's file says of its microscope."""

import numpy as np

from napari_phasecut.io.arrays.frames import StoredImage
from napari_phasecut.optics.stack_settings import StackSettings

_ANGSTROMS_PER_NM = 10


def settings_in(picture: StoredImage) -> StackSettings:
    spacing = picture.spacing or ()
    pixel = picture.pixel_size
    if len(spacing) >= 2:
        pixel = spacing[-1] if np.isclose(spacing[-1], spacing[-2], rtol=0.01) else None
    settings = StackSettings(
        wavelength=picture.wavelength,
        na=picture.na,
        index=picture.index,
        pixel_size=_in_nm(pixel),
        step=_in_nm(spacing[-3]) if len(spacing) >= 3 else None,
    )
    # Some microscopes write the same position for every plane.
    if picture.positions and np.ptp(picture.positions) > 0:
        return settings.with_z(np.divide(picture.positions, _ANGSTROMS_PER_NM))
    return settings


def _in_nm(angstroms: float | None) -> float | None:
    return float(f"{angstroms / _ANGSTROMS_PER_NM:.6g}") if angstroms else None
