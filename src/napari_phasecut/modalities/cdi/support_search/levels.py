"""Resolution levels: the object on a box, the pattern cropped, and some pixels held out."""

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from napari_phasecut.base.boxes import Box, box_of
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.engines.dense.least_squares import Target
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.optimisers.deblurring import deblurred
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.engines.dense.reframing import Reframed, frequencies, within
from napari_phasecut.kernels import sweep_kernels
from napari_phasecut.kernels.aligned import aligned_zeros
from napari_phasecut.modalities.cdi.support_search.coherence import BlurredMisfit
from napari_phasecut.modalities.cdi.support_search.evidence import is_bare

# Starts are tried on a crop of so many pixels, where that halves the work at least.
_SEARCH_PIXELS = 2**16
# A level has at most this many times the pixels of the one before, for each axis.
_LEVEL_GROWTH = 2.6
# Images go from level to level through a dense matrix for each axis.
_SHORTEST_AXIS, _LONGEST_AXIS = 16, 8192
_LEAST_SEEN = 0.5  # a crop is used only if this share of its pixels is valid
_FEWEST_TO_JUDGE = 100  # lit pixels needed to estimate the systematic misfit
# Lengths whose FFTs are fast.
_QUICK_LENGTHS = sorted(odd << power for odd in (2, 3, 5) for power in range(24))


def levels(problem: Problem) -> list[Shape]:
    """Central crops of the pattern, from the one to search on up to the whole.

    Each step crops the axis that loses the least share of the light for the pixels that it saves.
    """
    found = [shape := problem.data.detector_shape]
    is_croppable = is_bare(problem) and max(shape) <= _LONGEST_AXIS
    if not is_croppable or math.prod(shape) <= 2 * _SEARCH_PIXELS:
        return found
    pattern = problem.data.amplitudes[0]
    light = pattern / pattern.max()
    while light.size > _SEARCH_PIXELS:
        options = []
        for axis, length in enumerate(shape := light.shape):
            if length > _SHORTEST_AXIS:
                profile = light.sum(tuple(set(range(light.ndim)) - {axis}))
                shorter = max(quick for quick in _QUICK_LENGTHS if quick < length)
                lost = 1 - profile[frequencies(shorter)].sum() / (profile.sum() or 1)
                options.append((lost / (1 - shorter / length), -length, axis, shorter))
        *_, axis, shorter = min(options)
        light = light.take(frequencies(shorter), axis)
        if math.prod(found[-1]) > _LEVEL_GROWTH**light.ndim * light.size:
            found.append(shape)
    crops = [light.shape, *found[:0:-1]]
    return [*(crop for crop in crops if _is_usable(problem.data, crop)), found[0]]


def _is_usable(data: Measurements, crop: Shape) -> bool:
    """A beamstop may hide most of a small crop."""
    is_seen = data.valid is None or _cropped(data.valid, crop).mean() >= _LEAST_SEEN
    return bool(is_seen and _cropped(data.amplitudes, crop).any())


def _cropped(patterns: Array, detector: Shape) -> Array:
    for axis, length in enumerate(detector, -len(detector)):
        if length < patterns.shape[axis]:
            patterns = patterns.take(frequencies(length), axis)
    return patterns


