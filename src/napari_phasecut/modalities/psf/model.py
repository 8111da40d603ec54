"""The forward model of a bead's z-stack, and the raw stack as measurements for it.

In scalar diffraction, the point spread function (PSF) of a pupil P is

    h(x, y, z) = |∫ P(k)·exp(2πi(k_x·x + k_y·y + k_z·z)) dk|²,   k_z = sqrt((n/λ)² − |k|²),

and plane s of the stack is modelled as

    I_s(x, y) = g_s·(G ∗ h)(x − d_x·z_s, y − d_y·z_s, z_s) + b_s.

x, y, z   Position along columns, along rows and along the optical axis, in nm
k         Spatial frequency (k_x, k_y), in cycles per nm. P is 0 for |k| > NA/λ.
λ, n, NA  Wavelength in vacuum in nm, refractive index and numerical aperture
z_s       The plane's defocus, in nm
g_s, b_s  Its gain, which takes up bleaching, and its background in counts
G         A Gaussian blur within the plane, which includes the bead's size
d         Lateral drift, in nm for each nm of z

Pixels over 1.25 times λ/(4·NA) are modelled on a finer grid. Planes in which the defocused bead is
over 128 λ/NA wide are left out.

This is coded diffraction with P as the object and each plane's defocus phase as a mask, so the
dense engine solves it. `optics.microscope.PupilGrid` computes the masks and h.

References
----------
Hanser, Gustafsson, Agard and Sedat (2003), "Phase retrieval for high-numerical-aperture optical
systems", Optics Letters 28, 801.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array, loaded
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_array
from napari_phasecut.core.fitted import Fitted
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.engines.dense import faults
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.modalities.psf.beads import bead, camera
from napari_phasecut.modalities.psf.beads.bead import Pixel
from napari_phasecut.modalities.psf.beads.crop import Crop, RawStack, span
from napari_phasecut.modalities.psf.quality.widths import Widths
from napari_phasecut.optics.microscope import Microscope, PupilGrid, is_step, plane_positions

BEAD_STACK = "bead_stack"

_SMALLEST_PLANE = 8  # the fewest rows and columns that a stack may have
# Limits on the radius of the crop round a bead, in λ/NA. A radius r gives a pupil 4r pixels wide.
LEAST_RADIUS = 8
MOST_RADIUS = 64
SURVEYED_RADIUS = 24  # in λ/NA: the region searched for a bead's extent and for its neighbours
_FAINT_REACH = 1.5  # aberrations spread a bead's faint light so many times as far as its bright


@dataclass(frozen=True, eq=False, kw_only=True)
class Drift(Fitted):
    """What a bead stack fits besides the pupil and the usual parts of an instrument."""

    #: The image's lateral drift along y and x, in nm for each nm of z.
    drift: Array = field(default_factory=lambda: np.zeros(2))


@dataclass(frozen=True, kw_only=True)
class Framing:
    """How a bead was cropped from its stack: all that maps the patterns back to the stack."""

    microscope: Microscope
    z: tuple[float, ...]  # of every plane of the stack, in nm
    has_origin: bool  # whether z = 0 means something to the user
    planes: tuple[int, ...]  # those that became patterns
    reference: float  # the z, near the focus, at which the object is the pupil
    shape: Pixel  # of a plane
    centre: Pixel  # the stack's pixel on the optical axis
    period: int  # the window's width, in the stack's pixels
    subtracted: float  # from every pixel
    pedestal: float  # the background left after that, estimated from the darkest pixels
    step: float = 0.0  # the quantisation step of 8-bit data; 0 for data with more levels
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    bead_diameter: float = 0.0  # in nm; 0 if it is not known

    @cached_property
    def grid(self) -> PupilGrid:
        return PupilGrid(self.microscope, self.period)

    @property
    def defocus(self) -> Array:
        """Each pattern's distance from the reference plane, in nm."""
        return np.take(self.z, self.planes) - self.reference

    def pattern_indices(self, centre: int, pixels: Array) -> Array:
        """Where the stack's rows, or its columns, lie in a pattern."""
        return (centre - pixels) % self.period * self.microscope.fineness

    def record(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Framing":
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in record.items()
        }
        return cls(**values | {"microscope": Microscope(**record["microscope"])})


