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
from napari_phasecut.solvers.kernels.packs import LANES, clear, conjugate, load, store, transpose
from napari_phasecut.solvers.kernels.runs import (
    RUN,
    as_pack,
    as_run,
    filled,
    load_run,
    prefetch,
    product,
    root,
    store_run,
    times_conjugate,
    total,
    unless_negative,
)
from napari_phasecut.solvers.kernels.transform import aligned_zeros

FITTED, HELD, BY_GAIN, BY_OFFSET, BY_ROW, BY_COLUMN, ENERGY = range(SUMS := 7)
_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-12)
_REACH, _SHORTEST_LINE = TAPS - 1, 256


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def scratch(modes: int, window: Shape, detector: Shape) -> tuple[Array, ...]:
    """The window shifted along its rows, each between zeros; the window, and later its gradient,
    between rows of zeros; a field for each mode, after a spare one; and a spare line.
    """
    rows, floats = window[0], 2 * padded(window[1])
    pixels = padded(detector[0]) * padded(detector[1])
    shapes: list[Shape] = [
        (rows + TAPS, RUN + floats),
        (rows + 2 * _REACH, floats),
        (1 + modes, 2, pixels + fft.SLACK_PACKS * LANES),
        (max(floats, _SHORTEST_LINE),),
    ]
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
    """From flat frames as stored, through `table` into the order of `dark` and `scale`.

    A frame is copied first, since it is far quicker to fetch in order than to pick from.
    """
    cached, picked = np.empty_like(values[0]), np.empty(len(table), values.dtype)
    for j in range(len(frames)):
        stored, out = values[frames[j]], amplitudes[j]
        for i in range(len(cached)):
            cached[i] = stored[i]
        for i in range(len(table)):
            picked[i] = cached[table[i]]
        for i in range(len(table)):
            light = (np.float32(picked[i]) - dark[i]) * scale[i]
            is_valid = (picked[i] < saturation) & (scale[i] > 0)
            out[i] = np.sqrt(max(light, _ZERO)) if is_valid else -_ONE


@part()
def _eight(values: Array, at: int, step: int) -> Any:
    a, b = load_run(values, at), load_run(values, at + step)
    c, d = load_run(values, at + 2 * step), load_run(values, at + 3 * step)
    e, f = load_run(values, at + 4 * step), load_run(values, at + 5 * step)
    return a, b, c, d, e, f, load_run(values, at + 6 * step), load_run(values, at + 7 * step)


@part()
def _held(t: Array) -> Any:
    """As a tuple, which stays in registers whatever is stored."""
    a, b, c, d = filled(t[0]), filled(t[1]), filled(t[2]), filled(t[3])
    return a, b, c, d, filled(t[4]), filled(t[5]), filled(t[6]), filled(t[7])


@part()
def _weighed(t: Any, x: Any) -> Any:
    first = x[0] * t[0] + x[1] * t[1] + x[2] * t[2] + x[3] * t[3]
    return first + (x[4] * t[4] + x[5] * t[5] + x[6] * t[6] + x[7] * t[7])


@part()
def _line(plane: Any, line: int) -> Any:
    """A plane comes with the float at which its part begins."""
    return plane[0], plane[1] + line * plane[0].shape[1]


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
def _gather(source: Any, taps: Array, probes: Array, work: Any, seen: Array) -> None:
    """From the image to each mode's wave, a row at a time so that it is used while it is cached.

    That leaves the memory idle, and so `seen` is fetched meanwhile.
    """
    blended, window, fields, _ = work
    (_, height, floats), wide = probes.shape, blended.shape[1]
    down, across, packs = _held(taps[0, 0]), _held(taps[1, 0]), floats // RUN
    for line in range(height + _REACH):
        (image, at), to = _line(source, line), RUN + line * wide
        for i in range(0, floats, RUN):
            store_run(blended, to + i, _weighed(across, _eight(image, at + i, 2)))
        if line < _REACH:
            continue
        row = line - _REACH
        at, here, to = RUN + row * wide, row * floats, line * floats
        for i in range(0, floats, RUN):
            store_run(window, to + i, _weighed(down, _eight(blended, at + i, wide)))
            prefetch(seen, (here + i) >> 1)
        for mode in range(len(probes)):
            probe, wave = probes[mode, row], fields[mode + 1]
            for pack in range(packs):
                lit = product(load_run(window, to + pack * RUN), load_run(probe, pack * RUN))
                store(wave, row * packs + pack, as_pack(lit))


@part()
def _carry(fields: Array, probes: Array, transfer: Array, plans: Any, forward: bool) -> None:
    """Each wave to the detector or back. A far field takes the place before its wave's."""
    modes, rows, packs = len(probes), probes.shape[1], probes.shape[2] // RUN
    for number in range(modes):
        mode = number if forward else modes - 1 - number
        if transfer.size:
            _filter(fields[mode + 1], fields[0], plans, packs, transfer, forward)
        else:
            _propagate(fields[mode + 1], fields[mode], plans, rows, packs, forward)


