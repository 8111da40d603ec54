"""How well an image fits the data, and how close it is to another."""

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import ArrayLike

from napari_phasecut.model.checks import Array, finite_array
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.limits import format_shape
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.operator import mirrored


def misfit(image: Array, data: Measurements) -> float:
    """‖|Ax| − b‖ / ‖b‖ over the valid pixels, in double precision."""
    operator = data.operator
    total = 0.0
    for index, amplitudes in enumerate(data.amplitudes):
        residual = (np.abs(operator.pattern(index, image)) - amplitudes) / data.norm
        total += np.sum(residual**2, where=True if data.valid is None else data.valid[index])
    return float(np.sqrt(total))


def relative_error(image: ArrayLike, truth: ArrayLike, *, single_pattern: bool = False) -> float:
    """‖x·e^{iθ} − truth‖ / ‖truth‖ at the best θ.

    One pattern cannot tell an object from its shifts or its twin, so with `single_pattern`
    the best of those is taken too.
    """
    image, truth = finite_array(image, "The image"), finite_array(truth, "The truth")
    if image.shape != truth.shape:
        raise InputError(
            f"The image has shape {format_shape(image.shape)} and the truth "
            f"{format_shape(truth.shape)}. They must match."
        )
    if not truth.any():
        raise InputError("The truth is all zero, so no error relative to it exists.")
    truth = truth.astype(np.result_type(truth, np.float64))
    peak = np.abs(truth).max()
    image, truth = image / peak, truth / peak
    aligned = match_phase(match_position(image, truth) if single_pattern else image, truth)
    return float(np.sqrt(np.sum(np.abs(aligned - truth) ** 2) / np.sum(np.abs(truth) ** 2)))


def match_phase(image: Array, reference: Array) -> Array:
    """`image` times the global phase (for real images, the sign) that brings it closest."""
    overlap = np.sum(image.conj() * reference)
    return image * (overlap / abs(overlap)) if overlap else image


def match_position(image: Array, reference: Array, *, subpixel: bool = False) -> Array:
    """The circular shift of `image`, or of its twin, that overlaps `reference` most."""
    target = scipy.fft.fftn(reference)
    candidates = [image, mirrored(image).conj()]
    overlaps = [np.abs(scipy.fft.ifftn(target * scipy.fft.fftn(c).conj())) for c in candidates]
    best = int(overlaps[1].max() > overlaps[0].max())
    axes = tuple(range(image.ndim))
    shift = np.unravel_index(overlaps[best].argmax(), image.shape)
    moved = np.roll(candidates[best], shift, axes)
    if not subpixel:
        return moved
    fraction = _peak_offset(np.roll(overlaps[best], [-step for step in shift], axes))
    shifted = scipy.fft.ifftn(scipy.ndimage.fourier_shift(scipy.fft.fftn(moved), fraction))
    return shifted if np.iscomplexobj(image) else shifted.real


def _peak_offset(overlap: Array) -> list[float]:
    """Where parabolas through the peak at index 0 and its neighbours have their tops."""
    offsets = []
    for axis in range(overlap.ndim):
        before, peak, after = overlap.take([-1, 0, 1], axis, mode="wrap")[
            tuple(slice(None) if other == axis else 0 for other in range(overlap.ndim))
        ]
        curvature = before - 2 * peak + after
        offsets.append(float((before - after) / (2 * curvature)) if curvature < 0 else 0.0)
    return offsets
