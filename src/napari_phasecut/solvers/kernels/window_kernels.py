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
    load_run,
    scaled,
    store,
    store_pairs,
    store_run,
    sum_of_parts,
    times_parts,
    transpose,
)
from napari_phasecut.solvers.kernels.transform import aligned_zeros

FITTED, HELD, BY_GAIN, BY_OFFSET, BY_ROW, BY_COLUMN, ENERGY = range(SUMS := 7)
_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-12)
# The floats by which the taps reach past a row's end, and those of a pack, which holds them.
_OVERHANG, _RUN = 2 * (TAPS - 1), 2 * LANES


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def scratch(modes: int, window: Shape, detector: Shape) -> tuple[Array, ...]:
    """The window shifted along its rows, each between zeros; shifted both ways; its gradient
    between rows of zeros; a spare field; each mode's field; and the light.
    """
    rows, floats = window[0], 2 * padded(window[1])
    pixels = padded(detector[0]) * padded(detector[1])
    field = (2, pixels + fft.SLACK_PACKS * LANES)
    shapes: list[Shape] = [
        (rows + TAPS, _RUN + floats),
        (rows, floats),
        (rows + 2 * (TAPS - 1), floats),
    ]
    shapes += [field, (modes, *field), (pixels,)]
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
def _eight(values: Array, at: int, step: int) -> Any:
    a, b = load_run(values, at), load_run(values, at + step)
    c, d = load_run(values, at + 2 * step), load_run(values, at + 3 * step)
    e, f = load_run(values, at + 4 * step), load_run(values, at + 5 * step)
    return a, b, c, d, e, f, load_run(values, at + 6 * step), load_run(values, at + 7 * step)


@part()
def _held(t: Array) -> Any:
    """As a tuple, which stays in registers whatever is stored."""
    return t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7]


@part()
def _weighed(t: Any, x: Any) -> Any:
    total = scaled(x[0], t[0]) + scaled(x[1], t[1]) + scaled(x[2], t[2]) + scaled(x[3], t[3])
    return total + scaled(x[4], t[4]) + scaled(x[5], t[5]) + scaled(x[6], t[6]) + scaled(x[7], t[7])


@part()
def _interpolate(source: Any, step: int, taps: Array, out: Any, rows: int, floats: int) -> None:
    """`source` and `out` are planes, each with the float at which its part begins."""
    t = _held(taps)
    for row in range(rows):
        at, to = _start(source, row), _start(out, row)
        for i in range(0, floats, _RUN):
            store_run(out[0], to + i, _weighed(t, _eight(source[0], at + i, step)))


@part()
def _spread(
    pull: Any, step: int, taps: Array, source: Any, out: Any, rows: int, floats: int, adds: bool
) -> Any:
    """The adjoint, from `pull` between zeros. Gives the slope by the shift, from its `source`."""
    t, slopes = _held(taps[0])[::-1], _held(taps[1])[::-1]
    total = scaled(load_run(pull[0], 0), _ZERO)
    for row in range(rows):
        at, was, to = _start(pull, row), _start(source, row), _start(out, row)
        for i in range(0, floats, _RUN):
            near = _eight(pull[0], at + i, step)
            total = total + times_parts(load_run(source[0], was + i), _weighed(slopes, near))
            spread = _weighed(t, near)
            store_run(out[0], to + i, spread + load_run(out[0], to + i) if adds else spread)
    return sum_of_parts(total)


@part()
def _start(plane: Any, row: int) -> Any:
    return plane[1] + row * plane[0].shape[1]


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
    _, window, _, spare, fields, light = work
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
    _, window, pull, spare, fields, factors = work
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
    blended, window, pull, _, _, light = work
    (height, floats), pulled = window.shape, pull.reshape(-1)
    between, lines = (blended, _RUN), height + TAPS - 1
    for j in range(len(corners)):
        top, left, own = corners[j, 0], 2 * corners[j, 1], sums[j]
        source = (image, top * image.shape[1] + left)
        _interpolate(source, 2, taps[j, 1, 0], between, lines, floats)
        _interpolate(between, blended.shape[1], taps[j, 0, 0], (window, 0), height, floats)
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
        own[BY_ROW] = _spread((pull, 0), floats, taps[j, 0], between, between, lines, floats, False)
        out = (by_image, (top - origin[0]) * by_image.shape[1] + left - 2 * origin[1])
        wider = (blended, _RUN - _OVERHANG)
        own[BY_COLUMN] = _spread(wider, 2, taps[j, 1], source, out, lines, floats + _RUN, True)
