"""How a scan is split for its half-data reconstructions."""

import numpy as np
import scipy.ndimage

from napari_phasecut.base.arrays import unit_phases
from napari_phasecut.base.checks import Array
from napari_phasecut.engines.patches.fit import IMAGE
from napari_phasecut.engines.patches.halves import PatchHalves
from napari_phasecut.modalities.ptychography.fitting.fit import ScanFit
from napari_phasecut.validation.halves import split_positions

_BLUR = 3.0  # σ in pixels of the blur that takes the result's detail out of the halves' start


class ScanHalves(PatchHalves):
    """Alternate positions, each set of which still covers the object."""

    limits = (40, 0.04)

    def __init__(self, fit: ScanFit, lit: Array) -> None:
        whole = fit.unknowns[IMAGE]
        super().__init__(fit, _blurred(whole), whole, fit.data.spacing, lit)

    def split(self) -> tuple[Array, Array]:
        return split_positions(self._fit.nominal, self._fit.frames)


def _blurred(image: Array) -> Array:
    """Its amplitude by itself, which would otherwise fall where the phase is steep."""
    wave, size = (scipy.ndimage.gaussian_filter(one, _BLUR) for one in (image, np.abs(image)))
    return (unit_phases(wave) * size).astype(np.complex64)
