"""How far a cell's mean phase may be off, judged from the map itself.

Empty patches of a cell's size should have a mean of 0, so their scatter shows the noise and the
slow clouds together. The background round one cell may be further off than that, and the two
halves of the data may show more noise in the cells. To the largest of the three adds the error of
the surface that was drawn under the cell.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.ndimage

from napari_phasecut.base.boxes import Box
from napari_phasecut.base.checks import Array
from napari_phasecut.measuring.blocks import block_sums
from napari_phasecut.measuring.maps import PhaseMap

_PATCH, _SURROUND = 3, 5  # blocks across a patch, and across it with its surroundings


def mean_phase_errors(phase: PhaseMap, cells: Array, boxes: list[Box], areas: Array) -> Array:
    """Standard uncertainties in radians, for the `cells` (a mask) with these boxes and areas."""
    bare, free = phase.background & ~cells, phase.seen & ~cells
    if not (bare.any() and len(boxes)):
        return np.full(len(boxes), np.nan)
    widths = np.sqrt(np.maximum(areas, 1))
    variances = _patch_variances(_on_background, (phase.radians, bare, bare), widths)
    if phase.noise is not None:
        of_halves = _patch_variances(_against_surround, (phase.noise, phase.seen, cells), widths)
        variances = np.maximum(variances, of_halves)
    # With no background near a cell, its zero is as uncertain as any one pixel of background.
    offsets = np.full(len(boxes), np.sqrt(np.mean(np.square(phase.radians[bare]))), float)
    for index, (box, width) in enumerate(zip(boxes, widths, strict=True)):
        reach = math.ceil(width * (_SURROUND - _PATCH) / (2 * _PATCH))
        around = tuple(slice(max(one.start - reach, 0), one.stop + reach) for one in box)
        if (near := phase.radians[around][bare[around]]).size:
            offsets[index] = abs(near.mean())
        # A cloud that was taken for an object lifts nearly all that lies round the cell.
        if (near := phase.radians[around][free[around]]).size:
            lowest = near.size // 4
            offsets[index] = max(offsets[index], np.partition(near, lowest)[lowest])
    return np.sqrt(np.maximum(variances, offsets**2) + phase.zero_error**2)


def _patch_variances(
    variance: Callable[..., float], images: tuple[Array, Array, Array], widths: Array
) -> Array:
    """The `variance` of patches of each width, interpolated between blocks of doubling sizes.

    The `images` are the values, which of them count, and where the patches should lie.
    """
    values, counted, where = images
    planes = [np.where(counted, values, 0), counted, where]
    sizes: list[int] = []
    variances = []
    while not sizes or sizes[-1] < widths.max():
        sizes.append(_PATCH * 2 ** len(sizes))
        variances.append(variance(*planes) if 2 * sizes[-1] > widths.min() else np.nan)
        planes = [block_sums(plane, 2) for plane in planes]
    is_known = np.isfinite(variances)
    if not is_known.any():
        return np.zeros(len(widths))
    logs = np.log(np.maximum(variances, np.finfo(np.float32).tiny))[is_known]
    return np.exp(np.interp(np.log(widths), np.log(sizes)[is_known], logs))


def _on_background(sums: Array, counts: Array, where: Array) -> float:
    means = _total(sums, _PATCH) / np.maximum(_total(counts, _PATCH), 1)
    return _mean_square(means, where)


def _against_surround(sums: Array, counts: Array, where: Array) -> float:
    """Each half has a zero and clouds of its own, which levelling would take off."""
    inner, inner_count = _total(sums, _PATCH), _total(counts, _PATCH)
    outer, outer_count = _total(sums, _SURROUND) - inner, _total(counts, _SURROUND) - inner_count
    apart = inner / np.maximum(inner_count, 1) - outer / np.maximum(outer_count, 1)
    return _mean_square(apart * (outer_count > 0.5), where)


def _mean_square(means: Array, where: Array) -> float:
    """A mean of few pixels is noisier than a cell's, so full patches count for far more."""
    weights = np.square(_total(where, _PATCH), dtype=float)
    return float(np.average(means**2, weights=weights)) if weights.any() else math.nan


def _total(plane: Array, width: int) -> Array:
    return width**2 * scipy.ndimage.uniform_filter(plane, width, np.float32, mode="constant")
