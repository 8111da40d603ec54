"""The FFTs and the steps between them, fused over blocks that stay in the processor's cache.

An object is seen as (n0, n1, n2) and the detector as (m0, m1, m2), with leading ones for fewer
axes. The *row* kernels transform along n2 and leave one *plane* of n0·n1 values for each mask and
frequency. The *sweep* kernels take a block of planes at a time: they pad it, transform the other
axes, apply a rule to each detector pixel, transform back and crop. No padded row is transformed,
and no whole spectrum is ever stored.

A sweep's first six arguments are the same everywhere:

    planes   (images, planes, n0·n1 and some slack), replaced by the rule's result
    sizes    (n0, n1, m0, m1)
    sums     one number for each plane, written by the rule
    scratch  (images, block·m0·m1), this thread's own
    begin, end   the range of planes to treat

An amplitude below zero marks a pixel that is left free.
"""

from typing import Any

import numpy as np
import rocket_fft
from numba import types
from numba.extending import overload

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.jit import kernel

Sizes = tuple[int, int, int, int]

_AXIS_1 = np.array([1])
_AXIS_2 = np.array([2])
# Added before dividing by a modulus, so that a coefficient of 0 gets phase 1 and not NaN.
_NUDGE = np.float32(1e-15)
_TINY = np.float32(1e-37)
_ZERO = np.float32(0)
_ONE = np.float32(1)


def _fft_rows(rows: Array, spectra: Array, forward: bool) -> None:
    raise TypeError("only compiled code may call this")


@overload(_fft_rows)
def _fft_rows_for_type(rows: Any, spectra: Any, forward: Any) -> Any:
    def half(rows: Any, spectra: Any, forward: Any) -> None:
        if forward:
            rocket_fft.r2c(rows, spectra, _AXIS_1, True, 1.0, 1)
        else:
            rocket_fft.c2r(spectra, rows, _AXIS_1, False, 1.0, 1)

    def whole(rows: Any, spectra: Any, forward: Any) -> None:
        if forward:
            rocket_fft.c2c(rows, spectra, _AXIS_1, True, 1.0, 1)
        else:
            rocket_fft.c2c(spectra, rows, _AXIS_1, False, 1.0, 1)

    return whole if isinstance(rows.dtype, types.Complex) else half


@kernel
def rows_forward(
    images: Array, masks: Array, planes: Array, scratch: Array, begin: int, end: int
) -> None:
    """planes ← the FFT along each padded row of masks∘images."""
    width = images.shape[2]
    frequencies = planes.shape[1] // len(masks)
    for first in range(begin, end, len(scratch)):
        count = min(len(scratch), end - first)
        for row in range(count):
            padding = scratch[row, width:]
            for i in range(len(padding)):
                padding[i] = 0
        for r in range(len(images)):
            for s in range(len(masks)):
                for row in range(count):
                    image, mask = images[r, first + row], masks[s, first + row]
                    lit = scratch[row]
                    for i in range(width):
                        lit[i] = image[i] * mask[i]
                spectra = planes[r, s * frequencies : (s + 1) * frequencies, first : first + count]
                _fft_rows(scratch[:count], spectra.T, True)


@kernel
def rows_backward(
    images: Array, masks: Array, planes: Array, scratch: Array, begin: int, end: int
) -> None:
    """images ← Σ conj(masks)∘(the cropped inverse FFT along each row of planes)."""
    width = images.shape[2]
    frequencies = planes.shape[1] // len(masks)
    for first in range(begin, end, len(scratch)):
        count = min(len(scratch), end - first)
        for r in range(len(images)):
            for s in range(len(masks)):
                spectra = planes[r, s * frequencies : (s + 1) * frequencies, first : first + count]
                _fft_rows(scratch[:count], spectra.T, False)
                for row in range(count):
                    image, mask = images[r, first + row], masks[s, first + row]
                    lit = scratch[row]
                    if s == 0:
                        for i in range(width):
                            image[i] = lit[i] * mask[i].conjugate()
                    else:
                        for i in range(width):
                            image[i] += lit[i] * mask[i].conjugate()


