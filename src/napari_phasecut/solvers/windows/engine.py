"""Passes over the frames of a scan or an LED array, on the tuned path."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.windows import shifts
from napari_phasecut.model.windows.counts import Counts
from napari_phasecut.solvers.kernels import fft, window_kernels
from napari_phasecut.solvers.kernels.threads import Team
from napari_phasecut.solvers.kernels.transform import aligned_zeros
from napari_phasecut.solvers.kernels.window_kernels import (
    ENERGY,
    FITTED,
    HELD,
    SUMS,
    padded,
    sweep_windows,
)

# Frames are summed in chunks of neighbours, which are the same on any number of threads.
_CHUNK = 24
# Chunks that each further thread adds to a wave. With many more, their sums leave the cache.
_CHUNKS_AT_ONCE = 8
_HELD_SHARE = 1 / 16
# Amplitudes are kept ready if they take at most this many bytes.
_READY_BYTES = 2**27
_NOTHING, _NO_DAMPING = np.zeros((0, 0), np.float32), np.zeros(0, np.float32)


@dataclass(frozen=True, eq=False)
class Scene:
    """Frame j has the intensity gain_j·Σ |D(probe∘window_j)|² + offset_j + background."""

    image: Array
    probes: Array
    corners: Array  # of the windows, in the image's pixels
    gains: Array
    offsets: Array
    background: Array  # in the engine's order


@dataclass(frozen=True, eq=False)
class Pass:
    """`sums` are the kernel's, and 0 for frames that were passed over. Gradients are halved."""

    sums: Array
    by_image: Array
    by_probes: Array
    by_background: Array

    @property
    def fitted(self) -> float:
        return float(self.sums[:, FITTED].sum())

    @property
    def held(self) -> float:
        return float(self.sums[:, HELD].sum())


