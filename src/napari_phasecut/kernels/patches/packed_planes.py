"""Complex planes as the patches' kernels take them, and an image's sharpening.

A *packed* plane has the shape (rows, packs, 2, 8): each pack's real parts, and then its imaginary
ones, which together fill a cache line. Zeros pad its rows.
"""

from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.kernels.aligned import aligned_zeros
from napari_phasecut.kernels.jit import kernel, part
from napari_phasecut.kernels.packs import (
    LANES,
    load,
    load_at,
    load_pairs,
    scaled,
    store,
    store_at,
    store_pairs,
    transpose,
)
from napari_phasecut.kernels.patches.taps import BLUR


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def blank(shape: Shape) -> Array:
    return aligned_zeros((*shape[:-1], padded(shape[-1]) // LANES, 2, LANES), np.dtype("f4"))


def packed(planes: Array) -> Array:
    packs = blank(planes.shape)
    _pairs(packs)[..., : planes.shape[-1]] = planes
    _reorder(packs.ravel(), True)
    return packs


def unpacked(packs: Array, width: int) -> Array:
    """In the same memory."""
    _reorder(packs.ravel(), False)
    return _pairs(packs)[..., :width]


def sharpened(image: Array, width: int) -> Array:
    """A packed image, in place, with `BLUR` undone along both axes. This is its own adjoint."""
    _sharpen(image, width, *BLUR[:2])
    return image


@part()
def load_packed(planes: Array, index: int) -> Any:
    return load_at(planes, 2 * LANES * index, LANES)


@part()
def store_packed(planes: Array, index: int, pack: Any) -> None:
    store_at(planes, 2 * LANES * index, LANES, pack)


def _pairs(packs: Array) -> Array:
    return packs.reshape(*packs.shape[:-3], 2 * LANES * packs.shape[-3]).view(np.complex64)


@kernel
def _reorder(floats: Array, packs: bool) -> None:
    for i in range(len(floats) // (2 * LANES)):
        if packs:
            store_packed(floats, i, load_pairs(floats, i))
        else:
            store_pairs(floats, i, load_packed(floats, i))


@part(makes_arrays=True)
def _gains(length: int, side: float, middle: float) -> Array:
    """One over each pivot of the blur's matrix, in which each end is its own neighbour."""
    gains = np.zeros(length, np.float32)
    for i in range(length):
        gains[i] = 1 / (middle + side * ((i == 0) + (i == length - 1) - side * gains[i - 1]))
    return gains


@part()
def _solve(planes: Array, step: int, gains: Array, side: float) -> None:
    """Thomas's algorithm, for samples of `step` packs each."""
    for sample, gain in enumerate(gains):
        feedback, back = np.float32(side * gain * (sample > 0)), step * (sample > 0)
        for i in range(sample * step, (sample + 1) * step):
            own = scaled(load_packed(planes, i), gain)
            store_packed(planes, i, own + scaled(load_packed(planes, i - back), -feedback))
    for sample in range(len(gains) - 2, -1, -1):
        feedback = np.float32(side * gains[sample])
        for i in range(sample * step, (sample + 1) * step):
            store_packed(
                planes, i, load_packed(planes, i) + scaled(load_packed(planes, i + step), -feedback)
            )


@kernel
def _sharpen(image: Array, width: int, side: float, middle: float) -> None:
    """Along the rows, eight of them are turned so that each has a lane."""
    height, packs = image.shape[:2]
    _solve(image, packs, _gains(height, side, middle), side)
    gains, band = _gains(width, side, middle), np.zeros((2, LANES * packs * LANES), np.float32)
    turned = np.empty_like(band)
    for first in range(0, height * packs, LANES * packs):
        count = min(LANES * packs, height * packs - first)
        for i in range(count):
            store(band, i, load_packed(image, first + i))
        for pack in range(packs):
            transpose(band, pack, packs, turned, pack * LANES, 1)
        last = scaled(load(turned, 0), 0)
        for i in range(width):
            last = scaled(last, -side * gains[i]) + scaled(load(turned, i), gains[i])
            store(turned, i, last)
        for i in range(width - 2, -1, -1):
            last = load(turned, i) + scaled(last, -side * gains[i])
            store(turned, i, last)
        for pack in range(packs):
            transpose(turned, pack * LANES, 1, band, pack, packs)
        for i in range(count):
            store_packed(image, first + i, load(band, i))
