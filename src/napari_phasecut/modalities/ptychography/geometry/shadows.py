"""How the object's shadow moves over the detector as the scan goes on.

Out of focus, each frame shows a piece of the object. How far that moves for a step gives the
magnification, and which way it moves gives the scan's rotation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.spatial

from napari_phasecut.base.checks import Array

_FRAMES = (20, 100)  # the fewest and the most frames that are cross-correlated
_NEIGHBOURS = 3  # each with so many of its nearest
_ONE_IN = 20  # one in so many of the scan's frames is used, within the limits of `_FRAMES`
_WIDEST = 192  # pixels, to about which a frame is binned
_LEAST_SHIFT = 1.5  # pixels; a pair whose shadow moves less is not used
_TOLERANCE = 0.15  # a pair agrees with a rate that predicts its shift to within this share
_WANDERS = 0.3  # the share of a shadow's move that the beam itself may make
_LEAST_OVERLAP = 0.05  # the floor of the beam's autocorrelation as a divisor, over its peak
_EVEN = 1.5  # a mean frame whose bright and faint levels are within this factor is evenly lit
_THINNINGS = (1, 4, 16)  # frames so many steps apart are tried in turn, until the shadow moves
_BRIGHT = 0.9  # the share of the light that gives the beam's width
# The share of the pairs that must agree. By chance up to an eighth do.
_CLEAR, _FEWEST_PAIRS = 0.4, 20


@dataclass(frozen=True)
class Shadow:
    """With places as column + i·row, it moves by `rate` pixels for each unit of the positions."""

    rate: complex
    #: Whether that holds only once the frames' rows are reversed.
    is_mirrored: bool
    #: The share of the pairs of frames that bear it out.
    support: float
    #: The standard error of the rate, relative to it.
    error: float = 0.0

    @property
    def is_clear(self) -> bool:
        return self.support >= _CLEAR


@dataclass(frozen=True, eq=False)
class Shifts:
    """From the first frame of each of the `pairs` to the second, as column + i·row in pixels."""

    pairs: Array
    shifts: Array
    #: The same for the whole beam, which is not the shadow's move.
    wanders: Array

    def unbinned(self, bins: tuple[int, int]) -> "Shifts":
        moves = (x.real * bins[1] + 1j * x.imag * bins[0] for x in (self.shifts, self.wanders))
        return Shifts(self.pairs, *moves)

    def shadow(self, places: Array) -> Shadow:
        """The rate that most pairs agree on, if the frames were taken at these complex places."""
        steps = places[self.pairs[:, 1]] - places[self.pairs[:, 0]]
        usable = (np.abs(self.shifts) >= _LEAST_SHIFT) & (steps != 0) & np.isfinite(steps)
        best, steps = Shadow(0, False, 0), steps[usable]
        both = np.array([self.shifts, self.wanders])[:, usable]
        for is_mirrored in (False, True) if usable.any() else ():
            shifts, wanders = both.conj() if is_mirrored else both
            misses = np.abs(np.outer(shifts / steps, steps) - shifts)
            agree = max(misses < _TOLERANCE * np.abs(shifts), key=np.count_nonzero)
            if np.abs(wanders[agree] @ steps[agree].conj()) > _WANDERS * np.abs(
                shifts[agree] @ steps[agree].conj()
            ):
                continue
            if (support := agree.sum() / max(len(self.pairs), _FEWEST_PAIRS)) > best.support:
                rate = np.vdot(steps[agree], shifts[agree]) / np.vdot(steps[agree], steps[agree])
                left = np.linalg.norm(shifts[agree] - rate * steps[agree])
                # Pairs share their frames, and only half of a miss is across the shift.
                error = left / np.linalg.norm(shifts[agree]) / np.sqrt(agree.sum())
                best = Shadow(complex(rate), is_mirrored, float(support), float(error))
        return best


def measured_shifts(
    read: Callable[[int], Array], mean: Array, places: Array, frames: Array, blur: float = 0
) -> Shifts:
    """Between neighbours among `frames`, near the middle of the scan.

    `read` gives a frame's intensities, laid out like the `mean`, and `places` are complex. In a
    fine scan the shadow moves too little to be measured, so frames further apart are then taken.
    A diffuser scrambles the shadow's detail, which a `blur` of some pixels takes out.
    """
    width = -(-max(mean.shape) // _WIDEST)
    usual = _binned(mean, width)
    overlap = scipy.fft.ifft2(np.abs(scipy.fft.fft2(np.nan_to_num(usual))) ** 2).real
    middle = np.median(places[frames].real) + 1j * np.median(places[frames].imag)
    by_distance = frames[np.argsort(np.abs(places[frames] - middle), kind="stable")]
    count = int(np.clip(len(frames) // _ONE_IN, *_FRAMES))
    for thinning in _THINNINGS:
        near = by_distance[: count * thinning**2]
        chosen = near[spread_out(np.column_stack([places[near].imag, places[near].real]), count)]
        points = np.column_stack([places[chosen].imag, places[chosen].real])
        others = scipy.spatial.KDTree(points).query(points, min(_NEIGHBOURS + 1, len(points)))[1]
        pairs = np.column_stack([np.repeat(others[:, 0], others.shape[1] - 1), others[:, 1:].flat])
        pairs = np.unique(np.sort(pairs), axis=0)
        seen = [_binned(read(index), width) for index in chosen.tolist()]
        spectra = [_spectrum(frame, usual, blur) for frame in seen]
        shifts = np.array(
            [_peak(spectra[second] * spectra[first].conj(), overlap) for first, second in pairs]
        )
        if np.median(np.abs(shifts)) >= 2 * _LEAST_SHIFT or len(near) == len(frames):
            break
    centres = np.array([_centre(frame, usual) for frame in seen])
    return Shifts(chosen[pairs], shifts * width, np.diff(centres[pairs])[:, 0] * width)


def likeness(read: Callable[[int], Array], mean: Array, pairs: Array) -> float:
    """The median correlation of what the object adds to pairs of frames, at its best shift."""
    width, peaks = -(-max(mean.shape) // _WIDEST), []
    usual = _binned(mean, width)
    for pair in pairs.tolist():
        first, second = (_spectrum(_binned(read(index), width), usual) for index in pair)
        most = np.linalg.norm(first) * np.linalg.norm(second) / first.size
        peaks.append(scipy.fft.ifft2(second * first.conj()).real.max() / (most or 1))
    return float(np.median(peaks))


def spread_out(points: Array, count: int) -> Array:
    """The indices, in order, of so many points: the first, and then always the farthest."""
    chosen, apart = [0], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        apart = np.minimum(apart, np.linalg.norm(points - points[chosen[-1]], axis=1))
        apart[chosen] = -1
        chosen.append(int(apart.argmax()))
    return np.sort(chosen)


def beam_width(mean: Array) -> float:
    """The side, in pixels, of a square with the area that holds most of the light."""
    width = -(-max(mean.shape) // _WIDEST)
    light = scipy.ndimage.median_filter(_binned(np.nan_to_num(mean), width), 3, mode="wrap")
    floor, peak = np.quantile(light[light > 0], (0.1, 0.99)) if light.any() else (0, 0)
    # A dark level is no part of the beam, but even light has nothing else.
    light = np.maximum(light - floor * (peak > _EVEN * floor), 0)
    energies = np.cumsum(np.sort(light, axis=None)[::-1])
    return width * float(np.sqrt(np.searchsorted(energies, _BRIGHT * energies[-1]) + 1))


def _binned(frame: Array, width: int) -> Array:
    rows, columns = np.floor_divide(frame.shape, width)
    part = np.maximum(frame[: rows * width, : columns * width], 0)
    return part.reshape(rows, width, columns, width).mean(axis=(1, 3))


def _centre(frame: Array, usual: Array) -> complex:
    """Of mass. The frame may wrap round, so it is taken to begin where it is darkest."""
    light, place = np.nan_to_num(frame), []
    for axis in (0, 1):
        profile = np.roll(light.sum(axis), -np.nansum(usual, axis).argmin())
        place.append(profile @ np.arange(len(profile)) / (profile.sum() or 1))
    return complex(*place)


def _spectrum(frame: Array, usual: Array, blur: float = 0) -> Array:
    """Of what the object adds to the frame's amplitudes, without its slowest part."""
    is_valid = np.isfinite(frame + usual)
    seen, plain = (np.sqrt(np.where(is_valid, one, 0), dtype=np.float32) for one in (frame, usual))
    added = seen / (np.linalg.norm(seen) or 1) - plain / (np.linalg.norm(plain) or 1)
    if blur:
        added *= plain
        fine, slow = (scipy.ndimage.gaussian_filter(added, x * blur, mode="wrap") for x in (1, 4))
        return scipy.fft.fft2(fine - slow)
    added -= scipy.ndimage.gaussian_filter(added, 4, mode="wrap")
    return scipy.fft.fft2(added * plain)


def _peak(product: Array, overlap: Array) -> complex:
    """Where the correlation is highest, by a parabola along each axis.

    The beam's `overlap` with itself falls with the shift, which would draw the peak inwards.
    """
    correlation = scipy.fft.ifft2(product).real
    at = np.unravel_index(correlation.argmax(), correlation.shape)
    correlation /= np.maximum(overlap, _LEAST_OVERLAP * overlap.max() + 1e-30)
    shift = []
    for line, place in ((correlation[:, at[1]], at[0]), (correlation[at[0]], at[1])):
        before, top, after = line.take([place - 1, place, place + 1], mode="wrap")
        fraction = (after - before) / (2 * (2 * top - before - after) or 1)
        whole = (place + len(line) // 2) % len(line) - len(line) // 2
        shift.append(whole + np.clip(fraction, -1, 1))
    return complex(shift[1], shift[0])
