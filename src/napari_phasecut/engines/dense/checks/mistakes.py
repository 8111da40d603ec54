"""Signs, in the data or in the image, of the mistakes that users make. Each gives a sentence."""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import best_shift
from napari_phasecut.detector.hot_pixels import lone_peaks
from napari_phasecut.engines.dense.checks.residual import Residual, roughness
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.problem import Problem

ROOTS_TAKEN_TWICE = (
    "Amplitudes seem to have been taken for intensities, so that the root was taken twice. "
    "Set the quantity to amplitude."
)
ROOT_NOT_TAKEN = (
    "Intensities seem to have been taken for amplitudes. Set the quantity to intensity, or pass "
    "their square roots."
)
# Another explanation counts when it leaves less than this share of what the present one does.
CLEARLY_LESS = 0.5
# Whole counts are sought among this many lit pixels, and in this many of their lowest values.
_SAMPLE = 2**16
_LEVELS = 12
# The fewest pixels from which to estimate the noise, and the value of one photon.
_FEWEST_BRIGHT = 100
_FEWEST_LONE = 20
# Where counts below a threshold were dropped, the least value stands for several photons.
_FAR_QUIETER = 0.4
# An object's own phase may be tilted, but seldom both far and much more than it is bent. This
# limit is on the squared offset in pixels, times the variance of the ramp over that of the rest.
_RAMP_DOMINATES = 120
_VISIBLE_RAMP = 0.2  # radians RMS; a smaller phase ramp does not show
_SPECKLED = 1.0  # radians RMS; a phase that is more uneven has no clear ramp
_NEAR_CENTRE = 64  # the width in pixels of the box in which a beamstop is sought
# A loss to a threshold spoils an image from this share of the norm on.
_HARMFUL_LOSS = 0.2


def is_counted(data: Measurements, power: int) -> bool:
    """Whether this power of the amplitudes goes up in even steps, as counts of photons do."""
    pattern = data.amplitudes[0].ravel()
    faint = pattern[pattern > 0][:_SAMPLE].astype(float)
    if not faint.size:
        return False
    # Where single photons abound, pixels that differ in gain leave clusters round the steps.
    steps = (faint / np.quantile(faint, 0.02)) ** power
    steps /= np.median(steps[steps < 1.4])
    few = steps[(steps > 1.5) & (steps < 3.5)]
    if len(few) >= 2 * _FEWEST_LONE and np.mean(np.abs(few - few.round()) < 0.12) > 0.8:
        return bool(np.mean(few < 2.5) > 0.3 and np.mean(few > 2.5) > 0.1)
    # The faintest values, where single precision still shows the steps.
    levels = (np.unique(faint)[:_LEVELS] / faint.min()) ** power
    if len(levels) < 4:
        return False
    gaps = np.diff(levels) / np.diff(levels).min()
    is_even = np.abs(gaps - gaps.round()).max() < 0.01 and np.median(gaps) < 1.5
    return bool(is_even and np.diff(levels).min() > 1e-3)


def roots_taken_twice(data: Measurements) -> str | None:
    """The intensities' squares are counts, or are smoother than the intensities themselves.

    Squaring doubles both the noise and the bandwidth of a true intensity. It takes away only
    the cusps that a root has at each dark fringe.
    """
    if is_counted(data, 4):
        return ROOTS_TAKEN_TWICE
    level, valid, bright = _central_plane(data)
    as_given, squared = (roughness(one, valid, bright) for one in (level, level**2))
    return ROOTS_TAKEN_TWICE if squared < CLEARLY_LESS * as_given else None


def too_quiet(data: Measurements) -> str | None:
    """No count is steadier than Poisson's law allows. Faint lone values are single photons."""
    level, valid, bright = _central_plane(data)
    is_zero = (level == 0) & (True if valid is None else valid)
    lone = level[(level > 0) & np.roll(is_zero, 1, -1) & np.roll(is_zero, -1, -1)]
    if data.poisson:
        photon = data.poisson / float(data.amplitudes.max()) ** 2
    elif len(lone) >= _FEWEST_LONE and not is_counted(data, 2):
        photon = float(np.quantile(lone, 0.02))
    else:
        return None
    around = scipy.ndimage.uniform_filter(level, 7, mode="wrap")[bright]
    least = np.mean(np.sqrt(2 / np.pi * photon / around)) if around.size else 0
    if roughness(level, valid, bright) < _FAR_QUIETER * least:
        return (
            "The patterns are far less noisy than counts of photons are. Check α, and whether "
            "amplitudes were taken for intensities."
        )
    return None


