"""A seeded family of LED-array images, drawn on a finer grid and a wider field than is fitted."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage

import napari_phasecut as pc
from napari_phasecut.engines.patches.gauge import laid_over
from napari_phasecut.engines.patches.result import Resumed
from napari_phasecut.modalities.fpm.model import LedCalibration
from napari_phasecut.modalities.fpm.tiles import PUPIL_NUMBERS
from napari_phasecut.optics import zernike

_FINER, _RIM = 6, 24  # the truth's pixels in a camera's; the camera's pixels that are cut off


@dataclass(frozen=True)
class Case:
    traits: str
    images: np.ndarray
    microscope: pc.Microscope
    stated: pc.LedArray
    directions: np.ndarray
    coefficients: np.ndarray
    integrates: bool
    exposures: np.ndarray
    truth: np.ndarray  # with its rim

    def data(self):
        return pc.prepare_leds(self.images, self.microscope, self.stated, exposures=self.exposures)

    def placed(self, data):
        """The truth on the grid of a result."""
        size, rim = len(self.truth) // _FINER * data.fineness, _RIM * data.fineness
        return resized(self.truth, size)[rim:-rim, rim:-rim]

    def from_truth(self):
        data = self.data()
        pupil = np.pad(self.coefficients, (0, PUPIL_NUMBERS - len(self.coefficients)))
        instrument = LedCalibration(
            probe=data.tiling.pupil(pupil)[None],
            positions=self.directions,
            pose=np.eye(3, 2),
            pupils=pupil[None],
            direction_offsets=np.zeros((1, 2)),
            squares=np.ones((1, 2)),
            wavefront_curvature=0.0,
            integrates=self.integrates,
        ).put_into(pc.Instrument())
        instrument = Resumed(gains=self.exposures, backgrounds=0 * self.exposures).put_into(
            instrument
        )
        start = self.placed(data)
        return pc.retrieve(data, start=start, instrument=instrument, repeat=False, threads=1)

    def error(self, result):
        """Relative to the object's contrast. An array that was flipped leaves the twin open."""
        truth = self.placed(result.data)
        inside = np.pad(np.ones(np.subtract(truth.shape, 16), bool), 8)
        twins = [result.image, *[result.image.conj()] * ("flipped" in self.traits)]
        apart = min(np.linalg.norm((laid_over(x, truth, inside) - truth)[inside]) for x in twins)
        return apart / np.linalg.norm(truth[inside] - truth[inside].mean())


def resized(image, size):
    lines = np.ix_(
        *[np.fft.fftfreq(min(size, len(image)), 1 / min(size, len(image))).round().astype(int)] * 2
    )
    spectrum = np.zeros((size, size), np.complex64)
    spectrum[lines] = scipy.fft.fft2(image, norm="forward")[lines]
    return scipy.fft.ifft2(spectrum, norm="forward")


def specimen(side, phase, loss, rng, finer=_FINER):
    def field(sigma):
        noise = rng.standard_normal((side * finer,) * 2, np.float32)
        smooth = scipy.fft.irfft2(
            scipy.ndimage.fourier_gaussian(scipy.fft.rfft2(noise), sigma * finer, len(noise))
        )
        return smooth / smooth.std()

    cells = 1 / (1 + np.exp(-8 * (field(rng.uniform(1.5, 3)) - 0.4)))
    thickness = cells * (0.8 + 0.1 * field(0.4)) + 0.05 * field(6)
    return np.exp(1j * phase * thickness - loss * np.abs(thickness + 0.1 * field(1))).astype("c8")


