"""Finding the empty background of a phase image, and the smooth surface that it lies on.

First comes a *window*, a width that the objects do not reach. A spline with knots about that far
apart is laid under the image as a floor. Then, in turns, whatever stands out from the surface is
left out, and the surface is fitted to the rest. Where the sign is open, the same is tried from
above, and the background is the flatter of the two levels.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from napari_phasecut.base.arrays import lean_of
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.measuring.surface import SplineFit, Surface

_SEARCHED_SIDE = 512  # pixels; a larger field is binned for the search
_LEAST_WINDOW = 20  # binned pixels; with fewer, the gaps between crowded cells are lost
_SMOOTHING = 1.0  # σ in pixels, so that a thin rim stands out from the noise
_MEDIAN_TO_SIGMA = 1.4826  # for the absolute values of normal noise
_SAMPLED = 2**15  # pixels, which are enough for a median
_OUTLYING = 3.0  # σ from the surface beyond which a pixel is no background
_FAINTEST = 0.01  # radians, about 1 nm of path: nothing fainter counts as an object
_FLOOR = 0.1  # the share of the pixels under the first surface; a dense smear has that much glass
_FLOOR_ROUNDS = 4  # for each spacing of the knots
_AS_GOOD = 1.005  # a stiffer spline is preferred if its held-out loss is within this factor
_MOST_DOUBLINGS = 3  # from the closest spacing that is tried to the widest
_ROUNDS = 4  # of leaving out and fitting
_FADED = 0.2  # objects end at the size that holds this share of the commonest size's contrast
_WIDENING = 1.4  # from one size of objects that is tried to the next
_ROOM = 1.5  # the window over the objects' size, for their thin rims
_RIM = 0.08  # windows from an object, within which the background counts for less
_KNOTS_APART = 0.5  # windows; with closer knots the surface would bend into the cells
_MOST_KNOTS = 64  # along an axis, which bounds the time
_FEWEST_KNOTS = 4  # that are always tried, since a lens's field is more than a parabola
_STEEP = 2.0  # times the usual slope of the background: a wide, raised part with more is an object
_FLATTER = 0.8  # a level with under this share of the other's slope is the glass, whatever the skew
_LEAST_SHARE = 0.03  # of the field: less background is only the creases between cells
_FLATNESS = 0.4  # glass has under this share of the cells' slope; the valleys of a layer have more
_EMPTY = 0.25  # a field with a smaller share of objects may be mostly empty glass
_NOISE_REACH = 3.0  # pixels; the scatter of such glass is noise, which changes within so many


@dataclass(frozen=True, eq=False)
class Background:
    """A `surface`, the smoothed phase's `heights` above it, and their `scatter` on bare parts."""

    surface: Surface
    heights: Array
    scatter: float
    seen: Array
    #: Pixels from which on a thing is too wide to count as an object. 0 if there is no such limit.
    window: int = 0
    #: Radians by which the surface may be off under the objects.
    zero_error: float = 0.0

    @property
    def tolerance(self) -> float:
        return max(_OUTLYING * self.scatter, _FAINTEST)

    @property
    def objects(self) -> Array:
        return (np.abs(self.heights) > self.tolerance) & self.seen

    @property
    def bare(self) -> Array:
        """The pixels of background. Those that touch an object hold some of its blurred edge."""
        return ~scipy.ndimage.maximum_filter(self.objects, 3) & self.seen

    @property
    def slopes(self) -> Array:
        return scipy.ndimage.gaussian_gradient_magnitude(self.heights, _SMOOTHING)

    @property
    def sharpness(self) -> float:
        """The density of pixels at the surface's level, per radian."""
        return np.count_nonzero(self.seen & ~self.objects) / self.tolerance

    @property
    def excess(self) -> float:
        """The objects' summed phase, which is positive if they lie above the background."""
        return float(self.heights[self.objects].sum())

    @property
    def is_real(self) -> bool:
        """False for a confluent layer, whose lowest parts are narrow or slope like the rest."""
        bare, objects, pixels = self.bare, self.objects, np.count_nonzero(self.seen)
        if np.count_nonzero(bare) < _LEAST_SHARE * pixels:
            return False
        slopes = self.slopes
        of_bare = _median(slopes[bare])
        is_noise = self.scatter < max(_NOISE_REACH * of_bare, _FAINTEST)
        is_empty = is_noise and np.count_nonzero(objects) < _EMPTY * pixels
        return bool(is_empty or of_bare < _FLATNESS * _median(slopes[objects]))


