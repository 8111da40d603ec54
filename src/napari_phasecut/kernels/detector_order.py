"""Where each detector pixel lies in the arrays that the kernels read."""

import math
from functools import lru_cache

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.kernels import fft
from napari_phasecut.kernels.packs import LANES

# A first axis shorter than this leaves many lanes empty, so the longest takes its place.
_SHORT = 64


def leading_axis(detector_shape: Shape) -> int:
    """The axis that the kernels see first."""
    return 0 if detector_shape[0] >= _SHORT else int(np.argmax(detector_shape))


class Layout:
    """A pattern as (planes, pixels). A plane is eight frequencies of the first axis, interleaved.

    A half spectrum leaves out that axis's negative frequencies. Frequencies that are their own
    mirror then get a plane to themselves, so that each plane counts either once or twice.
    """

    def __init__(self, detector_shape: Shape, dtype: np.dtype) -> None:
        self.is_half = dtype.kind == "f"
        lead = leading_axis(detector_shape)
        #: The axes in the order that the kernels see them.
        self.axes = (lead, *(axis for axis in range(len(detector_shape)) if axis != lead))
        lengths = self.three_axes(detector_shape)
        self.plans = [fft.plan(length, np.result_type(dtype, np.complex64)) for length in lengths]

        length, left = lengths[0], fft.frequencies(self.plans[0])
        if self.is_half:
            twice = _whole_planes(left[(left > 0) & (2 * left < length)])
            once = _whole_planes(left[2 * left % length == 0])
        else:
            twice, once = left[:0], _whole_planes(left)
        self._frequencies = np.concatenate([twice, once])
        self._is_used = self._frequencies >= 0
        #: How many times each plane counts in a sum over the pattern.
        self.multiplicity = np.repeat([2.0, 1.0], [len(twice) // LANES, len(once) // LANES])
        self.shape = (len(self.multiplicity), math.prod(lengths[1:]) * LANES)
        place = np.argsort(left)
        signed = np.stack([self._frequencies, -self._frequencies])
        #: For each lane, where the FFT leaves its frequency and the mirror of that.
        self.places = np.where(self._is_used, place[signed % length], length)

    def three_axes(self, shape: Shape) -> Shape:
        first, *others = (shape[axis] for axis in self.axes)
        return first, *(1, 1, *others)[-2:]

    def arrange(self, pattern: Array, *, mirrored: bool = False) -> Array:
        """The pattern's values at q, or at −q. Lanes without a frequency hold 0."""
        sign = -1 if mirrored else 1
        values = pattern.transpose(self.axes).reshape(self.three_axes(pattern.shape))
        values = values[sign * self._frequencies % len(values)]
        values[~self._is_used] = 0
        values = values.reshape(self.shape[0], LANES, -1).swapaxes(1, 2).copy()
        middle, last = (sign * fft.frequencies(plan) % plan.length for plan in self.plans[1:])
        return values.take(middle[:, None] * len(last) + last, axis=1).reshape(self.shape)


@lru_cache(maxsize=8)
def layout_of(detector_shape: Shape, dtype: np.dtype) -> Layout:
    return Layout(detector_shape, dtype)


def _whole_planes(frequencies: Array) -> Array:
    return np.pad(frequencies, (0, -len(frequencies) % LANES), constant_values=-1)
