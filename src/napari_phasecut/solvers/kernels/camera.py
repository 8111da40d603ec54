"""One pattern at a time: from an exit wave to the light on the detector, and slopes back."""

import math

import numpy as np

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.faults import blur_taps
from napari_phasecut.solvers.kernels import detector_kernels, sweep_kernels
from napari_phasecut.solvers.kernels.threads import Team
from napari_phasecut.solvers.kernels.transform import Transform, aligned_zeros


class Camera:
    """light = blur(|F wave|²), flat and in natural order. Each call reuses the same arrays."""

    def __init__(self, shape: Shape, detector_shape: Shape, dtype: np.dtype, team: Team) -> None:
        self._transform = transform = Transform(np.ones((1, *shape), dtype), detector_shape, team)
        self._shape, self._real = detector_shape, np.finfo(dtype).dtype
        size = math.prod(detector_shape)
        numbered = np.arange(1, size + 1, dtype=np.uint32).reshape(1, *detector_shape)
        own = transform.arrange(numbered).ravel()
        mirror = transform.arrange(numbered, mirrored=True).ravel() if transform.is_half else own
        used = np.flatnonzero(own)
        self._to_natural = np.empty(size, np.uint32)
        self._to_natural[mirror[used] - 1] = self._to_natural[own[used] - 1] = used
        # Lanes that hold no frequency read the first pixel, and their spectrum is 0 anyway.
        self._from_natural = np.maximum(own, 1) - 1, np.maximum(mirror, 1) - 1
        self._arranged = aligned_zeros(transform.shape, self._real)
        self._stages = aligned_zeros((len(detector_shape) + 1, size), self._real)
        self._spare = aligned_zeros((size,), self._real)
        self._taps: list[tuple[Array, Array]] = []

    def focus(self, variances: Array | None) -> None:
        """Set the blur's variance along each axis, or turn it off."""
        both = [] if variances is None else [blur_taps(float(one)) for one in variances]
        self._taps = [
            (taps[len(taps) // 2 :].astype(self._real), slope[len(taps) // 2 :].astype(self._real))
            for taps, slope in both
        ]

    def light(self, wave: Array) -> Array:
        self._transform.expose(wave)
        self._transform.sweep(sweep_kernels.sweep_intensity, self._arranged)
        stages = self._stages
        detector_kernels.gather(self._arranged.ravel(), self._to_natural, stages[0])
        for axis in range(len(self._taps)):
            self._blur(axis, stages[axis], stages[axis + 1], stages[0, :0])
        return stages[len(self._taps)]

    def pull_back(self, slopes: Array, out: Array, *, by_blur: bool) -> Array:
        """Given a sum's `slopes` by the last light, put half its gradient by the wave in `out`.

        Returns its slopes by the variances, if `by_blur`. `slopes` is overwritten.
        """
        by_variance, spare = np.zeros(len(self._shape)), self._spare
        for axis in reversed(range(len(self._taps))):
            before = self._stages[axis, : None if by_blur else 0]
            by_variance[axis] = self._blur(axis, slopes, spare, before)
            slopes, spare = spare, slopes
        detector_kernels.gather_mean(slopes, *self._from_natural, self._arranged.ravel())
        self._transform.sweep(sweep_kernels.sweep_filter, self._arranged)
        self._transform.collect(out)
        return by_variance

    def _blur(self, axis: int, source: Array, out: Array, before: Array) -> float:
        taps, slopes = self._taps[axis]
        outer, inner = math.prod(self._shape[:axis]), math.prod(self._shape[axis + 1 :])
        source, out, before = (
            one.reshape(outer, len(one) // outer) for one in (source, out, before)
        )
        return detector_kernels.blur(source, inner, taps, out, slopes, before)
