"""The tiles of an LED array's field: each as a task of its own, and all joined into one image."""

import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.engines.patches.fit import POSE
from napari_phasecut.engines.patches.gauge import ramp_of
from napari_phasecut.engines.patches.residual import PatchResidual
from napari_phasecut.engines.patches.result import gains_and_backgrounds
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.fpm.fitting.fit import OBJECT_AND_GAINS, OPTICS, LedFit, Setup
from napari_phasecut.modalities.fpm.model import BLOCKS, LedCalibration, LedImages, directions_at
from napari_phasecut.modalities.fpm.tiles import Tiling
from napari_phasecut.optics.directions import tangents

_FIRST_STEPS = 5  # of L-BFGS on a tile, before its pupil and the pose are freed
_LATER = (60, 0.05)  # the most steps after that, and their tolerance


@dataclass(frozen=True, eq=False)
class Tile:
    period: Array  # of the object
    pupil: Array
    direction_offset: Array
    squares: tuple[float, float]
    #: For a pixel of the images, the squares beyond the noise that the fit leaves in each block,
    #: and those that the object adds.
    excess: Array | float = 0.0
    contrast: float = 0.0

    @classmethod
    def of(cls, fit: LedFit, expected: Array) -> "Tile":
        found = fit.found()
        return cls(fit.image(), found.pupil, np.mean(found.directions - expected, 0), fit.squares)

    @classmethod
    def judged(cls, fit: LedFit, expected: Array) -> "Tile":
        frames = list(fit.amplitudes(fit.sampled_frames))
        residual, pixels = PatchResidual.of(frames), math.prod(fit.tiling.side)
        squares = np.nansum([(seen - model) ** 2 for seen, model, _ in frames], axis=0)
        tolerated = residual.noise.sum() + residual.margin
        rows = np.array_split(squares - tolerated / pixels, BLOCKS)
        excess = [[one.mean() for one in np.array_split(row, BLOCKS, 1)] for row in rows]
        contrast = float(residual.contrast.sum()) / pixels
        return replace(cls.of(fit, expected), excess=np.array(excess), contrast=contrast)

    def tilt(self, other: "Tile", offset: Array, tiling: Tiling) -> Array:
        """Its phase ramp against a tile that is `offset` pixels on, as direction sines."""
        first, last = np.maximum(offset, 0), np.minimum(offset, 0) + tiling.side
        ours, theirs = (
            one.period[
                *map(slice, *(np.array([first, last]) + tiling.margin - by) * tiling.upsampling)
            ]
            for one, by in ((self, 0), (other, offset))
        )
        ratio = ours * theirs.conj() * np.outer(*map(np.hanning, ours.shape))
        return ramp_of(ratio) * len(self.period) / tiling.per_sine


def has_light(images: Array) -> bool:
    return bool(np.count_nonzero((images > 0).any(axis=(1, 2))) > 2)


def solve(tiling: Tiling, images: Array, setup: Setup, start: Array | None) -> Tile | None:
    """None for a tile that has no light."""
    if not has_light(images):
        return None
    fit = LedFit(tiling, images, setup, Team(1, 0), start)
    fit.holds_out = False
    for _ in chain(
        fit.in_turn(2 * (start is None)), fit.descend(OBJECT_AND_GAINS, _FIRST_STEPS, 0)
    ):
        pass
    fit.reweigh()
    for _ in fit.descend((*OPTICS, POSE), *_LATER):
        pass
    return Tile.judged(fit, setup.directions)


