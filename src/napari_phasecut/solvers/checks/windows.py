"""How well a scan or an LED array is fitted."""

import math
from collections.abc import Iterable

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.checks.residual import NOISE_MARGIN, clear_of_gaps, ripple_of
from napari_phasecut.solvers.result import FAILS, FITS, UNEXPLAINED, Verdict

# Of what tells one frame from another, the share that a fit may miss; and of the noise, the share
# that may be left beside it.
_LOST, _NEGLIGIBLE = 0.3, 0.2


def verdict(misfit: float, frames: Iterable[tuple[Array, Array, Array]], advice: str) -> Verdict:
    """From a sample of frames, each as amplitudes: seen, modelled, and as if there were no object.

    Noise is the finest ripple of the residual, since what a wrong model leaves is smooth.
    """
    squares, noises, blinds = np.array([_squares(*frame) for frame in frames]).T
    total, noise = squares.sum(), noises.sum()
    level = misfit * math.sqrt(noise / total) if total else 0.0
    if total - noise <= _NEGLIGIBLE * noise:
        return Verdict(FITS, misfit, level)
    # The median, so that one frame which is at fault does not fail all.
    shares = (squares - noises) / np.maximum(np.maximum(blinds, squares) - noises, 1e-30)
    is_telling = blinds - noises >= np.minimum(noises, np.max(blinds - noises))
    if (missed := np.median(shares[is_telling])) <= _LOST:
        return Verdict(UNEXPLAINED, misfit, level)
    cause = f"In most frames it misses {missed:.0%} or more of what the object adds. {advice}"
    return Verdict(FAILS, misfit, level, (cause,))


def unavoidable(verdict: Verdict) -> float:
    """The misfit from the data's own faults: taken as two thirds of what noise cannot explain."""
    noise = verdict.noise or verdict.misfit
    return 2 / 3 * math.sqrt(max(verdict.misfit**2 - NOISE_MARGIN * noise**2, 0))


def _squares(seen: Array, model: Array, plain: Array) -> tuple[float, float, float]:
    """Of the residual, of its noise, and of what the best multiple of `plain` leaves."""
    valid = np.isfinite(seen)
    left, clear = np.where(valid, seen - model, 0), clear_of_gaps(valid)
    total = float(np.sum(left**2))
    noise = min(total, np.sum(ripple_of(left)[clear] ** 2) * valid.sum() / max(clear.sum(), 1))
    seen, plain = seen[valid].astype(float), plain[valid].astype(float)
    return total, noise, float(seen @ seen - (seen @ plain) ** 2 / (plain @ plain or 1))