def _central_plane(data: Measurements) -> tuple[Array, Array | None, Array]:
    """The first pattern's intensity through zero frequency, its valid and its bright pixels."""
    plane = (0,) * max(1, data.amplitudes.ndim - 2)
    level = np.square(data.amplitudes[plane] / np.float64(data.amplitudes.max()))
    around = scipy.ndimage.uniform_filter(level, 7, mode="wrap")
    bright = around > max(np.quantile(around, 0.9), 1e-14)
    valid = None if data.valid is None else data.valid[plane]
    return level, valid, bright & (bright.sum() >= _FEWEST_BRIGHT)


def off_centre(problem: Problem) -> str | None:
    """A real object's patterns are symmetric about zero frequency. These are about another."""
    data = problem.data
    if not problem.is_hermitian:
        return None
    shape, index = np.array(data.detector_shape), int(np.argmax(data.masks.sum(axis=_axes(data))))
    b = data.amplitudes[index] / np.float64(data.norm)
    used = np.ones_like(b) if data.valid is None else data.valid[index].astype(float)
    f_b, f_square, f_used = (scipy.fft.rfftn(one) for one in (b, b**2, used))
    # For each t, sums over the valid pairs of q and t − q.
    agreement, energy = (scipy.fft.irfftn(one, b.shape) for one in (f_b**2, f_square * f_used))
    has_overlap = energy > 0.25 * np.sum(b**2)
    asymmetry = np.where(has_overlap, 1 - agreement / np.where(has_overlap, energy, 1), np.inf)
    twice = np.array(np.unravel_index(asymmetry.argmin(), b.shape))
    if twice.any() and asymmetry.min() < CLEARLY_LESS * min(asymmetry.flat[0], 1) - 1e-9:
        offset = ((twice + shape // 2) % shape - shape // 2) / 2
        return (
            f"The centre is off: the patterns are symmetric about a point {_point(offset)} pixels "
            "from it. Move the centre there."
        )
    return None


def centred_as_shown(data: Measurements) -> str | None:
    """The light lies round the middle of the array, where the highest frequencies belong."""
    pattern = np.square(data.amplitudes[0] / np.float64(data.norm))
    middle = tuple(slice(n // 2 - n // 4, n // 2 + n // 4 + 1) for n in pattern.shape)
    if pattern[middle].sum() > 10 * np.fft.fftshift(pattern)[middle].sum():
        return (
            "The centre is off: the light is in the middle of the array, but zero frequency must "
            "be at index 0. Use prepare, or ifftshift."
        )
    return None


def hot_pixels(problem: Problem, residual: Residual) -> str | None:
    data = problem.data
    if not problem.is_inexact:
        return None
    hot = lone_peaks(data.amplitudes, data.valid)
    if np.sum((data.amplitudes[tuple(hot.T)] / data.norm) ** 2) > CLEARLY_LESS * residual.misfit**2:
        return (
            f"Hot pixels or cosmic rays, {len(hot):,} in all, make up most of the misfit. "
            "Set the instrument's hot_pixels to 'fit'."
        )
    return None


def odd_pattern(residual: Residual) -> str | None:
    shares = residual.missed_by_frame
    worst = int(shares.argmax())
    is_lost = len(shares) > 2 and residual.knows_noise and shares[worst] > residual.lost
    if is_lost and np.delete(shares, worst).max() < CLEARLY_LESS * shares[worst]:
        return (
            f"Pattern {worst + 1} of {len(shares)} disagrees with the others. Check it and its "
            "mask, or leave it out."
        )
    return None


def tight_support(problem: Problem, image: Array, is_alone: bool) -> str | None:
    """An object that does not fit into its support piles up at the edge.

    For a pattern that `is_alone`, the array's own edge is a guess too.
    """
    lit = problem.lit
    rim = lit & ~scipy.ndimage.binary_erosion(lit, border_value=not is_alone)
    size = np.abs(image)
    if rim.any() and size[rim].mean() > CLEARLY_LESS * size[lit].mean():
        return "The support may be too tight: the image is bright up to its edge. Widen it."
    return None


def not_real(residual: Residual) -> str | None:
    if residual.asymmetry > CLEARLY_LESS:
        return "The patterns are not symmetric, as a real object's are. Try a complex signal."
    return None


def thresholded(data: Measurements) -> str | None:
    """Low counts were set to zero. Every start then lacks the same fine detail.

    Each count that is missing is taken to have held as much light as the least that is left.
    """
    if not is_counted(data, 2):
        return None
    light = np.square(data.amplitudes[data.amplitudes > 0] / np.float64(data.norm))
    least = light.min()
    gaps = light - least
    photon = gaps.min(where=gaps > 0.01 * least, initial=least)
    lost = (least / photon - 1) * light.sum(where=gaps < photon / 2)
    counts = light[gaps < 2 * least] / photon
    is_whole = np.abs(counts - counts.round()).max() < 0.1  # as it is not after a flat field
    if not is_whole or least / photon < 1.5 or lost < _HARMFUL_LOSS**2:
        return None
    return (
        f"Counts under {least / photon:.0f} were set to zero. That dropped about "
        f"{lost / (1 + lost):.0%} of the light, and fine detail with it. Use the raw frames."
    )


def phase_ramp(problem: Problem, image: Array) -> str | None:
    """For a complex signal a wrong centre fits perfectly, and only tilts the phase."""
    if problem.signal != "complex" or not problem.has_real_masks or not image.any():
        return None
    image = image[box_of(image != 0)]
    weighted = image * np.abs(image / np.abs(image).max())
    turns = best_shift(np.fft.ifftshift(weighted))
    turns = (turns + np.array(image.shape) / 2) % image.shape - np.array(image.shape) / 2
    grids: tuple[Array, ...] = np.indices(image.shape, sparse=True)
    ramp = sum(map(np.multiply, turns / image.shape, grids))
    size = np.abs(weighted)
    tilt = (2 * np.pi) ** 2 * np.average((ramp - np.average(ramp, weights=size)) ** 2, weights=size)
    bend = _phase_variance(weighted * np.exp(-2j * np.pi * ramp))
    offset = turns / image.shape * problem.data.detector_shape
    if tilt < _VISIBLE_RAMP**2 or bend > _SPECKLED**2 or np.abs(offset).max() < 0.7:
        return None
    is_off = _beamstop_is_at(problem.data, offset)
    if tilt * (offset @ offset) > _RAMP_DOMINATES * bend if is_off is None else is_off:
        return (
            f"The image's phase has a ramp, as if the centre were off by {_point(offset)} "
            "pixels. Unless the object is a wedge, move the centre there."
        )
    return None


def _beamstop_is_at(data: Measurements, offset: Array) -> bool | None:
    """A beamstop is put on the beam. False if it lies at the centre, and None if it cannot tell."""
    lengths = np.minimum(data.detector_shape, _NEAR_CENTRE)
    near = np.ix_(*(np.arange(length) - length // 2 for length in lengths))
    depth = scipy.ndimage.distance_transform_edt(~data.valid_or_all[0][near])
    around = depth[*(slice(max(at - 1, 0), at + 2) for at in lengths // 2)]
    if np.count_nonzero(around >= depth[*(lengths // 2)]) == 1:
        return False  # even where a gap nearby is wider
    places = np.argwhere(depth > 0)
    away = np.linalg.norm(places - lengths // 2 - offset / 2, axis=1)
    places = places[away <= np.linalg.norm(offset) / 2 + 1]
    if not len(places):
        return None
    deepest = places[depth[*places.T].argmax()]
    parts = scipy.ndimage.label(depth > depth[*deepest] / 2)[0]
    middle = scipy.ndimage.center_of_mass(depth**4, parts, parts[*deepest]) - lengths // 2
    from_centre, from_offset = np.linalg.norm([middle, middle - offset], axis=1)
    if from_centre < from_offset / 2:
        return False
    # A lone dead pixel is no beamstop.
    return True if from_offset < from_centre / 1.5 and depth[*deepest] > 1 else None


def _phase_variance(image: Array) -> float:
    return -2 * math.log(max(abs(image.sum()) / np.abs(image).sum(), 1e-9))


def _axes(data: Measurements) -> tuple[int, ...]:
    return tuple(range(1, data.masks.ndim))


def _point(offset: Array) -> str:
    return "(" + ", ".join(f"{value:z.1f}" for value in offset) + ")"
