"""Small time-lapses of known cells, and files that hold them."""

from functools import cache

import numpy as np
import tifffile

from napari_phasecut.modalities.brightfield import simulation

SIDE, GROWTH = 96, 0.08
#: Within this share, a mass is of the right cell, sign and unit. Accuracy is tested elsewhere.
TOLD_APART = 0.15
OPTICS = {"na": 0.4, "pixel_size": 400, "z": 4000}
OME = {"PhysicalSizeX": 0.4, "PhysicalSizeY": 0.4, "PhysicalSizeZ": 4.0}


@cache
def scene(time, seed=0):
    """Two cells, which grow and creep to the right: their phase and their labels."""
    rows, columns = np.indices((SIDE, SIDE))
    phase, labels = np.zeros((SIDE, SIDE)), np.zeros((SIDE, SIDE), np.uint16)
    for label, (row, column, peak) in enumerate([(28, 26, 1.0), (66, 58, 1.7)], 1):
        radius = np.hypot(rows - row - 3 * seed, columns - column - 2 * time) / 15
        phase += peak * (1 + GROWTH * time) * np.cos(np.pi / 2 * np.minimum(radius, 1)) ** 1.5
        labels[radius < 1.15] = label
    return phase, labels


def masses(time, seed=0):
    """In pg, the lighter first."""
    phase, labels = scene(time, seed)
    return [phase[labels == one].sum() * 0.4**2 * 0.55 / (2 * np.pi * 0.18) for one in (1, 2)]


@cache
def _stack(time, seed, dpc):
    light = (simulation.dpc_frames if dpc else simulation.z_stack)(
        np.exp(1j * scene(time, seed)[0])
    )
    return simulation.recorded(light, 10 * seed + time, 3e4)


def film(times=3, seed=0, dpc=False):
    """Of shape (times, planes, rows, columns)."""
    return np.array([_stack(time, seed, dpc) for time in range(times)])


def write_ome(path, *films, axes="TZYX", **facts):
    with tifffile.TiffWriter(path, ome=True) as file:
        for values in films:
            photometric = "rgb" if "S" in axes else "minisblack"
            file.write(values, photometric=photometric, metadata=OME | {"axes": axes} | facts)
    return path
