"""Coarser grids, on which a large field is quick to search."""

import numpy as np

from napari_phasecut.base.checks import Array, Shape


def block_sums(values: Array, side: int) -> Array:
    """The sums over squares of `side` pixels, in single precision. The last may be partial."""
    rows, columns = (-(-length // side) for length in values.shape)
    sums = np.zeros((rows, columns), np.float32)
    for row, column in np.ndindex(side, side):
        part = values[row::side, column::side]
        sums[: part.shape[0], : part.shape[1]] += part
    return sums


def block_means(values: Array, counted: Array, side: int) -> tuple[Array, Array]:
    """The means of the `counted` pixels in squares of `side`, and which squares have any."""
    counts = block_sums(counted, side)
    return block_sums(np.where(counted, values, 0), side) / np.maximum(counts, 1), counts > 0


def enlarged(coarse: Array, side: int, shape: Shape) -> Array:
    """Each value repeated over its square of a grid of `shape`."""
    return coarse.repeat(side, axis=0).repeat(side, axis=1)[: shape[0], : shape[1]]
