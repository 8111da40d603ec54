"""Proposing a label for each cell of a phase map."""

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.measuring import background as search
from napari_phasecut.measuring.blocks import block_means, block_sums, enlarged
from napari_phasecut.measuring.maps import PhaseMap
from napari_phasecut.measuring.surface import Surface

_RIM = 2.0  # σ of the background from which a pixel beside a cell belongs to it
_THINNEST_RIM = 0.03  # of a typical cell's height: anything thinner is the blur of its edge
_BODY = 6.0  # σ that a cell must reach somewhere, which noise never does
_FAINTEST_BODY = 0.2  # of a typical cell's height
_WORKING_RADIUS = 6  # pixels of the binned grid on which cells are split
_BLUR = 0.4  # of a cell's radius: this merges its granules, and fills a red cell's dimple
_SMALLEST = 0.3  # of a typical cell's radius, for a cell or a gap between cells
_LEAST_DIP = 0.05  # of the lower peak's height, between two cells


def propose_labels(phase: PhaseMap) -> Array:
    """Label the cells of a phase map, by a threshold and a watershed.

    A cell reaches out to where it meets the background's noise, so that a thin rim belongs to
    it. Cells that touch are split along the valley between them.

    Parameters
    ----------
    phase : PhaseMap
        What `phase_map` returned.

    Returns
    -------
    ndarray of int32, shape (rows, columns)
        0 for the background, and 1, 2, ... for the cells.
    """
    from skimage.segmentation import expand_labels, relabel_sequential

    smooth = search.smoothed(phase.radians, phase.seen)
    found = search.about(Surface.level(0), smooth, phase.seen, phase.background)
    heights = found.heights if found.excess >= 0 else -found.heights
    raised = heights[heights > found.tolerance]
    if not raised.size:
        return np.zeros(heights.shape, np.int32)
    height = float(np.sum(raised**2) / raised.sum())
    inside = (heights > max(_RIM * found.scatter, _THINNEST_RIM * height)) & phase.seen
    is_body = heights > max(min(_BODY * found.scatter, height), _FAINTEST_BODY * height)
    if raised.max() < max(_BODY * found.scatter, 2 * found.tolerance):
        return np.zeros(heights.shape, np.int32)

    radius = _radius(heights, height)
    side = max(1, int(radius / _WORKING_RADIUS))
    coarse, _ = block_means(heights, phase.seen, side)
    covered = _filled(block_sums(inside, side) > side**2 / 2, radius / side)
    basins = _basins(coarse, covered, block_sums(is_body, side) > 0, radius / side)
    # The outline is drawn on the full grid, so the basins must reach a little past it.
    labels = enlarged(expand_labels(basins, 1) if side > 1 else basins, side, inside.shape)
    interior = enlarged(scipy.ndimage.binary_erosion(covered), side, inside.shape)
    labels = labels * ((inside | interior) & phase.seen)
    is_large = np.bincount(labels.ravel()) >= np.pi * (_SMALLEST * radius) ** 2
    is_large[0] = False
    numbers = relabel_sequential(np.arange(len(is_large), dtype=np.int32) * is_large)[0]
    return numbers.astype(np.int32)[labels]


def _radius(heights: Array, height: float) -> float:
    """A typical cell's, at half its height: the median depth of the middles, by their areas."""
    step = 1 + max(heights.shape) // 1025
    bodies = heights[::step, ::step] > height / 2
    bodies = _filled(bodies, scipy.ndimage.distance_transform_edt(bodies).max())
    depths = scipy.ndimage.distance_transform_edt(np.pad(bodies, 1))
    middles = depths[(depths == scipy.ndimage.maximum_filter(depths, 5)) & (depths > 0)]
    if not middles.size:
        return 1.0
    return step * float(np.quantile(middles, 0.5, weights=middles**2, method="inverted_cdf"))


def _filled(mask: Array, radius: float) -> Array:
    """Without the holes that are much smaller than a cell."""
    holes, _ = scipy.ndimage.label(~mask)
    return mask | (np.bincount(holes.ravel()) < np.pi * (_SMALLEST * radius) ** 2)[holes]


def _basins(heights: Array, covered: Array, is_body: Array, radius: float) -> Array:
    """One for each peak of the blurred phase that a dip parts from any higher peak."""
    from skimage.morphology import local_maxima, reconstruction
    from skimage.segmentation import watershed

    hills = np.maximum(scipy.ndimage.gaussian_filter(heights, _BLUR * radius), 0) * covered
    tops = local_maxima(reconstruction((1 - _LEAST_DIP) * hills, hills)) & covered
    markers, count = scipy.ndimage.label(tops, np.ones((3, 3)))
    basins = watershed(-heights, markers, mask=covered)
    has_body = np.bincount(basins[is_body], minlength=count + 1) > 0
    # A bump on a rim is no cell, and goes to the cell that it touches.
    return watershed(-heights, basins * has_body[basins], mask=covered)
