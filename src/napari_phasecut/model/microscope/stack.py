"""A raw bead stack as measurements: the object is the pupil, and each plane's defocus a mask."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from napari_phasecut.model.checks import Array, finite_array, numeric_array
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.limits import format_shape, require_array
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.microscope import bead, camera
from napari_phasecut.model.microscope.bead import Pixel
from napari_phasecut.model.microscope.optics import (
    Microscope,
    PupilGrid,
    is_step,
    plane_positions,
)
from napari_phasecut.model.modality import BEAD_STACK

_SMALLEST_PLANE = 8
# In units of λ/NA. A window's radius is also the pupil's diameter in pixels, over four.
_LEAST_RADIUS, _MOST_RADIUS = 8, 64
_SURVEYED_RADII = 24, _MOST_RADIUS
_FAINT_REACH = 1.5


@dataclass(frozen=True, kw_only=True)
class Framing:
    """How a stack became patterns, which is all that is needed to get back to it."""

    microscope: Microscope
    z: tuple[float, ...]  # of every plane of the stack, in nm
    has_origin: bool  # whether z = 0 means something to the user
    planes: tuple[int, ...]  # those that became patterns
    reference: float  # the z, near the focus, at which the object is the pupil
    shape: Pixel  # of a plane
    centre: Pixel  # the stack's pixel on the optical axis
    period: int  # the window's width, in the stack's pixels
    subtracted: float  # from every pixel
    pedestal: float  # the background that this leaves, as the darkest pixels tell it
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def grid(self) -> PupilGrid:
        return PupilGrid(self.microscope, self.period)

    @property
    def defocus(self) -> Array:
        """Of each pattern, from the reference."""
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
    """Pattern s at q is plane s at `centre − q`: A's transform has the sign opposite to h's.

    The patterns keep a pedestal of background, under which their amplitudes have even noise.
    """

    framing: Framing = field(kw_only=True)

    has_nominal_misfit: ClassVar[bool] = False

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

    def planes(self) -> Array:
        """The stack's pixels that the patterns hold, with NaN for those left out."""
        framing = self.framing
        half = (framing.period - 1) // 2
        rows, columns = (
            framing.pattern_indices(at, _span(at, half, length))
            for at, length in zip(framing.centre, framing.shape, strict=True)
        )
        window = (slice(None), rows[:, None], columns)
        counts = self.amplitudes[window] ** 2 + np.float32(framing.subtracted)
        return counts if self.valid is None else np.where(self.valid[window], counts, np.nan)


