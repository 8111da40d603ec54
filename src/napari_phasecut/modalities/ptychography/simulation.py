"""A scan of any picture."""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.patches import shifts
from napari_phasecut.specimens.cells import Specimen

_FRAME_SIDE, _PROBE_WIDTH, _LENS = 64, 26, 0.2  # pixels; cycles a pixel

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def simulate_scan(specimen: Specimen, picture: Array) -> tuple[Array, Array, Array]:
    """The frames under a defocused lens on a spiral, their stated positions, and the object."""
    truth, rng = specimen.transmission(picture), np.random.default_rng(0)
    squares = np.add.outer(*[np.fft.fftfreq(_FRAME_SIDE) ** 2] * 2)
    lens = (squares < _LENS**2) * np.exp(0.5j * np.pi * _PROBE_WIDTH / _LENS * squares)
    probe = np.fft.fftshift(scipy.fft.ifft2(lens / np.linalg.norm(lens), norm="ortho"))
    step, half = _PROBE_WIDTH / 3.5, np.divide(truth.shape, 2)
    turns = np.arange(math.ceil(np.pi * (half @ half) / step**2))
    places = step * np.sqrt(turns / np.pi) * np.exp(1j * _GOLDEN_ANGLE * turns)
    stated = np.column_stack([places.imag, places.real])
    stated = stated[(np.abs(stated) < half).all(axis=1)] + half
    real = stated + rng.uniform(-specimen.errors, specimen.errors, stated.shape)
    frames = np.empty((len(real), _FRAME_SIDE, _FRAME_SIDE), np.uint32)
    for frame, at in zip(frames, real, strict=True):
        wave = probe * shifts.patch(truth, at - _FRAME_SIDE // 2, probe.shape)
        light = np.abs(np.fft.fftshift(scipy.fft.fft2(wave, norm="ortho"))) ** 2
        frame[...] = rng.poisson(np.minimum(specimen.photons * light, 2**31))
    return frames, stated, truth
