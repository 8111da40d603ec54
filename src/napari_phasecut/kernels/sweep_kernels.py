"""The FFTs along the other axes and a rule for each detector pixel, fused plane by plane.

A sweep takes one of the planes that `strip_kernels` leave: it pads it, transforms it, applies
its rule, transforms back and crops. No padded row is transformed, and no whole spectrum is
ever stored. Its first six arguments are the same everywhere:

    planes   (images, planes, 2, 8·packs), replaced by the rule's result
    axes     (n1, n2, plan1, plan2): the object's lengths in a plane, and the detector's FFTs
    sums     one number for each plane, written by the rule
    y        (images, 2, at least a plane's pixels), this thread's own
    begin, end   the range of planes to treat

An amplitude of −1 marks a pixel that is left free.
"""

from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels import fft
from napari_phasecut.kernels.jit import kernel, part
from napari_phasecut.kernels.logarithm import log
from napari_phasecut.kernels.packs import clear, load, store

Axes = tuple[int, int, fft.Plan, fft.Plan]

# Added before dividing by a modulus, so that a coefficient of 0 gets phase 1 and not NaN.
_NUDGE = np.float32(1e-15)
_TINY = np.float32(1e-37)
_ZERO = np.float32(0)
_ONE = np.float32(1)


@part()
def _load(planes: Array, plane: int, axes: Axes, y: Array) -> None:
    n1, n2, plan1, plan2 = axes
    m1, m2 = plan1.length, plan2.length
    for r in range(len(planes)):
        source, target = planes[r, plane], y[r]
        for row in range(n1):
            for i in range(n2):
                store(target, row * m2 + i, load(source, row * n2 + i))
            clear(target, row * m2 + n2, (row + 1) * m2)
            fft.transform(target, row * m2, 1, plan2, True)
        clear(target, n1 * m2, m1 * m2)
        fft.transform(target, 0, m2, plan1, True)


@part()
def _store(planes: Array, plane: int, axes: Axes, y: Array) -> None:
    n1, n2, plan1, plan2 = axes
    m2 = plan2.length
    for r in range(len(planes)):
        source, target = y[r], planes[r, plane]
        fft.transform(source, 0, m2, plan1, False)
        for row in range(n1):
            fft.transform(source, row * m2, 1, plan2, False)
            for i in range(n2):
                store(target, row * n2 + i, load(source, row * m2 + i))


@part()
def _modulus_gain(re: float, im: float, b: float) -> Any:
    gain = b / np.sqrt(re * re + im * im + _TINY)
    return gain if gain > -b else -b  # 1 for a free pixel, in one instruction


@part()
def _project(y: Array, b: Array) -> None:
    for i in range(len(b)):
        re, im = y[0, i] + _NUDGE, y[1, i]
        gain = _modulus_gain(re, im, b[i])
        y[0, i], y[1, i] = gain * re, gain * im


@part()
def _project_and_carry(y: Array, b: Array, carried: Array, factors: Array) -> None:
    of_y, of_p = factors[0], factors[1]
    for i in range(len(b)):
        re, im = y[0, i] + carried[0, i] + _NUDGE, y[1, i] + carried[1, i]
        gain = _modulus_gain(re, im, b[i])
        y[0, i], y[1, i] = gain * re, gain * im
        gain = of_y + of_p * gain
        carried[0, i], carried[1, i] = gain * re, gain * im


@kernel
def sweep_projection(
    planes: Array,
    axes: Axes,
    sums: Array,
    y: Array,
    begin: int,
    end: int,
    amplitudes: Array,
    carried: Array,
    factors: Array,
) -> None:
    """With y = carried + Ax and p = b·y/|y|: return p, and carry factors[0]·y + factors[1]·p.

    `carried` has shape (planes, 2, pixels). An empty one stands for zeros that stay zero.
    """
    for plane in range(begin, end):
        _load(planes, plane, axes, y)
        if carried.size:
            _project_and_carry(y[0], amplitudes[plane], carried[plane], factors)
        else:
            _project(y[0], amplitudes[plane])
        _store(planes, plane, axes, y)


@part()
def _intensity(y: Array, intensity: Array) -> None:
    """intensity ← Σ over the images of |y|²."""
    for r in range(len(y)):
        for i in range(len(intensity)):
            square = y[r, 0, i] * y[r, 0, i] + y[r, 1, i] * y[r, 1, i]
            intensity[i] = square + (intensity[i] if r else _TINY)


@part()
def _scale(y: Array, gains: Array) -> None:
    for r in range(len(y)):
        for i in range(len(gains)):
            y[r, 0, i] *= gains[i]
            y[r, 1, i] *= gains[i]


@kernel
def sweep_least_squares(
    planes: Array,
    axes: Axes,
    sums: Array,
    y: Array,
    begin: int,
    end: int,
    amplitudes: Array,
    weights: Array,
    with_gradient: bool,
) -> None:
    """With a = ‖(AX)_i‖: sum w·(a − b)² and, `with_gradient`, return w·(1 − b/a)·AX.

    Empty `weights` stand for ones.
    """
    work, ones = np.empty_like(amplitudes[0]), np.ones_like(amplitudes[0])
    for plane in range(begin, end):
        _load(planes, plane, axes, y)
        _intensity(y, work)
        b, w = amplitudes[plane], weights[plane] if len(weights) else ones
        total = _ZERO * b[0]
        for i in range(len(b)):
            a = np.sqrt(work[i])
            residual = w[i] * (a - b[i])
            total += residual * (a - b[i])
            work[i] = residual / a
        sums[plane] = total
        if with_gradient:
            _scale(y, work)
            _store(planes, plane, axes, y)


@kernel
def sweep_poisson(
    planes: Array,
    axes: Axes,
    sums: Array,
    y: Array,
    begin: int,
    end: int,
    counts: Array,
    weights: Array,
    background: Array,
    by_background: Array,
) -> None:
    """With m = |Ax|² + background: sum w·(m − n − n·log(m/n)), and return w·(1 − n/m)·Ax.

    The counts n must be positive. `by_background` gets the derivative by each plane's background.
    """
    work = np.empty_like(counts[0])
    for plane in range(begin, end):
        _load(planes, plane, axes, y)
        _intensity(y, work)
        n, w, added = counts[plane], weights[plane], background[plane]
        total = derivative = _ZERO * added
        for i in range(len(n)):
            excess = (work[i] + added) / n[i]
            work[i] = w[i] - w[i] / excess
            derivative += work[i]
            total += w[i] * n[i] * (excess - _ONE - log(excess))
        sums[plane], by_background[plane] = total, derivative
        _scale(y, work)
        _store(planes, plane, axes, y)


@kernel
def sweep_intensity(
    planes: Array, axes: Axes, sums: Array, y: Array, begin: int, end: int, out: Array
) -> None:
    """out ← ‖(AX)_i‖². The planes are left as they are."""
    for plane in range(begin, end):
        _load(planes, plane, axes, y)
        _intensity(y, out[plane])


@kernel
def sweep_filter(
    planes: Array, axes: Axes, sums: Array, y: Array, begin: int, end: int, gains: Array
) -> None:
    """Return gains∘AX."""
    for plane in range(begin, end):
        _load(planes, plane, axes, y)
        _scale(y, gains[plane])
        _store(planes, plane, axes, y)
