"""Steps on one whole pattern in its natural order, which a blur needs."""

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.kernels.jit import kernel, part
from napari_phasecut.solvers.kernels.logarithm import log

_ZERO = np.float32(0)
_HALF = np.float32(0.5)
_ONE = np.float32(1)
_CHUNK = 1024


@kernel
def gather(source: Array, places: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = source[places[i]]


@kernel
def gather_mean(source: Array, places: Array, others: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = _HALF * (source[places[i]] + source[others[i]])


@kernel
def blur(source: Array, inner: int, taps: Array, out: Array, slopes: Array, before: Array) -> float:
    """out ← source, wrapped round and blurred along the axis whose stride is `inner`.

    The arrays have the shape (outer, length·inner), and the taps run from the middle outwards.
    Unless `before` is empty, returns ⟨before, source blurred by `slopes`⟩.
    """
    size, reach = source.shape[1], len(taps) - 1
    margin = reach * inner
    line = np.empty(size + 2 * margin, source.dtype)
    bent = np.empty(_CHUNK, source.dtype)
    total = 0.0
    for row in range(len(source)):
        values = source[row]
        for i in range(size):
            line[margin + i] = values[i]
        for first in range(0, margin, inner):
            head, tail = (first - margin) % size, first % size
            for i in range(inner):
                line[first + i], line[margin + size + first + i] = (
                    values[head + i],
                    values[tail + i],
                )
        for first in range(0, size, _CHUNK):
            count, at = min(_CHUNK, size - first), margin + first
            _filter(line, at, inner, taps, out[row, first : first + count])
            if before.size:
                _filter(line, at, inner, slopes, bent[:count])
                weights, partial = before[row, first : first + count], _ZERO * bent[0]
                for i in range(count):
                    partial += weights[i] * bent[i]
                total += partial
    return total


@part()
def _filter(line: Array, at: int, inner: int, taps: Array, out: Array) -> None:
    middle, centre = taps[0], line[at:]
    for i in range(len(out)):
        out[i] = middle * centre[i]
    for step in range(1, len(taps)):
        tap, left, right = taps[step], line[at - step * inner :], line[at + step * inner :]
        for i in range(len(out)):
            out[i] += tap * (left[i] + right[i])


@kernel
def deviance(
    light: Array, counts: Array, weights: Array, numbers: Array, out: Array
) -> tuple[float, float, float]:
    """With m = gain·light + background: Σ w·(m − n − n·log(m/n)), and its slopes.

    `numbers` holds the gain and the background. `out` gets the slope by each pixel's light, and
    those by the gain's logarithm and by the background are returned after the sum.
    """
    gain, background = numbers[0], numbers[1]
    total = by_gain = by_background = 0.0
    for first in range(0, len(light), _CHUNK):
        rows = slice(first, first + _CHUNK)
        lit, n, w, slope = light[rows], counts[rows], weights[rows], out[rows]
        value = gain_part = background_part = _ZERO * gain
        for i in range(len(lit)):
            excess = (gain * lit[i] + background) / n[i]
            value += w[i] * n[i] * (excess - _ONE - log(excess))
            pull = w[i] - w[i] / excess
            background_part += pull
            gain_part += pull * gain * lit[i]
            slope[i] = pull * gain
        total += value
        by_gain += gain_part
        by_background += background_part
    return total, by_gain, by_background
