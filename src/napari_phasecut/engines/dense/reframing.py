"""A problem made from another, whose images and steps can be carried back."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.ndimage

from napari_phasecut.base.boxes import Box, box_of
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Relay, Returned, Step
from napari_phasecut.engines.dense.faults import actual_masks
from napari_phasecut.engines.dense.method import Outcome
from napari_phasecut.engines.dense.problem import Problem


class Reframed:
    """`inner` is `outer` with `changes` to its measurements, whose masks may cover only a `box`.

    Amplitudes that are cropped are those of a coarser image, in whose pixels the box counts.
    """

    def __init__(
        self, outer: Problem, box: Box | None = None, signal: str | None = None, **changes: Any
    ) -> None:
        self.outer, self.box = outer, box or tuple(slice(0, length) for length in outer.shape)
        changed = {name: to for name, to in changes.items() if to is not getattr(outer.data, name)}
        self.inner = outer.with_data(outer.data.changed(**changed), signal) if changed else outer
        self.detector = self.inner.data.detector_shape
        self.is_coarse = self.detector != outer.data.detector_shape
        #: Turns inner images into the outer problem's units.
        self._unit = self.inner.image_unit / outer.image_unit
        if self.is_coarse:
            self._unit = self.inner.unit / outer.unit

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
        return cls(problem, amplitudes=amplitudes, masks=masks, valid=data.valid_under(instrument))

    @classmethod
    def in_support_of(cls, image: Array, problem: Problem, **changes: Any) -> "Reframed":
        support = image != 0
        if problem.signal == "nonnegative":  # where 0 may only mean clipped
            support = scipy.ndimage.binary_dilation(support) & problem.lit
        box = box_of(support)
        return cls(problem, box, masks=(problem.data.masks * support)[:, *box], **changes)

    def inward(self, image: Array) -> Array:
        if self.inner is self.outer:
            return image
        return self.inner.working(image[self.box] * (1 / self._unit) * self.inner.lit)

    def take(self, image: Array, source: "Reframed") -> Array:
        """An inner image of `source` as one of this frame."""
        moved = _resampled(image, source.detector, source.box, self.detector, self.box)
        return self.inner.constrain(moved * (source._unit / self._unit))

    def outward(self, image: Array) -> Array:
        outer, box = self.outer, self.box
        if self.inner is outer:
            return image
        if self.is_coarse:
            box = within(self.box_at(outer.data.detector_shape, box), outer.shape)
            image = _resampled(image, self.detector, self.box, outer.data.detector_shape, box)
            image = np.maximum(image.real, 0) if outer.signal == "nonnegative" else image
        whole = np.zeros(outer.shape, outer.dtype)
        whole[box] = outer.working(image) * self._unit * outer.lit[box]
        return whole

    def outcome(self, inner: Outcome) -> Outcome:
        runner_up = None if inner.runner_up is None else self.outward(inner.runner_up)
        return replace(inner, image=self.outward(inner.image), runner_up=runner_up)

    def relay(self, steps: Generator[Step, None, Returned]) -> Generator[Step, None, Returned]:
        """The inner problem's steps as the outer one's."""
        for step in (inner := Relay(steps)):
            yield step if step.image is None else replace(step, image=self.outward(step.image))
        return inner.returned

    def box_at(self, detector: Shape, box: Box) -> Box:
        """What `box` covers, in the pixels of another crop."""
        return tuple(
            slice(*(max(math.ceil((at - 0.5) * new / old), 0) for at in (part.start, part.stop)))
            for part, old, new in zip(box, self.detector, detector, strict=True)
        )

    def placed(self, box: Box) -> Box:
        pairs = zip(self.box, box, strict=True)
        return tuple(slice(own.start + part.start, own.start + part.stop) for own, part in pairs)


def within(box: Box, shape: Shape) -> Box:
    return tuple(slice(*part.indices(length)[:2]) for part, length in zip(box, shape, strict=True))


def frequencies(length: int) -> Array:
    return np.fft.fftfreq(length, 1 / length).round().astype(int)


def _resampled(image: Array, detector: Shape, box: Box, new_detector: Shape, new_box: Box) -> Array:
    """The image with the same spectrum where both detectors have pixels, and none elsewhere."""
    for axis, (old, part, new, new_part) in enumerate(
        zip(detector, box, new_detector, new_box, strict=True)
    ):
        here, there = np.arange(part.start, part.stop), np.arange(new_part.start, new_part.stop)
        if old == new:
            image = np.take(image, there - part.start, axis, mode="clip")
            np.moveaxis(image, axis, 0)[~np.isin(there, here)] = 0
            continue
        turns = 2j * np.pi * frequencies(min(old, new))
        matrix = np.exp(np.outer(there / new, turns)) @ np.exp(-np.outer(turns, here / old))
        weights = (matrix.real / math.sqrt(old * new)).astype(image.real.dtype)
        image = np.moveaxis(np.tensordot(weights, image, (1, axis)), 0, axis)
    return image
