"""The largest observations, which are all that a truncated relaxation sees."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from napari_phasecut.base.arrays import mirrored, unit_phases
from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.operator import MaskedFourier
from napari_phasecut.engines.dense.problem import Problem

PREPARING = Step("Building the matrix", 0, 1)


@dataclass(frozen=True, eq=False)
class Observations:
    """Kept observations, ordered by pattern and then by pixel.

    A real image under real masks has y(−q) = conj y(q). One entry then stands for both: its
    amplitude is their mean, its weight is 2, and their difference goes into `offset`.
    """

    operator: MaskedFourier
    real: bool  # whether the image is restricted to real values
    patterns: Array
    pixels: Array  # flat indices into a pattern
    amplitudes: Array
    weights: Array
    offset: float

    def __len__(self) -> int:
        return len(self.pixels)

    @property
    def frequencies(self) -> Array:
        """Shape (count, axes)."""
        return np.stack(np.unravel_index(self.pixels, self.operator.detector_shape), axis=1)

    @property
    def energy(self) -> float:
        return float(self.weights @ self.amplitudes**2) + self.offset

    def of_pattern(self, index: int) -> slice:
        return slice(*np.searchsorted(self.patterns, [index, index + 1]).tolist())

    def phases_of(self, image: Array) -> Generator[Step, None, Array]:
        phases = np.empty(len(self), np.complex128)
        for index in np.unique(self.patterns):
            own = self.of_pattern(index)
            phases[own] = unit_phases(self.operator.pattern(index, image).flat[self.pixels[own]])
            yield PREPARING
        return phases

    def image_of(self, phases: Array, waiting: Step) -> Generator[Step, None, Array]:
        """x = A†(b∘u), with 0 for each dropped observation. Yields `waiting` between FFTs."""
        operator = self.operator
        values = self.weights * self.amplitudes * phases
        image = np.zeros(operator.object_shape, np.complex128)
        for index in np.unique(self.patterns):
            own = self.of_pattern(index)
            part = np.zeros(operator.detector_shape, np.complex128)
            part.flat[self.pixels[own]] = values[own]
            for axis, length in reversed(list(enumerate(operator.object_shape))):
                part = scipy.fft.ifft(part, axis=axis, norm="ortho", overwrite_x=True)
                part = part[(slice(None),) * axis + (slice(length),)]
            image += operator.dual_masks[index] * part
            if part.size > 2**16:
                yield waiting
        return image.real if self.real else image


def largest(
    problem: Problem, keep: int | None, *, real: bool, for_positivity: bool = False
) -> Generator[Step, None, Observations]:
    """The `keep` largest observations and, `for_positivity`, each pattern's zero frequency."""
    keep = kept_count(problem, keep)
    shape = problem.data.detector_shape
    size = math.prod(shape)
    candidates = []
    for index, pattern in enumerate(problem.data.amplitudes):
        paired = real and problem.has_real_masks
        ranks = ((pattern + mirrored(pattern)) / 2 if paired else pattern).flatten()
        if for_positivity:
            ranks[0] = np.inf
        # One more than needed, in case the cut falls inside a pair.
        pixels = np.argpartition(ranks, max(0, size - keep - 1))[-keep - 1 :]
        partners = pixels
        if paired:
            opposite = tuple(-along for along in np.unravel_index(pixels, shape))
            partners = np.ravel_multi_index(opposite, shape, mode="wrap")
            pixels, partners = np.unique(np.sort([pixels, partners], axis=0), axis=1)
        candidates.append((np.full(len(pixels), index), pixels, partners, ranks[pixels]))
        yield PREPARING

    patterns, pixels, partners, ranks = map(np.concatenate, zip(*candidates, strict=True))
    weights = 1.0 + (pixels != partners)
    order = np.argsort(-ranks, kind="stable")
    if not for_positivity:
        # The phase of a zero is arbitrary, and would only add to the solution's rank.
        order = order[ranks[order] > 0]
    count = np.searchsorted(np.cumsum(weights[order]), keep, side="right")
    kept = order[: max(count, len(candidates) if for_positivity else 1)]
    kept = kept[np.lexsort((pixels[kept], patterns[kept]))]
    flat = problem.data.amplitudes.reshape(-1, size)
    one, other = (
        flat[patterns[kept], side[kept]] / np.float64(problem.unit) for side in (pixels, partners)
    )
    return Observations(
        problem.operator,
        real,
        patterns[kept],
        pixels[kept],
        (one + other) / 2,
        weights[kept],
        float(np.sum((one - other) ** 2) / 2),
    )


def kept_count(problem: Problem, keep: int | None) -> int:
    total = problem.data.amplitudes.size
    return total if keep is None else min(keep, total)
