"""A scan's camera response, by brief fits to the middle of the scan under each."""

from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import OFF
from napari_phasecut.core.method import Step
from napari_phasecut.detector.response import LINEAR, SQUARE_ROOT, Response, white_of
from napari_phasecut.engines.patches import responses, shifts
from napari_phasecut.engines.patches.fit import BACKGROUND, LOG_GAINS, SHIFTS
from napari_phasecut.modalities.ptychography.fitting.fit import ScanFit
from napari_phasecut.modalities.ptychography.fitting.search import middle_frames
from napari_phasecut.modalities.ptychography.geometry.placement import Placement
from napari_phasecut.modalities.ptychography.model import Scan

_FRAMES = 32  # the most frames in a trial fit
_STEPS = 16  # of L-BFGS, in that fit
_JUDGED = 16  # the most of those frames whose held-out pixels give its error
_OF_COUNTS = (0.18, 0.6)  # The roots of faint counts vary up to twice as much.
_MOST_READINGS = 5  # the most responses that get a full fit
_WORTHWHILE = 0.85  # another response must cut the held-out error to this share to be kept
_LEAN = 1.05  # a brief fit favours the response of its start by up to this factor
_TOWARDS_ROOTS = 1.3  # if the best gamma tried is above this, square roots get a full fit


def counts_photons(fit: ScanFit) -> bool:
    """Whether the residual is as large as the noise of counts, whose roots have a variance of ¼."""
    counts = fit.data.counts
    return counts.response == LINEAR and _OF_COUNTS[0] < fit.variance * counts.unit < _OF_COUNTS[1]


def best_read(
    first: ScanFit, solve: Callable[[Scan], Generator[Step, None, ScanFit]], *, has_failed: bool
) -> Generator[Step, None, ScanFit]:
    """The `first` fit, unless one that `solve` gives under another response is clearly better.

    A brief fit leans to the response of the fit that it starts from. So any other that does
    better gets a whole fit, and is judged by a brief one from there. So does the other usual
    response if the first fit `has_failed`, since nothing can be judged from that.
    """
    fit, judged = first, {}
    while True:
        response = fit.data.counts.response
        error, better = yield from _judged(fit)
        judged[response] = error, fit
        if has_failed and fit is first and better == response:
            better = SQUARE_ROOT if response == LINEAR else LINEAR
        if better in judged or len(judged) == _MOST_READINGS:
            break
        fit = yield from solve(first.data.read_as(better))
    error, fit = min(judged.values(), key=lambda one: one[0])
    return fit if error < _WORTHWHILE * judged[first.data.counts.response][0] else first


def _judged(fit: ScanFit) -> Generator[Step, None, tuple[float, Response]]:
    """The error under the fit's own response, and the response that is most worth a whole fit."""
    data, own, errors = fit.data, fit.data.counts.response, {}
    frames = middle_frames(
        data.corners(data.positions), fit.frames, min(data.probe_shape) / 4, _FRAMES
    )
    is_valid = ~np.isnan(data.counts.intensities(frames))
    white = white_of(data.counts.values[frames][is_valid])

    def trial(response: Response) -> Generator[Step, None, float]:
        errors[response] = yield from _trial(fit, frames, response)
        return errors[response]

    better = yield from responses.search(own, white, trial)
    if better == own == LINEAR:
        # Unless the values behave as counts, a close second counts too.
        lean = 1 if counts_photons(fit) else _LEAN
        better = min(errors, key=lambda one: errors[one] * (lean if one == own else 1))
        better = SQUARE_ROOT if better.gamma > _TOWARDS_ROOTS else own
    return errors[own], better


def _trial(whole: ScanFit, frames: Array, response: Response) -> Generator[Step, None, float]:
    data, counts = whole.data, whole.data.counts
    stored = counts.values[frames].astype(np.float32)
    is_held = responses.held_out(stored.shape) & ~np.isnan(counts.intensities(frames))
    part = replace(
        data,
        counts=replace(
            counts, values=np.where(is_held, np.nan, stored), response=response, are_alike=False
        ),
        positions=data.positions_of(whole.state().corners[frames]),
        strays=(),
        proposals=(),
        descan=OFF,
    )
    fit = _started(whole, frames, part)
    # Least squares on the roots of faint counts would predict too few, and lose for that alone.
    fit.is_counted = response == LINEAR
    for done in fit.descend(tuple(name for name in whole.free if name != SHIFTS), _STEPS, 0):
        yield Step(responses.STAGE, done, _STEPS)
    judged = np.arange(0, len(frames), -(-len(frames) // _JUDGED))
    light = part.seen_and_modelled(fit.state().image, fit.instrument(), judged)[1]
    predicted = response.stored(light / counts.scale + response.light(counts.dark))
    return responses.error_of(stored[judged], predicted, is_held[judged])


def _started(whole: ScanFit, frames: Array, part: Scan) -> ScanFit:
    """From the `whole` fit, with the light that the mean frame has under the part's response."""
    data, state, turn = whole.data, whole.state(), whole.placement.turn
    before = replace(part.counts, response=data.counts.response)
    ratio = (part.counts.mean / part.counts.unit + 1e-6) / (before.mean / data.counts.unit + 1e-6)
    ratio = np.nan_to_num(ratio, nan=float(np.nanmedian(ratio)))
    fields = data.propagated(state.probes) * shifts.turned(np.sqrt(ratio), turn)
    lines = (
        np.clip(int(first) + np.arange(count), 0, most - 1)
        for first, count, most in zip(
            part.origin - data.origin, part.object_shape, data.object_shape, strict=True
        )
    )
    image, probes = state.image[np.ix_(*lines)], data.propagated(fields, back=True)
    fit = ScanFit(part, whole.engine.team, Placement(turn), image, probes)
    fit.tilts, fit.holds_out = None if whole.tilts is None else whole.tilts[frames], False
    changes = np.log(np.maximum(part.counts.energies, 1e-30) / before.energies)
    fit.unknowns[LOG_GAINS] = np.log(state.gains[frames]) + changes - changes.mean()
    fit.unknowns[BACKGROUND] = state.background * whole.engine.arranged(ratio.astype("f4"))
    fit.engine.weights = whole.engine.weights[frames]
    return fit