@kernel
def _load(planes: Array, sizes: Sizes, scratch: Array, first: int, count: int) -> None:
    n0, n1, m0, m1 = sizes
    for r in range(len(planes)):
        block = scratch[r, : count * m0 * m1].reshape((count, m0, m1))
        for plane in range(count):
            for row in range(m0):
                line, filled = block[plane, row], n1 if row < n0 else 0
                source, padding = planes[r, first + plane, row * filled :], line[filled:]
                for i in range(filled):
                    line[i] = source[i]
                for i in range(len(padding)):
                    padding[i] = 0
        if m1 > 1:
            rocket_fft.c2c(block[:, :n0], block[:, :n0], _AXIS_2, True, 1.0, 1)
        if m0 > 1:
            rocket_fft.c2c(block, block, _AXIS_1, True, 1.0, 1)


@kernel
def _store(planes: Array, sizes: Sizes, scratch: Array, first: int, count: int) -> None:
    n0, n1, m0, m1 = sizes
    for r in range(len(planes)):
        block = scratch[r, : count * m0 * m1].reshape((count, m0, m1))
        if m0 > 1:
            rocket_fft.c2c(block, block, _AXIS_1, False, 1.0, 1)
        if m1 > 1:
            rocket_fft.c2c(block[:, :n0], block[:, :n0], _AXIS_2, False, 1.0, 1)
        for plane in range(count):
            for row in range(n0):
                line, target = block[plane, row], planes[r, first + plane, row * n1 :]
                for i in range(n1):
                    target[i] = line[i]


@kernel
def _modulus_gain(re: float, im: float, b: float) -> Any:
    gain = b / np.sqrt(re * re + im * im + _TINY)
    return _ONE if b < 0 else gain


@kernel
def _project(y: Array, b: Array) -> None:
    for i in range(len(b)):
        re, im = y[2 * i] + _NUDGE, y[2 * i + 1]
        gain = _modulus_gain(re, im, b[i])
        y[2 * i], y[2 * i + 1] = gain * re, gain * im


@kernel
def _project_and_carry(y: Array, b: Array, real: Array, imaginary: Array, factors: Array) -> None:
    of_y, of_p = factors[0], factors[1]
    for i in range(len(b)):
        re, im = y[2 * i] + real[i] + _NUDGE, y[2 * i + 1] + imaginary[i]
        gain = _modulus_gain(re, im, b[i])
        y[2 * i], y[2 * i + 1] = gain * re, gain * im
        gain = of_y + of_p * gain
        real[i], imaginary[i] = gain * re, gain * im


@kernel
def sweep_projection(
    planes: Array,
    sizes: Sizes,
    sums: Array,
    scratch: Array,
    begin: int,
    end: int,
    amplitudes: Array,
    carried: Array,
    factors: Array,
) -> None:
    """With y = carried + Ax and p = b·y/|y|: return p, and carry factors[0]·y + factors[1]·p.

    `carried` holds all real parts and then all imaginary parts, which vectorises best.
    An empty one stands for zeros that stay zero.
    """
    block = scratch.shape[1] // amplitudes.shape[1]
    y = scratch[0].view(amplitudes.dtype)
    for first in range(begin, end, block):
        count = min(block, end - first)
        _load(planes, sizes, scratch, first, count)
        b = amplitudes[first : first + count].reshape(-1)
        if carried.size:
            real = carried[0, first : first + count].reshape(-1)
            imaginary = carried[1, first : first + count].reshape(-1)
            _project_and_carry(y, b, real, imaginary, factors)
        else:
            _project(y, b)
        _store(planes, sizes, scratch, first, count)


@kernel
def _intensity(scratch: Array, offset: int, intensity: Array) -> None:
    """intensity ← Σ over the images of |y|², for one plane."""
    for r in range(len(scratch)):
        y = scratch[r, offset : offset + len(intensity)].view(intensity.dtype)
        for i in range(len(intensity)):
            square = y[2 * i] * y[2 * i] + y[2 * i + 1] * y[2 * i + 1]
            intensity[i] = square + (intensity[i] if r else _TINY)


