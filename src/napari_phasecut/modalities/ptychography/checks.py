"""The notes and the warnings on a scan's fit."""

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.spatial

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array
from napari_phasecut.base.units import format_spacing
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.detector.response import LINEAR
from napari_phasecut.engines.patches import gauge, shifts
from napari_phasecut.engines.patches.screening import listed
from napari_phasecut.modalities.ptychography.geometry.placement import Placement, lagged
from napari_phasecut.modalities.ptychography.model import Scan, ScanCalibration, with_ones

MOST_STEP = 0.6  # a step over this share of the probe's width leaves too little overlap
_GRID_PEAK = 30  # a raster artefact's peak has this many times the spectral power round it
_GRID_SHARE = 0.05  # it warns if such peaks hold over this share of the contrast
_UNEVEN = 2  # a note gives the longest exposure over the shortest if that is above this
_RESCALED = 0.05  # a larger error of scale warns; noise alone gives up to a fifth of this
_NOTABLE_ANGLE = 1.0  # degrees
_SLOW_SHARE = 0.8  # a near field warns if it shows less of a slowly varying phase
_TWIN = 0.9  # a probe that correlates this well with its twin cannot fix the phase's sign


def amplitudes(
    data: Scan, image: Array, instrument: Instrument, frames: Array, floor: float
) -> Iterator[tuple[Array, Array, Array]]:
    """Of these frames: as seen, as modelled, and those of the mean frame, each over a `floor`."""
    weights = data.weights(instrument)[frames, None, None]
    seen, model = np.sqrt(weights * (data.seen_and_modelled(image, instrument, frames) + floor))
    return zip(seen, model, repeat(np.sqrt(data.counts.mean + floor)))


def notes(data: Scan, instrument: Instrument) -> Iterator[str]:
    found, used = ScanCalibration.of(instrument), np.flatnonzero(data.weights(instrument))
    placement, (scale, angle) = found.placement, scale_and_angle(data, instrument)
    yield from _of_placement(data, placement, angle)
    if (response := data.counts.response) != LINEAR or data.marked != LINEAR:
        why = ", since that fits the frames best" * (response != data.marked)
        yield f"The values are read as {response}{why}."
    powers = np.sum(np.abs(found.probe) ** 2, axis=(1, 2))
    shares = ", ".join(f"{share:.0%}" for share in powers / powers.sum())
    modes = f", in modes of {shares} of its power" * (len(powers) > 1)
    yield f"The probe is {probe_width(found.probe):.3g} pixels wide{modes}."
    gains = instrument.numbers("gains", data.patterns_shape)[used]
    exposures = f"The gains vary by {gains.std():.1%}."
    if gains.max() > _UNEVEN * gains.min():
        exposures = f"The frames' exposures differ by up to {gains.max() / gains.min():,.0f} times."
    yield (
        f"The scan is scaled by {scale:.3f} and turned by {angle:z.2f}°. Beyond that, position "
        f"refinement moved the positions by {scatter(data, instrument):.2f} pixels RMS. {exposures}"
    )
    if share := np.nansum(found.background * np.isfinite(data.counts.mean)) / np.nansum(
        data.counts.mean
    ):
        yield f"A background holds {share:.1%} of the light."
    if found.tilts is not None:
        yield _of_descan(data, found.tilts[used], found.positions[used])
    yield from _of_sign(data)


def _of_placement(data: Scan, placement: Placement, angle: float) -> Iterator[str]:
    against = "what the file says" if data.is_from_file else "the positions as given"
    if placement.angle and (placement.turn or abs(angle) > _NOTABLE_ANGLE):
        mirrored = ", once the frames' rows are reversed" * bool(placement.turn)
        yield (
            f"The scan is rotated by {angle:.1f}° from the detector's columns to its rows, against "
            f"{against}{mirrored}. The image and the refined positions have the detector's axes."
        )
    elif placement.turn:
        yield (
            f"The frames fit {shifts.TURNS[placement.turn]}, which is not {against}. "
            "The image has the axes of the positions."
        )
    if placement.lag:
        when, where, odd = ("late", "before", 0) if placement.lag > 0 else ("early", "after", -1)
        yield (
            f"The frames are one step {when}: each was taken at the position {where} its own. "
            f"Frame {listed(np.arange(len(data.positions))[[odd]])} has none, and is left out."
        )


def _of_descan(data: Scan, tilts: Array, positions: Array) -> str:
    corners = data.corners(positions)
    tilts, corners = tilts - tilts.mean(axis=0), corners - corners.mean(axis=0)
    radians = np.abs(np.pi * np.sum(tilts * corners, axis=1)).max()
    return (
        "The beam wanders over the detector with the scan (descan), by up to "
        f"{np.abs(tilts * data.probe_shape).max():.1f} pixels either way, and that was corrected. "
        f"An object whose phase is curved by {radians:.2g} rad over the scan would move it in the "
        "same way, so the image shows no such curvature. If the object is a lens, turn descan off."
    )


