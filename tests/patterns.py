"""Patterns as a detector gives them, made with NumPy alone."""

import numpy as np


def centred_intensity(image, shape, peak):
    intensity = np.fft.fftshift(np.abs(np.fft.fftn(image, shape, range(image.ndim))) ** 2)
    return peak * intensity / intensity.max()


def speckle(seed=0, size=96, peak=1e6):
    rng = np.random.default_rng(seed)
    return rng.poisson(centred_intensity(rng.random((20, 20)), (size, size), peak))


def crystal():
    z, y, x = np.indices((12, 12, 12)) - 6
    inside = (abs(x) < 5) & (abs(y) < 4) & (abs(z) < 6) & (x + y + z < 7)
    return inside * np.exp(0.004j * (x * x - y * y))


def rocking_curve(shape=(32, 32, 32), peak=1e5):
    intensity = centred_intensity(crystal(), shape, peak)
    return np.random.default_rng(0).poisson(intensity).astype(np.int32)
