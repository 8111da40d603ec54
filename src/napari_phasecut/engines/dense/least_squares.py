"""The amplitude objective Σ (‖(AX)_i‖ − b_i)² over valid pixels, and its gradient."""

from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.arrays import reciprocal
from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.transform import Transform
from napari_phasecut.kernels import sweep_kernels as kernels
from napari_phasecut.kernels.aligned import aligned_zeros


@dataclass(frozen=True)
class Target:
    """Amplitudes in a transform's layout, such that the objective is Σ w·(a − b)² + offset.

    A real image has the same a at q and −q. In a half spectrum b is therefore the mean of the
    valid ones of that pair, w is half their number, and their difference goes into the offset.
    """

    amplitudes: Array  # −1 where the pixel is free
    weights: Array  # empty when all are 1
    offset: float

    @classmethod
    def of(cls, data: Measurements, unit: float, transform: Transform) -> "Target":
        dtype = np.finfo(transform.dtype).dtype
        amplitudes = aligned_zeros(transform.shape, dtype)
        weights = np.empty(transform.shape if data.has_gaps else (0, 0), dtype)
        gaps = np.zeros(transform.shape[0])
        planes = transform.shape[0] // len(data.masks)
        # A pattern at a time, which bounds the temporaries.
        for index in range(len(data.masks)):
            rows = slice(index * planes, (index + 1) * planes)
            pattern = np.empty((1, *data.detector_shape), dtype)
            np.divide(data.amplitudes[index], np.float64(unit), out=pattern[0], casting="same_kind")
            difference = transform.arrange(pattern)
            folded = transform.fold(pattern, difference)
            difference -= folded
            if data.valid is not None and data.has_gaps:
                weight = weights[rows] = transform.fold(data.valid[index, None].astype(dtype))
                folded = np.where(weight > 0, folded * reciprocal(weight), -1)
                difference *= weight == 1
            amplitudes[rows] = folded
            gaps[rows] = np.square(difference, out=difference).sum(axis=1)
        return cls(amplitudes, weights, float(transform.pattern_totals(gaps).sum()))


def evaluate(transform: Transform, target: Target, images: Array, gradient: Array | None) -> float:
    """The objective at `images`. Half its gradient goes into `gradient`, if there is one."""
    transform.expose(images)
    transform.sweep(
        kernels.sweep_least_squares, target.amplitudes, target.weights, gradient is not None
    )
    if gradient is not None:
        transform.collect(gradient)
    return transform.swept_sum() + target.offset
