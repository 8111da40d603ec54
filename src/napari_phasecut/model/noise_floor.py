"""Noise that the patterns show before any image is fitted."""

import numpy as np

from napari_phasecut.model.boxes import extent
from napari_phasecut.model.measurements import Measurements

_SAMPLED_LINES = 48  # of each pattern, so that clean data pay next to nothing


def impossible_misfit(data: Measurements) -> float:
    """About the misfit that the patterns' noise forces on every image. 0 where that is unknown.

    Along an axis that is oversampled twice, the autocorrelation ends before half the detector's
    length. Whatever a line of the pattern holds at that lag is noise.
    """
    lengths, widths = data.detector_shape, data.object_shape
    if 2 * widths[-1] > lengths[-1]:
        widths = tuple(extent(data.support))
    axes = [axis for axis, width in enumerate(widths) if 2 * width <= lengths[axis]]
    if not axes:
        return 0.0
    axis = axes[-1]
    angles = 2 * np.pi * (lengths[axis] // 2) * np.arange(lengths[axis]) / lengths[axis]
    probes = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    variances = []
    for index, pattern in enumerate(data.amplitudes):
        lines = np.moveaxis(pattern, axis, -1).reshape(-1, lengths[axis])
        if data.valid is not None:
            lines = lines[data.valid[index].all(axis=axis).ravel()]
        sample = lines[:: 1 + len(lines) // _SAMPLED_LINES] / np.float64(data.norm)
        light, re, im = (np.square(sample, out=sample) @ probes).T
        variances += [(re**2 + im**2)[light > 0] / (4 * light[light > 0])]
    found = np.concatenate(variances)
    return float(np.sqrt(found.mean() * data.amplitudes.size)) if len(found) else 0.0
