"""The forward model of ptychography, and a scan as measurements.

With a probe of mutually incoherent modes (mixed states), frame j has the intensity

    I_j(q) = g_j·Σ_m |D[P_m(r)·exp(2πi·t_j·r)·O(r + r_j)](q)|² + B(q).

r, q   The position in the probe's array, in the object's pixels; and the detector pixel
O      The object's complex transmission, in one slice
P_m    Mode m of the probe
r_j    The probe's position on the object, in the object's pixels. Fractions are interpolated.
t_j    The probe's tilt, in cycles per pixel. It is 0 unless the beam wanders (descan).
g_j    The frame's gain, or exposure
B      A background that all frames share
D      The propagator. In the far field it is the unitary Fourier transform, and the object's pixel
       is λ·z/width for the wavelength λ, the distance z and the detector's width. In the near field
       it multiplies the spectrum by exp(−iπ·λ·z·|k|²), with λ·z in pixels² and k in cycles per
       pixel.

A cone beam is modelled as a plane wave, with the pixel and the distance divided by the
magnification (the Fresnel scaling theorem).

References
----------
Maiden and Rodenburg (2009) for the extended ptychographic iterative engine (ePIE), and Maiden,
Johnson and Li (2017) for the regularised one (rPIE).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_memory
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.detector.response import LINEAR, Response
from napari_phasecut.engines.patches import shifts
from napari_phasecut.engines.patches.counts import Counts
from napari_phasecut.engines.patches.gauge import laid_over, ramp
from napari_phasecut.engines.patches.positions import checked_positions, illumination
from napari_phasecut.engines.patches.result import PatchCalibration, PatchData
from napari_phasecut.modalities.ptychography.geometry.placement import (
    Placement,
    complex_places,
    is_lag_a_rotation,
    lagged,
    paired,
    step_of,
)
from napari_phasecut.modalities.ptychography.settings import METRES, PIXELS
from napari_phasecut.modalities.ptychography.survey import Layout

SCAN = "scan"

_ROOM = 0.07  # the object's margin for position refinement, as a share of the scan's extent
_LEAST_ROOM = 10  # pixels that are added to that margin
_LIT = 0.05  # the object is well lit where it gets over this share of the usual illumination


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanCalibration(PatchCalibration):
    """What a scan's fit finds besides the object and the gains."""

    #: The frames' flip or transpose, as an index into `shifts.TURNS`.
    turn: int
    #: The scan's rotation, in degrees.
    angle: float = 0.0
    #: The affine part of the position refinement: from (row, column, 1) to a shift in pixels.
    pose: Array
    #: B, for each detector pixel.
    background: Array
    #: t_j, in cycles per pixel. None unless the beam wanders.
    tilts: Array | None = None
    #: Each frame's weight in the fit, which is 0 if it was left out.
    weights: Array | None = None

    @property
    def placement(self) -> Placement:
        return Placement(self.turn, self.angle, self.lag)