def _of_sign(data: Scan) -> Iterator[str]:
    if data.fresnel is None and (data.probe is None or _is_own_twin(data.probe)):
        yield (
            "These data cannot tell the sign of the phase. If it comes out reversed, run again "
            "with the signs of both coordinates of the positions changed."
        )
    elif data.is_found_near:
        yield (
            "These data cannot tell the sign of the phase. It is right if the object was "
            "downstream of the focus, and reversed if it was upstream."
        )


def _is_own_twin(probes: Array) -> bool:
    """Whether the far field's phase is only a ramp, as it is for a probe in focus."""
    field = scipy.fft.fft2(probes[0])
    return bool(np.abs(scipy.fft.fft2(field**2)).max() > _TWIN * np.sum(np.abs(field) ** 2))


def scale_and_angle(data: Scan, instrument: Instrument) -> tuple[float, float]:
    """The fitted scan's scale against that given, and its angle in degrees, columns to rows."""
    pose = ScanCalibration.of(instrument).pose
    matrix = (np.eye(2) + pose[:2]) * data.aspect / data.aspect[:, None]
    angle = math.degrees(math.atan2(matrix[1, 0] - matrix[0, 1], np.trace(matrix)))
    return math.sqrt(abs(np.linalg.det(matrix))), angle


def scatter(data: Scan, instrument: Instrument) -> float:
    """The RMS of the position corrections beyond the affine one, in pixels."""
    found = ScanCalibration.of(instrument)
    given = data.corners(lagged(data.positions, found.lag))
    left = data.corners(found.positions) - given - with_ones(given) @ found.pose
    return float(np.sqrt(np.mean(left[data.weights(instrument) > 0] ** 2)))


def probe_width(probes: Array) -> float:
    """The diameter of a disc with the area that holds nine tenths of its light."""
    power = scipy.ndimage.uniform_filter(np.sum(np.abs(probes) ** 2, axis=0), 3)
    energies = np.cumsum(np.sort(power.ravel())[::-1])
    return 2 * math.sqrt((np.searchsorted(energies, 0.9 * energies[-1]) + 1) / math.pi)


def doubts(data: Scan, image: Array, instrument: Instrument, lit: Array) -> Iterator[str]:
    found = ScanCalibration.of(instrument)
    frames = data.paired(data.counts.lit, found.lag)
    if len(bad := frames[data.weights(instrument)[frames] == 0]):
        yield (
            f"Frames left out because they do not fit the others: {len(bad):,} of "
            f"{len(data.positions):,}, namely {listed(bad)}."
        )
    scale = scale_and_angle(data, instrument)[0]
    if data.spacing and abs(math.log(scale or 1)) > _RESCALED:
        yield (
            f"The pixel size is in doubt, as the scan fits at {scale:.2f} times its stated size. "
            f"It is {format_spacing(data.spacing)} by the geometry, which exports use, and "
            f"{format_spacing([size / scale for size in data.spacing])} by the positions. Check "
            "the distance, the wavelength and the detector pixel."
        )
    if data.step > MOST_STEP * (width := probe_width(found.probe)):
        yield (
            f"The positions overlap too little: they are {data.step:.3g} pixels apart, and the "
            f"probe is {width:.3g} wide. Scan in steps of a third of its width."
        )
    if share := _grid_share(data, image, lit, found.placement):
        yield (
            f"{share:.0%} of the image's contrast repeats with the scan's raster, and may be an "
            "artefact of it. Unless the object has that period, scan on a spiral or add random "
            "offsets."
        )


def slow_phase(slow_share: float, *, is_fitted: bool) -> Iterator[str]:
    """Of a near field. The halves start from the result's coarse detail, so they cannot show it."""
    if not is_fitted:
        yield (
            "Slowly varying phase may be lost: in a near field, RPIE and EPIE find it after "
            "hundreds of iterations or never. Use Auto, which fits it and says how well it is held."
        )
    elif slow_share < _SLOW_SHARE:
        yield (
            f"Slowly varying phase is lost: this beam shows only about {slow_share:.0%} of it, so "
            "the image has little more than the object's edges. A near field needs fine speckle. "
            "Put a diffuser in the beam, or scan with more light."
        )


def _grid_share(data: Scan, image: Array, lit: Array, placement: Placement) -> float:
    """The share of the contrast in peaks at the raster's own frequencies; 0 if it is small."""
    box = box_of(lit)
    contrast = ((image - image[lit].mean()) * lit)[box]
    in_step = gauge.in_step(
        contrast.shape, data.rotated(placement.angle)[data.is_placed] * data.scale
    )
    power = np.abs(scipy.fft.fft2(contrast)) ** 2
    around = np.exp(scipy.ndimage.uniform_filter(np.log(power + 1e-30), 9, mode="wrap"))
    share = power[in_step & (power > _GRID_PEAK * around)].sum() / (power.sum() or 1)
    return float(share) if share > _GRID_SHARE else 0.0
