"""Why an image does not fit: signs in the data, and trials with each likely mistake undone."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice, permutations
from typing import Any

import numpy as np

from napari_phasecut.base.errors import TooLargeError
from napari_phasecut.core.instrument import IDEAL, OFF
from napari_phasecut.core.method import Relay, Step
from napari_phasecut.engines.dense.calibration.fit import Fit
from napari_phasecut.engines.dense.checks import mistakes
from napari_phasecut.engines.dense.checks.residual import Residual
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.methods import sequences
from napari_phasecut.validation.verdict import FAILS, FITS

_STAGE = "Looking for the cause"
# The most orders of the masks to try. Four masks have this many in all.
_MOST_ORDERS = 24
_STALLED = "The method may have stalled, or the instrument may have faults. Try Auto."
_UNKNOWN = "Check the signal type, the masks, the centre and the support, or try more starts."


def diagnose(fit: Fit, plain: Fit, *, is_thorough: bool) -> Generator[Step, None, Fit]:
    """`fit` with its causes. `plain` is the same before any instrument was fitted.

    A mistake that is proved fails the image, however small its misfit.
    """
    problem, residual, image = fit.problem, fit.residual, fit.outcome.image
    if residual is None or not image.any():
        return fit
    data = problem.data
    proofs = [mistakes.roots_taken_twice(data)]
    if fit.instrument.hot_pixels == OFF:
        proofs.append(mistakes.hot_pixels(problem, residual))
    if fit.level != FITS:
        proofs.append(mistakes.off_centre(problem))
    if fit.level == FAILS and problem.has_real_masks:
        proofs.append(mistakes.centred_as_shown(data))
    is_suspect = residual.is_suspect or mistakes.is_counted(data, 1)
    may_try = is_thorough and not (fit.is_alone or any(proofs))
    if may_try and is_suspect and fit.level != FITS:
        yield Step(_STAGE, 0, 1, image, preferred=True, instrument=fit.instrument)
        with suppress(TooLargeError):  # the image must not be lost for want of a cause
            proofs.append((yield from _undone_mistake(plain)))
    if fit.level != FITS and not any(proofs):
        proofs.append(mistakes.odd_pattern(residual))
    if causes := tuple(filter(None, proofs)):
        return replace(fit if fit.level == FAILS else plain, causes=causes, is_disproved=True)

    doubts = [
        mistakes.phase_ramp(problem, image),
        mistakes.too_quiet(data),
        *fit.own_doubts(),
        mistakes.thresholded(data),
    ]
    if fit.level != FAILS and residual.missed > residual.lost:
        doubts.append(mistakes.not_real(residual))
    if fit.level != FAILS and residual.missed > Residual.lost:
        doubts.append(mistakes.tight_support(problem, image, fit.is_alone))
    fit = replace(fit, doubts=tuple(filter(None, doubts)))
    if fit.level == FITS:
        return fit
    hints = [mistakes.not_real(residual)]
    if fit.level == FAILS:
        hints.append(mistakes.tight_support(problem, image, fit.is_alone))
        hints.append(_UNKNOWN if is_thorough and not any(hints) else None)
    if not is_thorough and residual.is_suspect:
        hints.append(_STALLED)
    return replace(fit, causes=tuple(filter(None, hints)))


def _undone_mistake(plain: Fit) -> Generator[Step, None, str | None]:
    """Solve briefly with each mistake undone, until one of them clearly fits better."""
    problem = plain.problem
    assert plain.residual is not None
    alternatives = list(_alternatives(replace(problem.data, valid=plain.valid)))
    best: tuple[float, str | None] = (mistakes.CLEARLY_LESS * plain.residual.missed, None)
    for done, (sentence, changes) in enumerate(alternatives):
        other = problem.with_data(replace(problem.data, valid=plain.valid, **changes))
        for _ in (steps := Relay(sequences.brief_projections(other))):
            yield Step(_STAGE, done, len(alternatives))
        residual = Fit.of(other, steps.returned, IDEAL).residual
        if residual is None or (residual.knows_noise and not residual.is_suspect):
            if residual is None or residual.missed < best[0]:
                return sentence
        elif residual.knows_noise and residual.missed < best[0]:
            best = (residual.missed, sentence)
    return best[1]


def _alternatives(data: Measurements) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each likely mistake: its message, and the changes to the data that would undo it."""
    masks, axes = data.masks, len(data.object_shape)
    # A half turn gives the twin, with the same patterns, so one flip of a plane stands for both.
    turned = [("flipped", np.flip(masks, axis)) for axis in range(1, (1, 2, 4)[axes - 1])]
    if axes > 1 and masks.shape[-1] == masks.shape[-2]:
        turned.append(("transposed", masks.swapaxes(-1, -2)))
        turned.append(("turned by a quarter", np.rot90(masks, axes=(-2, -1))))
    for how, other in turned:
        yield f"The masks are {how} against the patterns: that fits far better.", {"masks": other}
    level = data.amplitudes / data.amplitudes.max()
    yield mistakes.ROOTS_TAKEN_TWICE, {"amplitudes": level**2, "poisson": None}
    yield mistakes.ROOT_NOT_TAKEN, {"amplitudes": np.sqrt(level), "poisson": None}
    for order in islice(_orders(len(masks)), _MOST_ORDERS):
        listed = ", ".join(str(index + 1) for index in order)
        yield (
            f"The masks are in another order: the patterns fit far better with masks {listed}.",
            {"masks": masks[list(order)]},
        )


def _orders(count: int) -> Iterator[tuple[int, ...]]:
    """Other orders, the likeliest slips first."""
    own = tuple(range(count))
    orders = [own, own[::-1], (*own[1:], 0), (own[-1], *own[:-1])]
    for i, j in islice(combinations(own, 2), _MOST_ORDERS):
        orders.append(tuple({i: j, j: i}.get(index, index) for index in own))
    return islice(dict.fromkeys([*orders, *islice(permutations(own), _MOST_ORDERS)]), 1, None)
