"""Outlier frames of a scan, and the choice among its fits."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
import scipy.spatial

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.engines.patches.fit import IMAGE, LOG_GAINS, SHIFTS
from napari_phasecut.modalities.ptychography.fitting.fit import ScanFit

STAGE = "Trying unlike frames"
_STANDS_OUT = 4  # a bad frame has so many times the usual squared residual
_MISSED = 0.4  # and the fit misses over this share of its difference from the mean frame
_TRIED_STEPS = 15  # of L-BFGS, in a trial fit that includes the suspect frames
_HARMED = 2  # a suspect stays out if that raises its neighbour's squared residual by this factor
_AS_GOOD = 1.1  # fits within this factor of each other are taken to be equally good


def review(fit: ScanFit, *, tries_suspects: bool) -> Generator[Step, None, bool]:
    """Leave out the frames that do not fit, and take back those that do. Gives whether any did.

    A particle that scatters strongly makes suspects of all frames that see it, so that none of the
    others can predict them. Unlike garbage, they can be fitted together, at no cost to their
    neighbours.
    """
    data = fit.data
    frames = data.paired(data.counts.lit, fit.placement.lag)
    squares, log_gains = _at_best_gains(fit, frames)
    energies, is_used = (
        (data.counts.energies * fit.engine.weights)[frames],
        np.isin(frames, fit.frames),
    )
    # Noise is alike in all frames' amplitudes, and what the model lacks grows with their light.
    usual = np.median(squares[is_used]) * np.maximum(energies / np.median(energies[is_used]), 1)
    is_bad = _are_bad(fit, frames, squares, usual)
    unknowns, before = fit.unknowns, fit.frames
    if fit.fits_gains:
        unknowns[LOG_GAINS] = unknowns[LOG_GAINS].copy()
        unknowns[LOG_GAINS][frames[~is_used]] = log_gains[~is_used]
    is_tried = is_bad & np.isin(frames, data.counts.suspects) & tries_suspects
    if is_tried.any():
        try:
            fit.frames, fit.keeps_priors = frames[~is_bad | is_tried], True
            for done in fit.descend((IMAGE, *(LOG_GAINS,) * fit.fits_gains), _TRIED_STEPS, 0):
                yield Step(STAGE, done, _TRIED_STEPS)
            after = _at_best_gains(fit, frames)[0]
            is_harmed = ~is_bad & (after > _HARMED * np.maximum(squares, usual))
            tried, sound = frames[is_tried], frames[~is_bad]
            nearest = scipy.spatial.KDTree(fit.nominal[sound]).query(fit.nominal[tried])[1]
            is_harmful = is_harmed[~is_bad][nearest]
            is_bad[is_tried] = is_harmful | _are_bad(fit, tried, after[is_tried], usual[is_tried])
        finally:
            fit.unknowns, fit.frames, fit.keeps_priors, fit.last = unknowns, before, False, None
    if np.array_equal(frames[~is_bad], before):
        return False
    fit.frames, fit.last = frames[~is_bad], None
    unknowns[SHIFTS] = unknowns[SHIFTS] * np.isin(np.arange(len(fit.nominal)), fit.frames)[:, None]
    return True


def best_of(fits: list[ScanFit]) -> ScanFit:
    """On a spiral the positions' own corrections make up for a wrong lag, and all fit alike. The
    simplest is then taken, and among those the one that moves its positions least.
    """
    best = min(fits, key=_shortfall)
    if not best.data.is_lag_a_rotation:
        return best
    alike = [one for one in fits if _shortfall(one) < _AS_GOOD * _shortfall(best)]
    alike = [best, *(one for one in alike if one.placement.lag != best.placement.lag)]
    best, *others = sorted(alike, key=lambda one: (one.placement.faults, one.scatter))
    for other in others[:1]:
        if (
            other.placement.faults == best.placement.faults
            and other.scatter < _AS_GOOD * best.scatter
        ):
            best.doubts = (
                "On this spiral, frames that are one step late or early fit as well as a rotated "
                "scan. If the wrong one was chosen, the image is rotated and its phase may be "
                "reversed. Check that the first frame belongs to the first position.",
            )
    return best


def _shortfall(fit: ScanFit) -> float:
    """The squared misfit, with the least that each frame which was left out would add to it."""
    share = 1 - len(fit.frames) / len(fit.data.paired(fit.data.counts.lit, fit.placement.lag))
    return fit.misfit**2 * (1 + (_STANDS_OUT - 1) * share)


def _at_best_gains(fit: ScanFit, frames: Array) -> tuple[Array, Array]:
    """Each one's squares, and the log of its gain."""
    state, energies = fit.state(), fit.data.counts.energies
    gains = energies * np.median(state.gains[fit.frames] / energies[fit.frames])
    gains[fit.frames] = state.gains[fit.frames]
    found = fit.engine.evaluate(replace(state, gains=gains, floor=0), frames, has_gradient=False)
    squares, factors = fit.engine.regained(found.sums[frames], frames)
    return squares, np.log(np.maximum(gains[frames] * factors, 1e-6))


def _are_bad(fit: ScanFit, frames: Array, squares: Array, usual: Array) -> Array:
    data, is_bad = fit.data, squares > _STANDS_OUT * usual
    for index in np.flatnonzero(is_bad):
        own = data.unlike_the_mean(frames[index : index + 1]).item()
        own *= fit.engine.weights[frames[index]] / data.counts.unit
        is_bad[index] = squares[index] - usual[index] > _MISSED * (own - usual[index])
    return is_bad
