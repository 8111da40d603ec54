"""How well a scan or an LED array is fitted."""

import math
from collections.abc import Iterable

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.checks.residual import clear_of_gaps, ripple_of
from napari_phasecut.solvers.result import FAILS, FITS, UNEXPLAINED, Verdict

# Of what tells one frame from another, the share that a fit may miss; and of the noise, the share
# that may be left beside it.
_LOST, _NEGLIGIBLE = 0.3, 0.2


def verdict(misfit: float, frames: Iterable[tuple[Array, Array, Array]], advice: str) -> Verdict:
    """From a sample of frames, each as amplitudes: seen, modelled, and as if there were no object.

    Noise is the finest ripple of the residual, since what a wrong model leaves is smooth.
    """
    total = noise = blind = 0.0
    for seen, model, plain in frames:
        valid = np.isfinite(seen)
        left, clear = np.where(valid, seen - model, 0), clear_of_gaps(valid)
        total += (own := float(np.sum(left**2)))
        noise += min(own, np.sum(ripple_of(left)[clear] ** 2) * valid.sum() / max(clear.sum(), 1))
        seen, plain = seen[valid], plain[valid]
        blind += float(seen @ seen - (seen @ plain) ** 2 / (plain @ plain or 1))
    level = misfit * math.sqrt(noise / total) if total else 0.0
    if total - noise <= _NEGLIGIBLE * noise:
        return Verdict(FITS, misfit, level)
    missed = (total - noise) / max(blind - noise, total - noise)
    if missed <= _LOST:
        return Verdict(UNEXPLAINED, misfit, level)
    cause = f"It misses {missed:.0%} of what differs from frame to frame. {advice}"
    return Verdict(FAILS, misfit, level, (cause,))
