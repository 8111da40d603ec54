"""The ambiguities of ptychography: a complex factor, a phase ramp, a shift, and a raster's grid."""

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.registration import best_shift, shifted_image

# Of more positions than this, a sample is enough to find a raster's period.
_MOST_PLACES = 2000
# A frequency belongs to the raster if the positions' mean phase factor there is over this.
_IN_STEP = 0.4
# A probe has a centre along an axis only if its first harmonic is over this share of its power.
_COMPACT = 0.1
# Rounds in which the shift, and then the ramp and the factor, are estimated in turn.
_ALIGNMENTS = 4


def ramp_of(weighted: Array) -> Array:
    """The slope, in cycles a pixel, that most of an image's phase has."""
    part = weighted[box_of(weighted != 0)]
    shape = [scipy.fft.next_fast_len(length) for length in part.shape]
    padded = np.pad(part, [(0, new - old) for new, old in zip(shape, part.shape, strict=True)])
    return (best_shift(np.fft.ifftshift(padded)) / shape + 0.5) % 1 - 0.5


def ramp(slope: Array, shape: Shape) -> Array:
    lines = (np.exp(2j * np.pi * rate * np.arange(n)) for rate, n in zip(slope, shape, strict=True))
    return np.outer(*(line.astype(np.complex64) for line in lines))


def moved(planes: Array, shift: Array) -> Array:
    return shifted_image(scipy.fft.fft2(planes), shift)


def off_centre(probes: Array) -> Array:
    """The probes' centroid from the middle pixel, taken on a circle. 0 where they are too wide."""
    power = np.fft.ifftshift(np.sum(np.abs(probes) ** 2, axis=0))
    waves = np.array([np.fft.fft(power.sum(axis=1 - axis))[1] for axis in (0, 1)])
    is_compact = np.abs(waves) > _COMPACT * power.sum()
    return -np.angle(waves) / (2 * np.pi) * power.shape * is_compact


def in_step(shape: Shape, places: Array) -> Array:
    """True at the reciprocal lattice of a raster scan, zero excepted, in an FFT of this shape."""
    places = places[:: 1 + len(places) // _MOST_PLACES]
    down, across = (
        np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(length), at)).astype(np.complex64)
        for length, at in zip(shape, places.T, strict=True)
    )
    found = np.abs(down @ across.T) > _IN_STEP * len(places)
    labels = np.fft.ifftshift(scipy.ndimage.label(np.fft.fftshift(found))[0])
    return found & (labels != labels[0, 0])


def grid_of(image: Array, lit: Array, places: Array) -> Array | None:
    """The raster grid artefact: the log of the factor on `image` that has the scan's period.

    The probe could have that factor instead. It is estimated from ratios of neighbouring pixels,
    so that the phase need not be unwrapped. None if the positions form no raster.
    """
    if not (peaks := in_step(image.shape, places)).any():
        return None
    total, weight = np.zeros(image.shape, complex), np.zeros(image.shape)
    for axis, length in enumerate(image.shape):
        ratios = np.divide(
            np.roll(image, -1, axis), image, out=np.ones_like(image), where=lit & (image != 0)
        )
        steps = np.log(np.where(ratios == 0, 1, ratios))
        rate = np.expand_dims(np.exp(2j * np.pi * np.fft.fftfreq(length)) - 1, 1 - axis)
        total += scipy.fft.fft2(steps - lit * steps[lit].mean()) * rate.conj()
        weight += np.abs(rate) ** 2
    return scipy.fft.ifft2(total * peaks / np.maximum(weight, 1e-9)).astype(np.complex64)


def laid_over(image: Array, reference: Array, lit: Array) -> Array:
    """`image` with the shift, ramp and factor that best match `reference` where that is `lit`.

    The rim of the lit part does not move, so each round underestimates the shift a little.
    """
    theirs = scipy.fft.fft2((reference - reference[lit].mean()) * lit).conj()
    image, half = _levelled(image, reference, lit), np.divide(lit.shape, 2)
    for _ in range(_ALIGNMENTS):
        ours = scipy.fft.fft2((image - image[lit].mean()) * lit)
        image = moved(image, (best_shift(ours * theirs) + half) % lit.shape - half)
        image = _levelled(image, reference, lit)
    return image


def _levelled(image: Array, reference: Array, lit: Array) -> Array:
    image = image * ramp(ramp_of(reference * image.conj() * lit), image.shape)
    return image * (np.vdot(image[lit], reference[lit]) / (np.vdot(image[lit], image[lit]) or 1))
