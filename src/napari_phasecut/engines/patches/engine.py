"""The forward model of ptychography and Fourier ptychography, with its cost and its gradients.

Frame j sees the patch of the object O that lies at the position r_j, through probe modes P_m:

    I_j = gain_j · Σ_m |D(P_m(r)·O(r + r_j))|² + offset_j + background.

The sum over m is that of mixed states. D is the Fourier transform or, in the near field, Fresnel
propagation. A position may be any fraction of a pixel, and each frame's probe may be tilted. In
Fourier ptychography O is the object's spectrum, P is the pupil, and an LED's direction sets r_j.

The cost is Σ_j weight_j·‖√I_j − √measured_j‖² over the valid pixels, or the Poisson deviance.
In the code, `image` is O, a window is an object patch, and its corner is r_j.

Reference for the model with one mode, and for rPIE: Maiden, Johnson and Li (2017).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.detector.response import LINEAR
from napari_phasecut.engines.patches import shifts
from napari_phasecut.engines.patches.counts import Counts
from napari_phasecut.kernels import fft
from napari_phasecut.kernels.aligned import aligned_zeros
from napari_phasecut.kernels.packs import LANES
from napari_phasecut.kernels.patches import window_kernels
from napari_phasecut.kernels.patches.packed_planes import blank, packed, padded, sharpened, unpacked
from napari_phasecut.kernels.patches.window_kernels import (
    BY_GAIN,
    COST,
    FITTED,
    HELD,
    SUMS,
    sweep_windows,
)
from napari_phasecut.kernels.threads import Team

# Frames are summed in chunks of neighbours, which are the same on any number of threads.
# They are as small as keeps so many threads busy, within these limits.
_MOST_THREADS, _CHUNK, _LARGEST_CHUNK = 8, 24, 96
# Chunks that each further thread adds to a wave. With many more, their sums leave the cache.
_CHUNKS_AT_ONCE = 7
_HELD_SHARE = 1 / 16
_RUN_AWAY = 1e3  # times a frame's light
# Amplitudes are kept ready if they take at most this many bytes.
_READY_BYTES = 2**27
_NO_LINE, _NO_TRANSFER, _NO_PLANE, _NO_MODES = (np.zeros((0,) * n, "f4") for n in (1, 2, 4, 5))
_FIRST_PIXEL = np.zeros(2, np.intp)


@dataclass(frozen=True, eq=False)
class Scene:
    """Frame j has the intensity gain_j·Σ |D(probe∘window_j)|² + offset_j + background."""

    image: Array
    probes: Array
    corners: Array  # of the windows, in the image's pixels
    gains: Array
    offsets: Array
    background: Array  # in the engine's order
    #: If not 0, the cost is Poisson's deviance, with this much added to each pixel and its model.
    floor: float = 0.0
    #: Of each frame's probe, in cycles a pixel along the rows and the columns.
    tilts: Array | None = None


@dataclass(frozen=True, eq=False)
class Pass:
    """`sums` are the kernel's, and 0 for frames that were passed over. Gradients are halved."""

    sums: Array
    by_image: Array
    by_probes: Array
    by_background: Array

    @property
    def cost(self) -> float:
        return float(self.sums[:, COST].sum())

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
        self._unit, self._transfer = 1 / math.prod(shape), _NO_TRANSFER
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
        self,
        scene: Scene,
        frames: Array,
        *,
        holds_out: bool = False,
        has_gradient: bool = True,
        by_background: bool = False,
    ) -> Pass:
        """The gradient `by_background` is empty unless it is asked for."""
        self._amplitudes(frames[:1])  # before the threads would each make them
        image, _, windows, _ = inputs = self._inputs(scene, holds_out, shifts.FINE)
        (modes, *window), width, corners = scene.probes.shape, scene.image.shape[1], windows[0]
        sharpened(image, width)
        extent = np.array([window[0], padded(window[1])]) + shifts.TAPS
        sums, by_image = np.zeros((len(corners), SUMS)), blank((len(image) * has_gradient, width))
        totals = blank((modes * has_gradient, *window)), np.zeros(self.pixels * by_background, "f4")

        def treat(member: int, chunk: Array) -> tuple[Array, ...]:
            own = corners[chunk]
            origin = own.min(axis=0) & (-1, -LANES)
            pulls = (
                blank(tuple((own.max(axis=0) - origin + extent) * has_gradient)),
                origin,
                *(aligned_zeros(total.shape, total.dtype) for total in totals),
            )
            sums[chunk] = self._sweep(inputs, chunk, member, pulls)
            return pulls

        for chunks in _waves(corners, frames, 1 + _CHUNKS_AT_ONCE * (self.team.size - 1)):
            for part, (top, left), *others in self.team.each(treat, chunks):
                by_image[top : top + len(part), left // LANES :][:, : part.shape[1]] += part
                for total, one in zip(totals, others, strict=True):
                    total += one
        by_image = unpacked(sharpened(by_image, width), width)
        return Pass(sums, by_image, unpacked(totals[0], window[1]), totals[1] / 2)

    def sweep_in_turn(
        self, scene: Scene, frames: Array, alpha: float, steps: tuple[float, float], member: int = 0
    ) -> float:
        """rPIE (Maiden, Johnson and Li, 2017), in place. Gives the squares that it met.

        The image changes with each frame, so it cannot be sharpened and its windows are rough.
        """
        image, probes, *_ = inputs = self._inputs(scene, False, shifts.ROUGH)
        pulls, squares = (image, _FIRST_PIXEL, probes, _NO_LINE), 0.0
        scale = -self._unit  # The kernel divides by the gain, which holds the FFT's factor too.
        for first in range(0, len(frames), _CHUNK):
            power = np.square(probes).sum(axis=0)
            power = power + power[:, :, ::-1]
            power = (1 - alpha) * power + alpha * power.max()
            damping = (scale * steps[0] / power).astype(np.float32)
            chunk = frames[first : first + _CHUNK]
            sums = self._sweep(inputs, chunk, member, pulls, damping, scale * steps[1])
            squares += sums[:, FITTED].sum()
        for planes, rows in ((scene.image, image), (scene.probes, probes)):
            planes[...] = unpacked(rows, planes.shape[-1])
        return squares

    def score(self, scene: Scene, frames: Array, member: int = 0) -> float:
        """The squares that `sweep_in_turn` leaves, once each frame has its best gain."""
        return float(self.at_best_gains(scene, frames, member)[0].sum())

    def at_best_gains(self, scene: Scene, frames: Array, member: int = 0) -> tuple[Array, Array]:
        """Each frame's part of the `score`, and the factor on its gain that gives it."""
        pulls = (_NO_PLANE, _FIRST_PIXEL, _NO_MODES, _NO_LINE)
        sums = self._sweep(self._inputs(scene, False, shifts.ROUGH), frames, member, pulls)
        return self.regained(sums, frames)

    def regained(self, sums: Array, frames: Array) -> tuple[Array, Array]:
        """The same from the `sums` of a pass by least squares, with no pixel held out."""
        seen = self.counts.energies[frames] / self.counts.unit * self.weights[frames]
        # With no background, the slope by the gain is the model's energy less its overlap.
        excess = 2 * sums[:, BY_GAIN]
        overlap = seen + excess - sums[:, FITTED]
        factors = overlap / np.maximum(overlap + excess, 1e-30)
        # The sums of a model that has run away are too large to subtract.
        is_sound = sums[:, FITTED] < _RUN_AWAY * seen
        return np.where(is_sound, seen - overlap * factors, seen), np.where(is_sound, factors**2, 1)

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
        if self.counts.response != LINEAR:
            amplitudes = np.nan_to_num(
                np.sqrt(self.counts.intensities(frames) / self.counts.unit), nan=-1
            )
            return self.arranged(amplitudes, -1)
        counts, amplitudes = self.counts, np.empty((len(frames), self.pixels), np.float32)
        values = counts.values.reshape(counts.shape[0], -1)
        window_kernels.convert(values, frames, *self._correction, amplitudes)
        return amplitudes

    def _inputs(self, scene: Scene, holds_out: bool, kind_of_taps: Array) -> tuple[Any, ...]:
        last = _last_corner(scene.image.shape, scene.probes.shape[1:])
        corners = np.clip(scene.corners, shifts.BEFORE, last)
        whole = np.floor(corners).astype(np.intp)
        taps = shifts.taps_and_slopes(corners - whole, kind_of_taps).astype(np.float32)
        responses = np.stack([scene.gains * self._unit, scene.offsets, self.weights], axis=1)
        starts = np.arange(len(whole)) * 7919 % self.pixels
        frames = (whole - shifts.BEFORE, taps, responses.astype(np.float32), starts, scene.tilts)
        kept = self._kept if holds_out else self._all_kept
        background = scene.background.astype("f4") if scene.background.any() else _NO_LINE
        return (
            packed(scene.image),
            packed(scene.probes),
            frames,
            (kept, background, self._transfer, np.float32(scene.floor)),
        )

    def _sweep(
        self,
        inputs: tuple[Any, ...],
        chunk: Array,
        member: int,
        pulls: Any,
        damping: Array = _NO_PLANE,
        rate: float = 1.0,
    ) -> Array:
        image, probes, (corners, taps, responses, starts, tilts), detector = inputs
        if (key := (member, *probes.shape)) not in self._work:
            self._work[key] = window_kernels.scratch(
                len(probes), LANES * probes.shape[2], self.shape
            )
        amplitudes, rows = self._amplitudes(chunk)
        waves = _NO_PLANE if tilts is None else _tilted(tilts[chunk], padded(max(self.shape)))
        frames = (corners[chunk], taps[chunk], responses[chunk], rows, starts[chunk], waves)
        sums = np.zeros((len(chunk), SUMS))
        sweep_windows(
            *(image, probes, frames, (amplitudes, *detector), self._plans, self._work[key]),
            *(sums, pulls, damping, rate),
        )
        return sums


def _tilted(tilts: Array, length: int) -> Array:
    phases = 2 * np.pi * tilts[:, :, None] * np.arange(length)
    return np.stack([np.cos(phases), np.sin(phases)], axis=2, dtype=np.float32)


def _last_corner(image: Shape, window: Shape) -> Array:
    """The kernel checks no bounds, and reads a little past each window."""
    return np.subtract(image, (window[0], padded(window[1]))) + shifts.BEFORE - shifts.TAPS


def _padded(plane: Array) -> Array:
    return np.pad(plane, [(0, padded(length) - length) for length in plane.shape])


def _waves(corners: Array, frames: Array, at_once: int) -> Iterator[list[Array]]:
    """Chunks of neighbours, so that the part of the image that each adds to is small."""
    size = min(max(-(-len(frames) // _MOST_THREADS), _CHUNK), _LARGEST_CHUNK)
    count, (height, width) = -(-len(frames) // size), np.ptp(corners[frames], axis=0) + 1
    by_rows = frames[np.argsort(corners[frames, 0], kind="stable")]
    bands = np.array_split(by_rows, np.clip(round(math.sqrt(count * height / width)), 1, count))
    ordered = [band[np.argsort(corners[band, 1], kind="stable")] for band in bands]
    snake = np.concatenate([band[:: (-1) ** number] for number, band in enumerate(ordered)])
    chunks = np.array_split(snake, count)
    for first in range(0, count, at_once):
        yield chunks[first : first + at_once]