@part()
def _compare(fields: Array, detector: Any, response: Array, light: Array, sums: Array) -> None:
    """Turns the fields into half the gradient by them, as much at a time as `light` holds."""
    seen, kept, background, by_background = detector
    gain, offset, weight = filled(response[0]), filled(response[1] + _TINY), filled(response[2])
    fitted = every = by_gain = by_offset = energy = filled(_ZERO)
    for first in range(0, len(seen), len(light)):
        count = min(len(light), len(seen) - first)
        for mode in range(len(fields)):
            re, im = fields[mode, 0, first:], fields[mode, 1, first:]
            for i in range(0, count, RUN):
                a, b = load_run(re, i), load_run(im, i)
                store_run(light, i, a * a + b * b + load_run(light, i) if mode else a * a + b * b)
        for i in range(first, first + count, RUN):
            own, measured = gain * load_run(light, i - first), load_run(seen, i)
            model, used = own + load_run(background, i) + offset, unless_negative(weight, measured)
            size = root(model)
            left = size - measured
            counted = load_run(kept, i) * used * left
            slope = counted / size
            every, fitted = every + used * left * left, fitted + counted * left
            by_gain, by_offset = by_gain + slope * own, by_offset + slope
            energy = energy + used * model
            store_run(by_background, i, load_run(by_background, i) + slope)
            store_run(light, i - first, slope * gain)
        for mode in range(len(fields)):
            re, im = fields[mode, 0, first:], fields[mode, 1, first:]
            for i in range(0, count, RUN):
                store_run(re, i, load_run(re, i) * load_run(light, i))
                store_run(im, i, load_run(im, i) * load_run(light, i))
    sums[FITTED], sums[HELD], sums[ENERGY] = total(fitted), total(every - fitted), total(energy)
    sums[BY_GAIN], sums[BY_OFFSET] = total(by_gain) / 2, total(by_offset) / 2


@part()
def _pull_on_row(row: int, probes: Array, work: Any, by_probes: Array, rate: float) -> None:
    """The window's gradient takes its place, and the probes' adds by `rate`."""
    _, window, fields, paced = work
    line, pace, packs = window[row + _REACH], filled(rate), probes.shape[2] // RUN
    for i in range(0, len(line), RUN):
        store_run(paced, i, pace * load_run(line, i))
    for mode in range(len(probes)):
        wave, probe, by_probe = fields[mode + 1], probes[mode, row], by_probes[mode, row]
        for pack in range(packs):
            back, i = as_run(load(wave, row * packs + pack)), pack * RUN
            pull = times_conjugate(back, load_run(probe, i))
            store_run(line, i, pull + load_run(line, i) if mode else pull)
            store_run(
                by_probe, i, load_run(by_probe, i) + times_conjugate(back, load_run(paced, i))
            )


@part()
def _spread(
    pull: Any, step: int, taps: Array, source: Any, out: Any, floats: int, adds: bool
) -> Any:
    """A line of a shift's adjoint. Gives the slope by that shift, which needs its `source`."""
    values, slopes, slope = _held(taps[0])[::-1], _held(taps[1])[::-1], filled(_ZERO)
    for i in range(0, floats, RUN):
        near = _eight(pull[0], pull[1] + i, step)
        slope = slope + load_run(source[0], source[1] + i) * _weighed(slopes, near)
        spread, to = _weighed(values, near), out[1] + i
        store_run(out[0], to, spread + load_run(out[0], to) if adds else spread)
    return slope


@part()
def _scatter(
    source: Any, taps: Array, probes: Array, work: Any, out: Any, paced: Any, damped: Any
) -> Any:
    """The adjoint of `_gather`, which adds to `out`. Gives the slopes by the row and the column."""
    (blended, window, _, _), (damping, size) = work, damped
    _, height, floats = probes.shape
    by_row = by_column = filled(_ZERO)
    for line in range(height + _REACH):
        if line < height:
            _pull_on_row(line, probes, work, paced[0], paced[1])
            for i in range(floats if damping.size else 0):
                window[line + _REACH, i] *= size * damping[line * floats + i]
        between, pull = _line((blended, RUN), line), _line((window, 0), line)
        by_row = by_row + _spread(pull, floats, taps[0], between, between, floats, False)
        wider, was = _line((blended, RUN - 2 * _REACH), line), _line(source, line)
        by_column = by_column + _spread(
            wider, 2, taps[1], was, _line(out, line), floats + RUN, True
        )
    return total(by_row), total(by_column)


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
    _, window, fields, light = work
    far = fields[1:] if transfer.size else fields[:-1]
    for j in range(len(corners)):
        top, left, own, seen = corners[j, 0], 2 * corners[j, 1], sums[j], amplitudes[rows[j]]
        source = image, top * image.shape[1] + left
        _gather(source, taps[j], probes, work, seen)
        _carry(fields, probes, transfer, plans, True)
        _compare(
            far, (seen, kept[starts[j] :], background, by_background), responses[j], light, own
        )
        if not by_probes.size:
            continue
        _carry(fields, probes, transfer, plans, False)
        size = _ONE / (responses[j, 0] * responses[j, 2])
        rate = probe_rate * size / _brightest(window[_REACH:-_REACH]) if damping.size else 1.0
        out = by_image, (top - origin[0]) * by_image.shape[1] + left - 2 * origin[1]
        own[BY_ROW], own[BY_COLUMN] = _scatter(
            source, taps[j], probes, work, out, (by_probes, rate), (damping, size)
        )
