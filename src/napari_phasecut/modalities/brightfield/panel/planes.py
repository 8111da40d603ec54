"""An array for a layer, whose planes are read as the sliders reach them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_phasecut.base.checks import Array, Shape


class Planes:
    """`read` takes the indices before a plane's. Nothing is kept, so a job can fill planes in."""

    def __init__(self, shape: Shape, dtype: DTypeLike, read: Callable[[Shape], Array]) -> None:
        self.shape, self.dtype, self._read = tuple(shape), np.dtype(dtype), read
        self.ndim, self.size = len(shape), math.prod(shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        index = index if isinstance(index, tuple) else (index,)
        if not all(isinstance(one, int | np.integer | slice) for one in index):
            return np.asarray(self)[index]
        leading, within = self.shape[:-2], index[self.ndim - 2 :]
        numbers = np.arange(math.prod(leading)).reshape(leading)[index[: len(leading)]]
        places = (tuple(map(int, np.unravel_index(one, leading))) for one in numbers.ravel())
        planes = np.array([self._read(place)[within] for place in places], self.dtype)
        return planes.reshape(numbers.shape + planes.shape[1:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)