@dataclass(frozen=True, eq=False, repr=False)
class Scan(PatchData):
    """A ptychographic scan as measurements, as `prepare_scan` returns it.

    The object has the axes of the positions, or the detector's if the scan is found to be rotated.

    Attributes
    ----------
    counts : Counts
        The cropped and binned frames. In a far field, zero frequency is at index 0.
    positions : ndarray of shape (frames, 2)
        The probe's row and column on the object, as they were given and in their unit.
    scale : (float, float)
        The object's pixels for one unit of the positions, along rows and columns.
    probe_shape : (int, int)
        The shape of a prepared frame, and of the probe.
    object_shape : (int, int)
        The shape of a result's image, which has a margin for position refinement.
    spacing : tuple of float, or None
        The size of the object's pixels along each axis, in Å, if the geometry is known.
    step : float
        The median distance from a position to its nearest neighbour, in the object's pixels.
    fresnel : float or None
        For a near field, the wavelength times the distance, in pixels². None for a far field.
    probe : ndarray of shape (modes, rows, columns), or None
        The probe to start from, if one was given.
    notes, warnings : tuple of str
        What was found in the frames, and which frames or positions were left out.
    """

    counts: Counts
    layout: Layout
    positions: Array  # as given
    #: The object's pixels for one unit of the positions, along rows and columns.
    scale: tuple[float, float]
    pixel_sizes: tuple[float, ...] | None = None
    #: Of a near field: wavelength × distance, in square pixels.
    fresnel: float | None = None
    probe: Array | None = None  # to start from, with the axes of the frames
    holds_probe: bool = False
    modes: int | None = None
    #: Whether a file gave the positions, and with them the orientation.
    is_from_file: bool = False
    poisson: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_simulated: bool = False
    #: The indices of positions that lie far from all others, and are left out.
    strays: tuple[int, ...] = ()
    #: Orientations that the search tries besides the one given. The image has room for each.
    proposals: tuple[Placement, ...] = ()
    descan: str = AUTO
    #: Whether the frames themselves showed that they are a near field.
    is_found_near: bool = False
    #: Why a far field may be a near one, if it may.
    near_hint: str = ""
    #: The response that the file's mark or its levels give, and whether the fit may overrule it.
    marked: Response = LINEAR
    finds_response: bool = False
    #: In nm, if it is known. Runs of format version 3 lack it.
    wavelength: float | None = None

    @property
    def modality(self) -> str:
        return SCAN

    @property
    def unit_of_positions(self) -> str:
        """A scan does not keep its unit's name, but knows its length if it knows its pixel's."""
        if self.pixel_sizes is None:
            return PIXELS
        metres = np.multiply(self.scale, self.pixel_sizes) * METRES["angstrom"]
        named = (unit for unit, size in METRES.items() if np.allclose(metres / size, 1, rtol=1e-9))
        return next(named, PIXELS)

    @property
    def patterns_shape(self) -> Shape:
        return self.counts.shape

    @property
    def probe_shape(self) -> Shape:
        return self.counts.shape[1:]

    @property
    def spacing(self) -> tuple[float, ...] | None:
        return self.pixel_sizes

    def read_as(self, response: Response) -> "Scan":
        """The same stored values, with the light that they stand for under this response."""
        if response == self.counts.response:
            return self
        return replace(self, counts=replace(self.counts, response=response))

    def read_under(self, instrument: Instrument) -> "Scan":
        found = ScanCalibration.find(instrument)
        if found is None or found.response is None:
            return self
        return self.read_as(Response(*found.response.tolist()))

    @cached_property
    def is_placed(self) -> Array:
        """For each position, whether it is no stray."""
        return ~np.isin(np.arange(len(self.positions)), self.strays)

    @cached_property
    def aspect(self) -> Array:
        """The sides of the object's pixel, relative to each other."""
        bins = self.layout.rows.shape[1], self.layout.columns.shape[1]
        sides = 1 / np.multiply(self.probe_shape, bins) if self.fresnel is None else np.ones(2)
        return sides / sides.max()

    def rotated(self, angle: float) -> Array:
        """The positions, turned about their middle by so many degrees."""
        if not angle:
            return self.positions
        kept, lengths = self.positions[self.is_placed], self.scale * self.aspect
        middle = (kept.min(axis=0) + kept.max(axis=0)) / 2
        places = complex_places((self.positions - middle) * lengths)
        places *= np.exp(1j * math.radians(angle))
        return np.column_stack([places.imag, places.real]) / lengths + middle

    def placed(self, placement: Placement) -> Array:
        """Each frame's position, after the placement's rotation and lag."""
        return lagged(self.rotated(placement.angle), placement.lag)

    def paired(self, frames: Array, lag: int) -> Array:
        return paired(frames, self.is_placed, lag)

    @cached_property
    def _span(self) -> tuple[Array, Array]:
        """The least place and the extent, in pixels, of all that the positions may be."""
        angles = {
            0,
            *(one.angle + half for one in self.proposals for half in (0, 180) if one.angle),
        }
        places = np.concatenate([self.rotated(one)[self.is_placed] for one in angles]) * self.scale
        return places.min(axis=0), np.ptp(places, axis=0)

    @cached_property
    def _room(self) -> Array:
        return np.ceil(_ROOM * self._span[1].max() + _LEAST_ROOM)

    @cached_property
    def origin(self) -> Array:
        """The position, in pixels, of the image's first pixel."""
        return np.floor(self._span[0] - self._room - np.floor_divide(self.probe_shape, 2))

    @cached_property
    def object_shape(self) -> Shape:
        extent = self._span[1] + 2 * self._room
        return tuple(
            int(length) + n + shifts.MARGIN
            for length, n in zip(extent, self.probe_shape, strict=True)
        )

    def corners(self, positions: Array) -> Array:
        """The first pixel of each position's patch of the image. Strays lie just outside it."""
        corners = positions * self.scale - self.origin - np.floor_divide(self.probe_shape, 2)
        return np.clip(corners, np.negative(self.probe_shape), self.object_shape)

    def positions_of(self, corners: Array) -> Array:
        return (corners + self.origin + np.floor_divide(self.probe_shape, 2)) / self.scale

    @cached_property
    def step(self) -> float:
        """The usual distance from one position to its nearest other, in pixels."""
        return step_of(self.positions * self.scale)

    @cached_property
    def is_lag_a_rotation(self) -> bool:
        places = complex_places((self.positions * self.scale)[self.is_placed])
        return is_lag_a_rotation(places, self.step)

    @cached_property
    def contrast(self) -> float:
        """The share of the frames' energy by which they differ from the mean frame."""
        sound = self.counts.sound
        sample = sound[:: 1 + len(sound) // 32]
        return float(self.unlike_the_mean(sample).sum() / self.counts.energies[sample].sum())

    def unlike_the_mean(self, frames: Array) -> Array:
        """Each frame's squared residual from the best multiple of the mean frame's amplitudes."""
        seen = np.sqrt(self.counts.intensities(frames), dtype=float)
        plain = np.sqrt(self.counts.mean) + 0 * seen
        ours, both, theirs = (np.nansum(x, (1, 2)) for x in (seen**2, seen * plain, plain**2))
        return ours - both**2 / np.maximum(theirs, 1e-30)

    @cached_property
    def centres(self) -> Array:
        """Each frame's centre of mass, in pixels from zero frequency or a near field's corner."""
        rows, columns = (
            np.fft.fftfreq(n, 1 / n) if self.fresnel is None else np.arange(n)
            for n in self.probe_shape
        )
        moments = np.zeros((len(self.positions), 2))
        for batch in self.counts.batches():
            light = np.fmax(self.counts.intensities(batch), 0)
            moments[batch] = np.column_stack([light.sum(2) @ rows, light.sum(1) @ columns])
        return moments / np.maximum(self.counts.energies, 1e-30)[:, None]

    @cached_property
    def transfer(self) -> Array | None:
        if self.fresnel is None:
            return None
        squares = np.add.outer(*(np.fft.fftfreq(length) ** 2 for length in self.probe_shape))
        return np.exp(-1j * np.pi * self.fresnel * squares).astype(np.complex64)

    def propagated(self, waves: Array, *, back: bool = False) -> Array:
        if self.transfer is None:
            return (scipy.fft.ifft2 if back else scipy.fft.fft2)(waves, norm="ortho")
        transfer = self.transfer.conj() if back else self.transfer
        return scipy.fft.ifft2(scipy.fft.fft2(waves) * transfer)

    def fields(self, image: Array) -> Iterator[Array]:
        raise InputError("A scan's light depends on its probe too. Use result.predict.")

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        return self._modelled(image, instrument, np.arange(len(self.positions)))

    def _modelled(self, image: Array, instrument: Instrument, frames: Array) -> Iterator[Array]:
        found = ScanCalibration.of(instrument)
        gains = instrument.numbers("gains", self.patterns_shape)
        for index, corner in zip(frames, self.corners(found.positions[frames]), strict=True):
            tilt = None if found.tilts is None else found.tilts[index]
            yield self._light(image, found, corner, tilt, gains[index])

    def _light(
        self, image: Array, found: ScanCalibration, corner: Array, tilt: Array | None, gain: float
    ) -> Array:
        patch = shifts.patch(image, corner, self.probe_shape)
        patch = patch if tilt is None else patch * ramp(tilt, self.probe_shape)
        light = np.sum(np.abs(self.propagated(found.probe * patch)) ** 2, axis=0)
        return gain * shifts.turned(light, shifts.undone(found.turn)) + found.background

    def seen_and_modelled(self, image: Array, instrument: Instrument, frames: Array) -> Array:
        """The intensities of these frames, with NaN where they are invalid."""
        model = list(self._modelled(image, instrument, frames))
        return np.array([self.read_under(instrument).counts.intensities(frames), model])

    def predict(self, image: Array, instrument: Instrument, places: Any) -> Array:
        found, corners = ScanCalibration.of(instrument), self.corners(checked_positions(places))
        corners += with_ones(corners) @ found.pose
        size = len(corners) * math.prod(self.layout.raw_shape)
        require_memory(16 * size, "The prediction", "Ask for fewer positions.")
        tilts: Iterable[Array | None] = repeat(None)
        if found.tilts is not None:
            used = self.weights(instrument) > 0
            terms = with_ones(self.corners(found.positions[used]))
            tilts = with_ones(corners) @ np.linalg.lstsq(terms, found.tilts[used])[0]
        pairs = zip(corners, tilts, strict=False)
        light = [self._light(image, found, corner, tilt, 1) for corner, tilt in pairs]
        response = self.read_under(instrument).counts.response if self.finds_response else LINEAR
        return self.layout.restored(response.stored(np.stack(light)))

    def weights(self, instrument: Instrument) -> Array:
        """Each frame's weight in the misfit, which is 0 if it is left out."""
        if (found := ScanCalibration.find(instrument)) and found.weights is not None:
            return found.weights
        is_lit = np.isin(np.arange(len(self.positions)), self.paired(self.counts.lit, 0))
        return is_lit.astype(float)

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        counts, weights, squares = self.read_under(instrument).counts, self.weights(instrument), 0.0
        for index, model in enumerate(self.intensities(image, instrument)):
            if weights[index]:
                seen = counts.frame(index)
                squares += weights[index] * np.nansum((np.sqrt(model) - np.sqrt(seen)) ** 2)
        return math.sqrt(squares / (counts.energies @ weights))

    def lit(self, instrument: Instrument = IDEAL) -> Array:
        """Find where the object was well lit. Elsewhere a result's image means nothing.

        Parameters
        ----------
        instrument : Instrument, optional
            The `instrument` of a result, which holds its probe and its refined positions. By
            default a Gaussian as wide as the step stands in for the probe.

        Returns
        -------
        ndarray of bool, of shape `object_shape`
            True where the summed illumination is over 5% of its usual level, with holes filled.
        """
        if found := PatchCalibration.find(instrument):
            power, positions = np.sum(np.abs(found.probe) ** 2, axis=0), found.positions
        else:
            offsets = np.indices(self.probe_shape).T - np.floor_divide(self.probe_shape, 2)
            power = np.exp(-np.sum(offsets**2, axis=-1).T / (2 * max(self.step, 2) ** 2))
            positions = self.placed((*self.proposals, Placement())[0])
        corners = self.corners(positions[self.weights(instrument) > 0])
        light = illumination(self.object_shape, corners, power)
        return scipy.ndimage.binary_fill_holes(light > _LIT * np.sum(light**2) / light.sum())

    def aligned(self, image: Array, reference: Array, instrument: Instrument) -> Array:
        return laid_over(image, reference, self.lit(instrument))

    def __repr__(self) -> str:
        frames, image = map(format_shape, (self.patterns_shape, self.object_shape))
        return f"<Scan: {frames} of a {image} object>"


def with_ones(points: Array) -> Array:
    """The terms of an affine map."""
    return np.column_stack([points, np.ones(len(points))])


def resampled(probes: Array, shape: Shape) -> Array:
    """Probes whose far fields are cropped or padded to `shape`, with each pixel as bright."""
    spectra = np.fft.fft2(np.fft.ifftshift(probes, (1, 2)), norm="ortho")
    lengths = np.minimum(shape, probes.shape[1:])
    rows, columns = np.ix_(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in lengths))
    new = np.zeros((len(probes), *shape), np.complex64)
    new[:, rows, columns] = spectra[:, rows, columns]
    return np.fft.fftshift(np.fft.ifft2(new, norm="ortho"), (1, 2))
