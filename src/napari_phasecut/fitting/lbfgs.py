"""Limited-memory BFGS as a generator, in working precision, optionally over x ≥ 0.

SciPy's cannot be paused, and its own work in double precision costs more than our FFTs.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels.jit import kernel

# The history: how many past steps, with their changes of gradient, estimate the inverse Hessian.
_PAIRS = 6
#: How many arrays the size of x are held.
ARRAYS = 2 * _PAIRS + 6
# Armijo's condition: a step must gain this share of what the gradient predicts.
_SUFFICIENT_DECREASE = 1e-4
# The line search backtracks through these, starting with the full quasi-Newton step.
_STEP_LENGTHS = (1.0, *(0.3**power for power in range(1, 13)))
# Products that `dot` adds in working precision, before their sum joins the total.
_CHUNK = 1024

#: Returns f(x) and writes half its gradient into the second array.
Objective = Callable[[Array, Array], float]


@kernel
def dot(left: Array, right: Array) -> float:
    """Unlike BLAS, adds its partial sums in double precision and wakes no threads."""
    total = 0.0
    for first in range(0, len(left), _CHUNK):
        a, b = left[first : first + _CHUNK], right[first : first + _CHUNK]
        partial = np.float32(0) * a[0]
        for i in range(len(a)):
            partial += a[i] * b[i]
        total += partial
    return total


@kernel
def add_scaled(target: Array, factor: float, source: Array) -> None:
    scale = target.dtype.type(factor)
    for i in range(len(target)):
        target[i] += scale * source[i]


def flat(array: Array) -> Array:
    """A contiguous real or complex array as one real vector, sharing its memory."""
    return array.reshape(-1, copy=False).view(np.finfo(array.dtype).dtype)


def descend(
    objective: Objective, x: Array, *, nonnegative: bool | slice = False
) -> Iterator[float]:
    """Lower `objective` by changing `x` in place, yielding its value at the start and each step.

    Ends when no step lowers it. Scale x so that half the Hessian is near the identity.
    `nonnegative` bounds real parts; the objective must then keep imaginary parts at zero.
    As a slice, it bounds only that part of a real vector.
    """
    gradient, trial, trial_gradient = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    point, at_point, tried, at_tried = map(flat, (x, gradient, trial, trial_gradient))
    direction = np.empty_like(point)
    bound = nonnegative if isinstance(nonnegative, slice) else slice(None if nonnegative else 0)
    pairs: deque[tuple[Array, Array, float]] = deque()
    value = objective(x, gradient)
    yield value
    while True:
        free = (point[bound] > 0) | (at_point[bound] < 0)
        direction[:] = at_point
        direction[bound] *= free
        _apply_inverse_hessian(direction, pairs)
        direction[bound] *= free
        expected = -2 * dot(direction, at_point)
        lowered = math.inf
        for length in _STEP_LENGTHS if expected < 0 else ():
            np.multiply(direction, -length, out=tried)
            tried += point
            np.maximum(tried[bound], 0, out=tried[bound])
            lowered = objective(trial, trial_gradient)
            if lowered < value + _SUFFICIENT_DECREASE * length * expected:
                break
        if not lowered < value:
            if not pairs:
                return
            pairs.clear()
            continue
        step, change = pairs.popleft()[:2] if len(pairs) == _PAIRS else (None, None)
        step = np.subtract(tried, point, out=step)
        change = np.subtract(at_tried, at_point, out=change)
        change[bound] *= free
        if (curvature := dot(step, change)) > 0:
            pairs.append((step, change, curvature))
        point[:], at_point[:], value = tried, at_tried, lowered
        yield value


def _apply_inverse_hessian(vector: Array, pairs: deque[tuple[Array, Array, float]]) -> None:
    """The two-loop recursion (Nocedal, 1980)."""
    if not pairs:
        return
    shares = []
    for step, change, curvature in reversed(pairs):
        shares.append(dot(step, vector) / curvature)
        add_scaled(vector, -shares[-1], change)
    _, change, curvature = pairs[-1]
    vector *= curvature / (dot(change, change) or curvature)
    for (step, change, curvature), share in zip(pairs, reversed(shares), strict=True):
        add_scaled(vector, share - dot(change, vector) / curvature, step)


class Plateau:
    """Tells when a value falls by less than `tolerance` of itself in ten steps.

    A shorter `window` of steps tells that sooner, and less surely.
    """

    def __init__(self, tolerance: float, window: int = 10) -> None:
        self._tolerance = tolerance * window / 10
        self._recent: deque[float] = deque(maxlen=window + 1)

    def reached(self, value: float, share: float = 1) -> bool:
        """Record `value`, and tell whether to stop. The tolerance applies to `share` of it."""
        self._recent.append(value)
        full = len(self._recent) == self._recent.maxlen
        return full and self._recent[0] - value < self._tolerance * share * abs(value)
