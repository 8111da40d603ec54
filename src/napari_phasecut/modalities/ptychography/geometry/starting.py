"""What a scan's fit starts from, besides its probe: the frames' exposures and the beam's wander."""

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.instrument import FIT, OFF
from napari_phasecut.engines.patches import shifts
from napari_phasecut.engines.patches.counts import Counts
from napari_phasecut.modalities.ptychography.geometry import descan
from napari_phasecut.modalities.ptychography.geometry.placement import Placement, lagged
from napari_phasecut.modalities.ptychography.model import Scan

# Within this factor, the fit finds the exposures from equal ones.
_ALIKE = 3.0


def exposures(counts: Counts, frames: Array) -> Array | None:
    """Each frame's light over the mean frame's. None if that of these `frames` varies little.

    Whether it is the exposure that varies, or what the object lets through, only a fit can tell.
    """
    if counts.energies[frames].max() < _ALIKE * counts.energies[frames].min():
        return None
    return np.maximum(counts.energies / np.nansum(counts.mean), 1e-6)


def tilts(data: Scan, placement: Placement, probe_shape: Shape) -> Array | None:
    """Of each frame's probe, in cycles a pixel of this `probe_shape`, if the beam wanders."""
    if data.fresnel is not None or data.descan == OFF:
        return None
    corners = data.corners(lagged(data.positions, placement.lag))
    frames = data.paired(data.counts.sound, placement.lag)
    matrix = descan.wander(corners[frames], data.centres[frames], is_due=data.descan == FIT)
    if matrix is None:
        return None
    moves = (corners - corners[frames].mean(axis=0)) @ matrix
    return shifts.turned_vectors(moves, placement.turn) / probe_shape
