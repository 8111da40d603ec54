"""The masks and the FFT along an object's first axis, in strips that stay in the cache.

An image is a matrix of floats with one row for each index of its first axis. A *strip* is sixteen
adjacent floats of every row: eight complex columns or, two to a lane, sixteen real ones.
Its transform is turned so that lanes hold frequencies, and goes into the *planes*:

    images   (images, rows, floats)
    masks    (masks, strips, rows, 16)
    planes   (images, planes, 2, 8·packs), a pack for each column; a plane holds 8 frequencies
    places   (2, lanes of one mask's planes): where the FFT leaves frequency f, and −f.
             Lanes that hold no frequency point just past the line.
    line     (2, 8·packs) and strip (rows, 16), this thread's own
    begin, end   the range of strips to treat
"""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels import fft
from napari_phasecut.kernels.jit import kernel, part
from napari_phasecut.kernels.packs import (
    LANES,
    clear,
    conjugate,
    load,
    load_pairs,
    scaled,
    store,
    store_pairs,
    times_i,
    times_parts,
    transpose,
)

STRIP = 2 * LANES
#: Packs that `line` needs past the FFT's length: one for unused lanes, and a tile to transpose.
SPARE_PACKS = 1 + STRIP

_HALF = np.float32(0.5)


@kernel
def strips_forward(
    images: Array,
    masks: Array,
    planes: Array,
    plan: fft.Plan,
    places: Array,
    is_real: bool,
    line: Array,
    strip: Array,
    begin: int,
    end: int,
) -> None:
    """planes ← the FFT along each padded column of masks∘images."""
    rows, length, groups = len(strip), plan.length, places.shape[1] // LANES
    for number in range(begin, end):
        for r in range(len(images)):
            _cut(images[r], number, strip)
            for s in range(len(masks)):
                mask = masks[s, number]
                for i in range(rows):
                    x, m = load_pairs(strip, i), load_pairs(mask, i)
                    store(line, i, times_parts(x, m) if is_real else x * m)
                clear(line, rows, length + 1)
                fft.transform(line, 0, 1, plan, True)
                for group in range(groups):
                    plane = planes[r, s * groups + group]
                    _deal(line, length + 1, places, group, is_real, plane, number)


@kernel
def strips_backward(
    images: Array,
    masks: Array,
    planes: Array,
    plan: fft.Plan,
    places: Array,
    is_real: bool,
    line: Array,
    strip: Array,
    begin: int,
    end: int,
) -> None:
    """images ← Σ conj(masks)∘(the cropped inverse FFT along each column of planes)."""
    rows, length, groups = len(strip), plan.length, places.shape[1] // LANES
    for number in range(begin, end):
        for r in range(len(images)):
            for s in range(len(masks)):
                for group in range(groups):
                    plane = planes[r, s * groups + group]
                    _gather(line, length + 1, places, group, is_real, plane, number)
                fft.transform(line, 0, 1, plan, False)
                mask = masks[s, number]
                for i in range(rows):
                    y, m = load(line, i), load_pairs(mask, i)
                    x = times_parts(y, m) if is_real else y * conjugate(m)
                    store_pairs(strip, i, x + load_pairs(strip, i) if s else x)
            _paste(images[r], number, strip)


@part()
def _cut(image: Array, number: int, strip: Array) -> None:
    count = image.shape[1] - STRIP * number
    for i in range(len(strip)):
        floats = image[i, STRIP * number :]
        if count >= STRIP:
            store_pairs(strip, i, load_pairs(floats, 0))
        else:
            for j in range(STRIP):
                strip[i, j] = floats[j] if j < count else 0


@part()
def _paste(image: Array, number: int, strip: Array) -> None:
    count = image.shape[1] - STRIP * number
    for i in range(len(strip)):
        floats = image[i, STRIP * number :]
        if count >= STRIP:
            store_pairs(floats, 0, load_pairs(strip, i))
        else:
            for j in range(count):
                floats[j] = strip[i, j]


@part()
def _deal(
    line: Array, tile: int, places: Array, group: int, is_real: bool, plane: Array, number: int
) -> None:
    """Two real columns a and b in one lane have z = a + ib at f, and conj(z) = a − ib at −f."""
    if is_real:
        for lane in range(LANES):
            z = load(line, places[0, group * LANES + lane])
            mirrored = conjugate(load(line, places[1, group * LANES + lane]))
            store(line, tile + lane, scaled(z + mirrored, _HALF))
            store(line, tile + LANES + lane, scaled(times_i(mirrored - z), _HALF))
        for odd in range(2):
            transpose(line, tile + odd * LANES, 1, plane, STRIP * number + odd, 2)
    else:
        for lane in range(LANES):
            store(line, tile + lane, load(line, places[0, group * LANES + lane]))
        transpose(line, tile, 1, plane, LANES * number, 1)


@part()
def _gather(
    line: Array, tile: int, places: Array, group: int, is_real: bool, plane: Array, number: int
) -> None:
    """The inverse of `_deal`."""
    if is_real:
        for odd in range(2):
            transpose(plane, STRIP * number + odd, 2, line, tile + odd * LANES, 1)
        for lane in range(LANES):
            here, there = places[0, group * LANES + lane], places[1, group * LANES + lane]
            a, ib = load(line, tile + lane), times_i(load(line, tile + LANES + lane))
            z, mirrored = a + ib, conjugate(a - ib)
            store(line, there, mirrored)
            # A frequency that is its own mirror keeps only the real parts of a and b.
            store(line, here, scaled(z + mirrored, _HALF) if here == there else z)
    else:
        transpose(plane, LANES * number, 1, line, tile, 1)
        for lane in range(LANES):
            store(line, places[0, group * LANES + lane], load(line, tile + lane))
