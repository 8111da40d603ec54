"""Whether the measurements can determine the object at all, by counting."""

import math

import numpy as np

from napari_phasecut.solvers.problem import Problem


def determinacy_warnings(problem: Problem) -> tuple[str, ...]:
    """Counting can show that there are too few measurements, never that there are enough."""
    data = problem.data
    distinct = {mask.tobytes(): index for index, mask in enumerate(data.masks) if mask.any()}
    equations = 0.0
    for index in distinct.values():
        measured = data.amplitudes[index].size if data.valid is None else data.valid[index].sum()
        # A pattern holds no more than the autocorrelation of what its mask lights.
        independent = min(
            measured, math.prod(2 * width - 1 for width in _extent(data.masks[index]))
        )
        equations += independent / 2 if problem.is_hermitian else independent
    unknowns = np.count_nonzero(problem.lit) * (2 if problem.signal == "complex" else 1)
    if equations > 1.1 * unknowns and (len(distinct) > 1 or sum(n > 1 for n in problem.shape) > 1):
        return ()
    if equations > 1.1 * unknowns:
        cause = "one pattern of a one-dimensional object has many solutions"
    else:
        cause = f"about {equations:,.0f} independent values for {unknowns:,} unknowns"
    return (
        f"There may be too few measurements to determine the object ({cause}), so a small misfit "
        "can belong to a wrong image. Add masks, oversample more or tighten the support.",
    )


def _extent(mask: np.ndarray) -> list[int]:
    lit = mask != 0
    axes = range(mask.ndim)
    lines = [np.flatnonzero(lit.any(axis=tuple(set(axes) - {axis}))) for axis in axes]
    return [int(line[-1] - line[0]) + 1 for line in lines]