@kernel
def _scale(scratch: Array, offset: int, gains: Array) -> None:
    for r in range(len(scratch)):
        y = scratch[r, offset : offset + len(gains)].view(gains.dtype)
        for i in range(len(gains)):
            y[2 * i] *= gains[i]
            y[2 * i + 1] *= gains[i]


@kernel
def sweep_least_squares(
    planes: Array,
    sizes: Sizes,
    sums: Array,
    scratch: Array,
    begin: int,
    end: int,
    amplitudes: Array,
    weights: Array,
    with_gradient: bool,
) -> None:
    """With a = ‖(AX)_i‖: sum w·(a − b)² and, `with_gradient`, return w·(1 − b/a)·AX.

    Empty `weights` stand for ones.
    """
    pixels = amplitudes.shape[1]
    block = scratch.shape[1] // pixels
    work, ones = np.empty_like(amplitudes[0]), np.ones_like(amplitudes[0])
    for first in range(begin, end, block):
        count = min(block, end - first)
        _load(planes, sizes, scratch, first, count)
        for plane in range(first, first + count):
            _intensity(scratch, (plane - first) * pixels, work)
            b, w = amplitudes[plane], weights[plane] if len(weights) else ones
            total = _ZERO * b[0]
            for i in range(pixels):
                a = np.sqrt(work[i])
                residual = w[i] * (a - b[i])
                total += residual * (a - b[i])
                work[i] = residual / a
            sums[plane] = total
            if with_gradient:
                _scale(scratch, (plane - first) * pixels, work)
        if with_gradient:
            _store(planes, sizes, scratch, first, count)


@kernel
def sweep_poisson(
    planes: Array,
    sizes: Sizes,
    sums: Array,
    scratch: Array,
    begin: int,
    end: int,
    counts: Array,
    weights: Array,
    background: Array,
    slopes: Array,
) -> None:
    """With m = |Ax|² + background: sum w·(m − n − n·log(m/n)), and return w·(1 − n/m)·Ax.

    The counts n must be positive. Each plane has a background, and its derivative in `slopes`.
    """
    pixels = counts.shape[1]
    block = scratch.shape[1] // pixels
    work, excess = np.empty_like(counts[0]), np.empty_like(counts[0])
    for first in range(begin, end, block):
        count = min(block, end - first)
        _load(planes, sizes, scratch, first, count)
        for plane in range(first, first + count):
            _intensity(scratch, (plane - first) * pixels, work)
            n, w, added = counts[plane], weights[plane], background[plane]
            total = slope = _ZERO * added
            for i in range(pixels):
                excess[i] = (work[i] + added) / n[i]
                work[i] = w[i] - w[i] / excess[i]
                slope += work[i]
            for i in range(pixels):
                total += w[i] * n[i] * (excess[i] - _ONE - np.log(excess[i]))
            sums[plane], slopes[plane] = total, slope
            _scale(scratch, (plane - first) * pixels, work)
        _store(planes, sizes, scratch, first, count)


@kernel
def sweep_intensity(
    planes: Array, sizes: Sizes, sums: Array, scratch: Array, begin: int, end: int, out: Array
) -> None:
    """out ← ‖(AX)_i‖². The planes are left as they are."""
    pixels = out.shape[1]
    block = scratch.shape[1] // pixels
    for first in range(begin, end, block):
        count = min(block, end - first)
        _load(planes, sizes, scratch, first, count)
        for plane in range(count):
            _intensity(scratch, plane * pixels, out[first + plane])


@kernel
def sweep_filter(
    planes: Array, sizes: Sizes, sums: Array, scratch: Array, begin: int, end: int, gains: Array
) -> None:
    """Return gains∘AX."""
    block = scratch.shape[1] // gains.shape[1]
    for first in range(begin, end, block):
        count = min(block, end - first)
        _load(planes, sizes, scratch, first, count)
        _scale(scratch, 0, gains[first : first + count].reshape(-1))
        _store(planes, sizes, scratch, first, count)
