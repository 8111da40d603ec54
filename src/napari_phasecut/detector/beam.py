"""The strength of the beam from frame to frame: as a monitor read it, and as the frames show it."""

from itertools import combinations
from typing import Any

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array, Shape, numeric_array
from napari_phasecut.base.errors import InputError

# Shares of the usual reading, and of the light on either side, under which there was no beam.
_NO_READING, _NO_LIGHT = 1e-6, 0.02
# A jump is one by a factor of about 1.5 or more, and far past the usual one.
_JUMP, _UNUSUAL = 0.3, 4
# Shares of the peak. Short of a lost beam, a jump is told from fringes only in the main peak.
_BRIGHT, _MAIN_PEAK = 0.01, 0.1
_FEWEST = 12


def exposures_of(monitor: Any, frames: Shape) -> Array:
    """Each reading over the median one, and NaN for one that shows no beam."""
    readings = numeric_array(monitor, "The monitor").squeeze()
    if readings.size != np.prod(frames) or np.iscomplexobj(readings):
        raise InputError(
            f"The monitor has {readings.size:,} readings for {np.prod(frames, dtype=int):,} "
            "frames. Give one real number for each."
        )
    is_lit = np.isfinite(readings) & (readings > 0)
    if 2 * is_lit.sum() < readings.size:
        raise InputError("Most of the monitor's readings are not positive. Choose another.")
    shares = readings / np.median(readings[is_lit])
    return np.where(is_lit & (shares > _NO_READING), shares, np.nan).reshape(frames)


def jumps(totals: Array) -> tuple[Array, list[int]]:
    """Of a rocking curve: the frames that had no beam, and the first after each other jump.

    Fringes rise and fall smoothly, so the frames on both sides of a gap foretell the same light in
    it. A frame whose total is NaN is not known.
    """
    blank = np.zeros(len(totals), bool)
    if len(totals) < _FEWEST or not np.nanmax(totals, initial=0) > 0:
        return blank, []
    fours = np.lib.stride_tricks.sliding_window_view(totals, 4)
    before, after = 3 * fours[:, 1] - fours[:, 0], 3 * fours[:, 2] - fours[:, 3]
    sizes = np.abs(after - before) / (2 * fours.max(axis=1) + 1e-300)
    if not (is_bright := fours.max(axis=1) > _BRIGHT * np.nanmax(totals)).any():
        return blank, []
    is_jump = is_bright & (sizes > max(_JUMP, _UNUSUAL * np.quantile(sizes[is_bright], 0.3)))
    firsts = (np.flatnonzero(is_jump) + 2).tolist()
    for first, end in combinations(firsts, 2):
        blank[first:end] |= totals[first:end].max() < _NO_LIGHT * min(totals[[first - 1, end]])
    # A jump upsets the foretelling on either side of it too.
    is_jump &= sizes >= scipy.ndimage.maximum_filter1d(np.nan_to_num(sizes), 3)
    is_jump &= fours.max(axis=1) > _MAIN_PEAK * np.nanmax(totals)
    is_jump &= ~np.lib.stride_tricks.sliding_window_view(blank, 4).any(axis=1)
    return blank, (np.flatnonzero(is_jump) + 2).tolist()