def light(truth, microscope, direction, coefficients, integrates):
    """On the camera's pixels, with the tilt of the light applied in real space."""
    size, pixel = len(truth), microscope.pixel_size / _FINER
    ramps = (
        np.exp(2j * np.pi * s * np.arange(size) * pixel / microscope.wavelength) for s in direction
    )
    spectrum = scipy.fft.fft2(truth * np.outer(*ramps).astype(np.complex64))
    y, x = np.meshgrid(*[np.fft.fftfreq(size, pixel) / microscope.cutoff] * 2, indexing="ij")
    inside = np.hypot(y, x) <= 1
    modes = zernike.modes(len(coefficients), np.hypot(y, x)[inside], np.arctan2(y, x)[inside])
    spectrum[inside] *= np.exp(1j * coefficients @ modes)
    intensity = np.abs(scipy.fft.ifft2(spectrum * inside)) ** 2
    if integrates:
        weights = np.convolve(np.ones(_FINER), [0.5, 0.5]) / _FINER
        intensity = scipy.ndimage.convolve(intensity, np.outer(weights, weights))
    return intensity[::_FINER, ::_FINER]


def _longer_dark_field(images, is_dark, rng):
    """As much longer as the camera's range allows, up to 30 times."""
    room = images[~is_dark].max() / images[is_dark].max()
    return images * np.where(is_dark, np.clip(room, 3, 30), 1)[:, None, None]


def _automatic_exposure(images, is_dark, rng):
    """Each image fills the camera's range, in at most 300 times as long as the shortest."""
    peaks = images.max(axis=(1, 2), keepdims=True)
    return images * np.minimum(peaks.max() / peaks, 300)


def _random_exposures(images, is_dark, rng):
    times = 10 ** np.where(is_dark, *rng.uniform([[-0.5], [-0.7]], [[1.5], [0]], (2, len(images))))
    return images * times[:, None, None]


def _bands(images, is_dark, rng):
    rows = np.arange(images.shape[1])[:, None] / rng.uniform(10, 40)
    bands = np.sign(np.sin(2 * np.pi * (rows + rng.random((len(images), 1, 1)))))
    return images * (1 + rng.uniform(0.03, 0.3) * bands)


def _glow(images, is_dark, rng):
    clouds = scipy.ndimage.gaussian_filter(rng.normal(size=images.shape), (0, 10, 10), mode="wrap")
    level = 10 ** rng.uniform(-3, -1.5) * images[~is_dark].mean()
    return images + level * np.exp(0.5 * clouds / clouds.std()) * is_dark[:, None, None]


def _srgb(shares, counts, rng):
    curve = np.where(shares <= 0.0031308, 12.92 * shares, 1.055 * shares ** (1 / 2.4) - 0.055)
    return np.round(255 * curve).astype(np.uint8)


def _gamma(shares, counts, rng):
    return np.round(4095 * shares ** (1 / rng.choice([0.7, 1.4, 1.8, 2.6]))).astype(np.uint16)


def _black_level(shares, counts, rng):
    return counts.astype(np.uint32) + round(rng.uniform(0.02, 0.3) * counts.max())


def _bad_frames(shares, counts, rng):
    """One of garbage, one far too bright, and one that shows another part of the sample."""
    counts, (garbage, bright, other) = counts.astype(float), rng.permutation(len(counts))[:3]
    counts[garbage] = rng.uniform(0, counts.max(), counts.shape[1:]).round()
    counts[bright] *= 10_000
    counts[other] = counts[other, ::-1]
    return counts


_OF_THE_LIGHT = {
    "longer dark field": _longer_dark_field,
    "automatic exposure": _automatic_exposure,
    "random exposures": _random_exposures,
    "bands": _bands,
    "glow": _glow,
}
_OF_THE_VALUES = {
    "square roots": lambda shares, counts, rng: np.round(255 * shares**0.5).astype(np.uint8),
    "sRGB": _srgb,
    "gamma": _gamma,
    "black level": _black_level,
    "late": lambda shares, counts, rng: np.roll(counts, 1, axis=0),
    "early": lambda shares, counts, rng: np.roll(counts, -1, axis=0),
    "bad frames": _bad_frames,
}
#: None of them is told to `prepare_leds`.
FAULTS = (*_OF_THE_LIGHT, *_OF_THE_VALUES)


