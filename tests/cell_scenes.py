"""Cells of known phase under a bright-field microscope."""

from functools import cache

import numpy as np
import scipy.ndimage

import napari_phasecut as pc
from napari_phasecut.modalities.brightfield import simulation

SCOPE, Z = simulation.MICROSCOPE, np.array(simulation.Z)
PHASE, LABELS = simulation.cells(144)


@cache
def planes(z=simulation.Z, condenser_na=0.2, absorption=0.0):
    return simulation.z_stack(np.exp((1j - absorption) * PHASE), z, condenser_na)


@cache
def halves():
    return simulation.dpc_frames(np.exp(1j * PHASE))


def stack(**keywords):
    return simulation.recorded(planes(**keywords))


def solved(frames, z=4000, condenser_na=0.2, **keywords):
    return pc.retrieve(pc.prepare_brightfield(frames, SCOPE, z, condenser_na, **keywords))


def masses(result):
    """Each cell's over its true one."""
    found, true = (
        scipy.ndimage.sum(phase, LABELS, np.arange(1, LABELS.max() + 1))
        for phase in (pc.phase_map(result).radians, PHASE)
    )
    return found / true
