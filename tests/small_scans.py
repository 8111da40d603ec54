"""Small scans and their specimen, computed with NumPy alone and on whole pixels."""

from functools import cache

import numpy as np
import scipy.ndimage

import napari_phasecut as pc

SIDE = 32
SQUARES = np.add.outer(*[np.fft.fftfreq(SIDE) ** 2] * 2)
PROBE = np.fft.fftshift(np.fft.ifft2((SQUARES < 0.06) * np.exp(80j * SQUARES)))


@cache
def specimen(side=96):
    noise = np.random.default_rng(side).normal(size=(2, side, side))
    loss, phase = (x / x.std() for x in scipy.ndimage.gaussian_filter(noise, (0, 1.5, 1.5)))
    return np.exp(0.1 * loss + 0.5j * phase)


def scan_positions(step=4, jitter=1):
    grid = np.indices((9, 9)).reshape(2, -1).T * step + 24
    return grid + np.random.default_rng(0).integers(-jitter, jitter + 1, grid.shape)


def scan_frames(positions, probes=(PROBE,), photons=1e6, propagate=None):
    """With zero frequency in the middle."""
    propagate = propagate or (lambda waves: np.fft.fftshift(np.fft.fft2(waves), (1, 2)))
    windows = (specimen(128)[r - 16 : r + 16, c - 16 : c + 16] for r, c in positions)
    light = np.array([np.sum(abs(propagate(one * probes)) ** 2, axis=0) for one in windows])
    return np.random.default_rng(1).poisson(light * photons / light.sum((1, 2)).mean()).astype("u4")


def contrast_error(image, truth):
    """After the best factor and ramp."""
    ratio = scipy.ndimage.gaussian_filter(image * truth.conj(), 3)
    for axis in (0, 1):
        slope = np.angle(np.vdot(np.delete(ratio, -1, axis), np.delete(ratio, 0, axis)))
        image = image * np.exp(-1j * slope * np.indices(image.shape)[axis])
    return (
        pc.relative_error(image * np.linalg.norm(truth) / np.linalg.norm(image), truth)
        / truth.std()
    )


def scan_error(result):
    """In the middle, at the best shift of up to two pixels."""
    top, left = (-result.data.origin).astype(int) + 26
    part, truth = result.image[top : top + 28, left : left + 28], specimen(128)
    spectrum = np.fft.fft2(truth)
    return min(
        contrast_error(
            part, np.fft.ifft2(scipy.ndimage.fourier_shift(spectrum, (a, b)))[26:54, 26:54]
        )
        for a in np.arange(-2, 2.1, 0.25)
        for b in np.arange(-2, 2.1, 0.25)
    )
