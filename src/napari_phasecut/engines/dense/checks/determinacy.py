"""Reasons why the measurements cannot determine the object. Finding none proves nothing."""

import math

import numpy as np

from napari_phasecut.base.boxes import extent
from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense.problem import Problem

# With barely more equations than unknowns there are still several solutions.
_MARGIN = 1.1


def determinacy_warnings(problem: Problem, room: Array) -> tuple[str, ...]:
    """`room` holds the pixels that are unknown."""
    masks = problem.data.masks
    distinct: list[int] = []
    for index, mask in enumerate(masks):
        if mask.any() and not any(np.array_equal(mask, masks[other]) for other in distinct):
            distinct.append(index)
    equations = sum(_equations(problem, index) for index in distinct)
    unknowns = np.count_nonzero(room) * (2 if problem.signal == "complex" else 1)
    if equations <= _MARGIN * unknowns:
        cause = f"about {equations:,.0f} independent values for {unknowns:,} unknowns"
    elif len(distinct) == 1 and sum(length > 1 for length in problem.shape) == 1:
        cause = "one pattern of a one-dimensional object has many solutions"
    elif len(masks) > 1 and all(np.array_equal(mask, np.flip(mask).conj()) for mask in masks):
        cause = "every mask looks the same upside down, so the upturned object fits equally well"
    else:
        return ()
    return (
        f"There are too few measurements to be sure of the object ({cause}). A small misfit can "
        "belong to a wrong image. Add masks, oversample more or tighten the support.",
    )


def _equations(problem: Problem, index: int) -> float:
    data = problem.data
    measured = data.amplitudes[index].size if data.valid is None else int(data.valid[index].sum())
    # A pattern holds no more than the autocorrelation of what its mask lights.
    independent = min(measured, math.prod(2 * extent(data.masks[index] != 0) - 1))
    return independent / 2 if problem.is_hermitian else independent