class Engine:
    """For `counts` in the way `turn`, with intensities in units of their mean.

    `transfer` is a near field's. Where the model's detector is larger than a frame, `numbered` has
    for each of its pixels the index in a flat frame, or −1.
    """

    def __init__(
        self,
        counts: Counts,
        turn: int,
        team: Team,
        transfer: Array | None = None,
        numbered: Array | None = None,
    ) -> None:
        self.counts, self.turn, self.team = counts, turn, team
        if numbered is None:
            numbered = np.arange(counts.values[0].size).reshape(counts.shape[1:])
        self.shape = shape = numbered.shape
        self.frames = counts.lit
        #: What each frame's squares are multiplied by.
        self.weights = np.ones(counts.shape[0])
        self._plans = tuple(fft.plan(length, np.dtype("c8")) for length in shape)
        numbered = shifts.turned(numbered, turn)
        self._table = self._far(numbered + 1) - 1
        self._unit, self._transfer = 1 / math.prod(shape), _NOTHING
        if transfer is not None:
            arranged = self._far(transfer) * self._unit
            self._unit, self._transfer = 1, np.array([arranged.real, arranged.imag], np.float32)
            self._table = _padded(numbered + 1).ravel() - 1
        size = len(self._table)
        self._kept = (np.random.default_rng(0).random(2 * size) > _HELD_SHARE).astype(np.float32)
        self._all_kept = np.ones_like(self._kept)
        self._work: dict[tuple[Any, ...], tuple[Array, ...]] = {}
        self._rows = np.zeros(counts.shape[0], np.intp)
        self._rows[self.frames] = np.arange(len(self.frames))
        #: Whether to keep the frames' amplitudes ready, which pays from the second pass on.
        self.keeps_ready = 4 * size * len(self.frames) <= _READY_BYTES
        self._correction = (
            self.arranged(counts.dark),
            self.arranged(counts.scale / np.float32(counts.unit)),
            float(counts.saturation),
            np.maximum(self._table, 0).astype(np.uint32),
        )

    @staticmethod
    def memory(counts: Counts) -> float:
        return min(4.0 * counts.values.size, _READY_BYTES)

    @property
    def pixels(self) -> int:
        return len(self._table)

    def natural(self, arranged: Array) -> Array:
        """One frame's values from the engine's order into that of the counts."""
        frame = np.zeros(self.counts.values[0].size + 1, arranged.dtype)
        frame[self._table] = arranged
        return frame[:-1].reshape(self.counts.shape[1:])

    def arranged(self, frames: Array, otherwise: float = 0) -> Array:
        values = frames.reshape(*frames.shape[:-2], -1).take(self._table, axis=-1, mode="clip")
        np.copyto(values, otherwise, where=self._table < 0)
        return values

    def evaluate(
        self, scene: Scene, frames: Array, *, holds_out: bool = False, has_gradient: bool = True
    ) -> Pass:
        self._amplitudes(frames[:1])  # before the threads would each make them
        inputs, modes = self._inputs(scene, holds_out), len(scene.probes) * has_gradient
        corners, probes = inputs[2][0], inputs[1]
        total = Pass(
            np.zeros((len(corners), SUMS)),
            np.zeros(scene.image.shape if has_gradient else (0, 0), np.complex64),
            np.zeros((modes, *probes.shape[1:]), np.float32),
            np.zeros(self.pixels, np.float32),
        )
        extent = np.array([probes.shape[1], probes.shape[2] // 2]) + shifts.TAPS

        def treat(member: int, chunk: Array) -> tuple[Array, ...]:
            origin = corners[chunk].min(axis=0)
            box = (np.ptp(corners[chunk], axis=0) + extent) * has_gradient
            by_image = np.zeros(box, np.complex64)
            others = [
                aligned_zeros(x.shape, x.dtype) for x in (total.by_probes, total.by_background)
            ]
            pulls = (by_image.view(np.float32), origin, *others)
            total.sums[chunk] = self._sweep(inputs, chunk, member, pulls, _NO_DAMPING, 1.0)
            return by_image, origin, *others

        for chunks in _waves(corners, frames, 1 + _CHUNKS_AT_ONCE * (self.team.size - 1)):
            for by_image, origin, by_probes, by_background in self.team.each(treat, chunks):
                total.by_image[*map(slice, origin, origin + by_image.shape)] += by_image
                total.by_probes[...] += by_probes
                total.by_background[...] += by_background
        by_probes = total.by_probes.view(np.complex64)[..., : scene.probes.shape[2]]
        return Pass(total.sums, total.by_image, by_probes, total.by_background / 2)

    def sweep_in_turn(
        self, scene: Scene, frames: Array, alpha: float, steps: tuple[float, float], member: int = 0
    ) -> float:
        """rPIE (Maiden, Johnson and Li, 2017), in place. Gives the squares that it met."""
        inputs, squares = self._inputs(scene, False), 0.0
        image, probes = inputs[:2]
        pulls = (image, np.zeros(2, np.intp), probes, np.zeros(self.pixels, np.float32))
        scale = -self._unit  # The kernel divides by the gain, which holds the FFT's factor too.
        for first in range(0, len(frames), _CHUNK):
            power = np.square(probes).sum(axis=0)
            power = np.repeat(power[:, ::2] + power[:, 1::2], 2, axis=1)
            power = (1 - alpha) * power + alpha * power.max()
            damping = (scale * steps[0] / power).astype(np.float32).ravel()
            chunk = frames[first : first + _CHUNK]
            squares += self._sweep(inputs, chunk, member, pulls, damping, scale * steps[1])[
                :, FITTED
            ].sum()
        scene.probes[...] = probes.view(np.complex64)[..., : scene.probes.shape[2]]
        return squares

    def score(self, scene: Scene, frames: Array, member: int = 0) -> float:
        """The squares that are left once each frame has its best gain."""
        pulls = (_NOTHING, np.zeros(2, np.intp), _NOTHING[None], np.zeros(self.pixels, np.float32))
        sums = self._sweep(self._inputs(scene, False), frames, member, pulls, _NO_DAMPING, 1.0)
        seen = self.counts.energies[frames] / self.counts.unit * self.weights[frames]
        overlap = (seen + sums[:, ENERGY] - sums[:, FITTED]) / 2
        return float(np.sum(seen - overlap**2 / sums[:, ENERGY]))

    def _far(self, plane: Array) -> Array:
        return _padded(plane[np.ix_(*map(fft.frequencies, self._plans))]).T.ravel()

    def _amplitudes(self, frames: Array) -> tuple[Array, Array]:
        """And the row of each."""
        if self.keeps_ready:
            return self._ready, self._rows[frames]
        return self._converted(frames), np.arange(len(frames))

    @cached_property
    def _ready(self) -> Array:
        return self._converted(self.frames)

    def _converted(self, frames: Array) -> Array:
        counts, amplitudes = self.counts, np.empty((len(frames), self.pixels), np.float32)
        values = counts.values.reshape(counts.shape[0], -1)
        window_kernels.convert(values, frames, *self._correction, amplitudes)
        return amplitudes

    def _inputs(self, scene: Scene, holds_out: bool) -> tuple[Any, ...]:
        modes, height, width = scene.probes.shape
        probes = aligned_zeros((modes, height, padded(width)), np.dtype("c8"))
        probes[..., :width] = scene.probes
        corners = np.clip(
            scene.corners, shifts.BEFORE, last_corner(scene.image.shape, (height, width))
        )
        whole = np.floor(corners).astype(np.intp)
        taps = np.stack(shifts.taps_and_slopes(corners - whole), axis=2).astype(np.float32)
        responses = np.stack([scene.gains * self._unit, scene.offsets, self.weights], axis=1)
        starts = np.arange(len(whole)) * 7919 % self.pixels
        frames = (whole - shifts.BEFORE, taps, responses.astype(np.float32), starts)
        kept = self._kept if holds_out else self._all_kept
        detector = (kept, scene.background.astype(np.float32, copy=False), self._transfer)
        return scene.image.view(np.float32), probes.view(np.float32), frames, detector

    def _sweep(
        self,
        inputs: tuple[Any, ...],
        chunk: Array,
        member: int,
        pulls: Any,
        damping: Array,
        rate: float,
    ) -> Array:
        image, probes, (corners, taps, responses, starts), detector = inputs
        if (key := (member, *probes.shape)) not in self._work:
            window = probes.shape[1], probes.shape[2] // 2
            self._work[key] = window_kernels.scratch(len(probes), window, self.shape)
        amplitudes, rows = self._amplitudes(chunk)
        frames = (corners[chunk], taps[chunk], responses[chunk], rows, starts[chunk])
        sums = np.zeros((len(chunk), SUMS))
        sweep_windows(
            *(image, probes, frames, (amplitudes, *detector), self._plans, self._work[key]),
            *(sums, pulls, damping, rate),
        )
        return sums


def last_corner(image: Shape, window: Shape) -> Array:
    """The kernel checks no bounds, and reads a little past each window."""
    return np.subtract(image, (window[0], padded(window[1]))) + shifts.BEFORE - shifts.TAPS


def _padded(plane: Array) -> Array:
    return np.pad(plane, [(0, padded(length) - length) for length in plane.shape])


def _waves(corners: Array, frames: Array, at_once: int) -> Iterator[list[Array]]:
    """Chunks of neighbours, so that the part of the image that each adds to is small."""
    count, (height, width) = -(-len(frames) // _CHUNK), np.ptp(corners[frames], axis=0) + 1
    by_rows = frames[np.argsort(corners[frames, 0], kind="stable")]
    bands = np.array_split(by_rows, np.clip(round(math.sqrt(count * height / width)), 1, count))
    ordered = [band[np.argsort(corners[band, 1], kind="stable")] for band in bands]
    snake = np.concatenate([band[:: (-1) ** number] for number, band in enumerate(ordered)])
    chunks = np.array_split(snake, count)
    for first in range(0, count, at_once):
        yield chunks[first : first + at_once]
