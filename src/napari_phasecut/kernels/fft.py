"""Unnormalised FFTs in place, of eight lines at once: one in each lane of a pack.

A pass of radix p splits each block, a polynomial modulo z^(pn) − w^p, into its p remainders
modulo z^n − w·exp(−2πiu/p). The spectrum stays in the order that this leaves, which saves a pass
each way. A length with a large prime factor is done as a convolution (Bluestein, 1970).
"""

from typing import NamedTuple

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels.jit import address_of, call, part
from napari_phasecut.kernels.packs import (
    LANES,
    clear,
    conjugate,
    load,
    repeated,
    scaled,
    store,
    times_i,
)

# A pass of radix p costs p operations for each sample. Past this, a convolution is faster.
_LARGEST_RADIX = 47
#: Added to a buffer, so that real and imaginary parts do not fall on the same cache lines.
SLACK_PACKS = 18
_COS_THIRD, _SIN_THIRD = np.cos(2 * np.pi / 3), np.sin(2 * np.pi / 3)
_COS_FIFTH, _SIN_FIFTH = np.cos(2 * np.pi / 5), np.sin(2 * np.pi / 5)
_COS_TWO_FIFTHS, _SIN_TWO_FIFTHS = np.cos(4 * np.pi / 5), np.sin(4 * np.pi / 5)


class Plan(NamedTuple):
    """Passes over a line's own length or, for a convolution, over at least twice that."""

    length: int
    radices: Array
    order: Array  # the frequency that the passes leave at each position
    roots: Array  # exp(−2πik/len(roots))
    chirp: Array  # for a convolution: exp(−πik²/length), then the spectrum to multiply by
    passes: int = 0  # the address of `_passes`
    routine: int = 0  # that again, or the address of `_convolve`


