"""The camera's response, as the one under which a brief fit best predicts held-out pixels.

Each response gives the light in another unit, so the fits are compared in the stored values.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.method import Step
from napari_phasecut.detector.response import LINEAR, SQUARE_ROOT, Response

STAGE = "Finding the camera's response"
# The share of the pixels that a trial fit leaves out, and is judged on.
_HELD_SHARE = 1 / 16
_STRIDE = math.sqrt(2)  # the factor between two trial gammas
_GAMMAS = (0.3, 3.5)  # the range that is searched
# A free gamma absorbs some of any error of the model, so it must beat the error of linear values,
# or of a standard response that was stated, by this factor.
_WORTHWHILE = 0.85
_CLEARLY = 0.95  # Brief fits scatter by about this factor.
_ROUNDING = 1 / 12  # the variance of rounding to whole numbers

Trial = Callable[[Response], Generator[Step, None, float]]


def held_out(shape: Shape) -> Array:
    """True at the pixels that a trial must not fit."""
    return np.random.default_rng(0).random(shape, np.float32) < _HELD_SHARE


def error_of(stored: Array, predicted: Array, where: Array) -> float:
    """The geometric mean of the frames' mean squared errors, in which no exposure counts more."""
    counts = where.sum(axis=(1, 2))
    squares = np.sum(np.square(stored - predicted, dtype=float), axis=(1, 2), where=where)
    # An image that is rounded to zeros would otherwise reward a gain of zero without bound.
    least = _ROUNDING if stored.dtype.kind in "iu" else 1e-300
    logs = np.log(np.maximum(squares[counts > 0] / counts[counts > 0], least))
    return math.exp(logs.mean()) if np.isfinite(logs).all() else math.inf


def search(first: Response, white: float, trial: Trial) -> Generator[Step, None, Response]:
    """`first`, unless another is clearly better. `trial` gives the `error_of` a fit under one.

    Linear values, which are the most common, take three trials.
    """
    errors: dict[Response, float] = {}

    def tried(*responses: Response) -> Generator[Step, None, None]:
        for response in responses:
            if response not in errors:
                errors[response] = yield from trial(response)

    # Walk downhill until the best gamma has a worse one on either side.
    start = float(np.clip(first.gamma, *_GAMMAS))
    gammas = (round(start * _STRIDE**steps, 2) for steps in range(-6, 7))
    powers = [Response(gamma) for gamma in gammas if _GAMMAS[0] <= gamma <= _GAMMAS[1]]
    at, best = -1, powers.index(Response(round(start, 2)))
    while best != at:
        at = best
        yield from tried(*(near := powers[max(at - 1, 0) : at + 2]))
        best = powers.index(min(powers[at], *near, key=errors.__getitem__))
    gamma, least = _lowest(errors)
    if first == LINEAR and least > _WORTHWHILE * errors[first]:
        return first
    usual = [LINEAR, SQUARE_ROOT, Response.srgb(first.white or white)]
    yield from tried(Response(gamma), first, *usual)
    yield from tried(Response(_lowest(errors)[0]))
    factors = dict.fromkeys([first, *usual], _CLEARLY)
    factors |= dict.fromkeys({LINEAR, first} & set(usual), _WORTHWHILE)
    return min(errors, key=lambda one: errors[one] * factors.get(one, 1))


def _lowest(errors: dict[Response, float]) -> tuple[float, float]:
    """The gamma and the error at the foot of a parabola through the best and its neighbours."""
    powers = [(one.gamma, error) for one, error in errors.items() if not one.white]
    gammas, values = np.array(sorted(powers)).T
    near = slice((best := int(values.argmin())) - 1, best + 2)
    if len(gammas[near]) < 3 or not np.isfinite(values[near]).all():
        return float(gammas[best]), float(values[best])
    parabola = np.polynomial.Polynomial.fit(np.log(gammas[near]), values[near], 2)
    foot = parabola.deriv().roots()[0]
    return round(math.exp(foot), 2), float(parabola(foot))
