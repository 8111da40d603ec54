"""A patch of an image times each probe, and the adjoint: one row after another.

Images and probes are packed planes, read and written at whole packs. The rest of a patch's shift
is taken between `lines` that stay in the cache. Each step runs a row behind the one that feeds
it, since what has just been stored is slow to load from another float on.

    patch    an image, a corner in it, and taps (rows or columns, value or derivative, 4)
    waves    (modes, 2, pixels), the rows one after another
"""

from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels.aligned import aligned_zeros
from napari_phasecut.kernels.jit import part
from napari_phasecut.kernels.packs import (
    LANES,
    clear,
    conjugate,
    load_at,
    scaled,
    store_at,
    times_parts,
)
from napari_phasecut.kernels.patches.packed_planes import load_packed, padded, store_packed
from napari_phasecut.kernels.patches.taps import TAPS
from napari_phasecut.kernels.runs import RUN, as_run, prefetch, total

_ONE, _TINY = np.float32(1), np.float32(1e-12)
# Among the lines: rings of the image shifted down, of the gradient by the patch, and of that
# spread across; and a row of the patch.
_DOWN, _GRADIENT, _SPREAD, _PATCH = range(0, 4 * TAPS, TAPS)
_MARGIN = 2 * LANES  # on each side of a line
_AHEAD = 2  # rows that are fetched before they are due


def lines_for(width: int) -> Array:
    return aligned_zeros((_PATCH + 1, 2, padded(width) + 2 * _MARGIN), np.dtype("f4"))


@part()
def _held(taps: Array, factor: Any = _ONE) -> Any:
    """As a tuple, which stays in registers whatever is stored."""
    return factor * taps[0], factor * taps[1], factor * taps[2], factor * taps[3]


@part()
def _weighed(t: Any, x: Any) -> Any:
    return scaled(x[0], t[0]) + scaled(x[1], t[1]) + scaled(x[2], t[2]) + scaled(x[3], t[3])


@part()
def _twice_weighed(t: Any, u: Any, floats: Array, at: Any, gap: int) -> Any:
    """One pack at a time, or they would not fit in the registers beside eight taps."""
    x = load_at(floats, at[0], gap)
    a, b = scaled(x, t[0]), scaled(x, u[0])
    for k in range(1, TAPS):
        x = load_at(floats, at[k], gap)
        a, b = a + scaled(x, t[k]), b + scaled(x, u[k])
    return a, b


@part()
def _beside(lines: Array, at: int) -> Any:
    gap = lines.shape[2]
    a, b = load_at(lines, at, gap), load_at(lines, at + 1, gap)
    return a, b, load_at(lines, at + 2, gap), load_at(lines, at + 3, gap)


@part()
def _add(planes: Array, index: int, pack: Any) -> None:
    store_packed(planes, index, load_packed(planes, index) + pack)


