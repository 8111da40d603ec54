"""Illumination masks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array, whole_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import MAX_AXES, format_shape, require_array


def random_masks(
    shape: int | Sequence[int], count: int = 2, resolution: int = 1, seed: int | None = 0
) -> Array:
    """Draw binary masks for coded diffraction, in which each block is open with probability 1/2.

    The first mask is all ones, so that every pixel is lit at least once.

    Parameters
    ----------
    shape : int or sequence of int
        The object's shape, of one to three axes. One number means one axis.
    count : int, default 2
        The number of masks.
    resolution : int, default 1
        The width of a block in pixels. It must divide every length in `shape`.
    seed : int or None, default 0
        The same seed gives the same masks. None gives new ones each time.

    Returns
    -------
    ndarray of float32, shape (count, *shape)
        1 where light passes, and 0 elsewhere.
    """
    lengths = [whole_number(length, "Each size") for length in np.atleast_1d(shape).tolist()]
    if not 1 <= len(lengths) <= MAX_AXES:
        raise InputError(f"An object has 1 to {MAX_AXES} axes, not {len(lengths)}.")
    count = whole_number(count, "The mask count")
    resolution = whole_number(resolution, "The mask resolution")
    if any(length % resolution for length in lengths):
        common = int(np.gcd.reduce(lengths))
        divisors = [str(width) for width in range(1, min(common, 64) + 1) if common % width == 0]
        raise InputError(
            f"The mask resolution {resolution} does not divide the size {format_shape(lengths)}. "
            f"Choose one that does: {', '.join(divisors)}."
        )
    require_array((count, *lengths), 6, "The stack of masks", "Lower the size or the mask count.")

    block_counts = [length // resolution for length in lengths]
    blocks = generator(seed).integers(0, 2, (count, *block_counts), dtype=np.uint8)
    blocks[0] = 1
    for axis in range(1, blocks.ndim):
        blocks = blocks.repeat(resolution, axis)
    return blocks.astype(np.float32)


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number(seed, "The seed", 0))


def checked_masks(masks: ArrayLike) -> Array:
    """A floating-point copy of a stack of masks, real wherever their values are."""
    stack = finite_array(masks, "The masks")
    if not 2 <= stack.ndim <= MAX_AXES + 1:
        raise InputError(
            f"The masks have shape {format_shape(stack.shape)}, but need one axis that counts "
            f"them and then the object's 1 to {MAX_AXES} axes. For one mask, pass mask[None]."
        )
    if not stack.any():
        raise InputError("The masks are all zero, so no light reaches the object. Open a mask.")
    if np.iscomplexobj(stack) and not stack.imag.any():
        stack = stack.real
    return np.array(stack, dtype=storage_type(stack), order="C")


def storage_type(array: Array) -> type:
    """Single precision where it loses nothing, else double."""
    if np.iscomplexobj(array):
        return np.complex64 if array.dtype == np.complex64 else np.complex128
    return np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
