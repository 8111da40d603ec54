"""Fits the instrument along with the image, and keeps the parts that held-out pixels support."""

from collections.abc import Generator
from itertools import islice

from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.calibration.alignment import align
from napari_phasecut.engines.dense.method import Outcome
from napari_phasecut.engines.dense.optimisers.joint import JointLikelihood
from napari_phasecut.engines.dense.optimisers.likelihood import Counts, Estimate
from napari_phasecut.engines.dense.optimisers.posterior import Descent
from napari_phasecut.fitting import lbfgs

STAGE = "Fitting the instrument"
# The share of the pixels that is left out of the fit, to judge each part of the instrument.
_HELD_OUT = 0.1
# A fit ends after so many iterations, or when ten of them gain less than this share.
_ITERATIONS = 500
_TOLERANCE = 3e-3
# The most iterations in which the other unknowns may make up for a part that was removed.
_RECOVERY_ITERATIONS = 40
# A part must lower the held-out deviance by this share, and by so many pixels' worth of it,
# which is two standard errors of the difference between two fits that are equally good.
_WORTHWHILE = 0.01
_PIXELS_WORTH = 16
# The order in which parts are given up, where one could stand in for another.
_DISPENSABLE = ("mask_shifts", "mask_leak", "backgrounds", "gains", "pattern_blur", "mask_blur")


def select(
    likelihood: JointLikelihood,
    estimate: Estimate,
    optional: tuple[str, ...],
    window: int,
    aligns: bool,
) -> Generator[Step, None, Estimate]:
    """Fit all free parts, then drop those of `optional` that held-out pixels do not support."""
    training, held_out = likelihood.split_counts(_HELD_OUT)
    estimate = yield from _fit(likelihood, estimate, training, window)
    if aligns and (moved := (yield from align(likelihood, estimate, training))) is not estimate:
        estimate = yield from _fit(likelihood, moved, training, window)
    best = likelihood.score(estimate, held_out)
    allowance = 1 + _WORTHWHILE + _PIXELS_WORTH / max(1.0, float(held_out.weights.sum()))
    for part in (name for name in _DISPENSABLE if name in optional):
        with_it = likelihood.free
        likelihood.free = tuple(name for name in with_it if name != part)
        simpler = yield from _recover(
            likelihood, likelihood.without(estimate, part), training, held_out, allowance * best
        )
        if simpler is None:
            likelihood.free = with_it
        else:
            estimate = simpler
            best = min(best, likelihood.score(estimate, held_out))
    return estimate


def _fit(
    likelihood: JointLikelihood, start: Estimate, counts: Counts, window: int
) -> Generator[Step, None, Estimate]:
    descent = Descent(likelihood, start, counts)
    yield from descent.steps(STAGE, _ITERATIONS, lbfgs.Plateau(_TOLERANCE, window))
    return descent.estimate()


def _recover(
    likelihood: JointLikelihood, start: Estimate, training: Counts, held_out: Counts, bar: float
) -> Generator[Step, None, Estimate | None]:
    """Refit without a part. None unless the held-out deviance comes down to `bar`."""
    if (score := likelihood.score(start, held_out)) <= bar:
        return start
    descent = Descent(likelihood, start, training)
    for done, _ in enumerate(islice(descent, _RECOVERY_ITERATIONS + 1)):
        yield Step("Testing the instrument's parts", done, _RECOVERY_ITERATIONS)
        if done and done % 5 == 0:
            earlier, score = score, likelihood.score(estimate := descent.estimate(), held_out)
            if score <= bar:
                return estimate
            # Progress only slows, so this pace is the best that can be hoped for.
            if score - (earlier - score) * (_RECOVERY_ITERATIONS - done) / 5 > bar:
                break
    return None


def maximise(
    likelihood: JointLikelihood, start: Estimate
) -> Generator[Step, None, tuple[Outcome, Estimate]]:
    """The last fit, on all pixels, for a method that has no prior."""
    descent = Descent(likelihood, start, likelihood.all_counts())
    converged = yield from descent.steps(STAGE, _ITERATIONS, lbfgs.Plateau(_TOLERANCE / 3))
    estimate = descent.allowed()
    reason = "converged" if converged else "reached the iteration limit"
    return Outcome(estimate.image, reason, converged), estimate