def measure_stack(
    stack: ArrayLike,
    microscope: Microscope,
    z: ArrayLike,
    point: ArrayLike | None = None,
    *,
    from_focus: bool = False,
) -> BeadMeasurements:
    """Find the bead, near `point` (row, column) if that is given, and crop around it.

    `from_focus` puts z = 0 at the best focus, as a mere step does anyway.
    """
    if not isinstance(microscope, Microscope):
        raise InputError(f"microscope must be a Microscope, not {type(microscope).__name__}.")
    values = camera.without_padding(_checked_stack(stack))
    positions = plane_positions(z, len(values), microscope)
    is_used = np.array([np.isfinite(plane).any() for plane in values])
    used = slice(None) if is_used.all() or not is_used.any() else is_used
    point = _checked_point(point, values.shape[1:])
    found = _locate(values[used], microscope, positions[used], point)
    beams = microscope.beam_radius(positions - found.focus)
    planes = _planes_within(is_used & (beams <= _MOST_RADIUS * microscope.spot), positions)
    beams = beams[planes]
    radius = np.clip(
        beams.max() + found.scatter, _LEAST_RADIUS * microscope.spot, _MOST_RADIUS * microscope.spot
    )
    period = _period(radius, found.centre, values.shape[1:])

    window = _Crop(values, found.centre, (period - 1) // 2, planes)
    sensor = camera.estimate_camera(window.planes)
    faults = {
        "saturated": camera.saturated(window.planes),
        "hot": camera.hot(window.planes, sensor, is_resolved=microscope.fineness == 1),
        "missing": ~window.is_finite,
    }
    valid = ~np.any(list(faults.values()), axis=0)
    for neighbour in found.neighbours:
        valid &= ~window.lit_by(neighbour, beams)
    warnings = [
        _neighbour_warning(neighbour, found.centre, microscope)
        for neighbour in found.neighbours[:1]
        if math.dist(neighbour, found.centre) < 2 * beams.max()
    ]
    if left_out := len(values) - len(planes):
        warnings.append(f"Planes left out as blank or too far from the focus: {left_out}.")
    framing = Framing(
        microscope=microscope,
        z=tuple(positions.tolist()),
        has_origin=not (from_focus or is_step(z)),
        planes=tuple(planes.tolist()),
        reference=found.focus,
        shape=values.shape[1:],
        centre=found.centre,
        period=period,
        subtracted=sensor.level - sensor.pedestal,
        pedestal=sensor.pedestal,
        notes=tuple(
            f"Pixels left out as {kind}: {pixels.sum():,}."
            for kind, pixels in faults.items()
            if pixels.any()
        ),
        warnings=tuple(warnings),
    )
    amplitudes = np.sqrt(np.maximum(window.planes - np.float32(framing.subtracted), 0))
    return BeadMeasurements(
        window.as_patterns(amplitudes, framing),
        framing.grid.masks(framing.defocus).astype(np.complex64),
        window.as_patterns(valid, framing),
        sensor.gain,
        framing=framing,
    )


@dataclass(frozen=True)
class _Found:
    centre: Pixel
    focus: float
    scatter: float  # what aberrations add to the radius of the beam, in pixels
    neighbours: list[Pixel]  # the nearest first


def _locate(
    stack: Array, microscope: Microscope, z: Array, point: tuple[float, float] | None
) -> _Found:
    spot = microscope.spot
    peak, centre = bead.find_bead(stack, spot, point)
    if not bead.passes_through_focus(_Crop(stack, peak, math.ceil(4 * spot)).planes, spot):
        where = "in the stack" if point is None else f"near row {point[0]:g}, column {point[1]:g}"
        raise InputError(
            f"No bead was found {where}: nothing comes into focus and out again. "
            "Use a z-stack of a bright bead on a dark background."
        )
    widest = float(microscope.beam_radius(np.ptp(z) / 2))
    near = _Crop(stack, peak, math.ceil(np.clip(widest / spot, *_SURVEYED_RADII) * spot))
    light, own = near.light(spot), near.within(peak)
    lit, others = bead.survey(light, spot, own)
    focus = bead.sharpest_z(_Crop(light, own, math.ceil(max(lit, spot))).planes, z)
    neighbours = sorted(map(near.in_stack, others), key=lambda at: math.dist(at, peak))
    centre = peak if neighbours else centre
    # Aberrations throw faint light further than bright light.
    scatter = _FAINT_REACH * max(lit - math.dist(peak, centre) / 2 - 4 * spot, 0)
    return _Found(centre, focus, scatter, neighbours)


class _Crop:
    """The part of a stack within `radius` rows and columns of `centre`."""

    def __init__(
        self, stack: Array, centre: Pixel, radius: int, planes: Array | slice = slice(None)
    ) -> None:
        self._centre = centre
        self._rows, self._columns = (
            _span(at, radius, length) for at, length in zip(centre, stack.shape[1:], strict=True)
        )
        rows, columns = (slice(axis[0], axis[-1] + 1) for axis in (self._rows, self._columns))
        part = stack[planes, rows, columns]
        require_array(part.shape, 64, "The stack around the bead", "Use fewer planes.")
        self.planes = part.astype(np.float32)
        self.is_finite = np.isfinite(self.planes)
        if not self.is_finite.all():
            finite = self.planes[self.is_finite]
            self.planes[~self.is_finite] = np.median(finite) if finite.size else 0

    def within(self, pixel: Pixel) -> Pixel:
        return pixel[0] - int(self._rows[0]), pixel[1] - int(self._columns[0])

    def in_stack(self, pixel: Pixel) -> Pixel:
        return int(self._rows[pixel[0]]), int(self._columns[pixel[1]])

    def light(self, spot: float) -> Array:
        """Smoothed, less the background, and without hot pixels."""
        level = np.median(self.planes[:, ::3, ::3], axis=(1, 2), keepdims=True)
        return bead.smoothed(camera.without_spikes(self.planes) - level, spot)

    def lit_by(self, other: Pixel, reach: Array) -> Array:
        """In each plane, the pixels in another bead's beam that are nearer to that bead."""
        theirs, ours = (
            np.hypot(self._rows[:, None] - row, self._columns - column)
            for row, column in (other, self._centre)
        )
        return (theirs < ours) & (theirs < reach[:, None, None])

    def as_patterns(self, values: Array, framing: Framing) -> Array:
        """With zeros where the stack has no pixel: past its edges, and between coarse pixels."""
        fineness = framing.microscope.fineness
        shape = (len(values), *[framing.period * fineness] * 2)
        require_array(shape, 32, "The stack around the bead", "Use fewer planes.")
        patterns = np.zeros(shape, values.dtype)
        rows, columns = (
            framing.pattern_indices(at, axis)
            for at, axis in zip(self._centre, (self._rows, self._columns), strict=True)
        )
        patterns[:, rows[:, None], columns] = values
        return patterns


def _span(centre: int, radius: int, length: int) -> Array:
    return np.arange(max(centre - radius, 0), min(centre + radius + 1, length))


def _period(radius: float, centre: Pixel, shape: tuple[int, ...]) -> int:
    """Wide enough that light which leaves on one side comes back onto no measured pixel."""
    farthest = max(max(at, length - 1 - at) for at, length in zip(centre, shape, strict=True))
    needed = math.ceil(radius + min(radius, max(farthest, radius / 2)))
    return 8 * scipy.fft.next_fast_len(math.ceil(needed / 8), real=True)


def _checked_stack(stack: ArrayLike) -> Array:
    given = numeric_array(stack, "The stack")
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


def _checked_point(point: ArrayLike | None, shape: tuple[int, ...]) -> tuple[float, float] | None:
    if point is None:
        return None
    at = finite_array(point, "The bead's position")
    if at.shape != (2,) or np.iscomplexobj(at) or (at < -0.5).any() or (at + 0.5 > shape).any():
        raise InputError(
            f"The bead's position must be a row and a column within the planes' "
            f"{format_shape(shape)} pixels, not {at.tolist()}."
        )
    return float(at[0]), float(at[1])


def _planes_within(is_near: Array, z: Array) -> Array:
    if len(np.unique(z[is_near])) < 2:
        raise InputError(
            f"The planes span {np.ptp(z):g} nm, and fewer than two are near enough to the focus "
            "to show the bead. Check that z is in nm, or take the stack in finer steps."
        )
    return np.flatnonzero(is_near)


def _neighbour_warning(neighbour: Pixel, centre: Pixel, microscope: Microscope) -> str:
    distance = math.dist(neighbour, centre) * microscope.pixel_size / 1000
    return (
        f"A neighbouring bead is {distance:.1f} µm away, at row {neighbour[0]}, column "
        f"{neighbour[1]}. Its light may bend the pupil. Choose a bead that is alone."
    )
