"""What patterns leave open of an image, its phase and its position, and errors apart from that."""

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape

_NEWTON_STEPS = 30
_NEAR_ENOUGH = 1e-6  # of a pixel


def relative_error(image: ArrayLike, truth: ArrayLike, *, single_pattern: bool = False) -> float:
    """The error ‖image·e^{iθ} − truth‖ / ‖truth‖ at the best global phase θ.

    Parameters
    ----------
    image, truth : array_like
        Real or complex, of the same shape and in the same units. No scale is fitted.
    single_pattern : bool, default False
        Also take the best circular shift, to a fraction of a pixel, of the image or of its twin.
        One pattern cannot tell these apart.

    Returns
    -------
    float
        0 for a perfect image, and 1 for one that is all zero.

    Raises
    ------
    InputError
        If the shapes differ, a value is not finite, or the truth is all zero.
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
    found, wanted = image / peak, truth / peak
    aligned = match_phase(match_position(found, wanted) if single_pattern else found, wanted)
    return float(np.sqrt(np.sum(np.abs(aligned - wanted) ** 2) / np.sum(np.abs(wanted) ** 2)))


def match_phase(image: Array, reference: Array) -> Array:
    """`image` times the global phase (for real images, the sign) that brings it closest."""
    overlap = np.sum(image.conj() * reference)
    return image * (overlap / abs(overlap)) if overlap else image


def unwrapped(image: Array, lit: Array | bool = True) -> Array:
    """Its phase about the median, and NaN where it is not `lit`."""
    lit = np.broadcast_to(lit, image.shape)
    wrapped = np.angle(image * np.exp(-1j * np.angle(image.sum(where=lit))))
    return np.where(lit, unwrapped_parts(wrapped, lit), np.nan).astype(np.float32)


def unwrapped_parts(wrapped: Array, lit: Array) -> Array:
    """Each `lit` part of a phase by itself, at the whole turn that puts its median nearest to 0."""
    from skimage.restoration import unwrap_phase

    phase = unwrap_phase(np.ma.array(wrapped, mask=~lit), rng=0).filled(0)
    parts, count = scipy.ndimage.label(lit)
    middles = np.append(0, scipy.ndimage.median(phase, parts, np.arange(1, count + 1)))
    return phase - 2 * np.pi * np.round(middles / (2 * np.pi))[parts]


def match_position(image: Array, reference: Array) -> Array:
    """The circular shift of `image`, or of its twin, that overlaps `reference` most.

    The shift need not be whole: a smooth object moved by part of a pixel has the same pattern.
    """
    target, spectrum = scipy.fft.fftn(reference), scipy.fft.fftn(image)
    options = [(*_peak(one * target.conj()), one) for one in (spectrum, spectrum.conj())]
    shift, _, candidate = max(options, key=lambda one: one[1])
    shifted = shifted_image(candidate, shift)
    return shifted if np.iscomplexobj(image) else shifted.real


def shifted_image(spectrum: Array, shift: Array) -> Array:
    """From a spectrum along the last axes, one for each part of `shift`. It is overwritten."""
    axes = range(-len(shift), 0)
    grid = np.ix_(*(np.fft.fftfreq(spectrum.shape[axis]) for axis in axes))
    for frequencies, by in zip(grid, shift, strict=True):
        spectrum *= np.exp(-2j * np.pi * by * frequencies).astype(spectrum.dtype)
    return scipy.fft.ifftn(spectrum, axes=axes, overwrite_x=True)


def best_shift(cross_spectrum: Array) -> Array:
    """Where the modulus of the array's transform peaks, to a fraction of an index."""
    return _peak(cross_spectrum)[0]


def _peak(cross_spectrum: Array) -> tuple[Array, float]:
    """`best_shift`, and the modulus there."""
    overlaps = np.abs(scipy.fft.fftn(cross_spectrum))
    whole = np.array(np.unravel_index(overlaps.argmax(), overlaps.shape), float)
    if not (peak := overlaps.max()):
        return whole, 0.0
    cross_spectrum = np.multiply(cross_spectrum, 1 / float(peak), dtype=complex)
    shift, (power, gradient, hessian) = whole, _overlap(cross_spectrum, whole)
    for _ in range(_NEWTON_STEPS):
        # Newton's step, turned uphill where the peak is not yet concave.
        values, vectors = np.linalg.eigh(hessian)
        step = vectors @ (gradient @ vectors / (np.abs(values) + 1e-6))
        step /= max(1, 2 * np.abs(step).max())
        while np.abs(step).max() > _NEAR_ENOUGH:
            if (found := _overlap(cross_spectrum, shift + step))[0] >= power:
                break
            step /= 2
        else:
            return shift + step, float(peak) * power**0.5
        shift, (power, gradient, hessian) = shift + step, found
    return shift, float(peak) * power**0.5


def _overlap(cross_spectrum: Array, shift: Array) -> tuple[float, Array, Array]:
    """The squared modulus of the transform at `shift`, with its gradient and its Hessian."""
    sums = cross_spectrum
    for step in shift:
        rate = -2j * np.pi * np.fft.fftfreq(len(sums))
        sums = np.tensordot(sums, np.exp(rate * step) * [rate**0, rate, rate**2], (0, 1))
    along = np.eye(len(shift), dtype=int)
    value, first, second = sums.flat[0], sums[*along], sums[*(along[:, None] + along[..., None])]
    hessian = 2 * (value.conj() * second + np.outer(first.conj(), first)).real
    return float(abs(value) ** 2), 2 * (value.conj() * first).real, hessian
