"""Proposing a label for each cell of a phase map."""

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.measuring import background as search
from napari_phasecut.measuring.blocks import block_means, block_sums, enlarged
from napari_phasecut.measuring.maps import PhaseMap
from napari_phasecut.measuring.surface import Surface

# In σ of the background:
_RIM = 2.0  # from which a pixel beside a cell belongs to it
_CERTAIN = 6.0  # which a cell must reach somewhere, and noise never does
# As shares of a typical cell's height:
_THINNEST_RIM = 0.03  # anything thinner is the blur of a cell's edge
_FAINTEST_ALONE = 0.1  # anything fainter is a cloud or debris
_FAINTEST_TOUCHING = 0.25  # anything fainter is a bump on its neighbour's rim
# As shares of a typical cell's radius:
_BLUR = 0.4  # which merges a cell's granules
_SMALLEST = 0.3  # of a cell, or of a gap between cells
_DIMPLE = 0.45  # of the thin middle of a red cell

_WORKING_RADIUS = 6  # pixels of the binned grid on which cells are split
_WAIST = 0.6  # the share of the nearby peak at which touching cells show a waist
_LEAST_DIP = 0.04  # between two cells, as a share of the lower one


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
    faintest = max(_CERTAIN * found.scatter, 2 * found.tolerance, _FAINTEST_ALONE * height)

    radius = _radius(heights, height)
    side = max(1, int(radius / _WORKING_RADIUS))
    coarse, _ = block_means(heights, phase.seen, side)
    covered = _filled(block_sums(inside, side) > side**2 / 2, _SMALLEST * radius / side)
    basins = _basins(coarse, covered, radius / side, max(faintest, _FAINTEST_TOUCHING * height))
    loners, _ = scipy.ndimage.label(covered & (basins == 0))
    is_cell = np.isin(loners, loners[(block_sums(heights > faintest, side) > 0) & (loners > 0)])
    basins[is_cell] = basins.max() + loners[is_cell]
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
    bodies = _filled(bodies, _DIMPLE * scipy.ndimage.distance_transform_edt(bodies).max())
    depths = scipy.ndimage.distance_transform_edt(np.pad(bodies, 1))
    middles = depths[(depths == scipy.ndimage.maximum_filter(depths, 5)) & (depths > 0)]
    if not middles.size:
        return 1.0
    return step * float(np.quantile(middles, 0.5, weights=middles**2, method="inverted_cdf"))


def _filled(mask: Array, radius: float) -> Array:
    """Without the holes that are smaller than a disc of this `radius`."""
    holes, _ = scipy.ndimage.label(~mask)
    return mask | (np.bincount(holes.ravel()) < np.pi * radius**2)[holes]


def _basins(heights: Array, covered: Array, radius: float, faintest: float) -> Array:
    """A label for each hill, in height and in outline together, that a dip parts from the rest."""
    from skimage.morphology import local_maxima, reconstruction
    from skimage.segmentation import watershed

    blurred = np.maximum(scipy.ndimage.gaussian_filter(heights, _BLUR * radius), 0)
    # Flat cells have no valley between them, but their outline has a waist.
    peaks = scipy.ndimage.maximum_filter(blurred, 2 * round(radius) + 1)
    bodies = _filled(heights > np.maximum(_WAIST * peaks, faintest), _DIMPLE * radius) & covered
    depths = scipy.ndimage.gaussian_filter(scipy.ndimage.distance_transform_edt(bodies), 1)
    hills = np.sqrt(blurred * depths)
    tops = local_maxima(reconstruction((1 - _LEAST_DIP) * hills, hills))
    tops &= bodies & (depths > _SMALLEST * radius)
    markers, _ = scipy.ndimage.label(tops, np.ones((3, 3)))
    return watershed(-(hills + blurred), markers, mask=covered)
