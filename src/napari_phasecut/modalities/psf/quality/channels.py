"""Chromatic shift: where the same beads lie in two channels."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import scipy.spatial

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.quality.widths import Shift, Widths, deviations, medians

_FARTHEST = 10_000  # nm; two cameras may be this far out of register
# In λ/NA: how much the shift may change over the field. Beads that are used lie 5 apart.
_SAME_SHIFT = 2
_MOST_VOTES = 2000  # the shortest so many displacements decide


def shifts_between(channels: Mapping[str, Widths]) -> tuple[Shift, ...]:
    """For each pair of these channels, which are given by name."""
    return tuple(_shift(*first, *second) for first, second in combinations(channels.items(), 2))


def _shift(first_name: str, first: Widths, second_name: str, second: Widths) -> Shift:
    # Beads that were left out still help to tell which bead is which.
    here, there = first.positions, second.positions
    ours, theirs = _matched(here[:, :2], there[:, :2], _SAME_SHIFT / first.microscope.cutoff)
    moves = (there[theirs] - here[ours])[first.is_used[ours] & second.is_used[theirs]]
    # Where each bead has only one colour, a few lie near each other by chance.
    if 2 * len(ours) <= min(len(here), len(there)) or not len(moves):
        return Shift(first_name, second_name, 0, (np.nan,) * 3, (np.nan,) * 3)
    # Along an axis that gave no width, the centre is no better.
    moves[:, np.isnan(first.typical(first.fwhm) + second.typical(second.fwhm))] = np.nan
    median, spread = (tuple(of(moves).tolist()) for of in (medians, deviations))
    return Shift(first_name, second_name, len(moves), median, spread)


def _matched(here: Array, there: Array, tolerance: float) -> tuple[Array, Array]:
    """The indices of the pairs of points that share the commonest displacement."""
    ours, theirs = map(scipy.spatial.KDTree, (here, there))
    near = np.sort(ours.sparse_distance_matrix(theirs, _FARTHEST, output_type="ndarray"), order="v")
    moves = there[near["j"]] - here[near["i"]]
    if len(moves):
        tree = scipy.spatial.KDTree(moves)
        votes = tree.query_ball_point(moves[:_MOST_VOTES], tolerance, return_length=True)
        near = near[tree.query_ball_point(moves[votes.argmax()], tolerance)]
    return near["i"], near["j"]