@dataclass(frozen=True, eq=False, repr=False)
class BeadMeasurements(Measurements):
    """One bead's planes as diffraction patterns of the pupil.

    Pixel q of pattern s is pixel `centre − q` of plane s. The planes are turned by 180° because
    the dense engine's Fourier transform has the opposite sign to the one in the PSF's formula.
    A pedestal of background is left in, so that the amplitudes' noise is the same everywhere.
    """

    framing: Framing = field(kw_only=True)
    #: Those of the stack, where it was checked and this bead is all that is fitted.
    widths: Widths | None = field(default=None, kw_only=True)

    @property
    def modality(self) -> str:
        return BEAD_STACK

    def __post_init__(self) -> None:
        super().__post_init__()
        framing = self.framing
        width = framing.period * framing.microscope.fineness
        fits = self.amplitudes.shape == (len(framing.planes), width, width)
        if not fits or self.object_shape != framing.grid.rho.shape:
            raise InputError("The patterns do not match the bead stack that they are said to be.")

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        masks = self.framing.grid.masks(self.framing.defocus, Drift.of(instrument).drift)
        return faults.intensities(image, masks, self.detector_shape, instrument)

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        """Under the instrument, since no bead stack is near the ideal one."""
        return self.misfit_of(map(np.sqrt, self.intensities(image, instrument)))

    def lines(self) -> tuple[Array, Array]:
        """The stack's rows, and its columns, that the patterns hold."""
        framing, valid = self.framing, self.valid_or_all
        half = (framing.period - 1) // 2
        rows, columns = map(span, framing.centre, (half, half), framing.shape)
        down, across = map(framing.pattern_indices, framing.centre, (rows, columns))
        return rows[valid[:, down].any(axis=(0, 2))], columns[valid[..., across].any(axis=(0, 1))]

    def planes(self, intensities: Array | None = None) -> Array:
        """The stack's pixels that the patterns hold, with NaN for those left out.

        With `intensities`, which are laid out as the patterns are, those in their place.
        """
        framing, valid = self.framing, self.valid_or_all
        rows, columns = map(framing.pattern_indices, framing.centre, self.lines())
        window = (slice(None), rows[:, None], columns)
        counts = self.amplitudes[window] ** 2 if intensities is None else intensities[window]
        return np.where(valid[window], counts + np.float32(framing.subtracted), np.nan)


@dataclass(frozen=True)
class Place:
    """Where a bead is, and which planes and pixels of the stack belong to it."""

    centre: Pixel
    focus: float
    planes: Array
    scatter: float  # what aberrations add to the radius of the beam, in pixels
    neighbours: list[Pixel]  # the nearest first