@part()
def _clear_spread(lines: Array, row: int) -> None:
    clear(lines[_SPREAD + (row & TAPS - 1)], 0, lines.shape[2] // LANES)


@part()
def _line(lines: Array, ring: int, row: int = 0) -> int:
    """Its first float."""
    return 2 * (ring + (row & TAPS - 1)) * lines.shape[2]


@part()
def _pack(image: Array, corner: Any, row: int) -> int:
    """The first of a patch's row."""
    return (corner[0] + row) * image.shape[1] + corner[1] // LANES


@part()
def _span(corner: Any, packs: int) -> Any:
    """A patch's first lane, and the packs that its taps reach."""
    lane = corner[1] & LANES - 1
    return lane, packs + 1 + (lane + TAPS - 1 > LANES)


@part()
def _shift_down(patch: Any, row: int, packs: int, lines: Array) -> None:
    image, corner, taps = patch
    at, to = _pack(image, corner, row), _line(lines, _DOWN, row)
    step, down = image.shape[1], _held(taps[0, 0])
    for i in range(_span(corner, packs)[1]):
        a, b = load_packed(image, at + i), load_packed(image, at + i + step)
        c, d = load_packed(image, at + i + 2 * step), load_packed(image, at + i + 3 * step)
        store_at(lines, to + i * LANES, lines.shape[2], _weighed(down, (a, b, c, d)))
        prefetch(image, (at + i + (TAPS + _AHEAD) * step) * RUN)


@part()
def gather(
    patch: Any, probes: Array, lines: Array, waves: Array, seen: Array, finds_peak: bool
) -> Any:
    """Each mode's wave, and the patch's largest intensity if it `finds_peak`.

    That leaves the memory idle, and so `seen` is fetched meanwhile.
    """
    (modes, height, packs), gap, pixels = probes.shape[:3], lines.shape[2], waves.shape[2]
    lane, across, peak = _span(patch[1], packs)[0], _held(patch[2][1, 0]), _TINY
    own = _line(lines, _PATCH)
    for row in range(-1, height):
        _shift_down(patch, min(row + 1, height - 1), packs, lines)
        if row < 0:
            continue
        start, here = _line(lines, _DOWN, row) + lane, row * packs
        for i in range(packs):
            moved = _weighed(across, _beside(lines, start + i * LANES))
            store_at(lines, own + i * LANES, gap, moved)
            store_at(waves, (here + i) * LANES, pixels, moved * load_packed(probes, here + i))
            prefetch(seen, (here + i) * LANES)
        for mode in range(1, modes):
            wave, probe = 2 * mode * pixels + here * LANES, mode * height * packs + here
            for i in range(packs):
                lit = load_at(lines, own + i * LANES, gap) * load_packed(probes, probe + i)
                store_at(waves, wave + i * LANES, pixels, lit)
        for i in range(0, packs * LANES if finds_peak and not row & 1 else 0, 2):
            peak = max(peak, lines[_PATCH, 0, i] ** 2 + lines[_PATCH, 1, i] ** 2)
    return peak


@part()
def _gradient_by_row(
    row: int, start: int, taps: Any, probes: Any, lines: Array, waves: Array
) -> None:
    """The gradient by a row of the patch goes into its ring, and that by the probes is added."""
    probes, by_probes = probes
    (modes, height, packs), gap, pixels = probes.shape[:3], lines.shape[2], waves.shape[2]
    here, own, ring = row * packs, _line(lines, _PATCH), _line(lines, _GRADIENT, row) + _MARGIN
    for i in range(packs):
        moved = _weighed(taps, _beside(lines, start + i * LANES))
        back = load_at(waves, (here + i) * LANES, pixels)
        store_at(lines, ring + i * LANES, gap, back * conjugate(load_packed(probes, here + i)))
        _add(by_probes, here + i, back * conjugate(moved))
        if modes > 1:
            store_at(lines, own + i * LANES, gap, moved)
    for mode in range(1, modes):
        wave, probe = 2 * mode * pixels + here * LANES, mode * height * packs + here
        for i in range(packs):
            back = load_at(waves, wave + i * LANES, pixels)
            more = back * conjugate(load_packed(probes, probe + i))
            store_at(lines, ring + i * LANES, gap, load_at(lines, ring + i * LANES, gap) + more)
            _add(by_probes, probe + i, back * conjugate(load_at(lines, own + i * LANES, gap)))


@part()
def _damp(row: int, damping: Array, size: float, lines: Array) -> None:
    packs, gap, ring = damping.shape[1], lines.shape[2], _line(lines, _GRADIENT, row) + _MARGIN
    for i in range(packs):
        at, factor = ring + i * LANES, scaled(load_packed(damping, row * packs + i), size)
        store_at(lines, at, gap, times_parts(load_at(lines, at, gap), factor))


@part()
def _spread_across(patch: Any, row: int, packs: int, lines: Array, total: Any) -> Any:
    """Adds to the `total` derivative by the column."""
    (lane, span), gap = _span(patch[1], packs), lines.shape[2]
    values, derivatives = _held(patch[2][1, 0]), _held(patch[2][1, 1])
    ring, was = _line(lines, _GRADIENT, row) + _MARGIN - lane, _line(lines, _DOWN, row)
    to = _line(lines, _SPREAD, row)
    for i in range(span):
        at = ring + i * LANES
        spread, change = _twice_weighed(
            values, derivatives, lines, (at, at - 1, at - 2, at - 3), gap
        )
        total = total + times_parts(load_at(lines, was + i * LANES, gap), change)
        store_at(lines, to + i * RUN, LANES, spread)
    return total


@part()
def _spread_down(patch: Any, row: int, packs: int, lines: Array, out: Any, total: Any) -> Any:
    """Adds to a row of `out`, and to the `total` derivative by the row."""
    (image, corner, taps), (by_image, place) = patch, out
    values, derivatives = _held(taps[0, 0]), _held(taps[0, 1])
    was, to = _pack(image, corner, row), _pack(by_image, place, row)
    a, b = _line(lines, _SPREAD, row), _line(lines, _SPREAD, row - 1)
    c, d = _line(lines, _SPREAD, row - 2), _line(lines, _SPREAD, row - 3)
    for i in range(_span(corner, packs)[1]):
        at = a + i * RUN, b + i * RUN, c + i * RUN, d + i * RUN
        spread, change = _twice_weighed(values, derivatives, lines, at, LANES)
        total = total + times_parts(load_packed(image, was + i), change)
        _add(by_image, to + i, spread)
        prefetch(by_image, (to + i + _AHEAD * by_image.shape[1]) * RUN)
    return total


@part()
def scatter(
    patch: Any, probes: Any, lines: Array, waves: Array, out: Any, rate: float, damped: Any
) -> Any:
    """The adjoint of `gather`. Gives the derivatives by the patch's row and column.

    `probes` come with their gradient, which it adds to by `rate`, and `out` is an image's with the
    patch's corner in it. The gradient by the patch is multiplied by both of `damped`, if any.
    """
    height, packs = probes[0].shape[1:3]
    lane, paced = _span(patch[1], packs)[0], _held(patch[2][1, 0], rate)
    for row in range(TAPS):
        _clear_spread(lines, row)
    by_row = by_column = load_at(lines, _line(lines, _SPREAD), 0)
    for row in range(-1, height + TAPS):
        if row + 1 < height:
            _shift_down(patch, row + 1, packs, lines)
        if 0 <= row < height:
            _gradient_by_row(row, _line(lines, _DOWN, row) + lane, paced, probes, lines, waves)
            if damped[0].size:
                _damp(row, damped[0], damped[1], lines)
        if row > height:
            _clear_spread(lines, row - 1)
        elif row > 0:
            by_column = _spread_across(patch, row - 1, packs, lines, by_column)
        if row > 0:
            by_row = _spread_down(patch, row - 1, packs, lines, out, by_row)
    return total(as_run(by_row)), total(as_run(by_column))
