"""A problem made from another, whose images and steps can be carried back."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array
from napari_phasecut.model.faults import actual_masks
from napari_phasecut.model.instrument import Instrument
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.solvers.method import Relay, Returned, Step
from napari_phasecut.solvers.problem import Problem


def valid_under(data: Measurements, instrument: Instrument) -> Array | None:
    """The data's valid pixels, less the instrument's hot ones."""
    hot = instrument.numbers("hot_pixels", data.amplitudes.shape)
    if not len(hot):
        return data.valid
    valid = np.ones(data.amplitudes.shape, bool) if data.valid is None else data.valid.copy()
    valid[tuple(hot.T)] = False
    return valid


class Reframed:
    """`inner` is `outer` with `changes` to its measurements, and perhaps on a `window` of it."""

    def __init__(self, outer: Problem, window: Any = ..., **changes: Any) -> None:
        self._outer, self._window = outer, window
        changed = {
            name: value for name, value in changes.items() if value is not getattr(outer.data, name)
        }
        self.inner = outer.with_data(replace(outer.data, **changed)) if changed else outer

    @classmethod
    def corrected(cls, problem: Problem, instrument: Instrument) -> "Reframed":
        """The measurements that an ideal instrument would have given, but for the blur."""
        if instrument.is_ideal:
            return cls(problem)
        data = problem.data
        amplitudes, masks = data.amplitudes, actual_masks(data.masks, instrument)
        gains, backgrounds = (
            instrument.numbers(name, amplitudes.shape).reshape(-1, *[1] * len(problem.shape))
            for name in ("gains", "backgrounds")
        )
        if backgrounds.any():
            amplitudes = np.sqrt(np.maximum(np.square(amplitudes, dtype=float) - backgrounds, 0))
        if np.any(gains != 1):
            masks = masks * np.sqrt(gains)
        return cls(problem, amplitudes=amplitudes, masks=masks, valid=valid_under(data, instrument))

    @classmethod
    def around(cls, problem: Problem, image: Array, instrument: Instrument) -> "Reframed":
        """Where to fit the instrument. A single pattern keeps its image's support."""
        data, valid = problem.data, valid_under(problem.data, instrument)
        if not problem.is_plain_pattern or not image.any():
            return cls(problem, valid=valid)
        support = image != 0
        if problem.signal == "nonnegative":  # where 0 may only mean clipped
            support = scipy.ndimage.binary_dilation(support) & problem.lit
        window = scipy.ndimage.find_objects(support.view(np.uint8))[0]
        return cls(problem, window, masks=(data.masks[0] * support)[window][None], valid=valid)

    def inward(self, image: Array) -> Array:
        if self.inner is self._outer:
            return image
        scale = self._outer.image_unit / self.inner.image_unit
        return self.inner.working(image[self._window] * scale * self.inner.lit)

    def outward(self, image: Array) -> Array:
        if self.inner is self._outer:
            return image
        whole = np.zeros(self._outer.shape, self._outer.dtype)
        whole[self._window] = self.inner.working(image)
        whole *= self.inner.image_unit / self._outer.image_unit
        return whole

    def relay(self, steps: Generator[Step, None, Returned]) -> Generator[Step, None, Returned]:
        """The inner problem's steps as the outer one's."""
        for step in (inner := Relay(steps)):
            if step.image is not None and self.inner is not self._outer:
                step = replace(step, image=self.outward(step.image))
            yield step
        return inner.returned
