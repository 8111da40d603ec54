"""The problem as the search sees it: on a box, perhaps coarser, with some pixels held out."""

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.solvers.kernels import sweep_kernels
from napari_phasecut.solvers.kernels.transform import aligned_zeros
from napari_phasecut.solvers.problem import Problem

Box = tuple[slice, ...]

# Starts are tried on a crop of so many pixels, where that halves the work at least.
_SEARCH_PIXELS = 2**16
# A level has at most this many times the pixels of the one before, for each axis.
_LEVEL_GROWTH = 2.6
# Images go from level to level through a dense matrix for each axis.
_SHORTEST_AXIS, _LONGEST_AXIS = 16, 8192
_LEAST_SEEN = 0.5
_FEWEST_TO_JUDGE = 100
_QUICK_LENGTHS = sorted(odd << power for odd in (2, 3, 5) for power in range(24))


def box_of(region: Array, margin: int = 0) -> Box:
    """The smallest box round `region`, and `margin` more. An empty one gets the whole array."""
    tight = scipy.ndimage.find_objects((region | ~region.any()).view(np.uint8))[0]
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, length in zip(tight, region.shape, strict=True)
    )


def extent(region: Array) -> Array:
    return np.array([part.stop - part.start for part in box_of(region)])


def levels(problem: Problem) -> list[Shape]:
    """Central crops of the pattern, from the one to search on up to the whole.

    Each step crops the axis that loses least light for the pixels that it saves.
    """
    shape = list(problem.data.detector_shape)
    found = [tuple(shape)]
    is_croppable = problem.is_plain_pattern and max(shape) <= _LONGEST_AXIS
    if not is_croppable or math.prod(shape) <= 2 * _SEARCH_PIXELS:
        return found
    pattern = problem.data.amplitudes[0]
    light = pattern / pattern.max()
    profiles = [light.sum(tuple(set(range(light.ndim)) - {axis})) for axis in range(light.ndim)]
    while math.prod(shape) > _SEARCH_PIXELS:
        options = []
        for axis, (length, profile) in enumerate(zip(shape, profiles, strict=True)):
            if length > _SHORTEST_AXIS:
                shorter = max(quick for quick in _QUICK_LENGTHS if quick < length)
                lost = profile[_frequencies(length)].sum() - profile[_frequencies(shorter)].sum()
                options.append((lost / math.log(length / shorter), -length, axis, shorter))
        *_, axis, shorter = min(options)
        before, shape[axis] = tuple(shape), shorter
        if math.prod(found[-1]) > _LEVEL_GROWTH ** len(shape) * math.prod(shape):
            found.append(before)
    crops = [tuple(shape), *found[:0:-1]]
    return [*(crop for crop in crops if _is_usable(problem.data, crop)), found[0]]


def _is_usable(data: Measurements, crop: Shape) -> bool:
    """A beamstop may hide most of a small crop."""
    is_seen = data.valid is None or _cropped(data.valid, crop).mean() >= _LEAST_SEEN
    return bool(is_seen and _cropped(data.amplitudes, crop).any())


def _cropped(patterns: Array, detector: Shape) -> Array:
    for axis, length in enumerate(detector, -len(detector)):
        if length < patterns.shape[axis]:
            patterns = patterns.take(_frequencies(length), axis)
    return patterns


