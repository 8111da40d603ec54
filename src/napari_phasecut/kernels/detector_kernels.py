"""Steps on one whole pattern in its natural order, which a blur needs."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels.jit import kernel, part
from napari_phasecut.kernels.logarithm import log

_ZERO = np.float32(0)
_HALF = np.float32(0.5)
_ONE = np.float32(1)
_CHUNK = 1024
TAPS_AT_ONCE = 2
FAINTEST = np.float32(1e-10)


@kernel
def gather(source: Array, places: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = source[places[i]]


@kernel
def gather_mean(source: Array, places: Array, others: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = _HALF * (source[places[i]] + source[others[i]])


def run_length(size: int, inner: int) -> int:
    """What `blur` takes at a time: a slab across its axis where that is long, else a whole row."""
    return inner if inner >= _CHUNK else size


@kernel
def blur(
    source: Array,
    out: Array,
    before: Array,
    size: int,
    inner: int,
    taps: Array,
    sums: Array,
    first: int,
    last: int,
) -> None:
    """out ← source, wrapped round and blurred along one axis, in the runs from `first` to `last`.

    The arrays are flat. That axis has the stride `inner` and repeats every `size` values.
    taps[0] runs from the middle outwards, in 1 + a multiple of TAPS_AT_ONCE values.
    Each run's place in `sums` gets ⟨before, source blurred by taps[1]⟩, or 0 if `before` is empty.
    """
    length = len(source) // len(sums)
    margin = (taps.shape[1] - 1) * inner if length == size else 0
    line = np.empty(size + 2 * margin if margin else 0, source.dtype)
    _blur_runs(source, out, before, size, inner, taps, sums, first, last, line)


@part()
def _blur_runs(
    source: Array,
    out: Array,
    before: Array,
    size: int,
    inner: int,
    taps: Array,
    sums: Array,
    first: int,
    last: int,
    line: Array,
) -> None:
    length, margin = len(source) // len(sums), max(len(line) - size, 0) // 2
    for run in range(first, last):
        begin, end, total = run * length, (run + 1) * length, 0.0
        row = begin if margin else begin - begin % size
        filled, position = 0, _wrapped(size - margin, size)
        while filled < len(line):
            count = min(size - position, len(line) - filled)
            target, values = line[filled:], source[row + position :]
            for i in range(count):
                target[i] = values[i]
            filled, position = filled + count, 0
        held = line if margin else source[row : row + size]
        for at in range(begin, end, _CHUNK):
            span = slice(at, min(at + _CHUNK, end))
            total += _filter(held, margin + at - row, inner, taps, out[span], before[span])
        sums[run] = total


@part()
def _wrapped(index: int, length: int) -> int:
    return index if 0 <= index < length else index % length


@part()
def _filter(line: Array, at: int, inner: int, taps: Array, out: Array, weights: Array) -> float:
    middle, centre, total = taps[0, 0], line[at:], _ZERO * taps[0, 0]
    for i in range(len(out)):
        out[i] = middle * centre[i]
    for k in range(1, taps.shape[1], TAPS_AT_ONCE):
        near, far, n = k * inner, (k + 1) * inner, len(line)
        l1, r1 = line[_wrapped(at - near, n) :], line[_wrapped(at + near, n) :]
        l2, r2 = line[_wrapped(at - far, n) :], line[_wrapped(at + far, n) :]
        t1, t2, s1, s2 = taps[0, k], taps[0, k + 1], taps[1, k], taps[1, k + 1]
        for i in range(len(out)):
            out[i] += t1 * (l1[i] + r1[i]) + t2 * (l2[i] + r2[i])
        # The derivative's taps add up to 0, so each pair is taken against the middle.
        for i in range(len(weights)):
            twice = centre[i] + centre[i]
            total += weights[i] * (s1 * (l1[i] + r1[i] - twice) + s2 * (l2[i] + r2[i] - twice))
    return total


@kernel
def amplitude_misfit(light: Array, amplitudes: Array, used: Array, out: Array) -> float:
    """Σ used·(sqrt(light) − amplitudes)². `out` gets its derivative by each pixel's light."""
    total = 0.0
    for first in range(0, len(light), _CHUNK):
        rows = slice(first, first + _CHUNK)
        lit, b, w, by_light = light[rows], amplitudes[rows], used[rows], out[rows]
        value = _ZERO * lit[0]
        for i in range(len(lit)):
            predicted = np.sqrt(lit[i] + FAINTEST)
            left = w[i] * (predicted - b[i])
            value += left * left
            by_light[i] = left / predicted
        total += value
    return total


@kernel
def deviance(
    light: Array, counts: Array, weights: Array, numbers: Array, out: Array
) -> tuple[float, float, float]:
    """With m = gain·light + background: Σ w·(m − n − n·log(m/n)), and its derivatives.

    `numbers` holds the gain and the background. `out` gets the gradient by the light, and
    those by the gain's logarithm and by the background are returned after the sum.
    """
    gain, background = numbers[0], numbers[1]
    total = by_gain = by_background = 0.0
    for first in range(0, len(light), _CHUNK):
        rows = slice(first, first + _CHUNK)
        lit, n, w, by_light = light[rows], counts[rows], weights[rows], out[rows]
        value = gain_part = background_part = _ZERO * gain
        for i in range(len(lit)):
            excess = (gain * lit[i] + background) / n[i]
            value += w[i] * n[i] * (excess - _ONE - log(excess))
            by_model = w[i] - w[i] / excess
            background_part += by_model
            gain_part += by_model * gain * lit[i]
            by_light[i] = by_model * gain
        total += value
        by_gain += gain_part
        by_background += background_part
    return total, by_gain, by_background
