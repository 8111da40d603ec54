"""The forward model of ptychography and Fourier ptychography, with its cost and its gradients.

Frame j sees the patch of the object O that lies at the position r_j, through probe modes P_m:

    I_j = gain_j · Σ_m |D(P_m(r)·O(r + r_j))|² + offset_j + background.

The sum over m is that of mixed states. D is the Fourier transform or, in the near field, Fresnel
propagation. A position may be any fraction of a pixel, and each frame's probe may be tilted. In
Fourier ptychography O is the object's spectrum, P is the pupil, and an LED's direction sets r_j.

The cost is Σ_j weight_j·‖√I_j − √measured_j‖² over the valid pixels, or the Poisson deviance.
In the code, `image` is O, and the corner of a patch of it is r_j.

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
from napari_phasecut.kernels.patches import patch_kernels
from napari_phasecut.kernels.patches.packed_planes import blank, packed, padded, sharpened, unpacked
from napari_phasecut.kernels.patches.patch_kernels import (
    BY_GAIN,
    COST,
    FITTED,
    HELD,
    SUMS,
    sweep_patches,
)
from napari_phasecut.kernels.threads import Team

# Frames are summed in chunks of neighbours, which are the same on any number of threads.
# They are as small as keeps so many threads busy, within these limits.
_MOST_THREADS = 8
_CHUNK = 24  # frames, at least
_LARGEST_CHUNK = 96
# Chunks in progress at once, for each further thread. With many more, their sums leave the cache.
_CHUNKS_AT_ONCE = 7
# The share of each frame's pixels that is held out of a fit, to validate it.
_HELD_SHARE = 1 / 16
# A model has diverged if its squared residual is this many times the frame's light.
_RUN_AWAY = 1e3
# The frames' amplitudes are cached if they take at most this many bytes.
_READY_BYTES = 2**27
# Empty arrays, which tell the compiled kernel that an argument is absent.
_NO_LINE, _NO_TRANSFER, _NO_PLANE, _NO_MODES = (np.zeros((0,) * n, "f4") for n in (1, 2, 4, 5))
_FIRST_PIXEL = np.zeros(2, np.intp)


@dataclass(frozen=True, eq=False)
class ModelState:
    """The values of all unknowns in the forward model, from which every frame follows."""

    image: Array
    probes: Array
    corners: Array  # of the object patches, in the image's pixels
    gains: Array
    offsets: Array
    background: Array  # in the engine's order
    #: If not 0, the cost is Poisson's deviance, with this much added to each pixel and its model.
    floor: float = 0.0
    #: Of each frame's probe, in cycles a pixel along the rows and the columns.
    tilts: Array | None = None


@dataclass(frozen=True, eq=False)
class Pass:
    """The cost of one pass over the frames, and half its gradient by each array of the state.

    `sums` has a row of the kernel's totals for each frame, which is 0 for one that was left out.
    """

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
    """Evaluates the model against measured `counts`, with intensities in units of their mean.

    `turn` is the detector's orientation, as an index of `shifts.TURNS`. `transfer` is the Fresnel
    transfer function, or None for a far field. Where the model's detector is larger than a frame,
    `numbered` has for each of its pixels the index in a flat frame, or −1.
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
        #: The weight of each frame's squared residual.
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
        #: Whether to cache the frames' amplitudes, which pays from the second pass on.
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
        """Frames in the engine's order, with `otherwise` at pixels that the detector lacks."""
        values = frames.reshape(*frames.shape[:-2], -1).take(self._table, axis=-1, mode="clip")
        np.copyto(values, otherwise, where=self._table < 0)
        return values

    def evaluate(
        self,
        state: ModelState,
        frames: Array,
        *,
        holds_out: bool = False,
        has_gradient: bool = True,
        by_background: bool = False,
    ) -> Pass:
        """The cost on these frames, and its gradients. That by the background must be asked for."""
        self._amplitudes(frames[:1])  # before the threads would each make them
        image, _, patches, _ = inputs = self._inputs(state, holds_out, shifts.FINE)
        (modes, *shape), width, corners = state.probes.shape, state.image.shape[1], patches[0]
        sharpened(image, width)
        extent = np.array([shape[0], padded(shape[1])]) + shifts.TAPS
        sums, by_image = np.zeros((len(corners), SUMS)), blank((len(image) * has_gradient, width))
        totals = blank((modes * has_gradient, *shape)), np.zeros(self.pixels * by_background, "f4")

        def treat(member: int, chunk: Array) -> tuple[Array, ...]:
            own = corners[chunk]
            origin = own.min(axis=0) & (-1, -LANES)
            gradients = (
                blank(tuple((own.max(axis=0) - origin + extent) * has_gradient)),
                origin,
                *(aligned_zeros(total.shape, total.dtype) for total in totals),
            )
            sums[chunk] = self._sweep(inputs, chunk, member, gradients)
            return gradients

        for chunks in _waves(corners, frames, 1 + _CHUNKS_AT_ONCE * (self.team.size - 1)):
            for part, (top, left), *others in self.team.each(treat, chunks):
                by_image[top : top + len(part), left // LANES :][:, : part.shape[1]] += part
                for total, one in zip(totals, others, strict=True):
                    total += one
        by_image = unpacked(sharpened(by_image, width), width)
        return Pass(sums, by_image, unpacked(totals[0], shape[1]), totals[1] / 2)

    def sweep_in_turn(
        self,
        state: ModelState,
        frames: Array,
        alpha: float,
        steps: tuple[float, float],
        member: int = 0,
    ) -> float:
        """One pass of rPIE (Maiden, Johnson and Li, 2017), which updates `state` in place.

        Each frame in turn steps the object down its gradient over (1 − α)|P|² + α·max|P|², and the
        probe down its own over max|O|². `steps` are the two step lengths. Returns the sum of the
        squared residuals that the frames had on the way.

        The object changes with each frame, so it cannot be prefiltered, and its patches are
        interpolated less accurately.
        """
        image, probes, *_ = inputs = self._inputs(state, False, shifts.ROUGH)
        gradients, squares = (image, _FIRST_PIXEL, probes, _NO_LINE), 0.0
        scale = -self._unit  # The kernel divides by the gain, which holds the FFT's factor too.
        for first in range(0, len(frames), _CHUNK):
            power = np.square(probes).sum(axis=0)
            power = power + power[:, :, ::-1]
            power = (1 - alpha) * power + alpha * power.max()
            damping = (scale * steps[0] / power).astype(np.float32)
            chunk = frames[first : first + _CHUNK]
            sums = self._sweep(inputs, chunk, member, gradients, damping, scale * steps[1])
            squares += sums[:, FITTED].sum()
        for planes, rows in ((state.image, image), (state.probes, probes)):
            planes[...] = unpacked(rows, planes.shape[-1])
        return squares

    def score(self, state: ModelState, frames: Array, member: int = 0) -> float:
        """The squared residual after `sweep_in_turn`, once each frame has its best gain."""
        return float(self.at_best_gains(state, frames, member)[0].sum())

    def at_best_gains(
        self, state: ModelState, frames: Array, member: int = 0
    ) -> tuple[Array, Array]:
        """Each frame's part of the `score`, and the factor on its gain that gives it."""
        gradients = (_NO_PLANE, _FIRST_PIXEL, _NO_MODES, _NO_LINE)
        sums = self._sweep(self._inputs(state, False, shifts.ROUGH), frames, member, gradients)
        return self.regained(sums, frames)

    def regained(self, sums: Array, frames: Array) -> tuple[Array, Array]:
        """`at_best_gains`, from the `sums` of a least-squares pass with no pixel held out."""
        seen = self.counts.energies[frames] / self.counts.unit * self.weights[frames]
        # With no background, the derivative by the gain is the model's energy less its overlap.
        excess = 2 * sums[:, BY_GAIN]
        overlap = seen + excess - sums[:, FITTED]
        factors = overlap / np.maximum(overlap + excess, 1e-30)
        # The sums of a model that has diverged are too large to subtract.
        is_sound = sums[:, FITTED] < _RUN_AWAY * seen
        return np.where(is_sound, seen - overlap * factors, seen), np.where(is_sound, factors**2, 1)

    def _far(self, plane: Array) -> Array:
        return _padded(plane[np.ix_(*map(fft.frequencies, self._plans))]).T.ravel()

    def _amplitudes(self, frames: Array) -> tuple[Array, Array]:
        """An array of measured amplitudes, and the row of it that holds each of `frames`."""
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
        patch_kernels.convert(values, frames, *self._correction, amplitudes)
        return amplitudes

    def _inputs(self, state: ModelState, holds_out: bool, kind_of_taps: Array) -> tuple[Any, ...]:
        last = _last_corner(state.image.shape, state.probes.shape[1:])
        corners = np.clip(state.corners, shifts.BEFORE, last)
        whole = np.floor(corners).astype(np.intp)
        taps = shifts.taps_and_derivatives(corners - whole, kind_of_taps).astype(np.float32)
        responses = np.stack([state.gains * self._unit, state.offsets, self.weights], axis=1)
        starts = np.arange(len(whole)) * 7919 % self.pixels
        frames = (whole - shifts.BEFORE, taps, responses.astype(np.float32), starts, state.tilts)
        kept = self._kept if holds_out else self._all_kept
        background = state.background.astype("f4") if state.background.any() else _NO_LINE
        return (
            packed(state.image),
            packed(state.probes),
            frames,
            (kept, background, self._transfer, np.float32(state.floor)),
        )

    def _sweep(
        self,
        inputs: tuple[Any, ...],
        chunk: Array,
        member: int,
        gradients: Any,
        damping: Array = _NO_PLANE,
        rate: float = 1.0,
    ) -> Array:
        image, probes, (corners, taps, responses, starts, tilts), detector = inputs
        if (key := (member, *probes.shape)) not in self._work:
            self._work[key] = patch_kernels.scratch(
                len(probes), LANES * probes.shape[2], self.shape
            )
        amplitudes, rows = self._amplitudes(chunk)
        waves = _NO_PLANE if tilts is None else _tilted(tilts[chunk], padded(max(self.shape)))
        frames = (corners[chunk], taps[chunk], responses[chunk], rows, starts[chunk], waves)
        sums = np.zeros((len(chunk), SUMS))
        sweep_patches(
            *(image, probes, frames, (amplitudes, *detector), self._plans, self._work[key]),
            *(sums, gradients, damping, rate),
        )
        return sums


def _tilted(tilts: Array, length: int) -> Array:
    phases = 2 * np.pi * tilts[:, :, None] * np.arange(length)
    return np.stack([np.cos(phases), np.sin(phases)], axis=2, dtype=np.float32)


def _last_corner(image: Shape, shape: Shape) -> Array:
    """The kernel checks no bounds, and reads a little past each patch."""
    return np.subtract(image, (shape[0], padded(shape[1]))) + shifts.BEFORE - shifts.TAPS


def _padded(plane: Array) -> Array:
    return np.pad(plane, [(0, padded(length) - length) for length in plane.shape])


def _waves(corners: Array, frames: Array, at_once: int) -> Iterator[list[Array]]:
    """Batches of `at_once` chunks. A chunk's frames are neighbours, so its gradient is compact."""
    size = min(max(-(-len(frames) // _MOST_THREADS), _CHUNK), _LARGEST_CHUNK)
    count, (height, width) = -(-len(frames) // size), np.ptp(corners[frames], axis=0) + 1
    by_rows = frames[np.argsort(corners[frames, 0], kind="stable")]
    bands = np.array_split(by_rows, np.clip(round(math.sqrt(count * height / width)), 1, count))
    ordered = [band[np.argsort(corners[band, 1], kind="stable")] for band in bands]
    snake = np.concatenate([band[:: (-1) ** number] for number, band in enumerate(ordered)])
    chunks = np.array_split(snake, count)
    for first in range(0, count, at_once):
        yield chunks[first : first + at_once]