def binning_for(phase: Array, seen: Array) -> int:
    """How far a large field can be binned for the search, with its cells still many pixels wide."""
    if (wanted := math.ceil(max(phase.shape) / _SEARCHED_SIDE)) == 1:
        return 1
    middle = tuple(
        slice(max(n - _SEARCHED_SIDE, 0) // 2, (n + _SEARCHED_SIDE) // 2) for n in phase.shape
    )
    if not (seen := seen[middle]).any():
        return wanted
    detail = without_trend(smoothed(phase[middle], seen), seen)
    window = _window(_skewed_side(detail, seen) * detail, seen)
    return max(1, min(wanted, window // _LEAST_WINDOW))


def smoothed(phase: Array, seen: Array) -> Array:
    """With less noise, and with nothing mixed in from where it is not `seen`."""
    if seen.all():
        return scipy.ndimage.gaussian_filter(phase, _SMOOTHING)
    shares = scipy.ndimage.gaussian_filter(seen.astype(np.float32), _SMOOTHING)
    blurred = scipy.ndimage.gaussian_filter(np.where(seen, phase, 0), _SMOOTHING)
    return np.divide(blurred, shares, out=np.zeros_like(blurred), where=seen)


def find_background(phase: Array, seen: Array, *, is_level: bool, is_lowest: bool) -> Background:
    """The background of a smoothed `phase`. Unless it `is_lowest`, it may also lie on top."""
    if is_level:
        levels = [_settled(phase, seen, side, 0) for side in ((1,) if is_lowest else (1, -1))]
        return max(levels, key=lambda one: one.sharpness)
    detail = without_trend(phase, seen)
    side = 1 if is_lowest else _skewed_side(detail, seen)
    found = _settled(phase, seen, side, _window(side * detail, seen))
    if not is_lowest:
        other = _settled(phase, seen, -side, _window(-side * detail, seen))
        if side * other.excess < 0 and _median(other.slopes[other.bare]) < _FLATTER * _median(
            found.slopes[found.bare]
        ):
            found, side = other, -side
    if (large := _large_objects(found, phase, side)).any() and (seen & ~large).any():
        found = replace(_settled(phase, seen & ~large, side, found.window), seen=seen)
    return found


def _large_objects(found: Background, phase: Array, side: int) -> Array:
    """Colonies and giant cells, which are wider than the window but are not flat like glass."""
    stiff = _settled(phase, found.seen, side, max(phase.shape) // 2 | 1)
    raised = (side * stiff.heights > stiff.tolerance) & found.seen
    parts, _ = scipy.ndimage.label(_opened(raised, found.seen, found.window) > 0)
    slopes = stiff.slopes
    bare, large = found.bare, np.zeros_like(raised)
    steepest = _STEEP * _median(slopes[bare])
    for number, box in enumerate(scipy.ndimage.find_objects(parts), 1):
        part = parts[box] == number
        large[box] |= part & (_median(slopes[box][part & bare[box]]) > steepest)
    return scipy.ndimage.maximum_filter(large, found.window // 2 | 1)


def through_drawn(phase: Array, seen: Array, drawn: Array) -> Background:
    """The surface through a `drawn` background, with knots as far apart as its widest gap."""
    gap = 2 * float(scipy.ndimage.distance_transform_edt(~drawn)[seen].max())
    fit, weights = _spline(phase.shape, gap), drawn.astype(np.float32)
    return _cross_validated(
        about(fit.through(phase, weights), phase, seen, drawn), phase, fit, weights
    )


def about(surface: Surface, phase: Array, seen: Array, bare: Array) -> Background:
    """The background of a smoothed `phase`, if its surface and its `bare` pixels are known."""
    heights = phase - surface.on(phase.shape)
    return Background(surface, heights, _sigma(heights[bare]), seen)


def stiff_surface(phase: Array, seen: Array) -> Surface:
    """A tilt and a bowl through the whole field, cells and all."""
    return SplineFit(phase.shape, max(phase.shape)).through(phase, seen.astype(np.float32))


def without_trend(phase: Array, seen: Array) -> Array:
    return phase - stiff_surface(phase, seen).on(phase.shape)


def _skewed_side(detail: Array, seen: Array) -> int:
    """Cells that cover less than half of the field skew the phase towards their side."""
    return 1 if lean_of(detail[seen]) >= 0 else -1


def _spline(shape: Shape, spacing: float) -> SplineFit:
    return SplineFit(shape, max(spacing, max(shape) / _MOST_KNOTS))


def _opened(phase: Array, seen: Array, window: int) -> Array:
    """The lower envelope: without the peaks that a square `window` does not fit into."""
    lowest = scipy.ndimage.minimum_filter(np.where(seen, phase, np.inf), window)
    return np.where(seen, scipy.ndimage.maximum_filter(np.where(seen, lowest, -np.inf), window), 0)


def _window(phase: Array, seen: Array) -> int:
    """A width that the objects above the background do not reach.

    Openings of growing widths peel the objects off by size (a granulometry). A layer counts by
    its squared height times its outline, which is small for noise and for slow clouds alike.
    """
    # Openings spread deep pits, such as stained nuclei, until the gaps between them seem objects.
    phase = np.maximum(phase, np.quantile(phase[seen], _FLOOR).astype(phase.dtype))
    widths, contrasts, before = [3], [0.0], _opened(phase, seen, 3)
    while widths[-1] < max(phase.shape) / 2:
        widths.append(int(_WIDENING * widths[-1] + 1) | 1)
        after = _opened(phase, seen, widths[-1])
        contrasts.append(float(np.sum((before - after) ** 2)) / widths[-1])
        before = after
    last = int(np.argmax(contrasts))
    while (
        last + 1 < len(widths) and _FADED * max(contrasts) < contrasts[last + 1] < contrasts[last]
    ):
        last += 1
    return int(_ROOM * widths[last]) | 1


def _settled(phase: Array, seen: Array, side: int, window: int) -> Background:
    """With the objects on this `side` of the background. That is level if the `window` is 0."""
    fit, heights = _floor(side * phase, seen, window)
    weights = _weights(
        heights, seen, max(_OUTLYING * _sigma_below(heights, seen), _FAINTEST), window
    )
    for _ in range(_ROUNDS):
        if fit is None:
            surface = Surface.level(float(np.sum(phase * weights) / weights.sum()))
        else:
            surface = fit.through(phase, weights)
        heights = phase - surface.on(phase.shape)
        found = Background(surface, heights, _sigma_below(side * heights, seen), seen, window)
        weights = _weights(side * heights, seen, found.tolerance, window)
    return found if fit is None else _cross_validated(found, phase, fit, weights)


def _floor(phase: Array, seen: Array, window: int) -> tuple[SplineFit | None, Array]:
    """A spline with a small share of the pixels below it in every region, and the heights over it.

    This is quantile regression, by reweighted least squares. It is convex, so it needs no guess.
    Of several spacings of the knots, it takes the widest that predicts held-out squares well.
    """
    if not window:
        return None, phase - np.quantile(phase[seen], _FLOOR)

    def shares(heights: Array) -> Array:
        return np.where(heights > 0, np.float32(_FLOOR), np.float32(1 - _FLOOR))

    def refitted(fit: SplineFit, heights: Array, used: Array) -> Array:
        for _ in range(_FLOOR_ROUNDS):
            weights = used * shares(heights) / np.maximum(np.abs(heights), _FAINTEST)
            heights = phase - fit.through(phase, weights).on(phase.shape)
        return heights

    square = min(window, math.ceil(max(phase.shape) / (2 * _FEWEST_KNOTS)))
    rows, columns = (np.arange(length) // square % 2 == 1 for length in phase.shape)
    is_held = np.outer(rows, columns) & seen
    used = seen & ~is_held if (seen & ~is_held).any() else seen
    finest = np.clip(
        _KNOTS_APART * window, *np.divide(max(phase.shape), (_MOST_KNOTS, _FEWEST_KNOTS))
    )
    doublings = max(0, math.floor(math.log2(max(phase.shape) / finest)))
    heights, trials = without_trend(phase, seen), []
    for spacing in finest * 2.0 ** np.arange(min(doublings, _MOST_DOUBLINGS), -1, -1):
        heights = refitted(fit := SplineFit(phase.shape, spacing), heights, used)
        trials.append((np.sum(shares(heights) * np.abs(heights), where=is_held), fit, heights))
    least = min(trial[0] for trial in trials)
    _, fit, heights = next(trial for trial in trials if trial[0] <= _AS_GOOD * least)
    return fit, refitted(fit, heights, seen)


def _sigma_below(heights: Array, seen: Array) -> float:
    """The side without cells shows the background's own scatter."""
    return _sigma(heights[seen & (heights <= 0)])


def _weights(heights: Array, seen: Array, tolerance: float, window: int) -> Array:
    """How much each pixel counts in the next fit, where the objects have positive `heights`."""
    # What stands out over more than a window is no object, but background that the fit has missed.
    missed = np.maximum(_opened(heights, seen, window), 0) if window else 0
    objects = (heights > tolerance + missed) & seen
    # Pixels far below the surface, such as dust or a stained nucleus, count for little.
    nearness = tolerance / np.maximum(-heights, tolerance)
    return _clearance(objects, window) * np.square(nearness) * seen


def _clearance(objects: Array, window: int) -> Array:
    """0 on an object and 1 far from any. Just beside one, its rim may be too thin to be seen."""
    reach = 2 * max(round(_RIM * window), 2) + 1
    clear = 1 - scipy.ndimage.uniform_filter(objects.astype(np.float32), reach)
    return np.square(np.square(clear)) * ~objects


def _cross_validated(found: Background, phase: Array, fit: SplineFit, weights: Array) -> Background:
    """Hide background under a mirror image of the cells, and see how much worse it is fitted."""
    hidden = found.objects[::-1, ::-1]
    tested, kept = weights * hidden, weights * _clearance(hidden, found.window)
    if not (tested.any() and kept.any()):
        return found
    missed = phase - fit.through(phase, kept).on(phase.shape)
    extra = np.average(missed**2 - found.heights**2, weights=tested)
    return replace(found, zero_error=math.sqrt(max(extra, 0)))


def _sigma(deviations: Array) -> float:
    return _MEDIAN_TO_SIGMA * _median(np.abs(deviations))


def _median(values: Array) -> float:
    return float(np.median(values[:: 1 + values.size // _SAMPLED])) if values.size else 0.0
