"""The field of view in overlapping tiles, each with a spectrum and a pupil of its own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import scipy.fft

from napari_phasecut.base.boxes import Box
from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.engines.patches import shifts
from napari_phasecut.optics import zernike
from napari_phasecut.optics.microscope import Microscope
from napari_phasecut.optics.wavefront import ORDER

# In the camera's pixels:
_SIDE = 128  # a tile's width
_OVERLAP = 28  # the least that neighbouring tiles share
_LARGEST_ALONE = 200  # a field up to this wide is one tile
_FARTHEST = 500  # how far off the axis `outliers` reaches, to avoid the worst aberrations
# A tile fills as much of its period as the spectrum's interpolation passes. The rest is free, so
# that its edges need not be periodic.
_FILLED = 2 * shifts.BAND + 1e-9
_RIM_ROOM = 1.1  # the pupil's array holds so many times its stated radius, which is fitted

#: A pupil's parameters: the Zernike coefficients of its phase and of its log amplitude, and the
#: relative error of its stated radius.
PHASE = slice(zernike.mode_count(ORDER))
AMPLITUDE = slice(PHASE.stop, PHASE.stop + zernike.mode_count(4))
RIM, PUPIL_NUMBERS = AMPLITUDE.stop, AMPLITUDE.stop + 1


@dataclass(frozen=True, eq=False)
class Tiling:
    """The tiles of a field, and the forward model of one tile.

    A tile's *period* is the larger square on which its FFT is taken. A *patch* is the part of
    its spectrum that one LED shifts into the pupil.
    """

    shape: Shape  # of the images
    microscope: Microscope
    upsampling: int  # the upsampling: the object's pixels in one of the camera's
    first: int | None = None  # of the tiles, row by row; by default the middle one

    @cached_property
    def side(self) -> Shape:
        return tuple(n if max(self.shape) <= _LARGEST_ALONE else min(n, _SIDE) for n in self.shape)

    @cached_property
    def period(self) -> int:
        return 16 * scipy.fft.next_fast_len(math.ceil(max(self.side) / _FILLED / 16), real=True)

    @cached_property
    def _starts(self) -> list[Array]:
        return [
            np.linspace(0, n - side, 1 + math.ceil((n - side) / (_SIDE - _OVERLAP)))
            .round()
            .astype(int)
            for n, side in zip(self.shape, self.side, strict=True)
        ]

    @cached_property
    def corners(self) -> Array:
        """The tiles' first pixels, from the first tile outwards. Each touches an earlier one."""
        corners = self.corners_by_rows
        apart = self.off_axis(corners) if self.first is None else corners - corners[self.first]
        return corners[np.argsort(np.linalg.norm(apart, axis=1), kind="stable")]

    @property
    def corners_by_rows(self) -> Array:
        return np.array(list(product(*self._starts)))

    def outliers(self, corners: Array) -> Array:
        """Up to four of these tiles, which lie far out towards the field's corners."""
        places = self.off_axis(corners)
        reach = np.minimum(
            np.abs(places).max(axis=0), _FARTHEST * self.microscope.pixel_size * 1e-6
        )
        aims = np.array(list(product((-1, 1), repeat=2))) * reach
        return corners[np.unique(np.linalg.norm(places - aims[:, None], axis=-1).argmin(axis=1))]

    def off_axis(self, corners: Array) -> Array:
        """The offset of a tile's middle from the field's, in mm."""
        return (
            (corners + np.subtract(self.side, self.shape) / 2) * self.microscope.pixel_size * 1e-6
        )

    def box(self, corner: Array, upsampling: int = 1) -> Box:
        return tuple(
            slice(at * upsampling, (at + n) * upsampling)
            for at, n in zip(corner, self.side, strict=True)
        )

    def weights(self, corner: Array, upsampling: int = 1) -> Array:
        """A tile's blending weights. At each pixel, those of all tiles add up to 1."""
        lines = []
        for at, starts, side in zip(corner, self._starts, self.side, strict=True):
            pixels = at + (np.arange(side * upsampling) + 0.5) / upsampling
            depths = np.maximum(side / 2 - np.abs(pixels - starts[:, None] - side / 2), 0)
            each = np.minimum(depths / _OVERLAP, 1) ** 3
            lines.append((each[starts == at][0] / each.sum(axis=0)).astype(np.float32))
        return np.outer(*lines)

    @property
    def margin(self) -> Array:
        """From the first pixel of a tile's period to its own first one."""
        return self.period // 2 - np.floor_divide(self.side, 2)

    @property
    def per_sine(self) -> float:
        """The spectrum's pixels in a direction sine of 1."""
        return self.period * self.microscope.pixel_size / self.microscope.wavelength

    @property
    def radius(self) -> float:
        return self.microscope.na * self.per_sine

    @cached_property
    def width(self) -> int:
        """The side of the pupil's array in pixels, which is odd."""
        return 2 * math.ceil(_RIM_ROOM * self.radius) + 1

    @property
    def sampling(self) -> int:
        """The model's pixels in a camera's, which must be enough for the field that passes."""
        return math.ceil(self.width / self.period)

    def patch_corners(self, directions: Array, length: int) -> Array:
        """The first row and column of each LED's patch, in a centred spectrum of this length."""
        return length // 2 - directions * self.per_sine - self.width // 2

    def spectrum_length(self, directions: Array) -> int:
        reach = _RIM_ROOM * np.abs(directions).max() * self.per_sine
        return 2 * math.ceil(reach + self.width / 2 + 2 * shifts.MARGIN)

    def spectrum(self, image: Array, length: int) -> Array:
        """The spectrum of one period, scaled so that a unitary FFT gives the camera's field."""
        spectrum = scipy.fft.fftshift(scipy.fft.fft2(scipy.fft.ifftshift(image), norm="forward"))
        return _centred(spectrum * np.float32(self.period * self.sampling), length)

    def image(self, spectrum: Array) -> Array:
        part = _centred(spectrum, self.period * self.upsampling) / np.float32(
            self.period * self.sampling
        )
        return scipy.fft.fftshift(scipy.fft.ifft2(scipy.fft.ifftshift(part), norm="forward"))

    def wavefront(self, wavefront_curvature: float) -> Array:
        """The wavefront of an LED that is 1/`wavefront_curvature` mm away, over one period."""
        size, scope = self.period * self.upsampling, self.microscope
        squares = ((np.arange(size) - size // 2) * scope.pixel_size / self.upsampling) ** 2
        line = np.exp(1j * np.pi * squares * wavefront_curvature * 1e-6 / scope.wavelength).astype(
            "c8"
        )
        return np.outer(line, line)

    @cached_property
    def _polar(self) -> tuple[Array, Array]:
        rows, columns = np.indices((self.width, self.width)) - self.width // 2
        return np.hypot(rows, columns) / self.radius, np.arctan2(rows, columns)

    @cached_property
    def modes(self) -> Array:
        rho, theta = self._polar
        return zernike.modes(PHASE.stop, np.minimum(rho, 1), theta).astype(np.float32)

    @property
    def on_axis(self) -> Array:
        return self.modes[:, self.width // 2, self.width // 2]

    def aperture(self, rim: float) -> tuple[Array, Array]:
        """The aperture and its derivative by `rim`. The edge is soft over about a pixel."""
        edge = np.tanh(2.5 * self.radius * (1 + rim - self._polar[0]))
        return (1 + edge) / 2, 1.25 * self.radius * (1 - edge**2)

    def wave(self, numbers: Array) -> Array:
        """The pupil without its aperture. It is 1 on the axis, which fixes the object's level."""
        if not numbers[:RIM].any():
            return np.ones((self.width, self.width), np.complex64)
        sizes = 1j * numbers[PHASE]
        sizes[: AMPLITUDE.stop - AMPLITUDE.start] += numbers[AMPLITUDE]
        parts = np.tensordot(np.array([sizes.real, sizes.imag], np.float32), self.modes, 1)
        return np.exp(parts[0] - parts[0, self.width // 2, self.width // 2]) * (
            np.cos(parts[1]) + 1j * np.sin(parts[1])
        )

    def pupil(self, numbers: Array) -> Array:
        return (self.wave(numbers) * self.aperture(numbers[RIM])[0]).astype(np.complex64)

    def samplers(self, integrates: bool) -> Array:
        """Phase ramps whose intensities add up: three sub-pixel shifts model a pixel's area."""
        offsets = (
            np.exp(2j * np.pi * np.arange(3) / 3) / math.sqrt(6) if integrates else np.zeros(1)
        )
        rho, theta = self._polar
        turns = (
            np.multiply.outer(offsets.conj(), rho * np.exp(1j * theta)).real
            * self.radius
            / self.period
        )
        return (np.exp(2j * np.pi * turns) / math.sqrt(len(offsets))).astype(np.complex64)

    @property
    def numbered(self) -> Array:
        """A tile's pixels in its period, with the middle at index 0 and −1 where none is."""
        numbers = np.full([self.period * self.sampling] * 2, -1)
        numbers[self._pixels] = np.arange(math.prod(self.side)).reshape(self.side)
        return numbers

    def light(self, spectrum: Array, probes: Array, corners: Array) -> Iterator[Array]:
        """The intensity for each patch, on the tile's own pixels."""
        length, (rows, columns) = self.period * self.sampling, map(np.ravel, self._pixels)
        for patch in shifts.patches(spectrum, corners, probes.shape[1:]):
            fields = scipy.fft.ifft(probes * patch, length, axis=1, norm="ortho")[:, rows]
            fields = scipy.fft.ifft(fields, length, axis=2, norm="ortho")[:, :, columns]
            yield np.sum(fields.real**2 + fields.imag**2, axis=0)

    @cached_property
    def _pixels(self) -> tuple[Array, ...]:
        return np.ix_(*((np.arange(n) - n // 2) * self.sampling for n in self.side))


def _centred(square: Array, length: int) -> Array:
    """Cropped or padded about its middle. Both lengths are even."""
    by = (length - len(square)) // 2
    return np.pad(square, by) if by >= 0 else square[-by:by, -by:by]
