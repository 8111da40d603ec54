"""An LED array's images of any picture."""

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.patches.gauge import ramp
from napari_phasecut.modalities.fpm.array import LedArray
from napari_phasecut.optics import zernike
from napari_phasecut.optics.microscope import Microscope
from napari_phasecut.specimens.cells import Specimen

_LEDS = 9

MICROSCOPE = Microscope(wavelength=520, na=0.1, index=1.0, pixel_size=1500)

ARRAY = LedArray(pitch=4, height=80, counts=(_LEDS, _LEDS))

_UPSAMPLING, _RIM = 2, 16


def simulate_leds(specimen: Specimen, picture: Array) -> tuple[Array, Array, Array]:
    """The images under `ARRAY` and `MICROSCOPE`, their stated directions, and the object."""
    truth, rng = specimen.transmission(picture), np.random.default_rng(0)
    truth = truth[*(slice(n - n % _UPSAMPLING) for n in truth.shape)]
    wide = np.pad(truth, _RIM * _UPSAMPLING, mode="edge").astype(np.complex64)
    pixel = MICROSCOPE.pixel_size / _UPSAMPLING
    y, x = np.ix_(*(np.fft.fftfreq(n, pixel) / MICROSCOPE.cutoff for n in wide.shape))
    rho = np.hypot(y, x)
    bowl = zernike.modes(zernike.DEFOCUS + 1, rho, 0 * rho)[zernike.DEFOCUS]
    pupil = ((rho < 1) * np.exp(1j * specimen.defocus * bowl)).astype(np.complex64)
    count = _LEDS**2
    real = LedArray(**vars(ARRAY) | {"offset": (specimen.errors, 0)}).directions(count)
    images = np.empty((count, *np.floor_divide(truth.shape, _UPSAMPLING)), np.float32)
    inner = (slice(_RIM * _UPSAMPLING, -_RIM * _UPSAMPLING, _UPSAMPLING),) * 2
    for image, direction in zip(images, real, strict=True):
        lit = wide * ramp(direction * pixel / MICROSCOPE.wavelength, wide.shape)
        light = np.abs(scipy.fft.ifft2(scipy.fft.fft2(lit) * pupil)[inner]) ** 2
        image[...] = rng.poisson(specimen.photons / light.size * light.astype(float))
    return images, ARRAY.directions(count), truth