class Field:
    """The finished tiles, blended into one image. `setup` is the calibration on the axis."""

    def __init__(self, data: LedImages, setup: Setup) -> None:
        self.data, self.setup, count = data, setup, len(data.tiling.corners)
        self._whole = np.zeros(np.add(data.object_shape, np.sum(data.padding, axis=1)), "c8")
        self.pupils = np.tile(setup.pupil, (count, 1))
        self.direction_offsets, self.squares = np.zeros((2, count, 2))
        self.excess, self.contrasts = np.zeros((count, BLOCKS, BLOCKS)), np.zeros(count)

    def take_over(self, image: Array, instrument: Instrument, *, keeps_tiles: bool) -> None:
        found = LedCalibration.of(instrument)
        self.pupils, self.direction_offsets = found.pupils.copy(), found.direction_offsets.copy()
        if keeps_tiles:
            self._whole = self.data.surrounded(image, instrument)
            self.squares = found.squares.copy()
            if found.excess is not None and found.contrasts is not None:
                self.excess, self.contrasts = found.excess.copy(), found.contrasts.copy()

    @property
    def image(self) -> Array:
        firsts = [before for before, _ in self.data.padding]
        return self._whole[*map(slice, firsts, np.add(firsts, self.data.object_shape))]

    @property
    def is_finished(self) -> Array:
        return self.squares[:, 1] > 0

    @property
    def misfit(self) -> float:
        left, total = self.squares.sum(axis=0)
        return float(np.sqrt(left / total)) if total else 1.0

    def waves(self) -> Iterator[Array]:
        """The tiles that are left, ring by ring, so that each can start from one further in."""
        numbers = np.arange(len(self.pupils))
        for ring in np.split(numbers, np.arange(1, len(numbers) ** 0.5, 2).astype(int) ** 2):
            if len(due := ring[~self.is_finished[ring]]):
                yield due

    def expected(self, number: int) -> Array:
        off_axis = self.data.tiling.off_axis(self.data.tiling.corners[number])
        return directions_at(self.setup.directions, off_axis, self.setup.wavefront_curvature)

    def task(
        self, number: int, known: Array, start: Array | None
    ) -> tuple[int, Callable[[], Tile | None]]:
        """From the pupil of the nearest of the `known` tiles. `start` is a surrounded image."""
        data, corners = self.data, self.data.tiling.corners
        nearest = known[np.linalg.norm(corners[known] - corners[number], axis=1).argmin()]
        setup = replace(
            self.setup,
            directions=self.expected(number),
            pupil=self.pupils[nearest],
            finds_gains=False,
        )
        images = data.seen(corners[number], setup.response, setup.left_out)
        period = (
            None
            if start is None
            else data.period_at(start, corners[number], setup.wavefront_curvature)
        )
        return number, partial(solve, data.tiling, images, setup, period)

    def add(self, number: int, tile: Tile | None) -> None:
        """Blend a tile in, with its global phase matched to the tiles that it overlaps."""
        self.squares[number] = tile.squares if tile else (0, np.finfo(float).tiny)
        if tile is None:
            return
        data, corner = self.data, self.data.tiling.corners[number]
        self.pupils[number], self.direction_offsets[number] = tile.pupil, tile.direction_offset
        self.excess[number], self.contrasts[number] = tile.excess, tile.contrast
        inner = data.tiling.weights(corner, data.fineness)
        # Past the field's own edges, the outer tiles go on as they are at those edges.
        is_outer = np.column_stack(
            [corner == 0, corner + data.tiling.side == data.images.shape[1:]]
        )
        weights = np.pad(inner, data.padding * is_outer, mode="edge")
        part = tile.period * np.pad(weights, data.padding * ~is_outer)
        there, inside = self._whole[data.period_box(corner)], np.pad(inner, data.padding) > 0
        agreement = np.vdot(part[inside], there[inside]) or part[inside].sum().conj()
        there += part * np.exp(1j * np.angle(agreement)).astype(np.complex64)

    def instrument(self) -> Instrument:
        data, setup = self.data, self.setup
        stated = tangents(np.roll(data.directions, setup.lag, axis=0))
        terms = np.column_stack([stated, np.ones(len(stated))])
        offsets = 0 if setup.offsets is None else np.maximum(setup.offsets, 0)
        return LedCalibration(
            probe=data.tiling.pupil(setup.pupil)[None],
            positions=setup.directions,
            pose=np.linalg.lstsq(terms, tangents(setup.directions))[0],
            response=np.array(astuple(setup.response)),
            lag=setup.lag,
            left_out=np.array(sorted(setup.left_out), int),
            wavefront_curvature=setup.wavefront_curvature,
            integrates=setup.integrates,
            surround=self._whole[data.outside],
            pupils=self.pupils.copy(),
            direction_offsets=self.direction_offsets.copy(),
            squares=self.squares.copy(),
            excess=self.excess.copy(),
            contrasts=self.contrasts.copy(),
        ).put_into(replace(IDEAL, gains=setup.gains, backgrounds=offsets))


def setup_of(instrument: Instrument, data: LedImages) -> Setup:
    found = LedCalibration.of(instrument)
    gains, offsets = gains_and_backgrounds(instrument, data.patterns_shape)
    return Setup(
        *(found.positions, found.pupils[0], gains, offsets),
        integrates=found.integrates,
        wavefront_curvature=found.wavefront_curvature,
        response=data.response_under(instrument),
        lag=found.lag,
        left_out=tuple(found.left_out.tolist()),
    )