class Recording:
    """A stack with its microscope and its planes' z, all checked."""

    def __init__(
        self,
        stack: ArrayLike,
        microscope: Microscope,
        z: ArrayLike,
        *,
        from_focus: bool = False,
        bead_diameter: float = 0.0,
    ) -> None:
        if not isinstance(microscope, Microscope):
            raise InputError(f"microscope must be a Microscope, not {type(microscope).__name__}.")
        values = _checked_stack(stack)
        self.z = plane_positions(z, len(values), microscope)
        self.microscope, self.has_origin = microscope, not (from_focus or is_step(z))
        self.stack, self.bead_diameter = RawStack(values), bead_diameter
        is_used = self.stack.is_used
        #: The planes that are not blank.
        self.used = np.flatnonzero(is_used | ~is_used.any())

    def planes_near(self, focus: float, reach: tuple[float, float]) -> Array:
        """The planes within `reach` nm below and above `focus`, or one depth of focus if more."""
        scope, defocus = self.microscope, self.z[self.used] - focus
        slack = float(np.median(np.diff(np.unique(self.z)))) / 2
        low, high = min(reach[0], -scope.depth) - slack, max(reach[1], scope.depth) + slack
        is_near = scope.beam_radius(defocus) <= MOST_RADIUS * scope.spot
        planes = self.used[is_near & (low <= defocus) & (defocus <= high)]
        if len(np.unique(self.z[planes])) < 2:
            raise InputError(
                f"The planes span {np.ptp(self.z):g} nm, and fewer than two are near enough to "
                "the focus to show the bead. Check that z is in nm, or take the stack in finer "
                "steps."
            )
        return planes

    def beams(self, place: Place) -> Array:
        """The radius of the defocused bead in each of its planes, in pixels."""
        return self.microscope.beam_radius(self.z[place.planes] - place.focus)

    def measured(
        self, place: Place, radius: int, period: int, warnings: Sequence[str] = ()
    ) -> BeadMeasurements:
        """The pixels within `radius` of the bead, in a window that repeats with `period`."""
        scope, window = self.microscope, Crop(self.stack, place.centre, radius, place.planes)
        is_saturated, step = camera.saturated(window.planes), camera.step_of(window.planes)
        window.planes -= self._unevenness(place, window, radius)
        sensor = camera.estimate_camera(window.planes, step)
        flaws = {
            "saturated": is_saturated,
            "hot": camera.hot(window.planes, sensor, is_resolved=scope.fineness == 1),
            "missing": ~window.is_known,
        }
        valid = ~np.any(list(flaws.values()), axis=0)
        for neighbour in place.neighbours:
            valid &= ~window.lit_by(neighbour, self.beams(place))
        framing = Framing(
            microscope=scope,
            z=tuple(self.z.tolist()),
            has_origin=self.has_origin,
            planes=tuple(place.planes.tolist()),
            reference=place.focus,
            shape=self.stack.shape,
            centre=place.centre,
            period=period,
            subtracted=sensor.level - sensor.pedestal,
            pedestal=sensor.pedestal,
            step=step,
            notes=tuple(
                f"Pixels left out as {kind}: {pixels.sum():,}."
                for kind, pixels in flaws.items()
                if pixels.any()
            ),
            warnings=(*warnings, *self.warnings),
            bead_diameter=self.bead_diameter,
        )
        amplitudes = np.sqrt(np.maximum(window.planes - np.float32(framing.subtracted), 0))
        amplitudes, valid = (_as_patterns(window, one, framing) for one in (amplitudes, valid))
        return measurements(framing, amplitudes, valid, sensor.gain)

    @property
    def warnings(self) -> list[str]:
        blank = len(self.z) - len(self.used)
        return [f"Planes left out as blank: {blank}."] * bool(blank)

    def _unevenness(self, place: Place, window: Crop, radius: int) -> Array:
        """The uneven background, estimated round the bead in the planes nearest its focus."""
        scope, beams = self.microscope, self.beams(place)
        is_sharp = beams <= beams.min() + scope.spot
        wide = max(radius, LEAST_RADIUS * scope.spot)
        around = Crop(self.stack, place.centre, wide, place.planes[is_sharp])
        reach = beams.min() + place.scatter
        surface = around.unevenness([place.centre, *place.neighbours], reach, scope.spot)
        return surface[np.ix_(window.rows - around.rows[0], window.columns - around.columns[0])]


def measurements(
    framing: Framing, amplitudes: Array, valid: Array | None, gain: float | None
) -> BeadMeasurements:
    masks = framing.grid.masks(framing.defocus).astype(np.complex64)
    return BeadMeasurements(amplitudes, masks, valid, gain, framing=framing)


def measure_stack(
    stack: ArrayLike, microscope: Microscope, z: ArrayLike, point: ArrayLike | None = None
) -> BeadMeasurements:
    """One bead: that near `point` (row, column), or else the brightest."""
    recording = Recording(stack, microscope, z)
    return measure_bead(recording, locate(recording, point))


