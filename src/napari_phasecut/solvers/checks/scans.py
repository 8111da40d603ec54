"""What to tell of a scan's fit, and reasons to doubt it."""

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.spatial

from napari_phasecut.model.boxes import box_of
from napari_phasecut.model.checks import Array
from napari_phasecut.model.instrument import POSITIONS, PROBE, Instrument
from napari_phasecut.model.scan.scan import BACKGROUND, POSE, TURN, Scan
from napari_phasecut.model.windows import gauge, shifts

_MOST_STEP = 0.6  # of the probe's width
# A peak of the spectrum stands this far above its surroundings, and all together hold this share.
_GRID_PEAK, _GRID_SHARE = 30, 0.05


def amplitudes(
    data: Scan, image: Array, instrument: Instrument, frames: Array, floor: float
) -> Iterator[tuple[Array, Array, Array]]:
    """Of these frames: as seen, as modelled, and those of the mean frame, each over a `floor`."""
    seen, model = np.sqrt(data.seen_and_modelled(image, instrument, frames) + floor)
    return zip(seen, model, repeat(np.sqrt(data.counts.mean + floor)))


def advice(data: Scan) -> str:
    near = " If this is a near field, give its focus distance or its propagation."
    return "Check the positions, their unit and the geometry." + near * (data.fresnel is None)


def halves(corners: Array, frames: Array) -> tuple[Array, Array]:
    """Alternate ones: each goes to the half that has fewer of its nearest neighbours."""
    count, sides = min(len(frames), 7), np.zeros(len(frames))
    distances, neighbours = scipy.spatial.KDTree(corners[frames]).query(corners[frames], count)
    for index, (apart, near) in enumerate(zip(distances, neighbours, strict=True)):
        sides[index] = -1 if sides[near] @ (apart + 1e-3) ** -4 > 0 else 1
    return frames[sides > 0], frames[sides < 0]


def notes(data: Scan, instrument: Instrument) -> Iterator[str]:
    own, lit = instrument.own, data.counts.lit
    if turn := int(own[TURN].item()):
        against = "what the file says" if data.is_from_file else "the positions as given"
        yield (
            f"The frames fit {shifts.TURNS[turn]}, which is not {against}. "
            "The image has the axes of the positions."
            + " A far field cannot tell that from a half turn more, which negates the phase."
            * (data.fresnel is None and data.probe is None)
        )
    powers = np.sum(np.abs(own[PROBE]) ** 2, axis=(1, 2))
    listed = ", ".join(f"{share:.0%}" for share in powers / powers.sum())
    modes = f", in modes of {listed}" * (len(powers) > 1)
    yield f"The probe is {probe_width(own[PROBE]):.3g} pixels wide{modes}."
    nominal, matrix = data.corners(data.positions), np.eye(2) + own[POSE][:2]
    left = (data.corners(own[POSITIONS]) - nominal @ matrix - own[POSE][2])[lit]
    turned = math.degrees(math.atan2(matrix[1, 0] - matrix[0, 1], np.trace(matrix)))
    yield (
        f"The scan is scaled by {math.sqrt(abs(np.linalg.det(matrix))):.3f} and turned by "
        f"{turned:z.2f}°. Beyond that, positions moved by {np.sqrt(np.mean(left**2)):.2f} pixels "
        f"RMS. The gains vary by {instrument.numbers('gains', data.patterns_shape)[lit].std():.1%}."
    )
    if share := np.nansum(own[BACKGROUND] * np.isfinite(data.counts.mean)) / np.nansum(
        data.counts.mean
    ):
        yield f"A background holds {share:.1%} of the light."


def probe_width(probes: Array) -> float:
    """The diameter of a disc with the area that holds nine tenths of its light."""
    power = scipy.ndimage.uniform_filter(np.sum(np.abs(probes) ** 2, axis=0), 3)
    energies = np.cumsum(np.sort(power.ravel())[::-1])
    return 2 * math.sqrt((np.searchsorted(energies, 0.9 * energies[-1]) + 1) / math.pi)


def doubts(data: Scan, image: Array, instrument: Instrument, lit: Array) -> Iterator[str]:
    if data.step > _MOST_STEP * (width := probe_width(instrument.own[PROBE])):
        yield (
            f"The positions overlap too little: they are {data.step:.3g} pixels apart, and the "
            f"probe is {width:.3g} wide. Scan in steps of a third of its width."
        )
    if share := _grid_share(data, image, lit):
        yield (
            f"{share:.0%} of the image's contrast repeats with the scan's raster, which cannot "
            "tell such a pattern from the probe. Unless the object has that period, scan on a "
            "spiral or add random offsets."
        )


def _grid_share(data: Scan, image: Array, lit: Array) -> float:
    """The contrast in peaks at frequencies at which the positions themselves are in step."""
    box = box_of(lit)
    contrast = ((image - image[lit].mean()) * lit)[box]
    in_step = gauge.in_step(contrast.shape, data.positions * data.scale)
    power = np.abs(scipy.fft.fft2(contrast)) ** 2
    around = np.exp(scipy.ndimage.uniform_filter(np.log(power + 1e-30), 9, mode="wrap"))
    share = power[in_step & (power > _GRID_PEAK * around)].sum() / (power.sum() or 1)
    return float(share) if share > _GRID_SHARE else 0.0
