"""A long stack of frames that is read from its files as its frames are asked for."""

import math
import threading
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.io.arrays.frames import Entry, Frames

_MOST_FRAMES_LOADED = 1000
_MOST_BYTES_LOADED = 2**28
_REMEMBERED = 2**22  # pixels, whose marks are kept


def on_demand(opening: AbstractContextManager[Entry]) -> Frames:
    """A long stack keeps its files open for as long as its `LazyArray`s live."""
    with ExitStack() as files:
        entry = files.enter_context(opening)
        shape, dtype = entry.dataset.shape, entry.dataset.dtype
        is_stack = len(shape) > 2 and dtype.kind != "c"
        is_large = math.prod(shape) * dtype.itemsize > _MOST_BYTES_LOADED
        if not (is_stack and (is_large or shape[0] > _MOST_FRAMES_LOADED)):
            return entry.read(None)
        stack = _Stack(entry.read, shape)
        # napari starts with this frame, and would be left with half a layer if it failed there.
        first = stack.read((shape[0] - 1) // 2)
        weakref.finalize(stack, files.pop_all().close)
    members = {name: getattr(first, name) for name in ("values", "valid", "dark")}
    lazy: dict[str, Any] = {
        name: LazyArray(stack, name, array.dtype)
        for name, array in members.items()
        if array is not None
    }
    return replace(first, **lazy, is_volume=None)


class _Stack:
    def __init__(self, read: Callable[[int | None], Frames], shape: Shape) -> None:
        self.shape, self._read = shape, read
        self._lock = threading.Lock()
        self._latest: dict[int | None, Frames] = {}

    def read(self, frame: int | None) -> Frames:
        with self._lock:
            frames = self._read(frame)
            # The mask is asked for right after the values, and should not cost a second reading.
            self._latest[frame] = replace(frames, values=np.empty(0))
            while len(self._latest) > 1 + _REMEMBERED // math.prod(self.shape[1:]):
                del self._latest[next(iter(self._latest))]
        return frames

    def member(self, name: str, frame: int | None) -> Array:
        frames = None if name == "values" else self._latest.get(frame)
        array = getattr(frames or self.read(frame), name)
        if array is None:
            array = name == "valid"  # every pixel is good, and there is no dark signal
        return np.broadcast_to(array, self.shape if frame is None else self.shape[1:])


class LazyArray:
    """One member of a stack's `Frames`, with a value for each pixel of each frame."""

    def __init__(self, stack: _Stack, name: str, dtype: np.dtype) -> None:
        self._stack, self._name = stack, name
        self.shape, self.dtype = stack.shape, dtype
        self.ndim, self.size = len(stack.shape), math.prod(stack.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if not isinstance(first, int | np.integer | slice):
            return np.asarray(self)[index]
        chosen = range(len(self))[first]
        if isinstance(chosen, int):
            return self._stack.member(self._name, chosen)[tuple(rest)]
        if len(chosen) in (0, len(self)):
            return np.asarray(self)[index]
        return np.stack([self[frame, *rest] for frame in chosen])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._stack.member(self._name, None), dtype, copy=copy)
