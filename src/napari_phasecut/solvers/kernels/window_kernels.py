"""Gather, multiply, transform, compare and scatter, fused for one window after another.

Complex arrays come as floats whose real and imaginary parts alternate. A window's rows are padded
to whole packs, under probes of zero.

    image     (rows, 2·columns)
    probes    (modes, height, 2·width)
    frames    for each: its first row and column in the image; its taps (rows or columns, value or
              slope, 8); its gain, offset and weight; its row of `amplitudes`; its start in `kept`
    detector  amplitudes, with −1 for a pixel that is free; `kept`, 0 for a pixel that is held out;
              the background; and for a near field, the transfer function as packs
    plans     of the FFTs along columns and along rows
    work      this thread's own arrays, from `scratch`
    sums      for each frame: its weighted squares that are fitted and held out; half their slopes
              by its log gain, offset, row and column; and its model's energy

A far field lies transposed, in the order that the FFTs leave. A near field is in natural order.
"""

from typing import Any

import numpy as np

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.windows.shifts import TAPS
from napari_phasecut.solvers.kernels import fft
from napari_phasecut.solvers.kernels.jit import kernel, part
from napari_phasecut.solvers.kernels.packs import (
    LANES,
    clear,
    conjugate,
    load,
    load_pairs,
    scaled,
    store,
    store_pairs,
    transpose,
)
from napari_phasecut.solvers.kernels.transform import aligned_zeros

FITTED, HELD, BY_GAIN, BY_OFFSET, BY_ROW, BY_COLUMN, ENERGY = range(SUMS := 7)
_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-12)
# The floats by which the taps reach past a row's end, and a whole number of packs that holds them.
_OVERHANG, _PAD = 2 * (TAPS - 1), 2 * LANES


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def scratch(modes: int, window: Shape, detector: Shape) -> tuple[Array, ...]:
    """The window shifted along its rows, and both ways; its gradient between rows of zeros; one
    row of that between zeros; a spare field; each mode's field; and the light.
    """
    rows, floats = window[0], 2 * padded(window[1])
    pixels = padded(detector[0]) * padded(detector[1])
    field = (2, pixels + fft.SLACK_PACKS * LANES)
    shapes: list[Shape] = [
        (rows + TAPS - 1, floats),
        (rows, floats),
        (rows + 2 * (TAPS - 1), floats),
    ]
    shapes += [(floats + 2 * _PAD,), field, (modes, *field), (pixels,)]
    return tuple(aligned_zeros(shape, np.dtype("f4")) for shape in shapes)


@kernel
def convert(
    values: Array,
    frames: Array,
    dark: Array,
    scale: Array,
    saturation: float,
    table: Array,
    amplitudes: Array,
) -> None:
    """From flat frames as stored. `table` counts their pixels from 1, and has 0 for none."""
    natural = np.full(len(dark) + 1, -_ONE)
    roots = natural[1:]
    for j in range(len(frames)):
        stored, out = values[frames[j]], amplitudes[j]
        for i in range(len(roots)):
            light = (np.float32(stored[i]) - dark[i]) * scale[i]
            is_valid = (stored[i] < saturation) & (scale[i] > 0)
            roots[i] = np.sqrt(max(light, _ZERO)) if is_valid else -_ONE
        for i in range(len(table)):
            out[i] = natural[table[i]]


@part()
def _eight(values: Array, at: Any, step: Any) -> Any:
    """Unsigned indices spare the checks that would keep a loop from vectorising."""
    b = at + step
    c = b + step
    d = c + step
    e = d + step
    f = e + step
    g = f + step
    return (
        values[at],
        values[b],
        values[c],
        values[d],
        values[e],
        values[f],
        values[g],
        values[g + step],
    )


@part()
def _weighed(t: Any, x: Any) -> Any:
    early = t[0] * x[0] + t[1] * x[1] + t[2] * x[2] + t[3] * x[3]
    return early + t[4] * x[4] + t[5] * x[5] + t[6] * x[6] + t[7] * x[7]


