"""Patterns of an imperfect instrument, drawn on a finer grid than our own model's."""

from functools import cache

import numpy as np
import scipy.fft
import scipy.ndimage
import skimage.data
import skimage.transform
from common import density

import napari_phasecut as pc
from napari_phasecut.base.registration import match_position

FINER = 4
FAULTS = {
    "gains": (1, 4, 3, 5),
    "shifts": ((0, 0), (1, 0), (0, -1), (-0.75, 0.75)),
    "leak": 0.2,
    "blur": 0.7,
    "background": 200,
}


@cache
def fine_object(name, size):
    """The object on the finer grid, and its kind of signal."""
    length = FINER * size
    if name in ("lysozyme", "caffeine", "cocaine"):
        return skimage.transform.resize(density(name, 2 * size), (length, length), 3).clip(
            0
        ), "nonnegative"
    photo = skimage.transform.resize(skimage.data.camera(), (length, length))
    y, x = np.mgrid[-1 : 1 : length * 1j, -1 : 1 : length * 1j]
    disc = scipy.ndimage.gaussian_filter((np.hypot(x, y) < 0.85) * 1.0, FINER / 2)
    if name == "photograph":
        return disc * photo, "nonnegative"
    cell = skimage.transform.resize(skimage.data.cell(), (length, length))
    return disc * (0.4 + 0.6 * photo) * np.exp(3j * cell), "complex"


def _central(fine, size):
    """The finer grid's spectrum, the detector's part of it, and the ramp between pixel centres."""
    spectrum = scipy.fft.fft2(fine, s=(FINER * size,) * 2)
    index = np.fft.fftfreq(size, 1 / size).astype(int)
    ramp = np.exp(1j * np.pi * index * (FINER - 1) / (FINER * size))
    return spectrum, index, np.outer(ramp, ramp)


def record(fine, masks, rng, photons=1e8, gains=1, shifts=0, leak=0, blur=0, background=0):
    """Counts through the nominal `masks`, and the truth as their grid can show it."""
    size, count = masks.shape[-1], len(masks)
    patterns = []
    for mask, shift in zip(masks, np.broadcast_to(shifts, (count, 2)), strict=True):
        actual = np.kron(mask + leak * (1 - mask), np.ones((FINER, FINER)))
        actual = scipy.ndimage.shift(actual, FINER * shift, order=1, mode="nearest")
        spectrum, index, ramp = _central(actual * fine, 2 * size)
        intensity = np.abs(spectrum) ** 2
        if blur:  # a window on the autocorrelation, as partial coherence is
            intensity = scipy.fft.ifft2(
                scipy.ndimage.fourier_gaussian(scipy.fft.fft2(intensity), blur)
            )
        patterns.append(intensity.real[np.ix_(index, index)].clip(0))
    patterns = np.array(patterns) * np.reshape(gains, (-1, 1, 1))
    counts = rng.poisson(patterns * photons / patterns.sum() + background)
    truth = scipy.fft.ifft2(_central(fine, 2 * size)[0][np.ix_(index, index)] * ramp)[:size, :size]
    return counts.astype(float), truth if np.iscomplexobj(fine) else truth.real


def aligned_error(image, truth):
    """At the best scale, phase and sub-pixel shift (and twin)."""
    moved = match_position(image, truth)
    overlap = abs(np.vdot(moved, truth)) / (np.linalg.norm(moved) * np.linalg.norm(truth) or 1)
    return float(np.sqrt(max(0, 1 - overlap**2)))


def measurements(name, seed, size=64, count=4, block=4, alpha=1.0, **faults):
    fine, signal = fine_object(name, size)
    masks = pc.random_masks((size, size), count, block, seed)
    counts, truth = record(fine, masks, np.random.default_rng(seed), **faults)
    return pc.Measurements(np.sqrt(counts), masks, poisson=alpha), truth, signal
