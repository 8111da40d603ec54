"""The array's pose, the pupil and how the images were taken, from the tile in the middle."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import best_shift
from napari_phasecut.core.method import Step
from napari_phasecut.detector.response import Response, white_of
from napari_phasecut.engines.patches import responses
from napari_phasecut.modalities.fpm.fitting.fit import Setup
from napari_phasecut.modalities.fpm.search import exposures, pose
from napari_phasecut.modalities.fpm.search.levels import AT_RIM, bright_field, light_of
from napari_phasecut.modalities.fpm.search.pose import Pose
from napari_phasecut.modalities.fpm.search.trials import Trials
from napari_phasecut.modalities.fpm.tiles import Tiling
from napari_phasecut.optics import zernike

STAGE = "Finding the pose and the pupil"
_TRYING = "Trying other exposures or an order"
_FRAMES = 30  # the images that a trial fit uses, unless the bright field needs more
_DEFOCUSES = (-2.5, -1, 1, 2.5)  # the defocuses that are tried, in radians RMS
_WORTHWHILE = 0.97  # another setup must cut the held-out error to this share to be preferred
_RUNNER_UP = 0.8  # poses above this share of the best one's score get a trial fit
# Exposures whose logarithms are off by less than this, as an RMS, are left to the descent.
_NOTABLE_EXPOSURES = 0.5
# An image with fewer grey levels seems underexposed, since much of its light was rounded away.
_FEWEST_LEVELS = 16


def search(
    trials: Trials, given: Setup, *, moves_leds: bool, fits_gains: bool
) -> Generator[Step, None, tuple[Setup, float]]:
    """`given` itself if nothing fits better. Also the pupil's radius over the stated one."""
    tiling, images = trials.data.tiling, trials.images(given)
    levels, starts = light_of(images, given.directions, tiling.microscope.na), [given]
    rough = exposures.by_contrast(images, given.directions, tiling.microscope.na)
    if fits_gains and not _agree(levels / given.gains, levels / rough):
        starts.append(replace(given, gains=rough, finds_gains=True))
    radii: dict[Setup, float] = {}
    for start in starts:
        by_lag = pose.candidates(tiling, images, start.directions, levels / start.gains)
        for lag, (poses, radius) in by_lag.items():
            if moves_leds or not lag:
                radii[(yield from _posed(trials, _lagging(start, lag), poses * moves_leds))] = (
                    radius
                )
    for setup, radius in list(radii.items()) * fits_gains:
        # Under a wrong pupil each ring is predicted too poorly, and seems fainter than the last.
        sharper = yield from trials.with_bright_pupil(Step(_TRYING, 0, 1), setup)
        exposed = replace(trials.with_exposures(sharper), pupil=setup.pupil)
        if setup.finds_gains:
            del radii[setup]
        if setup.finds_gains or _differ(exposed, setup, images, tiling.microscope.na):
            radii[exposed] = radius
    first, *others = radii
    errors = {first: 0.0}
    frames = np.setdiff1d(np.flatnonzero(levels), [at for one in radii for at in one.left_out])
    for done, setup in enumerate(radii if others else ()):
        step = Step(_TRYING, done, len(radii))
        errors[setup] = yield from trials.error(step, setup, frames)
    best = min(errors, key=lambda one: errors[one] * (_WORTHWHILE if one is first else 1))
    return best, radii[best]


def responses_of(
    trials: Trials, setup: Setup, *, fits_gains: bool
) -> Generator[Step, None, dict[Response, float]]:
    """The likeliest first, and then all that were tried, each with its error.

    They are tried under optics that have been fitted, on the bright field and the dark round it.
    """
    errors: dict[Response, float] = {}
    radii = np.linalg.norm(setup.directions, axis=1) / trials.data.microscope.na
    frames = np.argsort(radii)[: max(_FRAMES, 2 * np.count_nonzero(radii < 1))]
    frames = np.setdiff1d(frames, setup.left_out)
    trials = trials.without_black(setup)

    def trial(response: Response) -> Generator[Step, None, float]:
        other = replace(setup, response=response, offsets=None)
        other = trials.with_exposures(other, frames) if fits_gains else other
        errors[response] = yield from trials.error(Step(responses.STAGE, 0, 1), other, frames)
        return errors[response]

    white = white_of(trials.data.images[frames, ::4, ::4])
    likeliest = yield from responses.search(setup.response, white, trial)
    return {likeliest: errors[likeliest]} | errors


def _agree(levels: Array, others: Array) -> bool:
    """Whether two sets of mean intensities pick mostly the same images as the bright field."""
    ours, theirs = (set(bright_field(one)) for one in (levels, others))
    return 3 * len(ours & theirs) > 2 * len(ours | theirs)


def _differ(one: Setup, other: Setup, images: Array, na: float) -> bool:
    """Whether the exposures differ. LEDs at the rim are ignored: they depend on the pose."""
    counts = np.abs(np.linalg.norm(one.directions, axis=1) / na - 1) > AT_RIM
    counts &= np.array([len(np.unique(image[::2, ::2])) for image in images]) >= _FEWEST_LEVELS
    counts[list(one.left_out)] = False
    departures = np.log(one.gains / other.gains) * counts
    return bool(departures @ departures > _NOTABLE_EXPOSURES**2 * counts.sum())


def _lagging(setup: Setup, lag: int) -> Setup:
    """The first image of a late camera is stale, and the last of an early one has no LED."""
    if not lag:
        return setup
    spare = 0 if lag > 0 else len(setup.gains) - 1
    return replace(
        setup,
        directions=np.roll(setup.directions, lag, axis=0),
        lag=lag,
        left_out=(*setup.left_out, spare),
    )


def _posed(trials: Trials, given: Setup, poses: list[Pose]) -> Generator[Step, None, Setup]:
    """Each trial is fitted to the brightest images, and judged by the pixels that it holds out."""
    tiling, images = trials.data.tiling, trials.images(given)
    levels = light_of(images, given.directions, tiling.microscope.na) / given.gains
    near, bright = np.argsort(-levels)[:_FRAMES], bright_field(levels)
    scores: dict[Setup, float] = {}

    def best_of(setups: list[Setup]) -> Generator[Step, None, Setup]:
        """The first, unless another is clearly better."""
        for setup in (one for one in setups if one not in scores):
            tried = trials.with_exposures(setup, near) if setup.finds_gains else setup
            scores[setup] = yield from trials.squares(Step(STAGE, len(scores), 12), tried, near)
        return min(setups, key=lambda one: scores[one] * (_WORTHWHILE if one is setups[0] else 1))

    def shifted(setup: Setup) -> Setup:
        pupil = _from_shifts(tiling, images[bright], setup.directions[bright], given.pupil)
        return replace(setup, pupil=pupil)

    posed = [
        replace(given, directions=one.applied(given.directions))
        for one in poses
        if one.score > _RUNNER_UP * poses[0].score
    ]
    best = yield from best_of([given, *posed])
    is_defocus = np.arange(len(given.pupil)) == zernike.DEFOCUS
    defocused = (replace(best, pupil=given.pupil + size * is_defocus) for size in _DEFOCUSES)
    focused = yield from best_of([best, shifted(best), *defocused])
    if focused is not best:  # Far from the focus, all poses fit equally badly.
        others = [shifted(one) for one in (given, *posed) if one is not best]
        focused = yield from best_of([focused, *others])
    return focused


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
