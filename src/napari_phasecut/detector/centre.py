"""Finding zero frequency in a pattern.

A real object's pattern is symmetric through zero frequency (Friedel's law). The point is sought at
which the valid pixels correlate best with their mirror images, so a beamstop, gaps and saturation
do no harm. Other objects lack that symmetry, and keep the middle pixel, except that the Bragg peak
of a rocking curve is taken by its centre of mass.
"""

import itertools
import math
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array, Shape, numeric_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape

Point = tuple[float, ...]

# A point is tried only if this share of the pattern's variation has a mirror image about it.
_LEAST_OVERLAP = 0.25
_FEWEST_PAIRS = 16
_MOST_PIXELS_SEARCHED = 640**2
_VOLUME_SEARCHED = 40  # pixels along each axis
# Fringes that correlate this well about a point make it the centre.
_CONVINCING = 0.8
_SMALL_OFFSET = 3  # pixels
# Without symmetric fringes the envelope decides, but only about offsets above this share of the
# frame: the envelope of a complex object is itself a little off centre.
_LARGE_OFFSET = 1 / 16


def middle(shape: tuple[int, ...]) -> tuple[float, ...]:
    """Where fftshift puts zero frequency."""
    return tuple(float(length // 2) for length in shape)


def origin_of(intensity: Array, valid: Array) -> str:
    """Whether the light gathers at the "corner", which wraps round to all four, or the "centre"."""
    windows = _windows(valid.shape, 8)
    if any(valid[window].mean() < 0.2 for window in windows):
        windows = _windows(valid.shape, 4)
    at_middle, *at_corners = (_amplitude(intensity[window][valid[window]]) for window in windows)
    at_corners = [values for values in at_corners if values.size]
    if not at_middle.size or not at_corners:
        return "centre" if not at_middle.size else "corner"
    means = [values.mean() for values in at_corners]
    # A beam that merely strikes near one corner leaves the others dim.
    is_shared = np.median(means) > max(0.1 * max(means), at_middle.mean())
    is_brighter = np.mean(np.concatenate(at_corners) ** 2) > 2 * np.mean(at_middle**2)
    return "corner" if is_shared and is_brighter else "centre"


def _windows(shape: tuple[int, ...], share: int) -> list[tuple[slice, ...]]:
    """A box about the middle, and then the parts of the same box about index 0."""
    reaches = [max(1, length // share) for length in shape]
    about_middle = tuple(
        slice(max(0, n // 2 - reach), n // 2 + reach + 1)
        for n, reach in zip(shape, reaches, strict=True)
    )
    ends = [(slice(reach + 1), slice(-reach, None)) for reach in reaches]
    return [about_middle, *itertools.product(*ends)]


def _amplitude(intensity: Array) -> Array:
    return np.sqrt(np.maximum(intensity, 0))


def find_centre(intensity: Array, valid: Array) -> tuple[float, ...]:
    """To half a pixel. `intensity` is 0 where it is not `valid`."""
    usual = middle(intensity.shape)
    # A plane of a computed volume is computed too, and far quicker to tell.
    plane = intensity[len(intensity) // 2] if intensity.ndim == 3 else intensity
    is_exact = bool(valid.all() and plane.any()) and is_computed(np.maximum(plane, 0))
    if intensity.ndim < 3:
        return _symmetric_point(intensity, valid, _bright_part(intensity), is_exact) or usual
    peak = _peak(intensity)
    # A beamstop takes the peak, so the search must reach the fringes around it.
    is_covered = valid[_about(peak, valid.shape, _VOLUME_SEARCHED // 2)].mean() < 0.95
    window = _about(peak, valid.shape, _VOLUME_SEARCHED * (2 if is_covered else 1))
    if (point := _symmetric_point(intensity, valid, window, is_exact)) is not None:
        return point
    is_far = np.abs(peak - usual).max() > 1
    return tuple(peak.round().tolist()) if is_far and not is_exact else usual


def _peak(intensity: Array) -> Array:
    """The centre of mass of a volume's bright core."""
    # The least of each 2×2 pixels, which a hot pixel does not raise.
    rows, columns = (max(1, length // 2) * 2 for length in intensity.shape[1:])
    corners = [intensity[:, i:rows:2, j:columns:2] for i in (0, 1) for j in (0, 1)]
    coarse = reduce(np.minimum, [corner for corner in corners if corner.size])
    if not coarse.max() > 0:
        return np.array(middle(intensity.shape))
    core = np.where(coarse >= coarse.max() / 20, coarse, 0)
    return np.multiply(scipy.ndimage.center_of_mass(core), (1, 2, 2)) + np.array([0, 0.5, 0.5])


def _about(point: Any, shape: tuple[int, ...], side: int) -> tuple[slice, ...]:
    starts = np.clip(np.subtract(point, side / 2), 0, np.maximum(0, np.subtract(shape, side)))
    return tuple(slice(int(start), int(start) + side) for start in starts)


def _symmetric_point(
    intensity: Array, valid: Array, window: tuple[slice, ...], is_exact: bool
) -> tuple[float, ...] | None:
    """The point in `window` about which the pattern is symmetric, if that beats the middle."""
    shape = np.array(intensity.shape)
    corner = np.array([cut.start for cut in window])
    amplitude, valid = _amplitude(intensity[window]), valid[window]
    if not amplitude.any():
        return None
    # Compressed, so that a few bright pixels do not outvote the rest.
    level = np.sqrt(amplitude / amplitude.max())
    envelope = local_mean(level, valid, max(2.0, max(level.shape) / 64))
    is_noisy = not is_exact and _white_share((level - envelope) * valid) > 0.5
    if is_noisy:
        level = local_mean(level, valid, 1) * valid
    whole, fringes = _symmetry(level, valid), _symmetry((level - envelope) * valid, valid)

    best = np.unravel_index(np.argmax(whole + fringes), whole.shape)
    nominal = 2 * (shape // 2 - corner)
    offsets = np.abs(best - nominal) / 2

    def at_middle(symmetry: Array) -> float:
        is_inside = (nominal >= 0).all() and (nominal < symmetry.shape).all()
        return float(symmetry[tuple(nominal)]) if is_inside else 0.0

    def asymmetry_left(symmetry: Array) -> float:
        return float((1 - symmetry[best] + 1e-6) / (1 - at_middle(symmetry) + 1e-6))

    if is_exact:
        # Then only an exact symmetry shows that it was moved, and not that the object has a tilt.
        moves = fringes[best] > 0.999 and asymmetry_left(fringes) < 0.01
    else:
        # Wide speckles are few, and match by chance more often than their pixel count suggests.
        typical = np.median(np.abs(fringes[fringes != 0])) if fringes.any() else 1
        by_chance = max(12 / math.sqrt(valid.sum()), 8 * typical)
        is_clear = fringes[best] > _CONVINCING and asymmetry_left(fringes) < 0.6
        is_faint = fringes[best] > max(by_chance, (1.3 if is_noisy else 4) * at_middle(fringes))
        # A complex object also gives a faint symmetry, close to the middle.
        is_explained = is_noisy or offsets.max() > _SMALL_OFFSET
        is_far = (offsets > _LARGE_OFFSET * shape).any()
        moves = (
            is_clear
            or (is_faint and is_explained and asymmetry_left(whole) < 0.9)
            or (is_far and whole[best] > 0.7 and asymmetry_left(whole) < 0.5)
        )
    return tuple((corner + np.divide(best, 2)).tolist()) if moves else None


def _bright_part(intensity: Array) -> tuple[slice, ...]:
    """The whole of a small frame, and of a large one the part about its brightest region."""
    side = round(_MOST_PIXELS_SEARCHED ** (1 / intensity.ndim))
    if max(intensity.shape) <= side or not intensity.max() > 0:
        return tuple(slice(0, length) for length in intensity.shape)
    amplitude = _amplitude(intensity / intensity.max())
    glow = scipy.ndimage.uniform_filter(amplitude, side // 4, mode="constant")
    return _about(scipy.ndimage.center_of_mass(glow**4), glow.shape, side)


def is_computed(intensity: Array) -> bool:
    """Whether this is, to rounding, the whole DFT of an autocorrelation that fits the frame."""
    return _white_share(intensity / (intensity.max() or 1)) < 1e-14


def _white_share(values: Array) -> float:
    """The share of the power that is noise, judged from the finest scale."""
    power = np.abs(scipy.fft.fftn(values)) ** 2
    edges = [power.take(length // 2, axis).mean() for axis, length in enumerate(power.shape)]
    return float(np.mean(edges) / (power.mean() or 1))


def local_mean(values: Array, valid: Array, width: float) -> Array:
    """A smooth average of the valid pixels, with a standard deviation of about `width` pixels."""
    size = 2 * round(width) + 1
    total, weight = values * valid, valid.astype(float)
    for _ in range(3):
        total = scipy.ndimage.uniform_filter(total, size, mode="constant")
        weight = scipy.ndimage.uniform_filter(weight, size, mode="constant")
    return total / np.maximum(weight, 1e-9)


def _symmetry(values: Array, valid: Array) -> Array:
    """At index 2c, the correlation of f(q) with f(2c − q) over the pairs that are both valid."""
    full = [2 * length - 1 + (length % 2 == 0) for length in values.shape]
    padded = [scipy.fft.next_fast_len(length, real=True) for length in full]
    window = tuple(slice(length) for length in full)
    of_valid = scipy.fft.rfftn(valid.astype(float), padded)

    def convolved(first: Array, second: Array) -> Array:
        return scipy.fft.irfftn(first * second, padded, overwrite_x=True)[window]

    centred = (values - values.sum() / valid.sum()) * valid
    of_values = scipy.fft.rfftn(centred, padded)
    pairs = np.maximum(convolved(of_valid, of_valid), 1)
    chance = convolved(of_values, of_valid) ** 2 / pairs
    variation = convolved(scipy.fft.rfftn(centred**2, padded), of_valid) - chance
    enough = variation > max(_LEAST_OVERLAP * np.sum(centred**2), 1e-12)
    enough &= pairs >= max(min(_FEWEST_PAIRS, valid.sum() / 2), math.prod(values.shape) / 100)
    shared = convolved(of_values, of_values) - chance
    return np.divide(shared, variation, out=np.zeros_like(shared), where=enough)


def checked_centre(centre: Any, shape: Shape) -> Point:
    """Of a volume, the frame may be left out."""
    point = np.atleast_1d(numeric_array(centre, "The centre"))
    is_point = point.shape in ((len(shape),), (len(shape[-2:]),)) and not np.iscomplexobj(point)
    if not is_point or not all(
        math.isfinite(c) and -0.5 <= c < n for c, n in zip(point[::-1], shape[::-1], strict=False)
    ):
        raise InputError(
            f"The centre must be a point ({'frame, ' * (len(shape) == 3)}row, column) inside the "
            f"{format_shape(shape)} frame, not {tuple(point.tolist())}."
        )
    return tuple(float(c) for c in point)
