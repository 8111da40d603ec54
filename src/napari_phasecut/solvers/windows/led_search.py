"""The array's pose and the pupil, from the tile in the middle of the field."""

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import chain

import numpy as np
import scipy.fft

from napari_phasecut.model.checks import Array
from napari_phasecut.model.leds.tiles import Tiling
from napari_phasecut.model.microscope import zernike
from napari_phasecut.model.registration import best_shift
from napari_phasecut.solvers.kernels.threads import Team
from napari_phasecut.solvers.method import Step
from napari_phasecut.solvers.windows import led_pose
from napari_phasecut.solvers.windows.led_fit import OPTICS, SCENE, LedFit, Setup

STAGE = "Finding the pose and the pupil"
_FRAMES, _STEPS = 30, 12
_DEFOCUSES = (-2.5, -1, 1, 2.5)  # radians RMS
_WORTHWHILE = 0.97
_RIVAL = 0.8  # of the best pose's score


def search(
    tiling: Tiling, images: Array, given: Setup, team: Team, moves_leds: bool
) -> Generator[Step, None, tuple[Setup, float]]:
    """`given` itself if nothing fits better. Also the pupil's radius over the stated one.

    Each trial is fitted to the brightest images, and judged by the pixels that it holds out.
    """
    levels = np.nan_to_num(np.nanmean(images, axis=(1, 2))) / given.gains
    poses, radius = led_pose.candidates(tiling, images, given.directions, levels)
    near, bright = np.argsort(-levels)[:_FRAMES], led_pose.bright_field(levels)
    scores: dict[Setup, float] = {}

    def best_of(setups: list[Setup]) -> Generator[Step, None, Setup]:
        """The first, unless another is clearly better."""
        for setup in (one for one in setups if one not in scores):
            part = replace(setup, directions=setup.directions[near], gains=setup.gains[near])
            fit = LedFit(tiling, images[near], part, team)
            for _ in chain(
                fit.in_turn(2), fit.descend(SCENE, _STEPS // 3, 0), fit.descend(OPTICS, _STEPS, 0)
            ):
                yield Step(STAGE, len(scores), 12)
            scores[setup] = fit.held
        return min(setups, key=lambda one: scores[one] * (_WORTHWHILE if one is setups[0] else 1))

    posed = [
        replace(given, directions=one.applied(given.directions))
        for one in poses
        if moves_leds and one.score > _RIVAL * poses[0].score
    ]
    best = yield from best_of([given, *posed])
    pupils = [_from_shifts(tiling, images[bright], best.directions[bright], given.pupil)]
    pupils += [
        given.pupil + size * (np.arange(len(given.pupil)) == zernike.DEFOCUS) for size in _DEFOCUSES
    ]
    focused = yield from best_of([best, *(replace(best, pupil=pupil) for pupil in pupils)])
    if focused is not best:  # Far from the focus, all poses fit equally badly.
        others = [
            replace(
                one, pupil=_from_shifts(tiling, images[bright], one.directions[bright], given.pupil)
            )
            for one in (given, *posed)
            if one is not best
        ]
        focused = yield from best_of([focused, *others])
    return focused, radius


def _from_shifts(tiling: Tiling, images: Array, directions: Array, pupil: Array) -> Array:
    """A bright-field image is displaced by the slope of the pupil's phase at its direction."""
    contrasts = np.nan_to_num(images / np.nanmean(images, axis=(1, 2), keepdims=True) - 1)
    spectra = scipy.fft.fft2(contrasts * np.outer(*map(np.hanning, images.shape[1:])))
    middle, half = (
        spectra[np.linalg.norm(directions, axis=1).argmin()],
        np.divide(images.shape[1:], 2),
    )
    moves = np.array(
        [(best_shift(middle * one.conj()) + half) % images.shape[1:] - half for one in spectra]
    )
    y, x = directions.T / tiling.microscope.na
    # The slopes of the two tilts, the two astigmatisms and the defocus, along y and then along x.
    root6, root3, one = 2 * math.sqrt(6), 4 * math.sqrt(3), np.ones_like(y)
    terms = np.hstack(
        [
            [one, 0 * one, root6 * x, root3 * y, -root6 * y],
            [0 * one, one, root6 * y, root3 * x, root6 * x],
        ]
    ).T
    slopes, weights = (
        -2 * np.pi * tiling.radius / tiling.period * moves.T.ravel(),
        np.ones(2 * len(y)),
    )
    for _ in range(5):
        sizes = np.linalg.lstsq(terms * weights[:, None], slopes * weights)[0]
        left = np.abs(slopes - terms @ sizes)
        weights = 1 / (left + np.median(left) + 1e-9)
    return np.concatenate([pupil[:3], sizes[2:], pupil[6:]])
