"""The likeliest cause of a scan's poor result, from what its frames and its fit show."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.spatial

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.engines.patches.residual import PatchResidual
from napari_phasecut.modalities.ptychography import checks
from napari_phasecut.modalities.ptychography.geometry.near_field import SHADOW
from napari_phasecut.modalities.ptychography.geometry.placement import lagged
from napari_phasecut.modalities.ptychography.geometry.shadows import likeness
from napari_phasecut.modalities.ptychography.model import Scan, ScanCalibration

_SAMPLED_FRAMES = 32  # about so many frames are looked at
# Past each of these limits, its cause is named.
_SATURATED = 0.002  # the share of the pixels that is saturated
_NOISY = 0.5  # the noise's share of what tells one frame from another
_RELATED = 1.2  # neighbouring frames' correlation over that of frames which lie far apart
_CROWDED = 0.8  # the probe's width over its array's
_FEW_MODES = 3  # the number of probe modes
_SHAKY = 0.25  # the RMS position correction over the step
_RESCALED = 0.1  # the logarithm of the scan's fitted scale
_IF_NEAR = "If this is a near field, give its focus distance or set the propagation to near."


def advice(data: Scan, instrument: Instrument, residual: PatchResidual) -> tuple[str, bool]:
    """The likeliest cause of a poor result, and whether the run gives evidence for it."""
    if cause := next(_causes(data, instrument, residual), ""):
        return cause, True
    if residual.is_noise:
        return "Only noise is left, so scan with more light or in smaller steps.", False
    return "Check the unit of the positions, the distance and the detector pixel.", False


def doubts(data: Scan, residual: PatchResidual) -> tuple[str, ...]:
    """A far field can all but fit a near one, with an image that is out of focus."""
    return (f"{SHADOW} {_IF_NEAR}",) * (data.near_hint == SHADOW and not residual.is_noise)


def _causes(data: Scan, instrument: Instrument, residual: PatchResidual) -> Iterator[str]:
    """The surest first. What the frames show comes before what a poor fit suggests."""
    found = ScanCalibration.of(instrument)
    used, probes = np.flatnonzero(data.weights(instrument)), found.probe
    points = data.corners(lagged(data.positions, found.lag))
    width, scale = checks.probe_width(probes), checks.scale_and_angle(data, instrument)[0]
    if residual.is_noise and residual.noise.sum() > _NOISY * residual.blind.sum():
        yield "The frames differ mostly by their noise. Scan with more light."
    sample = data.counts.values[used[:: 1 + len(used) // _SAMPLED_FRAMES]]
    is_valid = np.isfinite(data.counts.scale)
    if (share := np.mean(sample[:, is_valid] >= data.counts.saturation)) > _SATURATED:
        yield f"{share:.1%} of the pixels are saturated. Expose the frames for less time."
    if data.is_found_near:
        yield (
            "The near field was found from the frames. Give its focus distance, or if it is a far "
            "field say so, and check the unit of the positions."
        )
    if not residual.is_noise:
        if data.near_hint:
            yield f"{data.near_hint} {_IF_NEAR}"
        yield from _of_positions(data, points, used)
    if abs(math.log(scale or 1)) > _RESCALED:
        yield (
            f"The scan fits at {scale:.2f} times its stated size. Check the unit of the positions, "
            "the distance and the detector pixel."
        )
    if data.step > checks.MOST_STEP * width:
        yield "The positions overlap too little. Scan in steps of a third of the probe's width."
    if checks.scatter(data, instrument) > _SHAKY * data.step:
        yield (
            "The positions are far from those given. Check their order, and the stage for drift "
            "or backlash."
        )
    if data.fresnel is None and width > _CROWDED * min(data.probe_shape):
        yield (
            "The probe fills its array, so the detector's pixels are too coarse for it. Bin the "
            "frames less, move the detector away or go nearer to the focus."
        )
    if len(probes) > _FEW_MODES and not data.modes:
        yield (
            f"The probe needs {len(probes)} modes, as under vibration, a beam that drifts or a "
            "thick object."
        )


def _of_positions(data: Scan, points: Array, used: Array) -> Iterator[str]:
    """Faults of the positions that the frames' correlations show, with no help from the fit."""
    counts = data.counts
    if len(used) < _SAMPLED_FRAMES:
        return
    some = np.linspace(0, len(used) - 2, _SAMPLED_FRAMES // 2).astype(int)
    near = scipy.spatial.KDTree(points[used]).query(points[used[some]], 4)[1]
    across = near[np.arange(len(some)), np.argmax(np.abs(near - some[:, None]) > 1, axis=1)]
    beside, following, far = (
        likeness(counts.frame, counts.mean, used[np.column_stack([some, others])])
        for others in (across, some + 1, (some + len(used) // 2) % len(used))
    )
    if following > _RELATED * far and beside - far < (following - far) / 2:
        yield (
            "Frames are like those before them, but not like their neighbours on the object. "
            "Check the order of the positions, such as a snake against a raster."
        )
    if beside < _RELATED * far:
        yield (
            "Frames are no more like their neighbours than like any others. Check that the "
            "positions belong to them, or scan in smaller steps."
        )
