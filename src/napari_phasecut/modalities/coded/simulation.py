"""Diffraction patterns of a known object, with noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array, real_number, whole_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_array
from napari_phasecut.core.instrument import Instrument, checked_instrument
from napari_phasecut.engines.dense.faults import intensities
from napari_phasecut.engines.dense.masks import checked_masks, generator, storage_type
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.operator import MaskedFourier

# NumPy cannot draw much larger Poisson counts, and there the normal law is exact to rounding.
_LARGEST_POISSON_MEAN = 1e15


def simulate(
    image: ArrayLike,
    masks: ArrayLike,
    oversampling: float = 2,
    poisson: float = 0.0,
    gaussian: float = 0.0,
    seed: int | None = 0,
    *,
    pixel_size: float | None = None,
    instrument: Instrument | None = None,
) -> Measurements:
    """Compute the coded diffraction patterns of a known object, with noise.

    The amplitudes are b = sqrt(max(0, α·Poisson(|Ax|²/α) + σ·N(0, 1))), where Ax is the unitary
    FFT of each masked, zero-padded image.

    Parameters
    ----------
    image : array_like, shape object_shape
        The object x, real or complex, of one to three axes. It is not rescaled.
    masks : array_like, shape (k, *object_shape)
        Binary, grey or complex, such as those of `random_masks`.
    oversampling : float, default 2
        Each detector axis is this many times the object's, rounded. At least 1.
    poisson : float, default 0
        α, the intensity of one photon. 0 is no photon noise.
    gaussian : float, default 0
        σ, the standard deviation of the noise that is added to each intensity.
    seed : int or None, default 0
        The same seed gives the same noise. None gives new noise each time.
    pixel_size : float, optional
        The object's pixel in Å, which the measurements carry along.
    instrument : Instrument, optional
        Its parts that have numbers act before the noise. Its hot pixels get their pattern's
        brightest value.

    Returns
    -------
    Measurements
        With `is_simulated` set. They hold the nominal masks, as a user's would.

    Raises
    ------
    InputError
        If the masks do not match the image, or no light reaches the detector.
    """
    image = finite_array(image, "The image")
    masks = checked_masks(masks)
    if masks.shape[1:] != image.shape:
        raise InputError(
            f"The image has shape {format_shape(image.shape)} but each mask has shape "
            f"{format_shape(masks.shape[1:])}. Make masks that match the image."
        )
    if not image.any():
        raise InputError("The image is all zero, so it scatters no light. Choose another.")
    oversampling = real_number(oversampling, "The oversampling", 1)
    poisson = real_number(poisson, "The Poisson noise level")
    gaussian = real_number(gaussian, "The Gaussian noise level")
    detector_shape = tuple(round(oversampling * length) for length in image.shape)
    shape = (len(masks), *detector_shape)
    require_array(
        shape,
        18 + 40 / len(masks),
        "The stack of patterns",
        "Lower the size, the oversampling or the mask count.",
    )

    instrument = checked_instrument(instrument, shape)
    single = storage_type(image) in (np.float32, np.complex64) and image.dtype.kind in "fc"
    amplitudes = np.empty(shape, np.float32 if single else np.float64)
    rng = generator(seed)
    operator = MaskedFourier(masks, detector_shape)
    if instrument.is_ideal and not (poisson or gaussian):
        # Squares could overflow, or underflow, where amplitudes do not.
        for index in range(len(masks)):
            amplitudes[index] = np.abs(operator.pattern(index, image))
    else:
        for index, clean in enumerate(intensities(image, masks, detector_shape, instrument)):
            amplitudes[index] = np.sqrt(_detect(clean, poisson, gaussian, rng))
    for index, *pixel in instrument.numbers("hot_pixels", shape):
        amplitudes[index, *pixel] = amplitudes[index].max()
    if poisson and not amplitudes.any():
        raise InputError(
            f"No photon was counted at a Poisson noise level of {poisson:g}, so the amplitudes "
            "are all zero. Lower the level."
        )
    return Measurements(
        amplitudes, masks, poisson=poisson, pixel_size=pixel_size, is_simulated=True
    )


def _detect(intensity: Array, poisson: float, gaussian: float, rng: np.random.Generator) -> Array:
    if poisson:
        countable = intensity < _LARGEST_POISSON_MEAN * poisson
        intensity[countable] = poisson * rng.poisson(intensity[countable] / poisson)
        bright = intensity[~countable]
        intensity[~countable] = rng.normal(bright, np.sqrt(poisson * bright))
    if gaussian:
        intensity += gaussian * rng.standard_normal(intensity.shape)
    return np.maximum(intensity, 0)


def truncation_preview(image: ArrayLike, data: Measurements, keep: int = 1000) -> Array:
    """The image that the `keep` largest observations give with their true phases.

    This is A†(b∘u) with all other observations set to 0. It shows what PhaseCut loses by `keep`.

    Parameters
    ----------
    image : array_like, shape ``data.object_shape``
        The true object, which gives the phases u.
    data : Measurements
        Its patterns.
    keep : int, default 1000
        How many of the largest amplitudes to use, over all patterns.

    Returns
    -------
    ndarray, shape ``data.object_shape``
        Real if `image` is real, and otherwise complex.
    """
    image = finite_array(image, "The image")
    if image.shape != data.object_shape:
        raise InputError(
            f"The image has shape {format_shape(image.shape)} but the measurements are of a "
            f"{format_shape(data.object_shape)} object. Pass the image that was simulated."
        )
    keep = min(whole_number(keep, "keep"), math.prod(data.amplitudes.shape))
    operator = data.operator
    spectra = np.zeros(data.amplitudes.shape, np.complex128)
    largest = np.argpartition(data.amplitudes, -keep, axis=None)[-keep:]
    phases = np.angle(operator.forward(image).flat[largest])
    spectra.flat[largest] = data.amplitudes.flat[largest] * np.exp(1j * phases)
    preview = operator.pseudo_inverse(spectra)
    return preview if np.iscomplexobj(image) else preview.real
