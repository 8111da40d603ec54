"""A scan or an LED array's images of any picture, to try them on."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.engines.patches import shifts
from napari_phasecut.engines.patches.gauge import ramp
from napari_phasecut.modalities.fpm.array import LedArray
from napari_phasecut.optics import zernike
from napari_phasecut.optics.microscope import Microscope

_LEDS = 9
MICROSCOPE = Microscope(wavelength=520, na=0.1, index=1.0, pixel_size=1500)
ARRAY = LedArray(pitch=4, height=80, counts=(_LEDS, _LEDS))
_WINDOW, _PROBE_WIDTH, _LENS = 64, 26, 0.2  # pixels; cycles a pixel
_FINENESS, _RIM = 2, 16
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True, kw_only=True)
class Specimen(Described):
    """How a picture is turned into frames."""

    phase: float = parameter(
        1.5, "Radians by which the brightest part of a real picture delays the light."
    )
    photons: float = parameter(
        1e7, "In a frame, or in a bright-field image.", minimum=1, maximum=1e12
    )
    errors: float = parameter(
        1.0, "Pixels by which a scan's positions are off, or mm by which the array is.", maximum=10
    )
    defocus: float = parameter(1.0, "Of an LED microscope, in radians RMS.", minimum=-5, maximum=5)

    def transmission(self, picture: Array) -> Array:
        if picture.ndim != 2 or min(picture.shape) < 2 * _RIM or not picture.any():
            raise InputError(f"The object must be a picture at least {2 * _RIM} pixels wide.")
        require_array(picture.shape, 2000, "The simulation", "Crop the picture.")
        shares = picture / np.abs(picture).max()
        return shares if np.iscomplexobj(shares) else np.exp((1j * self.phase - 0.3) * shares)

    def scan(self, picture: Array) -> tuple[Array, Array, Array]:
        """The frames under a defocused lens on a spiral, their stated positions, and the object."""
        truth, rng = self.transmission(picture), np.random.default_rng(0)
        squares = np.add.outer(*[np.fft.fftfreq(_WINDOW) ** 2] * 2)
        lens = (squares < _LENS**2) * np.exp(0.5j * np.pi * _PROBE_WIDTH / _LENS * squares)
        probe = np.fft.fftshift(scipy.fft.ifft2(lens / np.linalg.norm(lens), norm="ortho"))
        step, half = _PROBE_WIDTH / 3.5, np.divide(truth.shape, 2)
        turns = np.arange(math.ceil(np.pi * (half @ half) / step**2))
        places = step * np.sqrt(turns / np.pi) * np.exp(1j * _GOLDEN_ANGLE * turns)
        stated = np.column_stack([places.imag, places.real])
        stated = stated[(np.abs(stated) < half).all(axis=1)] + half
        real = stated + rng.uniform(-self.errors, self.errors, stated.shape)
        frames = np.empty((len(real), _WINDOW, _WINDOW), np.uint32)
        for frame, at in zip(frames, real, strict=True):
            wave = probe * shifts.window(truth, at - _WINDOW // 2, probe.shape)
            light = np.abs(np.fft.fftshift(scipy.fft.fft2(wave, norm="ortho"))) ** 2
            frame[...] = rng.poisson(np.minimum(self.photons * light, 2**31))
        return frames, stated, truth

    def leds(self, picture: Array) -> tuple[Array, Array, Array]:
        """The images under `ARRAY` and `MICROSCOPE`, their stated directions, and the object."""
        truth, rng = self.transmission(picture), np.random.default_rng(0)
        truth = truth[*(slice(n - n % _FINENESS) for n in truth.shape)]
        wide = np.pad(truth, _RIM * _FINENESS, mode="edge").astype(np.complex64)
        pixel = MICROSCOPE.pixel_size / _FINENESS
        y, x = np.ix_(*(np.fft.fftfreq(n, pixel) / MICROSCOPE.cutoff for n in wide.shape))
        rho = np.hypot(y, x)
        bowl = zernike.modes(zernike.DEFOCUS + 1, rho, 0 * rho)[zernike.DEFOCUS]
        pupil = ((rho < 1) * np.exp(1j * self.defocus * bowl)).astype(np.complex64)
        count = _LEDS**2
        real = LedArray(**vars(ARRAY) | {"offset": (self.errors, 0)}).directions(count)
        images = np.empty((count, *np.floor_divide(truth.shape, _FINENESS)), np.float32)
        inner = (slice(_RIM * _FINENESS, -_RIM * _FINENESS, _FINENESS),) * 2
        for image, direction in zip(images, real, strict=True):
            lit = wide * ramp(direction * pixel / MICROSCOPE.wavelength, wide.shape)
            light = np.abs(scipy.fft.ifft2(scipy.fft.fft2(lit) * pupil)[inner]) ** 2
            image[...] = rng.poisson(self.photons / light.size * light.astype(float))
        return images, ARRAY.directions(count), truth


def cells(side: int = 192) -> Array:
    """A picture like a smear of blood: discs that are thinner in the middle."""
    rng, picture = np.random.default_rng(0), np.zeros((side, side))
    places = np.indices(picture.shape).T
    for at in rng.uniform(0, side, (side**2 // 400, 2)):
        radius = np.linalg.norm(places - at, axis=-1).T / rng.uniform(4, 7)
        picture = np.maximum(picture, (radius < 1) * (0.5 + 0.5 * radius**2))
    return scipy.ndimage.gaussian_filter(picture, 0.6)
