"""A crystal's shape, displacement and strain on a right-angled grid."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.registration import unwrapped
from napari_phasecut.optics.diffractometer import BraggFrame

_MARGIN = 4  # voxels kept round the crystal
_FINER = 1.5  # the laboratory's voxel is so many times finer than the image's
_LONGEST = 160  # unless an axis would then have more voxels than this
_LEVEL_ROUNDS = 8  # iterations of the search for the amplitude at the surface
# σ of the strain's blur, in image voxels. A gradient magnifies ripple from the pattern's edge.
_SMOOTHING = 0.8


@dataclass(frozen=True, eq=False)
class Crystal:
    """A crystal's shape, displacement and strain, as `result.crystal()` returns them.

    The arrays share one grid of cubic voxels, with the laboratory's axes in the order z, y, x.
    That frame is right-handed, with z along the beam and y upwards.

    Attributes
    ----------
    amplitude : ndarray of float32
        The image's modulus, scaled to a median of 1 inside the crystal. The surface is at 0.5.
    displacement : ndarray of float32
        Along the scattering vector, in Å. It is unwrapped, and its mean and its mean gradient are
        removed. NaN outside the crystal.
    strain : ndarray of float32
        The displacement's derivative along that vector, without unit. It is positive where the
        lattice planes are further apart than the crystal's mean, and is blurred by 0.8 of the
        image's voxel. NaN outside the crystal.
    voxel_size : float
        The side of a voxel, in Å.
    scattering_vector : tuple of float
        Its z, y and x, in cycles per Å.
    volume : float
        The crystal's volume, in Å³.
    """

    amplitude: Array = field(repr=False)
    displacement: Array = field(repr=False)
    strain: Array = field(repr=False)
    voxel_size: float
    scattering_vector: tuple[float, ...]

    @property
    def volume(self) -> float:
        """The crystal's volume, in Å³."""
        return np.count_nonzero(np.isfinite(self.strain)) * self.voxel_size**3

    def __str__(self) -> str:
        return (
            f"The crystal is as large as a cube of {self.volume ** (1 / 3) / 10:.3g} nm. Along the "
            f"scattering vector it is displaced by {np.nanstd(self.displacement):.2g} Å RMS, and "
            f"strained by {np.nanstd(self.strain):.2g} RMS."
        )


def crystal_of(image: Array, frame: BraggFrame, *, twin: bool = False) -> Crystal:
    """The crystal of an image, which is the density times exp(−2πi·scattering·displacement)."""
    if not image.any():
        raise InputError("The image is empty, and shows no crystal.")
    image = _centred(np.flip(image).conj() if twin else image)
    box = box_of(_body(np.abs(image)), _MARGIN)
    wave, size = _resampled(image[box], np.array(frame.voxel)[:, ::-1])
    amplitude = np.abs(wave) / (2 * _level(np.abs(wave)))
    inside = _body(amplitude)
    box = box_of(inside, _MARGIN)
    wave, amplitude, inside = wave[box], amplitude[box], inside[box]
    slopes = _slopes(wave * inside, _SMOOTHING * frame.volume ** (1 / 3) / size)
    mean = slopes[:, inside].mean(axis=1)
    slopes -= mean[:, None, None, None]
    phase = unwrapped(wave * np.exp(-1j * np.tensordot(mean, np.indices(wave.shape), 1)), inside)
    phase -= np.nanmean(phase)
    scattering = np.array(frame.scattering[::-1])
    per_radian = -1 / (2 * np.pi * np.linalg.norm(scattering))
    strain = per_radian * np.tensordot(scattering / np.linalg.norm(scattering), slopes, 1) / size
    arrays = (amplitude, per_radian * phase, np.where(inside, strain, np.nan))
    singles = [one.astype(np.float32) for one in arrays]
    return Crystal(singles[0], singles[1], singles[2], size, tuple(scattering.tolist()))


def continued(values: Array) -> Array:
    """With the nearest value in place of each NaN."""
    nearest = scipy.ndimage.distance_transform_edt(np.isnan(values), None, False, True)
    return values[tuple(nearest)]


def _slopes(wave: Array, blur: float) -> Array:
    """The phase gradient. It is taken without unwrapping, which a dislocation would defeat."""
    steps = (np.roll(wave, -1, axis) * wave.conj() for axis in range(3))
    around = [one + np.roll(one, 1, axis) for axis, one in enumerate(steps)]
    return np.angle(scipy.ndimage.gaussian_filter(around, (0, blur, blur, blur)))


def _centred(image: Array) -> Array:
    """The field is periodic, so the crystal may lie across its edges."""
    power, shifts = np.abs(image) ** 2, []
    for axis, length in enumerate(image.shape):
        profile = power.sum(axis=tuple(other for other in range(3) if other != axis))
        shifts.append(length // 2 + round(np.angle(np.fft.fft(profile)[1]) / (2 * np.pi) * length))
    return np.roll(image, shifts, (0, 1, 2))


def _level(amplitude: Array) -> float:
    """The surface's amplitude: half the median above it, as at the edge of a blurred step."""
    level = float(amplitude.max()) / 4
    for _ in range(_LEVEL_ROUNDS):
        level = float(np.median(amplitude[amplitude > level])) / 2
    return level


def _body(amplitude: Array) -> Array:
    """The crystal's voxels, without specks and with its voids filled."""
    parts = scipy.ndimage.label(amplitude > _level(amplitude))[0]
    sizes = np.bincount(parts.ravel()) * (np.arange(parts.max() + 1) > 0)
    return scipy.ndimage.binary_fill_holes((sizes > 0.02 * sizes.max())[parts])


def _resampled(image: Array, voxel: Array) -> tuple[Array, float]:
    """The image on cubic voxels, and their side. FFT upsampling by 2 makes splines accurate."""
    spectrum = scipy.fft.fftshift(scipy.fft.fftn(image.astype(np.complex64)))
    spectrum = np.pad(spectrum, [(n - n // 2, n // 2) for n in image.shape])
    fine = scipy.fft.ifftn(scipy.fft.ifftshift(spectrum))
    corners = np.array(list(product(*[(0, n - 1) for n in image.shape]))) @ voxel
    extent = np.ptp(corners, axis=0)
    size = float(max(abs(np.linalg.det(voxel)) ** (1 / 3) / _FINER, extent.max() / _LONGEST))
    to_index = 2 * np.linalg.inv(voxel).T
    shape = tuple(np.ceil(extent / size).astype(int).tolist())
    return scipy.ndimage.affine_transform(
        fine, to_index * size, to_index @ corners.min(axis=0), shape
    ), size
