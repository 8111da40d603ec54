"""The masked Fourier operator on its tuned path: half spectra, no padded rows, no temporaries."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.operator import mirrored
from napari_phasecut.solvers import fourier_kernels as kernels
from napari_phasecut.solvers.threads import Team

_BLOCK_BYTES = 2**18
_CACHE_LINE = 64
# The FFT treats this many lines at once in its vector registers.
_LANES = 8
# Planes whose length is a power of two would all fall on the same cache lines.
_PLANE_SLACK = 16


class Transform:
    """A and A* around a rule on the detector: `expose`, then `sweep`, then `collect`.

    Real masks take real images and give half of each spectrum; complex masks take complex
    images and give all of it. Detector arrays are in the kernels' layout, (planes, pixels).
    """

    def __init__(self, masks: Array, detector_shape: Shape, team: Team, images: int = 1) -> None:
        self.object_shape: Shape = masks.shape[1:]
        self.dtype = masks.dtype
        self.is_half = masks.dtype.kind == "f"
        self._team = team
        n0, n1, n2 = (1, 1, *self.object_shape)[-3:]
        m0, m1, m2 = (1, 1, *detector_shape)[-3:]
        self._sizes = (n0, n1, m0, m1)
        # The masks carry the factor that makes the FFT unitary.
        self._masks = (masks / math.sqrt(m0 * m1 * m2)).reshape(len(masks), n0 * n1, n2)

        self._stack_shape = (images, n0 * n1, n2)

        self._frequencies = m2 // 2 + 1 if self.is_half else m2
        twice = np.zeros(self._frequencies, bool)
        twice[1 : (m2 + 1) // 2] = self.is_half
        self._multiplicity = np.tile(1.0 + twice, len(masks))
        self.shape = (len(self._multiplicity), m0 * m1)
        self.spectrum_dtype = np.result_type(masks, np.complex64)

        plane_length = n0 * n1 + (_PLANE_SLACK if n0 * n1 > _PLANE_SLACK else 0)
        self._planes = aligned_zeros((images, self.shape[0], plane_length), self.spectrum_dtype)
        self._sums = np.zeros(self.shape[0])
        rows = _block(n0 * n1, m2 * self.dtype.itemsize, 2 * _LANES)
        planes = _block(
            self.shape[0], images * m0 * m1 * self.spectrum_dtype.itemsize, _LANES if m0 == 1 else 1
        )
        self._row_shares = [
            (aligned_zeros((rows, m2), self.dtype), *share)
            for share in _shares(n0 * n1, rows, team)
        ]
        self._plane_shares = [
            (aligned_zeros((images, planes * m0 * m1), self.spectrum_dtype), *share)
            for share in _shares(self.shape[0], planes, team)
        ]

    def expose(self, images: Array) -> None:
        self._team.run(kernels.rows_forward, self._row_jobs(images))

    def sweep(self, rule: Callable[..., None], *arguments: Any) -> None:
        common = (self._planes, self._sizes, self._sums)
        self._team.run(rule, [(*common, *share, *arguments) for share in self._plane_shares])

    def collect(self, out: Array) -> None:
        """out ← A* of what the rule returned."""
        self._team.run(kernels.rows_backward, self._row_jobs(out))

    def swept_sum(self) -> float:
        """What the last rule summed, over the whole detector."""
        return float((self._sums * self._multiplicity).sum())

    def total(self, values: Array) -> float:
        """The sum of a detector array over the whole detector."""
        return float((values.sum(axis=1, dtype=np.float64) * self._multiplicity).sum())

    def pattern_totals(self, plane_sums: Array) -> Array:
        """One number for each plane, added up over each whole pattern."""
        return (plane_sums * self._multiplicity).reshape(len(self._masks), -1).sum(axis=1)

    def arrange(self, patterns: Array) -> Array:
        """Patterns (k, *detector_shape) in the kernels' layout."""
        kept = patterns[..., : self._frequencies]
        return np.ascontiguousarray(np.moveaxis(kept, -1, 1)).reshape(-1, self.shape[1])

    def fold(self, patterns: Array) -> Array:
        """Like `arrange`, but in a half spectrum each pixel is the mean of q and −q."""
        folded = self.arrange(patterns)
        if not self.is_half:
            return folded
        return (folded + self.arrange(np.stack([mirrored(pattern) for pattern in patterns]))) / 2

    def _row_jobs(self, images: Array) -> list[tuple[Any, ...]]:
        # copy=False: a copy would silently take the output in place of the caller's array.
        stack = images.reshape(self._stack_shape, copy=False)
        return [(stack, self._masks, self._planes, *share) for share in self._row_shares]


def aligned_zeros(shape: Shape, dtype: np.dtype) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def _block(count: int, bytes_each: int, multiple: int) -> int:
    return min(count, max(1, _BLOCK_BYTES // (bytes_each * multiple)) * multiple)


def _shares(count: int, block: int, team: Team) -> list[tuple[int, int]]:
    """Ranges of whole blocks, so that rounding does not depend on the number of threads."""
    blocks = math.ceil(count / block)
    members = min(team.size, blocks)
    edges = [min(count, block * (blocks * member // members)) for member in range(members + 1)]
    return list(pairwise(edges))