@part()
def _interpolate(values: Array, step: int, taps: Array, out: Array) -> None:
    t, hop = _eight(taps, np.uintp(0), np.uintp(1)), np.uintp(step)
    for i in range(len(out)):
        out[i] = _weighed(t, _eight(values, np.uintp(i), hop))


@part()
def _spread(pull: Array, step: int, taps: Array, source: Array, out: Array, adds: bool) -> Any:
    """The adjoint, from `pull` between zeros. Gives the slope by the shift, from its `source`."""
    t = _eight(taps[0], np.uintp(0), np.uintp(1))[::-1]
    slopes = _eight(taps[1], np.uintp(0), np.uintp(1))[::-1]
    total, hop = _ZERO, np.uintp(step)
    for i in range(len(out)):
        near = _eight(pull, np.uintp(i), hop)
        total += source[i] * _weighed(slopes, near)
        out[i] = _weighed(t, near) + (out[i] if adds else _ZERO)
    return total


@part()
def _propagate(near: Array, far: Array, plans: Any, rows: int, packs: int, forward: bool) -> None:
    """The 2D FFT, or its adjoint, of `rows` rows of `packs` packs. The rest of `near` is 0."""
    down, across = plans
    groups = (down.length + LANES - 1) // LANES
    if forward:
        clear(near, rows * packs, groups * LANES * packs)
        fft.transform(near, 0, packs, down, True)
        for group in range(groups):
            for pack in range(packs):
                transpose(
                    near,
                    group * LANES * packs + pack,
                    packs,
                    far,
                    pack * LANES * groups + group,
                    groups,
                )
        clear(far, packs * LANES * groups, (across.length + LANES - 1) // LANES * LANES * groups)
        fft.transform(far, 0, groups, across, True)
    else:
        fft.transform(far, 0, groups, across, False)
        for pack in range(packs):
            for group in range(groups):
                transpose(
                    far,
                    pack * LANES * groups + group,
                    groups,
                    near,
                    group * LANES * packs + pack,
                    packs,
                )
        fft.transform(near, 0, packs, down, False)


@part()
def _filter(
    field: Array, spare: Array, plans: Any, packs: int, transfer: Array, forward: bool
) -> None:
    _propagate(field, spare, plans, plans[0].length, packs, True)
    for i in range(transfer.shape[1] // LANES):
        factor = load(transfer, i)
        store(spare, i, load(spare, i) * (factor if forward else conjugate(factor)))
    _propagate(field, spare, plans, plans[0].length, packs, False)


@part()
def _compare(
    light: Array,
    seen: Array,
    kept: Array,
    background: Array,
    response: Array,
    by_background: Array,
    sums: Array,
) -> None:
    """Turns `light` into the factor on the fields that gives half the gradient."""
    gain, offset, weight = response[0], response[1] + _TINY, response[2]
    fitted = every = by_gain = by_offset = energy = _ZERO
    for i in range(len(light)):
        own, used = gain * light[i], weight if seen[i] >= 0 else _ZERO
        model = own + background[i] + offset
        size = np.sqrt(model)
        left = used * (size - seen[i])
        every += left * (size - seen[i])
        fitted += kept[i] * left * (size - seen[i])
        slope = kept[i] * left / size
        by_gain += slope * own
        by_offset += slope
        energy += used * model
        by_background[i] += slope
        light[i] = slope * gain
    sums[FITTED], sums[HELD], sums[ENERGY] = fitted, every - fitted, energy
    sums[BY_GAIN], sums[BY_OFFSET] = by_gain / 2, by_offset / 2


@part()
def _forward(probes: Array, transfer: Array, plans: Any, work: Any) -> None:
    """From the window to each mode's field on the detector, and to their light."""
    _, window, _, _, spare, fields, light = work
    rows, packs = len(window), window.shape[1] // (2 * LANES)
    for mode in range(len(probes)):
        field, probe = fields[mode], probes[mode]
        wave = field if transfer.size else spare
        for i in range(rows * packs):
            store(wave, i, load_pairs(window, i) * load_pairs(probe, i))
        if transfer.size:
            _filter(field, spare, plans, packs, transfer, True)
        else:
            _propagate(spare, field, plans, rows, packs, True)
        re, im = field[0], field[1]
        for i in range(len(light)):
            light[i] = re[i] * re[i] + im[i] * im[i] + (light[i] if mode else _ZERO)


@part()
def _backward(
    probes: Array, transfer: Array, plans: Any, work: Any, by_probes: Array, rate: float
) -> None:
    """The window's gradient goes between its rows of zeros, and the probes' adds by `rate`."""
    _, window, pull, _, spare, fields, factors = work
    rows, packs = len(window), window.shape[1] // (2 * LANES)
    for mode in range(len(probes)):
        field, probe, by_probe = fields[mode], probes[mode], by_probes[mode]
        re, im = field[0], field[1]
        for i in range(len(factors)):
            re[i] *= factors[i]
            im[i] *= factors[i]
        if transfer.size:
            _filter(field, spare, plans, packs, transfer, False)
        else:
            _propagate(spare, field, plans, rows, packs, False)
        wave = field if transfer.size else spare
        for i in range(rows * packs):
            back, at = load(wave, i), i + (TAPS - 1) * packs
            own = back * conjugate(load_pairs(probe, i))
            store_pairs(pull, at, own + load_pairs(pull, at) if mode else own)
            pushed = scaled(back * conjugate(load_pairs(window, i)), rate)
            store_pairs(by_probe, i, load_pairs(by_probe, i) + pushed)


@part()
def _brightest(window: Array) -> Any:
    most = _TINY
    for row in range(0, len(window), 2):
        for i in range(0, window.shape[1], 4):
            most = max(most, window[row, i] ** 2 + window[row, i + 1] ** 2)
    return most


@kernel
def sweep_windows(
    image: Array,
    probes: Array,
    frames: Any,
    detector: Any,
    plans: Any,
    work: Any,
    sums: Array,
    pulls: Any,
    damping: Array,
    probe_rate: float,
) -> None:
    """Adds half of each gradient to `pulls`: the image's, with its corner; probes'; background's.

    With an empty one for the probes there are none. With `damping`, each window's gradient is
    multiplied by it, and the probes' by `probe_rate` over the window's brightest intensity: given
    the image and the probes themselves to add to, that is the sequential method.
    """
    corners, taps, responses, rows, starts = frames
    amplitudes, kept, background, transfer = detector
    by_image, origin, by_probes, by_background = pulls
    blended, window, pull, line, _, _, light = work
    floats, pulled = window.shape[1], pull.reshape(-1)
    for j in range(len(corners)):
        top, left, own = corners[j, 0], 2 * corners[j, 1], sums[j]
        for row in range(len(blended)):
            _interpolate(image[top + row, left:], 2, taps[j, 1, 0], blended[row])
        _interpolate(blended.reshape(-1), floats, taps[j, 0, 0], window.reshape(-1))
        _forward(probes, transfer, plans, work)
        seen = amplitudes[rows[j]]
        _compare(light, seen, kept[starts[j] :], background, responses[j], by_background, own)
        if not by_probes.size:
            continue
        size = _ONE / (responses[j, 0] * responses[j, 2])
        rate = probe_rate * size / _brightest(window) if damping.size else 1.0
        _backward(probes, transfer, plans, work, by_probes, rate)
        inside = pulled[(TAPS - 1) * floats :]
        for i in range(damping.size):
            inside[i] *= size * damping[i]
        first = left - 2 * origin[1]
        for row in range(len(blended)):
            above = pulled[row * floats :]
            own[BY_ROW] += _spread(above, floats, taps[j, 0], blended[row], line[_PAD:-_PAD], False)
            out = by_image[top - origin[0] + row, first : first + floats + _PAD]
            own[BY_COLUMN] += _spread(
                line[_PAD - _OVERHANG :], 2, taps[j, 1], image[top + row, left:], out, True
            )