def plan(length: int, dtype: np.dtype) -> Plan:
    size = length
    if np.prod(_radices(length)) < length:
        size = min(odd << ((2 * length - 2) // odd).bit_length() for odd in (1, 3, 5))
    radices = _radices(size)
    order = np.arange(size).reshape(radices[::-1] or 1).T.ravel()
    roots = np.exp(-2j * np.pi / size * np.arange(size))
    chirp = roots[:0]
    if size > length:
        k = np.arange(length)
        chirp = np.exp(-1j * np.pi / length * (k * k % (2 * length)))
        response = np.zeros(size, complex)
        response[k] = response[-k] = chirp.conj()
        chirp = np.concatenate([chirp, np.fft.fft(response)[order] / size])
    made = Plan(length, np.array(radices, np.intp), order, roots.astype(dtype), chirp.astype(dtype))
    examples = (np.empty((2, LANES), made.roots.real.dtype), 0, 1, made, True)
    passes = address_of(_passes, *examples)
    routine = address_of(_convolve, *examples) if size > length else passes
    return made._replace(passes=passes, routine=routine)


def frequencies(plan: Plan) -> Array:
    """The frequency that a forward transform leaves at each position."""
    return np.arange(plan.length) if len(plan.chirp) else plan.order


def _radices(length: int) -> list[int]:
    radices = []
    for radix in (4, 2, *range(3, _LARGEST_RADIX + 1, 2)):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    # The last passes have the shortest loops, which radix 4 bears best.
    return radices[::-1]


@part()
def transform(y: Array, first: int, width: int, plan: Plan, forward: bool) -> None:
    """The FFT or its adjoint. Sample i is the `width` packs from `first + i·width` on."""
    if plan.length > 1:
        call(plan.routine, (y, first, width, plan, forward))


def _convolve(y: Array, first: int, width: int, plan: Plan, forward: bool) -> None:
    """The adjoint is the conjugate of the transform of the conjugate."""
    length, size = plan.length, len(plan.roots)
    line = np.empty((2, (size + SLACK_PACKS) * LANES), y.dtype)
    for start in range(first, first + width):
        for i in range(length):
            x = load(y, start + i * width)
            store(line, i, (x if forward else conjugate(x)) * repeated(plan.chirp, i))
        clear(line, length, size)
        call(plan.passes, (line, 0, 1, plan, True))
        for i in range(size):
            store(line, i, load(line, i) * repeated(plan.chirp, length + i))
        call(plan.passes, (line, 0, 1, plan, False))
        for i in range(length):
            x = load(line, i) * repeated(plan.chirp, i)
            store(y, start + i * width, x if forward else conjugate(x))


def _passes(y: Array, first: int, width: int, plan: Plan, forward: bool) -> None:
    """A pass finds `blocks` blocks, each of `radix` parts of `rest` samples."""
    blocks, rest = (1, len(plan.roots)) if forward else (len(plan.roots), 1)
    for number in range(len(plan.radices)):
        radix = plan.radices[number if forward else -1 - number]
        blocks, rest = (blocks, rest // radix) if forward else (blocks // radix, rest)
        if radix == 4:
            _radix_four(y, first, width, plan, blocks, rest, forward)
        else:
            for step in range(2):
                if forward == (step == 0):
                    _twist(y, first, width, plan, blocks, rest, radix, forward)
                elif radix <= 5:
                    _small_dfts(y, first, rest * width, blocks, radix, forward)
                else:
                    _odd_dfts(y, first, rest * width, plan.roots, blocks, radix, forward)
        blocks, rest = (blocks * radix, rest) if forward else (blocks, rest * radix)


@part()
def _radix_four(
    y: Array, first: int, width: int, plan: Plan, blocks: int, rest: int, forward: bool
) -> None:
    """The pass that does most of the work, so its twist and its DFT share one loop."""
    n, roots, order = rest * width, plan.roots, plan.order
    if forward:
        for block in range(blocks):
            k, start = order[np.uintp(4 * rest * block)] * rest, first + 4 * n * block
            w1, w2, w3 = repeated(roots, k), repeated(roots, 2 * k), repeated(roots, 3 * k)
            for i in range(start, start + n):
                a, c = load(y, i), load(y, i + 2 * n) * w2
                b, d = load(y, i + n) * w1, load(y, i + 3 * n) * w3
                a, b, c, d = a + c, b + d, a - c, times_i(b - d)
                store(y, i, a + b)
                store(y, i + n, c - d)
                store(y, i + 2 * n, a - b)
                store(y, i + 3 * n, c + d)
    else:
        for block in range(blocks):
            k, start = order[np.uintp(4 * rest * block)] * rest, first + 4 * n * block
            w1, w2, w3 = repeated(roots, k), repeated(roots, 2 * k), repeated(roots, 3 * k)
            for i in range(start, start + n):
                a, b, c, d = load(y, i), load(y, i + n), load(y, i + 2 * n), load(y, i + 3 * n)
                a, b, c, d = a + c, b + d, a - c, times_i(b - d)
                store(y, i, a + b)
                store(y, i + n, (c + d) * conjugate(w1))
                store(y, i + 2 * n, (a - b) * conjugate(w2))
                store(y, i + 3 * n, (c - d) * conjugate(w3))


@part()
def _twist(
    y: Array, first: int, width: int, plan: Plan, blocks: int, rest: int, radix: int, forward: bool
) -> None:
    """Multiply part v of each block by w^v, or by its conjugate. The first block's w is 1."""
    n = rest * width
    for block in range(1, blocks):
        k = plan.order[radix * rest * block] * rest
        for v in range(1, radix):
            w = repeated(plan.roots, v * k if forward else len(plan.roots) - v * k)
            start = first + (radix * block + v) * n
            for i in range(start, start + n):
                store(y, i, load(y, i) * w)


@part()
def _small_dfts(y: Array, first: int, n: int, blocks: int, radix: int, forward: bool) -> None:
    """DFTs of length 2, 3 or 5 across the parts of each block, which are n packs long."""
    sign = -1 if forward else 1
    for start in range(first, first + radix * n * blocks, radix * n):
        for i in range(start, start + n):
            a, b = load(y, i), load(y, i + n)
            if radix == 2:
                store(y, i, a + b)
                store(y, i + n, a - b)
            elif radix == 3:
                c = load(y, i + 2 * n)
                even, odd = a + scaled(b + c, _COS_THIRD), scaled(times_i(b - c), sign * _SIN_THIRD)
                store(y, i, a + (b + c))
                store(y, i + n, even + odd)
                store(y, i + 2 * n, even - odd)
            else:
                c, d, e = load(y, i + 2 * n), load(y, i + 3 * n), load(y, i + 4 * n)
                b, c, d, e = b + e, c + d, times_i(c - d), times_i(b - e)
                store(y, i, a + b + c)
                even = a + scaled(b, _COS_FIFTH) + scaled(c, _COS_TWO_FIFTHS)
                odd = scaled(e, sign * _SIN_FIFTH) + scaled(d, sign * _SIN_TWO_FIFTHS)
                store(y, i + n, even + odd)
                store(y, i + 4 * n, even - odd)
                even = a + scaled(b, _COS_TWO_FIFTHS) + scaled(c, _COS_FIFTH)
                odd = scaled(e, sign * _SIN_TWO_FIFTHS) - scaled(d, sign * _SIN_FIFTH)
                store(y, i + 2 * n, even + odd)
                store(y, i + 3 * n, even - odd)


@part(makes_arrays=True)
def _odd_dfts(
    y: Array, first: int, n: int, roots: Array, blocks: int, radix: int, forward: bool
) -> None:
    """Outputs u and p − u share the sums and differences of inputs v and p − v."""
    length, half = len(roots), radix // 2
    step = length // radix
    paired = np.empty((2, radix * LANES), y.dtype)
    for start in range(first, first + radix * n * blocks, radix * n):
        for i in range(start, start + n):
            total = constant = load(y, i)
            for v in range(1, half + 1):
                a, b = load(y, i + v * n), load(y, i + (radix - v) * n)
                store(paired, v, a + b)
                store(paired, half + v, times_i(a - b if forward else b - a))
                total = total + (a + b)
            store(y, i, total)
            for u in range(1, half + 1):
                k = u * step
                even = constant + scaled(load(paired, 1), roots[k].real)
                odd = scaled(load(paired, half + 1), roots[k].imag)
                for v in range(2, half + 1):
                    k += u * step - (length if k + u * step >= length else 0)
                    root = roots[np.uintp(k)]
                    even = even + scaled(load(paired, v), root.real)
                    odd = odd + scaled(load(paired, half + v), root.imag)
                store(y, i + u * n, even + odd)
                store(y, i + (radix - u) * n, even - odd)