class Level(Reframed):
    """`outer` with its pattern cropped to `detector`, and its object to `box` or the masks' own.

    Pixels with a number in `islands` are left out of the fit.
    """

    def __init__(
        self,
        outer: Problem,
        detector: Shape,
        box: Box | None = None,
        islands: Array | None = None,
        signal: str | None = None,
    ) -> None:
        data, is_coarse = outer.data, detector != outer.data.detector_shape
        lit = _coarse_lit(outer, detector) if is_coarse else outer.lit
        box = within(box or box_of(lit), lit.shape)
        self.is_bare = is_bare(outer)
        #: How many of this level's pixels the masks light, in the box or not.
        self.room = int(np.count_nonzero(lit))
        amplitudes = _cropped(data.amplitudes, detector)
        valid = _cropped(data.valid_or_all, detector)
        held = valid & (islands is not None and _cropped(islands, detector) > 0)
        masks = (lit[None] if is_coarse else data.masks)[:, *box]
        super().__init__(
            outer, box, signal, amplitudes=amplitudes, masks=masks, valid=valid & ~held
        )
        self._sharp: tuple[Array, Target] | None = None
        self._held, self._measured = np.zeros((2, 0), int)
        if held.any():
            arrange = self.inner.transform.arrange
            self._held = np.flatnonzero(arrange(held))
            self._measured = arrange(amplitudes).ravel()[self._held] / self.inner.unit

    def misfits(self, image: Array, blur: Array) -> tuple[float, float]:
        """On the fitted pixels, and on those left out if there are any. `blur` is as variances."""
        problem, predicted = self.inner, self._predicted(image, blur)
        target, held = problem.target, predicted[self._held] - self._measured
        squares = np.square(predicted.reshape(target.amplitudes.shape) - target.amplitudes)
        total = problem.transform.total(
            squares * target.weights if target.weights.size else squares
        )
        misfit = math.sqrt((total + target.offset) / problem.energy)
        return misfit, math.sqrt(np.mean(held**2)) if held.size else misfit

    def systematic_misfit(self, image: Array, blur: Array) -> float:
        """The part of the misfit that grows with the light, as that of counting photons does not.

        It is what the bright pixels have beyond the level of those of middling brightness.
        """
        measured, predicted = self.inner.target.amplitudes.ravel(), self._predicted(image, blur)
        used = measured > 0
        light, errors = predicted[used], (predicted[used] - measured[used]) ** 2
        if len(light) < _FEWEST_TO_JUDGE:
            return 0.0
        middling, bright = np.quantile(light, (0.8, 0.9))
        level = errors[(light >= middling) & (light <= bright)].mean()
        return math.sqrt(
            max(np.sum(errors[light > bright] - level) / np.sum(measured[used] ** 2), 0)
        )

    def _predicted(self, image: Array, blur: Array) -> Array:
        """Amplitudes, in the order of the target's."""
        transform, image = self.inner.transform, self.inner.working(image)
        if blur.any():
            natural = self.blurred.amplitudes(image, blur)
            return transform.arrange(natural.reshape(1, *self.detector)).ravel()
        intensity = aligned_zeros(transform.shape, self.inner.real_dtype)
        transform.expose(image)
        transform.sweep(sweep_kernels.sweep_intensity, intensity)
        return np.sqrt(intensity.ravel())

    def sharp_target(self, blur: Array) -> Target:
        """The pattern with a blur taken out, for what cannot model one."""
        problem, data = self.inner, self.inner.data
        if not blur.any():
            return problem.target
        if self._sharp is None or self._sharp[0] is not blur:
            sharp = deblurred(data.amplitudes[0], data.valid_or_all[0], blur)[None]
            target = Target.of(replace(data, amplitudes=sharp), problem.unit, problem.transform)
            self._sharp = blur, target
        return self._sharp[1]

    @cached_property
    def blurred(self) -> BlurredMisfit:
        return BlurredMisfit(self.inner)

    def narrowed(self, box: Box) -> "Level":
        """The same data for images that are zero outside a box of this level."""
        part, problem, box = copy.copy(self), self.inner, within(box, self.inner.shape)
        vars(part).pop("blurred", None)
        part.box = self.placed(box)
        part.inner = problem.with_data(replace(problem.data, masks=problem.data.masks[:, *box]))
        part.inner.target = problem.target
        part._unit *= part.inner.image_unit / problem.image_unit
        return part

    def roomier(self) -> Box:
        """This level's box, half as wide again."""
        margins = [(part.stop - part.start) // 4 + 1 for part in self.box]
        parts = zip(self.box, margins, strict=True)
        return tuple(slice(max(part.start - by, 0), part.stop + by) for part, by in parts)


def _coarse_lit(whole: Problem, detector: Shape) -> Array:
    """The coarse pixels that are nearest to some lit one."""
    lit = whole.lit
    for axis, (new, old) in enumerate(zip(detector, whole.data.detector_shape, strict=True)):
        nearest = np.minimum((np.arange(lit.shape[axis]) * new / old).round(), new - 1)
        lit = np.logical_or.reduceat(lit, np.unique(nearest, return_index=True)[1], axis)
    return lit
