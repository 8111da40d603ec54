"""One pattern at a time: from an exit wave to the detector's intensity, and the gradient back."""

import math
from collections.abc import Callable
from functools import lru_cache
from weakref import WeakValueDictionary

import numpy as np

from napari_phasecut.base.arrays import blur_taps
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.engines.dense.transform import Transform
from napari_phasecut.kernels import detector_kernels, sweep_kernels
from napari_phasecut.kernels.aligned import aligned_zeros
from napari_phasecut.kernels.detector_order import Layout, layout_of
from napari_phasecut.kernels.threads import Team


@lru_cache(maxsize=16)
def _taps(variance: float, dtype: np.dtype) -> Array:
    """A blur's taps and their derivatives by its variance, from the middle outwards."""
    both = np.array(blur_taps(variance))
    reach = both.shape[1] // 2
    taps = np.zeros((2, 1 + reach + -reach % detector_kernels.TAPS_AT_ONCE), dtype)
    taps[:, : reach + 1] = both[:, reach:]
    return taps


class _Order:
    """Index tables between the detector's natural order and the FFT's own layout.

    An entry of a half spectrum stands for two natural pixels, q and −q.
    """

    def __init__(self, layout: Layout, shape: Shape) -> None:
        numbered = np.arange(1, math.prod(shape) + 1, dtype=np.uint32).reshape(shape)
        own = layout.arrange(numbered).ravel()
        mirror = layout.arrange(numbered, mirrored=True).ravel() if layout.is_half else own
        used = np.flatnonzero(own)
        self.to_natural = np.empty(numbered.size, np.uint32)
        self.to_natural[mirror[used] - 1] = self.to_natural[own[used] - 1] = used
        # Lanes that hold no frequency read the first pixel, and their spectrum is 0 anyway.
        self.from_natural = np.maximum(own, 1) - 1, np.maximum(mirror, 1) - 1


#: The boxes of one pattern share its order, for as long as one of them is in use.
_ORDERS: WeakValueDictionary[Layout, _Order] = WeakValueDictionary()


class NaturalTransform:
    """light = blur(|F wave|²), flat and in natural order. Each call reuses the same arrays."""

    def __init__(self, shape: Shape, detector_shape: Shape, dtype: np.dtype, team: Team) -> None:
        self._transform = transform = Transform(np.ones((1, *shape), dtype), detector_shape, team)
        self._team = team
        self._shape, self._real = detector_shape, np.finfo(dtype).dtype
        size = math.prod(detector_shape)
        layout = layout_of(detector_shape, dtype)
        self._order = _ORDERS[layout] = _ORDERS.get(layout) or _Order(layout, detector_shape)
        self._arranged = aligned_zeros(transform.shape, self._real)
        self._stages = aligned_zeros((len(detector_shape) + 1, size), self._real)
        self._spare = aligned_zeros((size,), self._real)
        self._variances: tuple[float, ...] = ()
        self._inputs: list[Array] = []  # of each axis's blur

    def focus(self, variances: Array | None) -> None:
        """Set the blur's variance along each axis, or turn it off."""
        self._variances = () if variances is None else tuple(map(float, variances))

    def light(self, wave: Array) -> Array:
        self._transform.expose(wave)
        self._transform.sweep(sweep_kernels.sweep_intensity, self._arranged)
        self._inputs, light = [], self._stages[0]
        self._share(detector_kernels.gather, self._arranged.ravel(), self._order.to_natural, light)
        for axis, variance in enumerate(self._variances):
            self._inputs.append(light)
            if variance:
                light = self._stages[axis + 1]
                self._blur(axis, self._inputs[axis], light, self._spare[:0])
        return light

    def backpropagate(self, by_light: Array, out: Array, *, by_blur: bool) -> Array:
        """Backpropagate `by_light`, a cost's gradient by the last `light`, which is overwritten.

        Half the gradient by the exit wave goes into `out`. Returns the derivatives by the blur's
        variances, if `by_blur`.
        """
        by_variance, spare = np.zeros(len(self._shape)), self._spare
        for axis, variance in reversed(list(enumerate(self._variances))):
            if variance or by_blur:
                before = self._inputs[axis][: None if by_blur else 0]
                by_variance[axis] = self._blur(axis, by_light, spare, before)
                by_light, spare = spare, by_light
        self._share(
            detector_kernels.gather_mean,
            by_light,
            *self._order.from_natural,
            self._arranged.ravel(),
        )
        self._transform.sweep(sweep_kernels.sweep_filter, self._arranged)
        self._transform.collect(out)
        return by_variance

    def _blur(self, axis: int, source: Array, out: Array, before: Array) -> float:
        size, inner = math.prod(self._shape[axis:]), math.prod(self._shape[axis + 1 :])
        taps = _taps(self._variances[axis], self._real)
        sums = np.empty(len(source) // detector_kernels.run_length(size, inner))
        job = source, out, before, size, inner, taps, sums
        jobs = [(*job, *share) for share in self._team.shares(len(sums))]
        self._team.run(detector_kernels.blur, jobs)
        return float(sums.sum())

    def _share(self, gather: Callable[..., None], source: Array, *parted: Array) -> None:
        shares = self._team.shares(len(parted[0]))
        self._team.run(gather, [(source, *(one[a:b] for one in parted)) for a, b in shares])