def case(seed: int, fault: str = "") -> Case:
    """With one of `FAULTS`, it is otherwise the same case."""
    rng, faults = np.random.default_rng([seed, 22]), np.random.default_rng([seed, 33])
    na, count, side = (
        rng.uniform(0.08, 0.13),
        int(rng.choice([7, 9, 11])),
        int(rng.choice([64, 80])),
    )
    microscope = pc.Microscope(520, na, 1.0, 520 / (4 * na) * rng.uniform(0.8, 1.4))
    stated = pc.LedArray(pitch=4, height=4 / (na * rng.uniform(0.35, 0.6)), counts=(count, count))
    has_pose, is_flipped = rng.random() < 0.7, rng.random() < 0.2
    real = pc.LedArray(
        pitch=4,
        height=stated.height * (1 + has_pose * rng.uniform(-0.05, 0.05)),
        counts=stated.counts,
        offset=has_pose * rng.uniform(-2, 2, 2),
        rotation=has_pose * rng.uniform(-5, 5),
    )
    if fault in ("late", "early"):
        order = str(faults.choice(["raster", "snake", "spiral"]))
        stated, real = replace(stated, order=order), replace(real, order=order)
    directions = real.directions(count**2) * (1 - 2 * is_flipped, 1)
    phase, loss = (
        (rng.uniform(0.5, 3), 0.05) if seed % 2 else (rng.uniform(0, 1), rng.uniform(0.4, 1.2))
    )
    truth = specimen(side + 2 * _RIM, phase, loss, rng)
    # The tilt does not wrap round, so the rim fades out where no camera pixel looks.
    fade = (
        np.sin(
            np.pi
            / 2
            * np.minimum(np.minimum(ends := np.arange(len(truth)), ends[::-1]) / (8 * _FINER), 1)
        )
        ** 2
    )
    coefficients = (
        rng.normal(size=15) * ~np.isin(np.arange(15), zernike.PLACEMENT) / np.arange(1, 16)
    )
    coefficients *= (aberration := rng.uniform(0, 1)) / np.linalg.norm(coefficients)
    coefficients[zernike.DEFOCUS] = defocus = rng.uniform(-2, 2) * (rng.random() < 0.6)
    integrates, bits = bool(rng.random() < 0.6), int(rng.choice([8, 12, 16]))
    faded = truth * np.outer(fade, fade).astype(np.float32)
    images = np.array(
        [light(faded, microscope, one, coefficients, integrates) for one in directions]
    )
    images = images[:, _RIM:-_RIM, _RIM:-_RIM]
    exposures = np.where(np.linalg.norm(directions, axis=1) > 1.15 * na, rng.choice([1, 8]), 1.0)
    images *= exposures[:, None, None] * rng.uniform(0.9, 1.1, (len(images), 1, 1))
    if fault in _OF_THE_LIGHT:
        is_dark = np.linalg.norm(directions, axis=1) > 1.15 * na
        images = _OF_THE_LIGHT[fault](images / exposures[:, None, None], is_dark, faults)
        exposures = np.ones(len(images))
    well, top = 10 ** rng.uniform(3.7, 4.7), images.max() * rng.uniform(0.9, 1.3)
    electrons = rng.poisson(images * well / top) + rng.normal(10, 2, images.shape)
    counts = np.clip(electrons / well * 2**bits, 0, 2**bits - 1).round().astype(np.uint16)
    if fault in _OF_THE_VALUES:
        counts = _OF_THE_VALUES[fault](np.clip(electrons / well, 0, 1), counts, faults)
        exposures = np.roll(exposures, {"late": 1, "early": -1}.get(fault, 0))
    traits = [f"phase {phase:.1f}", f"aberration {aberration:.1f}", f"defocus {defocus:z.1f}"]
    traits += [
        f"{bits} bits",
        *["pose"] * has_pose,
        *["flipped"] * is_flipped,
        *["area"] * integrates,
    ]
    truth *= np.float32(np.sqrt(2**bits / top))
    return Case(
        ", ".join(traits),
        counts,
        microscope,
        stated,
        directions,
        coefficients,
        integrates,
        exposures,
        truth,
    )
