"""The likeliest cause of a scan's poor result, from what its frames and its fit show."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.spatial

from napari_phasecut.model.checks import Array
from napari_phasecut.model.instrument import PROBE, Instrument
from napari_phasecut.model.scan.placement import complex_places, lagged
from napari_phasecut.model.scan.scan import Scan, placement_of
from napari_phasecut.model.scan.shadows import measured_shifts
from napari_phasecut.solvers.checks import scans
from napari_phasecut.solvers.checks.windows import Leftover

_SAMPLED_FRAMES, _SATURATED = 32, 0.002
_NOISY = 0.5  # of what tells one frame from another
# Neighbours that share most of the probe differ by well under this share of what any two frames do.
_UNRELATED = 0.85
_CROWDED, _FEW_MODES, _SHAKY = 0.8, 3, 0.25
_AS_ONE, _RESCALED = 0.05, 0.1


def advice(data: Scan, instrument: Instrument, leftover: Leftover) -> str:
    otherwise = "Check the unit of the positions, the distance and the detector pixel."
    if leftover.is_noise:
        otherwise = "Only noise is left, so scan with more light or in smaller steps."
    return next(_causes(data, instrument, leftover), otherwise)


def _causes(data: Scan, instrument: Instrument, leftover: Leftover) -> Iterator[str]:
    """The surest first. What the frames show comes before what a poor fit suggests."""
    used, probes = np.flatnonzero(data.weights(instrument)), instrument.own[PROBE]
    points = data.corners(lagged(data.positions, placement_of(instrument).lag))
    width, scale = scans.probe_width(probes), scans.scale_and_angle(data, instrument)[0]
    if leftover.is_noise and leftover.noise.sum() > _NOISY * leftover.blind.sum():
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
    if data.fresnel is None and abs(_shadow_rate(data, points, used) - 1) < _AS_ONE:
        yield (
            "The object's shadow moves as in a near field. If this is one, give its focus "
            "distance or its propagation."
        )
    if (unlike := _unlikeness(data.centres[used], points[used]))[0] > _UNRELATED:
        if unlike[1] < _UNRELATED:
            yield (
                "Frames are like those before them, but not like their neighbours on the object. "
                "Check the order of the positions, such as a snake against a raster."
            )
        yield (
            "Frames are no more like their neighbours than like any others. Check that the "
            "positions belong to them, or scan in smaller steps."
        )
    if abs(math.log(scale or 1)) > _RESCALED:
        yield (
            f"The scan fits at {scale:.2f} times its stated size. Check the unit of the positions, "
            "the distance and the detector pixel."
        )
    if data.step > scans.MOST_STEP * width:
        yield "The positions overlap too little. Scan in steps of a third of the probe's width."
    if scans.scatter(data, instrument) > _SHAKY * data.step:
        yield (
            "The positions are far from those given. Check their order, and the stage for drift "
            "or backlash."
        )
    if data.fresnel is None and width > _CROWDED * min(data.window):
        yield (
            "The probe fills its window, so the detector's pixels are too coarse for it. Bin the "
            "frames less, move the detector away or go nearer to the focus."
        )
    if len(probes) > _FEW_MODES and not data.modes:
        yield (
            f"The probe needs {len(probes)} modes, as under vibration, a beam that drifts or a "
            "thick object."
        )


def _shadow_rate(data: Scan, points: Array, used: Array) -> float:
    places, counts = complex_places(points), data.counts
    shadow = measured_shifts(counts.frame, counts.mean, places, used).shadow(places)
    return abs(shadow.rate) * shadow.is_clear


def _unlikeness(centres: Array, points: Array) -> tuple[float, float]:
    """Of the frames' centres of mass, against those of any two: between neighbours across the
    path, and between frames that follow each other.
    """
    near = scipy.spatial.KDTree(points).query(points, min(5, len(points)))[1][:, 1:]
    is_across = np.abs(near - np.arange(len(near))[:, None]) > 1
    across = np.sum((centres[near] - centres[:, None]) ** 2, axis=-1)[is_across]
    any_two = 2 * centres.var(axis=0).sum() or 1
    along = np.sum(np.diff(centres, axis=0) ** 2, axis=-1)
    return across.sum() / max(across.size, 1) / any_two, along.mean() / any_two