class Window:
    """`whole` with its pattern cropped to `detector` and its object to `box`.

    A cropped pattern is that of a coarser image, in whose pixels `box` counts. By default it is
    the masks' own box. Pixels with a number in `islands` are left out of the fit.
    """

    def __init__(
        self,
        whole: Problem,
        detector: Shape,
        box: Box | None = None,
        islands: Array | None = None,
        signal: str | None = None,
    ) -> None:
        self.whole, self.detector = whole, detector
        data = whole.data
        self.is_coarse = detector != data.detector_shape
        masks = _coarse_lit(whole, detector)[None] if self.is_coarse else data.masks
        self.box = box or box_of(masks[0] if self.is_coarse else whole.lit)
        self.box = tuple(
            slice(*part.indices(length)[:2])
            for part, length in zip(self.box, masks.shape[1:], strict=True)
        )
        #: How many of this level's pixels the masks light, in the box or not.
        self.room = int(np.count_nonzero(masks if self.is_coarse else whole.lit))
        amplitudes = _cropped(data.amplitudes, detector)
        valid = (
            np.ones(amplitudes.shape, bool)
            if data.valid is None
            else _cropped(data.valid, detector)
        )
        held = (
            np.zeros(valid.shape, np.int8)
            if islands is None
            else _cropped(islands, detector) * valid
        )
        self.problem = problem = Problem(
            Measurements(amplitudes, masks[:, *self.box], valid & (held == 0)),
            replace(whole.settings, signal=signal or whole.signal),
            whole.team if amplitudes.size > 4 * _SEARCH_PIXELS else None,
        )
        problem.rng = whole.rng
        #: Turns this window's images into the whole problem's units.
        self._unit = problem.unit / whole.unit
        if not self.is_coarse:
            self._unit = problem.image_unit / whole.image_unit
        self._held: Array = np.empty(0, int)
        if held.any():
            arranged = problem.transform.arrange(held).ravel()
            self._held = np.flatnonzero(arranged)
            self._measured = (
                problem.transform.arrange(amplitudes).ravel()[self._held] / problem.unit
            )

    def held_out_misfit(self, image: Array) -> float:
        """The root mean square of |Ax| − b at the pixels left out, if there are any."""
        if not len(self._held):
            return self.problem.misfit(image)
        return math.sqrt(
            np.mean((np.sqrt(self._predicted(image)[self._held]) - self._measured) ** 2)
        )

    def systematic_misfit(self, image: Array) -> float:
        """The part of the misfit that grows with the light, as that of counting photons does not.

        It is what the bright pixels have beyond the level of those of middling brightness.
        """
        measured, predicted = self.problem.target.amplitudes.ravel(), self._predicted(image)
        used = measured > 0
        light, errors = predicted[used], (np.sqrt(predicted[used]) - measured[used]) ** 2
        if len(light) < _FEWEST_TO_JUDGE:
            return 0.0
        middling, bright = np.quantile(light, (0.8, 0.9))
        level = errors[(light >= middling) & (light <= bright)].mean()
        return math.sqrt(
            max(np.sum(errors[light > bright] - level) / np.sum(measured[used] ** 2), 0)
        )

    def _predicted(self, image: Array) -> Array:
        transform = self.problem.transform
        transform.expose(self.problem.working(image))
        transform.sweep(sweep_kernels.sweep_intensity, self._intensity)
        return self._intensity.ravel()

    @cached_property
    def _intensity(self) -> Array:
        return aligned_zeros(self.problem.transform.shape, self.problem.real_dtype)

    def narrowed(self, region: Array) -> "Window":
        """The same data for images that are zero outside a region of this window."""
        part, problem, box = copy.copy(self), self.problem, box_of(region)
        part.box = self.placed(box)
        part.problem = problem.with_data(
            replace(problem.data, masks=problem.data.masks[:, *box] * region[box])
        )
        part.problem.target = problem.target
        part._unit *= part.problem.image_unit / problem.image_unit
        return part

    def take(self, image: Array, source: "Window") -> Array:
        """An image of `source` in this window."""
        moved = _resampled(image, source.detector, source.box, self.detector, self.box)
        return self.problem.constrain(moved * (source._unit / self._unit))

    def take_whole(self, image: Array) -> Array:
        return self.problem.constrain(image[self.box] / self._unit)

    def whole_image(self, image: Array) -> Array:
        whole = self.whole
        box = self.box_at(whole.data.detector_shape, self.box)
        box = tuple(slice(*b.indices(n)[:2]) for b, n in zip(box, whole.shape, strict=True))
        part = _resampled(image, self.detector, self.box, whole.data.detector_shape, box)
        if whole.signal == "nonnegative":
            part = np.maximum(part.real, 0)
        placed = np.zeros(whole.shape, whole.dtype)
        placed[box] = part * self._unit * whole.lit[box]
        return placed

    def box_at(self, detector: Shape, box: Box) -> Box:
        """What `box` covers, in the pixels of another level."""
        return tuple(
            slice(
                max(math.ceil((part.start - 0.5) * new / old), 0),
                math.ceil((part.stop - 0.5) * new / old),
            )
            for part, old, new in zip(box, self.detector, detector, strict=True)
        )

    def box_round(self, region: Array, margin: int, detector: Shape) -> Box:
        """The box at another level that holds a region of this window."""
        return self.box_at(detector, self.placed(box_of(region, margin)))

    def placed(self, box: Box) -> Box:
        pairs = zip(self.box, box, strict=True)
        return tuple(slice(own.start + part.start, own.start + part.stop) for own, part in pairs)


def _frequencies(length: int) -> Array:
    return np.fft.fftfreq(length, 1 / length).round().astype(int)


def _coarse_lit(whole: Problem, detector: Shape) -> Array:
    """The coarse pixels that are nearest to some lit one."""
    lit = whole.lit
    for axis, (new, old) in enumerate(zip(detector, whole.data.detector_shape, strict=True)):
        nearest = np.minimum((np.arange(lit.shape[axis]) * new / old).round(), new - 1)
        lit = np.logical_or.reduceat(lit, np.unique(nearest, return_index=True)[1], axis)
    return lit


def _resampled(image: Array, detector: Shape, box: Box, new_detector: Shape, new_box: Box) -> Array:
    """The image with the same spectrum where both detectors have pixels, and none elsewhere."""
    for axis, (old, part, new, new_part) in enumerate(
        zip(detector, box, new_detector, new_box, strict=True)
    ):
        here, there = np.arange(part.start, part.stop), np.arange(new_part.start, new_part.stop)
        if old == new:
            image = np.take(image, there - part.start, axis, mode="clip")
            np.moveaxis(image, axis, 0)[~np.isin(there, here)] = 0
            continue
        turns = 2j * np.pi * _frequencies(min(old, new))
        matrix = np.exp(np.outer(there / new, turns)) @ np.exp(-np.outer(turns, here / old))
        weights = (matrix.real / math.sqrt(old * new)).astype(image.real.dtype)
        image = np.moveaxis(np.tensordot(weights, image, (1, axis)), 0, axis)
    return image
