"""Gather, multiply, transform, compare and scatter, fused for one patch after another.

The image, the probes and their gradients are packed planes, so a patch's rows are padded to whole
packs, under probes of zero.

    frames    for each: its first row and column in the image; its taps (rows or columns, value or
              derivative, 4); its gain, offset and weight; its row of `amplitudes`; its start in
              `kept`; and its tilt as a wave along the rows and one along the columns, or none
    detector  amplitudes, with −1 for a pixel that is free; `kept`, 0 for a pixel that is held out;
              the background, or none; for a near field, the transfer function as packs; and the
              floor of Poisson's deviance, or 0 for squares
    plans     of the FFTs along columns and along rows
    work      this thread's own arrays, from `scratch`
    sums      for each frame: its cost; its weighted squares that are fitted and held out; and half
              the cost's derivatives by its log gain, offset, row and column

A far field lies transposed, in the order that the FFTs leave. A near field is in natural order.
"""

from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.kernels import fft
from napari_phasecut.kernels.aligned import aligned_zeros
from napari_phasecut.kernels.jit import kernel, part
from napari_phasecut.kernels.logarithm import log
from napari_phasecut.kernels.packs import LANES, clear, conjugate, load, store, transpose
from napari_phasecut.kernels.patches import shift_kernels
from napari_phasecut.kernels.patches.packed_planes import padded
from napari_phasecut.kernels.runs import (
    RUN,
    filled,
    load_run,
    root,
    store_run,
    total,
    unless_negative,
)

COST, FITTED, HELD, BY_GAIN, BY_OFFSET, BY_ROW, BY_COLUMN = range(SUMS := 7)
_ZERO, _HALF, _ONE, _TINY = map(np.float32, (0, 0.5, 1, 1e-12))


def scratch(modes: int, width: int, detector: Shape) -> tuple[Array, Array]:
    """The lines of a shift, and a field for each mode after a spare one."""
    pixels = padded(detector[0]) * padded(detector[1])
    return shift_kernels.lines_for(width), aligned_zeros(
        (1 + modes, 2, pixels + fft.SLACK_PACKS * LANES), np.dtype("f4")
    )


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
def _carry(fields: Array, probes: Array, transfer: Array, plans: Any, forward: bool) -> None:
    """Each wave to the detector or back. A far field takes the place before its wave's."""
    modes, rows, packs = len(probes), probes.shape[1], probes.shape[2]
    for number in range(modes):
        mode = number if forward else modes - 1 - number
        if transfer.size:
            _filter(fields[mode + 1], fields[0], plans, packs, transfer, forward)
        else:
            _propagate(fields[mode + 1], fields[mode], plans, rows, packs, forward)


@part()
def _tilt(waves: Array, probes: Array, tilt: Array, sign: Any) -> None:
    """`tilt` is (rows or columns, real or imaginary, pixels). A `sign` of −1 undoes it."""
    width = probes.shape[2] * LANES
    for mode in range(len(probes)):
        for row in range(probes.shape[1]):
            a, b = tilt[0, 0, row], tilt[0, 1, row]
            real, imaginary = waves[mode, 0, row * width :], waves[mode, 1, row * width :]
            for i in range(width):
                c, d = tilt[1, 0, i], tilt[1, 1, i]
                c, d = a * c - b * d, sign * (a * d + b * c)
                real[i], imaginary[i] = (
                    real[i] * c - imaginary[i] * d,
                    real[i] * d + imaginary[i] * c,
                )


@part()
def _compare(fields: Array, detector: Any, response: Array, sums: Array) -> None:
    """Turns the fields into half the gradient by them."""
    seen, kept, background, by_background, floor = detector
    gain, offset, weight = filled(response[0]), filled(response[1] + _TINY), filled(response[2])
    cost = fitted = every = by_gain = by_offset = filled(_ZERO)
    step = fields.shape[2]
    others = 2 * step, fields.size, 2 * step
    for i in range(0, len(seen), RUN):
        re, im = load_run(fields, i), load_run(fields, i + step)
        light = re * re + im * im
        for at in range(*others):
            a, b = load_run(fields, at + i), load_run(fields, at + i + step)
            light = light + a * a + b * b
        own, measured = gain * light, load_run(seen, i)
        model, used = own + offset, unless_negative(weight, measured)
        if len(background):
            model = model + load_run(background, i)
        size = root(model)
        left = size - measured
        counted, square = load_run(kept, i) * used, left * left
        every, fitted = every + used * square, fitted + counted * square
        if floor:
            raised = model + filled(floor)
            ratio, half = (measured * measured + filled(floor)) / raised, counted * filled(_HALF)
            by_light = half * (filled(_ONE) - ratio)
            cost = cost + raised * (by_light + half * ratio * log(ratio))
        else:
            by_light = counted * left / size
        by_gain, by_offset = by_gain + by_light * own, by_offset + by_light
        if len(by_background):
            store_run(by_background, i, load_run(by_background, i) + by_light)
        factor = by_light * gain
        store_run(fields, i, re * factor)
        store_run(fields, i + step, im * factor)
        for at in range(*others):
            store_run(fields, at + i, load_run(fields, at + i) * factor)
            store_run(fields, at + i + step, load_run(fields, at + i + step) * factor)
    sums[FITTED], sums[HELD] = total(fitted), total(every - fitted)
    sums[COST] = total(cost if floor else fitted)
    sums[BY_GAIN], sums[BY_OFFSET] = total(by_gain) / 2, total(by_offset) / 2


@kernel
def sweep_patches(
    image: Array,
    probes: Array,
    frames: Any,
    detector: Any,
    plans: Any,
    work: Any,
    sums: Array,
    gradients: Any,
    damping: Array,
    probe_rate: float,
) -> None:
    """Adds half of each of the `gradients`: the image's, with its corner; probes'; background's.

    With an empty one for the probes there are none. With `damping`, each patch's gradient is
    multiplied by it, and the probes' by `probe_rate` over the patch's brightest intensity: given
    the image and the probes themselves to add to, that is the sequential method.
    """
    corners, taps, responses, rows, starts, tilts = frames
    amplitudes, kept, background, transfer, floor = detector
    by_image, origin, by_probes, by_background = gradients
    lines, fields = work
    waves, far = fields[1:], fields[1:] if transfer.size else fields[:-1]
    for j in range(len(corners)):
        top, left, own, seen = corners[j, 0], corners[j, 1], sums[j], amplitudes[rows[j]]
        patch = image, (top, left), taps[j]
        peak = shift_kernels.gather(patch, probes, lines, waves, seen, damping.size > 0)
        if len(tilts):
            _tilt(waves, probes, tilts[j], _ONE)
        _carry(fields, probes, transfer, plans, True)
        _compare(
            far, (seen, kept[starts[j] :], background, by_background, floor), responses[j], own
        )
        if not by_probes.size:
            continue
        _carry(fields, probes, transfer, plans, False)
        if len(tilts):
            _tilt(waves, probes, tilts[j], -_ONE)
        size = _ONE / (responses[j, 0] * responses[j, 2])
        rate = np.float32(probe_rate * size / peak if damping.size else 1)
        out = by_image, (top - origin[0], left - origin[1])
        own[BY_ROW], own[BY_COLUMN] = shift_kernels.scatter(
            patch, (probes, by_probes), lines, waves, out, rate, (damping, size)
        )