def measure_bead(recording: Recording, place: Place) -> BeadMeasurements:
    """In a crop that holds all its light."""
    scope, shape = recording.microscope, recording.stack.shape
    beam = float(recording.beams(place).max())
    radius = np.clip(beam + place.scatter, LEAST_RADIUS * scope.spot, MOST_RADIUS * scope.spot)
    farthest = max(max(at, length - 1 - at) for at, length in zip(place.centre, shape, strict=True))
    period = period_for(radius, min(radius, max(farthest, radius / 2)))
    warnings = [
        _neighbour_warning(neighbour, place.centre, scope)
        for neighbour in place.neighbours[:1]
        if math.dist(neighbour, place.centre) < 2 * beam
    ]
    return recording.measured(place, (period - 1) // 2, period, warnings)


def period_for(beam: float, radius: float) -> int:
    """The FFT's period in pixels, so wide that no light wraps round onto a measured pixel."""
    return 8 * scipy.fft.next_fast_len(math.ceil(math.ceil(beam + radius) / 8), real=True)


def scatter_of(lit: float, spot: float) -> float:
    """What aberrations add to a bead's radius, in pixels, if its bright parts reach `lit`."""
    return _FAINT_REACH * max(lit - 4 * spot, 0)


def locate(recording: Recording, near: ArrayLike | None) -> Place:
    """The bead `near` a row and a column, or else the brightest."""
    stack, scope, used = recording.stack, recording.microscope, recording.used
    point = None if near is None else checked_point(near, stack.shape)
    spot, z, whole = scope.spot, recording.z[used], slice(None)
    total = sum(stack.part(used[[index]], whole, whole)[0][0] for index in range(len(used)))
    peak, centre = bead.find_bead(np.divide(total, len(used)), spot, point)
    if not bead.passes_through_focus(Crop(stack, peak, 4 * spot, used).planes, spot):
        where = "in the stack" if point is None else f"near row {point[0]:g}, column {point[1]:g}"
        raise InputError(
            f"No bead was found {where}: nothing comes into focus and out again. "
            "Use a z-stack of a bright bead on a dark background."
        )
    widest = float(scope.beam_radius(np.ptp(z) / 2))
    crop = Crop(stack, peak, np.clip(widest / spot, SURVEYED_RADIUS, MOST_RADIUS) * spot, used)
    light = crop.light(spot)
    lit, others = bead.survey(light, spot, crop.within(peak))
    neighbours = sorted(map(crop.in_stack, others), key=lambda at: math.dist(at, peak))
    distances = crop.distances(peak)
    focus = bead.sharpest_z(light * (distances <= max(lit, spot)), z)
    reach = bead.lit_range(light, distances <= lit + 2 * spot, z, focus, 0)
    centre = peak if neighbours else centre
    scatter = scatter_of(lit - math.dist(peak, centre) / 2, spot)
    return Place(centre, focus, recording.planes_near(focus, reach), scatter, neighbours)


def _as_patterns(crop: Crop, values: Array, framing: Framing) -> Array:
    """With zeros where the stack has no pixel: past its edges, and between coarse pixels."""
    shape = (len(values), *[framing.period * framing.microscope.fineness] * 2)
    require_array(shape, 32, "The stack around the bead", "Use fewer planes.")
    patterns = np.zeros(shape, values.dtype)
    rows, columns = map(framing.pattern_indices, crop.centre, (crop.rows, crop.columns))
    patterns[:, rows[:, None], columns] = values
    return patterns


def _checked_stack(stack: ArrayLike) -> Array:
    given = loaded(stack, "The stack", 4, "Crop it to fewer beads or planes.")
    values = given.squeeze() if given.ndim > 3 else given
    if values.ndim == 2 or (values.ndim == 3 and len(values) == 1):
        raise InputError(
            "The stack has only one plane, which cannot tell an aberration from its opposite. "
            "Take several planes through the focus."
        )
    if values.ndim != 3 or min(values.shape[1:]) < _SMALLEST_PLANE:
        raise InputError(
            f"The stack has shape {format_shape(given.shape)}, but must be planes × rows × "
            f"columns, with at least {_SMALLEST_PLANE} rows and columns. Take one channel and "
            "one time point, with z first."
        )
    if np.iscomplexobj(values):
        raise InputError("The stack is complex. Pass the intensities that the camera recorded.")
    return values


def checked_point(point: ArrayLike, shape: tuple[int, ...]) -> tuple[float, float]:
    at = finite_array(point, "The bead's position")
    if at.shape != (2,) or np.iscomplexobj(at) or (at < -0.5).any() or (at + 0.5 > shape).any():
        raise InputError(
            f"The bead's position must be a row and a column within the planes' "
            f"{format_shape(shape)} pixels, not {at.tolist()}."
        )
    return float(at[0]), float(at[1])


def _neighbour_warning(neighbour: Pixel, centre: Pixel, microscope: Microscope) -> str:
    distance = math.dist(neighbour, centre) * microscope.pixel_size / 1000
    return (
        f"A neighbouring bead is {distance:.1f} µm away, at row {neighbour[0]}, column "
        f"{neighbour[1]}. Its light may bend the pupil. Choose a bead that is alone."
    )
