"""The masked Fourier operator on its tuned path: half spectra, no padded rows, no temporaries."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.kernels.aligned import aligned_zeros
from napari_phasecut.kernels.detector_order import layout_of, leading_axis
from napari_phasecut.kernels.fft import SLACK_PACKS
from napari_phasecut.kernels.packs import LANES
from napari_phasecut.kernels.strip_kernels import (
    SPARE_PACKS,
    STRIP,
    strips_backward,
    strips_forward,
)
from napari_phasecut.kernels.threads import Team


class Transform:
    """A and A* around a rule on the detector: `expose`, then `sweep`, then `collect`.

    Real masks take real images and give half of each spectrum; complex masks take complex
    images and give all of it. Detector arrays have `shape`: each pattern's planes in turn.
    """

    def __init__(self, masks: Array, detector_shape: Shape, team: Team, images: int = 1) -> None:
        self.dtype = masks.dtype
        self._real = real = np.finfo(self.dtype).dtype
        self._layout = layout = layout_of(detector_shape, self.dtype)
        self._team, self._patterns = team, len(masks)
        self.is_half = layout.is_half
        self.shape = (len(masks) * layout.shape[0], layout.shape[1])
        self._multiplicity = np.tile(layout.multiplicity, len(masks))
        self._sums = np.zeros(self.shape[0])

        rows, n1, n2 = layout.three_axes(masks.shape[1:])
        self._stack_shape = (images, *masks.shape[1:])
        self._matrix_shape = (images, rows, -1)
        self._order = (0, *(axis + 1 for axis in layout.axes))
        # The masks carry the factor that makes the FFT unitary.
        unitary = masks.transpose(self._order) / math.sqrt(math.prod(detector_shape))
        strips = _strips(np.ascontiguousarray(unitary).view(real).reshape(len(masks), rows, -1))
        columns = strips.shape[1] * (STRIP if self.is_half else LANES)
        planes = aligned_zeros((images, self.shape[0], 2, columns * LANES), real)

        first, *others = layout.plans
        line_shape = (2, (first.length + max(SPARE_PACKS, SLACK_PACKS)) * LANES)
        self._strip_jobs = [
            (
                *(strips, planes, first, layout.places, self.is_half),
                *(aligned_zeros(line_shape, real), aligned_zeros((rows, STRIP), real), *share),
            )
            for share in team.shares(strips.shape[1], pixels=planes.size // 2)
        ]
        axes, y_shape = (n1, n2, *others), (images, 2, self.shape[1] + SLACK_PACKS * LANES)
        self._sweep_jobs = [
            (planes, axes, self._sums, aligned_zeros(y_shape, real), *share)
            for share in team.shares(self.shape[0])
        ]

    def expose(self, images: Array) -> None:
        turned = images.reshape(self._stack_shape).transpose(self._order)
        self._run_strips(strips_forward, np.ascontiguousarray(turned, self.dtype))

    def sweep(self, rule: Callable[..., None], *arguments: Any) -> None:
        self._team.run(rule, [(*job, *arguments) for job in self._sweep_jobs])

    def collect(self, out: Array) -> None:
        """out ← A* of what the rule returned."""
        # copy=False: a copy would silently take the output in place of the caller's array.
        turned = out.reshape(self._stack_shape, copy=False).transpose(self._order)
        if turned.flags.c_contiguous and turned.dtype == self.dtype:
            self._run_strips(strips_backward, turned)
        else:
            self._run_strips(strips_backward, written := np.empty(turned.shape, self.dtype))
            turned[...] = written

    def swept_sum(self) -> float:
        """What the last rule summed, over the whole detector."""
        return float((self._sums * self._multiplicity).sum())

    def total(self, values: Array) -> float:
        """The sum of a detector array over the whole detector."""
        return float((values.sum(axis=1, dtype=np.float64) * self._multiplicity).sum())

    def pattern_totals(self, plane_sums: Array) -> Array:
        """One number for each plane, added up over each whole pattern."""
        return (plane_sums * self._multiplicity).reshape(self._patterns, -1).sum(axis=1)

    def arrange(self, patterns: Array, *, mirrored: bool = False) -> Array:
        """Patterns (k, *detector_shape) in the kernels' layout."""
        return np.concatenate([self._layout.arrange(one, mirrored=mirrored) for one in patterns])

    def fold(self, patterns: Array, arranged: Array | None = None) -> Array:
        """Like `arrange`, but in a half spectrum each pixel is the mean of q and −q.

        A caller that has `arrange(patterns)` already can pass it on.
        """
        folded = self.arrange(patterns, mirrored=self.is_half)
        if self.is_half:
            folded += self.arrange(patterns) if arranged is None else arranged
            folded /= 2
        return folded

    def _run_strips(self, kernel: Callable[..., None], images: Array) -> None:
        floats = images.view(self._real).reshape(self._matrix_shape)
        self._team.run(kernel, [(floats, *job) for job in self._strip_jobs])


def transform_bytes(data: Measurements, dtype: np.dtype, images: int, team: Team) -> int:
    """What a Transform holds. Padding makes it far more than the spectra for a thin object."""
    lead, per_strip = leading_axis(data.detector_shape), STRIP if dtype.kind == "f" else LANES
    rows, length = data.object_shape[lead], data.detector_shape[lead]
    columns = math.ceil(math.prod(data.object_shape) / rows / per_strip) * per_strip
    planes_and_masks = len(data.masks) * columns * (images * (length + 2 * STRIP) + rows)
    # A line, a strip, a convolution of under three lengths, and one plane of each image.
    packs_of_a_thread = 5 * length + images * math.prod(data.detector_shape) // length
    return (planes_and_masks + team.size * packs_of_a_thread * per_strip) * dtype.itemsize


def _strips(matrices: Array) -> Array:
    count, rows, floats = matrices.shape
    whole, rest = divmod(floats, STRIP)
    strips = aligned_zeros((count, whole + (rest > 0), rows, STRIP), matrices.dtype)
    cut = matrices[..., : whole * STRIP].reshape(count, rows, whole, STRIP)
    strips[:, :whole] = cut.swapaxes(1, 2)
    strips[:, -1, :, :rest] = matrices[..., whole * STRIP :]
    return strips
