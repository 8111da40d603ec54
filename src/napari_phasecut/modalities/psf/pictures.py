"""Bead stacks, pupils and PSFs as pictures."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.core.result import Result
from napari_phasecut.gui.layers.pictures import Picture, compared, contrast_limits
from napari_phasecut.gui.layers.placement import Mosaic
from napari_phasecut.gui.layers.records import PIXEL, Experiment, Geometry, Run
from napari_phasecut.gui.layers.tags import OverlayTag, PartsTag, RunTag, Tag
from napari_phasecut.gui.layers.views import View
from napari_phasecut.io.names import stem_of
from napari_phasecut.io.saved.runs import SavedRun
from napari_phasecut.io.stacks.reader import StoredStack, is_microscope_file, read_stacks
from napari_phasecut.modalities.psf import simulation
from napari_phasecut.modalities.psf.field import BEAD_FIELD, BeadField
from napari_phasecut.modalities.psf.model import BEAD_STACK, BeadMeasurements
from napari_phasecut.modalities.psf.output.files import psf_of
from napari_phasecut.modalities.psf.pupil import Bead, BeadResult, CheckedResult, Pupil, first_bead
from napari_phasecut.modalities.psf.pupil_function import PupilFunction
from napari_phasecut.modalities.psf.quality.mean_bead import MEAN_BEAD, MeanBead
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.modalities.psf.quality.statements import is_reliable
from napari_phasecut.modalities.psf.settings import PsfGrid
from napari_phasecut.optics import zernike
from napari_phasecut.optics.stack_settings import StackSettings

NANOMETRE = "nanometer"
_GAMMA = 0.5  # shows a PSF's rings
_FAINTEST_FRAMED = 0.03  # a bead's sections are cropped to the pixels above this share of its peak
_LEAST_REPEATS = 4  # the fewest pixels of a section that one voxel takes, along each axis
_SECTION = 256  # pixels along each side of a section of the mean bead
_MOST_LAYERS = 16  # only so many of a file's stacks are opened as layers
_SPARE_PHASE = 0.1  # radians; a 3D view leaves holes where values reach the lower limit
_SIMULATED = CheckSettings(objective="simulated")


@dataclass(frozen=True, kw_only=True)
class PupilGeometry(Geometry):
    """A pupil is drawn as large as its stack, whose voxels are `voxel` on the canvas."""

    voxel: tuple[float, ...]
    over: object = None  # the `unique_id` of the stack's layer

    @classmethod
    def beside(cls, stack: Geometry, data: Data, over: object = None) -> "PupilGeometry":
        shape = data.object_shape[-2:]
        spacing = (float(stack.size[-2:].min()) / shape[0],) * 2
        return cls(shape, spacing, stack.unit, stack.group, voxel=stack.spacing, over=over)


@dataclass(frozen=True, eq=False)
class BeadStackTag(Tag):
    """A stack that knows its microscope and, if it is from a saved run, its measurements."""

    settings: StackSettings
    saved: Experiment | None = None
    check: CheckSettings | None = None
    #: Where it is one of a microscope's file: that file, all its stacks, and this one's number.
    path: Path | None = None
    stacks: tuple[StoredStack, ...] = ()
    number: int = 0


@dataclass(frozen=True, eq=False)
class PsfTag(RunTag):
    """A run's PSF."""


@dataclass(frozen=True, eq=False)
class BeadsTag(OverlayTag):
    """The beads that a run found. Their points are numbered as they are."""

    beads: tuple[Bead, ...]


def run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    """A pupil's phase is unwrapped, and the canvas shows through outside its rim."""
    data = _first(tag.run.experiment.data)
    pupil, scale = PupilFunction(data, image, IDEAL), tag.geometry.spacing
    inside = data.framing.grid.aperture > 0
    reach = float(np.abs(pupil.phase[inside]).max()) + _SPARE_PHASE
    views: dict[str, tuple[Array, dict[str, Any]]] = {
        "amplitude": (pupil.amplitude, {"colormap": "viridis", "contrast_limits": (0, 1)}),
        "phase (rad)": (pupil.phase, {"colormap": "coolwarm", "contrast_limits": (-reach, reach)}),
    }
    return [
        Picture(
            f"{name} pupil {part}",
            np.where(inside, values, np.nan),
            tag,
            scale,
            style,
            bar="phase" in part,
        )
        for part, (values, style) in views.items()
    ]


def _first(data: Data) -> BeadMeasurements:
    return data.beads[0] if isinstance(data, BeadField) else cast(BeadMeasurements, data)


def _fitted(run: Run) -> tuple[BeadMeasurements, Array, Instrument]:
    """The first bead that was fitted, its model's intensities and its instrument."""
    assert run.result is not None
    data, image, instrument = first_bead(run.result.data, run.result.image, run.result.instrument)
    return data, np.stack(list(data.intensities(image, instrument))), instrument


def comparison_pictures(name: str, run: Run) -> list[Picture]:
    data, model, _ = _fitted(run)
    return compared(name, run, data.amplitudes, np.sqrt(model), data.valid)


def extra_pictures(name: str, run: Run) -> list[Picture]:
    assert run.result is not None
    geometry = cast(PupilGeometry, run.experiment.geometry)
    is_field = isinstance(run.result.data, BeadField) and geometry.over is not None
    return [_sections_picture(name, run), *([_points_picture(run, geometry)] if is_field else [])]


def _sections_picture(name: str, run: Run) -> Picture:
    """The bead beside its model, through its brightest point, as large as the stack."""
    data, model, instrument = _fitted(run)
    framing, order = data.framing, np.argsort(data.framing.planes)
    backgrounds = instrument.numbers("backgrounds", model.shape)[:, None, None] + framing.subtracted
    seen, fitted = ((data.planes(one) - backgrounds)[order] for one in (None, model))
    plane, *middle = np.unravel_index(np.nanargmax(fitted), fitted.shape)
    lit = np.argwhere(np.nan_to_num(fitted).max(axis=0) > _FAINTEST_FRAMED * np.nanmax(fitted))
    reach = int(np.abs(lit - middle).max()) + 1
    seen, fitted = (
        np.pad(one, ((0, 0), (reach, reach), (reach, reach)), constant_values=np.nan)[
            :, middle[0] : middle[0] + 2 * reach + 1, middle[1] : middle[1] + 2 * reach + 1
        ]
        for one in (seen, fitted)
    )
    # Both axes of a section get equally many pixels, each of which repeats a whole voxel.
    side = _LEAST_REPEATS * max(seen.shape)
    deep, across = (np.arange(side) * length // side for length in seen.shape[:2])
    sections = [one[plane][np.ix_(across, across)] for one in (seen, fitted)]
    sections += [one[:, reach][np.ix_(deep, across)] for one in (seen, fitted)]
    names = tuple(f"{which} {axes}" for axes in ("xy", "xz") for which in ("measured", "model"))
    tag = PartsTag(run.experiment.geometry, run, Mosaic(4, (side, side), names, 2))
    values = tag.mosaic.join(np.array(sections), np.nan)
    style = {
        "colormap": "inferno",
        "gamma": _GAMMA,
        "contrast_limits": (0, float(np.nanmax(fitted)) or 1),
    }
    return Picture(
        f"{name} bead and model", values, tag, tuple(tag.geometry.size / values.shape), style
    )


def _points_picture(run: Run, geometry: PupilGeometry) -> Picture:
    assert run.result is not None
    pupil = Pupil(run.result)
    modes = zernike.notable(pupil.zernike)
    own = np.array([pupil.zernike if one.left_out else one.zernike for one in pupil.beads])
    features = {zernike.name(j): own[:, j].round(3) for j in modes}
    colouring = zernike.name(max(modes, key=pupil.spread.__getitem__))
    return _marks(pupil.beads, features, colouring, pupil.microscope.spot, geometry)


def _marks(
    beads: tuple[Bead, ...],
    features: dict[str, Array],
    colouring: str,
    spot: float,
    geometry: PupilGeometry,
) -> Picture:
    """A ring for each bead that was used, coloured by one of its features, and else a cross."""
    reasons = [one.left_out for one in beads]
    size = max(3 * spot, min(geometry.size / geometry.voxel[1:]) / 30)
    style = {
        "features": {"number": np.arange(len(beads)), "left out": reasons, **features},
        "symbol": ["x" if why else "disc" for why in reasons],
        "size": [size / 2 if why else size for why in reasons],
        "face_color": "transparent",
        "border_width": 0.25,
        "border_colormap": "viridis",
        "border_color": colouring,
    }
    places = np.array([(one.row, one.column) for one in beads])
    tag = BeadsTag(geometry, geometry.over, beads)
    return Picture("Beads", places, tag, geometry.voxel[1:], style, "points", bar=True)


def psf_picture(name: str, run: Run, grid: PsfGrid) -> Picture:
    """On the scale of its stack, and in a close-up of its own, since it is far smaller."""
    geometry, result = run.experiment.geometry, run.result
    assert isinstance(geometry, PupilGeometry)
    assert isinstance(result, CheckedResult)
    volume, step, pixel = psf_of(result.check, grid)
    per_nm = geometry.voxel[-1] / result.check.widths.microscope.pixel_size
    scale = (step * per_nm, pixel * per_nm, pixel * per_nm)
    return _volume_picture(name, volume, PsfTag(geometry, run, is_apart=True), scale)


def mean_bead_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    """Its three sections on one scale, together as large as the stack."""
    widths = cast(MeanBead, tag.run.experiment.data).widths
    volume, voxel = widths.mean_bead, widths.voxel[::-1]
    offsets = np.linspace(-0.5, 0.5, _SECTION) * np.multiply(volume.shape, voxel).max()
    z, y, x = (
        np.rint(offsets / size + n // 2) for size, n in zip(voxel, volume.shape, strict=True)
    )
    middle = np.array(volume.shape) // 2
    cuts = ((middle[0], y[:, None], x), (z[:, None], middle[1], x), (z[:, None], y, middle[2]))
    sections = [
        scipy.ndimage.map_coordinates(volume, np.broadcast_arrays(*cut), order=0, cval=np.nan)
        for cut in cuts
    ]
    parts = PartsTag(tag.geometry, tag.run, Mosaic(3, (_SECTION,) * 2, ("xy", "xz", "yz"), 2))
    values = parts.mosaic.join(np.array(sections), np.nan)
    style = {"colormap": "inferno", "gamma": _GAMMA, "contrast_limits": (0, 1)}
    return [
        Picture(f"{name} mean bead", values, parts, tuple(tag.geometry.size / values.shape), style)
    ]


def width_marks(name: str, run: Run) -> list[Picture]:
    geometry = cast(PupilGeometry, run.experiment.geometry)
    widths = cast(MeanBead, run.experiment.data).widths
    if geometry.over is None or len(widths.left_out) < 2:
        return []
    pairs = zip(widths.centres.tolist(), widths.left_out, strict=True)
    beads = tuple(Bead(row, column, why, z) for (z, row, column), why in pairs)
    sizes = np.where(widths.is_used[:, None], widths.fwhm, widths.typical(widths.fwhm))
    features = {
        f"FWHM {axis} (nm)": x
        for axis, x in zip("xyz", np.nan_to_num(sizes).round().T, strict=True)
    }
    return [_marks(beads, features, "FWHM x (nm)", widths.microscope.spot, geometry)]


def _nothing_to_compare(name: str, run: Run) -> list[Picture]:
    raise InputError("No model was fitted to this stack, so there is no residual to show.")


def _numbers(result: Result) -> dict[str, str]:
    """The widths are in their own tab, which comes before the pupil."""
    rows = {"Pixel size": "", "Misfit": "", "Time": ""}
    if isinstance(result, BeadResult) and is_reliable(pupil := result.pupil):
        error = f"{pupil.rms:.2f} rad RMS ({pupil.rms * pupil.per_radian('nm'):.0f} nm)"
        rows |= {"Strehl ratio": f"{pupil.strehl:.2f}", "Wavefront error": error}
    return rows


def sample_picture() -> Picture:
    settings = StackSettings(**asdict(simulation.SAMPLE_MICROSCOPE), step=simulation.SAMPLE_STEP)
    return _stack_picture("bead stack", simulation.sample_stack(), settings, check=_SIMULATED)


def field_picture() -> Picture:
    settings = StackSettings(**asdict(simulation.SAMPLE_MICROSCOPE), step=simulation.SAMPLE_STEP)
    return _stack_picture("bead field", simulation.sample_field(), settings, check=_SIMULATED)


def stack_pictures(path: Path) -> list[Picture]:
    """A layer for each z-stack of a microscope's file."""
    stacks, name = read_stacks(path), stem_of(path)
    for note in dict.fromkeys(note for stack in stacks for note in stack.notes):
        warn(note)
    pictures, refusals = [], []
    for number, stack in enumerate(stacks[:_MOST_LAYERS]):
        try:
            source = {"path": path, "stacks": tuple(stacks), "number": number}
            own_name = f"{name} {stack.label}".strip()
            pictures.append(_stack_picture(own_name, stack.read(), stack.settings, **source))
        except InputError as refusal:
            refusals.append(f"{stack.label or name}: {refusal}")
    if not pictures:
        raise InputError(refusals[0])
    if len(pictures) < len(stacks):
        warn(
            f"{len(pictures)} of the {len(stacks)} stacks in {path.name} are shown. "
            f"“Report on all” tries them all. {' '.join(refusals[:1])}"
        )
    return pictures


def _stack_picture(name: str, stack: Array, settings: StackSettings, **facts: Any) -> Picture:
    """One whose voxel is unknown is drawn in pixels."""
    z = settings.z
    step = np.ptp(z) / (len(z) - 1) if isinstance(z, tuple) else z
    voxel, unit = (1.0,) * 3, PIXEL
    if step and settings.pixel_size:
        voxel, unit = (abs(step), settings.pixel_size, settings.pixel_size), NANOMETRE
    return _volume_picture(
        name,
        stack,
        BeadStackTag(Geometry(stack.shape[1:], voxel[1:], unit), settings, **facts),
        voxel,
    )


def saved_pictures(name: str, path: Path, saved: SavedRun) -> list[Picture]:
    """The part of the stack that was fitted, and the pupil."""
    data, result = saved.data, saved.result
    assert isinstance(data, BeadMeasurements | BeadField | MeanBead)
    if isinstance(data, MeanBead):
        stack, scope = data.widths.mean_bead, data.widths.microscope
        z, check = data.widths.step * np.arange(len(stack)), data.widths.settings
    else:
        framing = _first(data).framing
        stack, scope, z = _first(data).planes(), framing.microscope, framing.defocus
        check = (
            data.widths.settings
            if data.widths
            else CheckSettings(bead_diameter=framing.bead_diameter)
        )
    settings = StackSettings(**asdict(scope)).with_z(z)
    voxel = (float(np.ptp(z)) / (len(stack) - 1), scope.pixel_size, scope.pixel_size)
    frame = Geometry(stack.shape, voxel, NANOMETRE)
    experiment = Experiment(data, PupilGeometry.beside(frame, data))
    plane = replace(frame, shape=stack.shape[1:], spacing=voxel[1:])
    tag = BeadStackTag(plane, settings, experiment, check)
    pictures = [_volume_picture(f"{name} stack", stack, tag, voxel)]
    if result is not None:
        run, view = (
            Run(experiment, result.method, result, path=path.resolve()),
            VIEWS[data.modality],
        )
        pictures += view.image(name, result.image, RunTag(experiment.geometry, run))
        pictures += view.extras(name, run)
    return pictures


def _volume_picture(name: str, values: Array, tag: Tag, scale: tuple[float, ...]) -> Picture:
    sample = values[:, :: 1 + len(values[0]) // 512]
    finite = sample[np.isfinite(sample)]
    limits = float(np.median(finite)), contrast_limits(finite)[1]
    limits = limits if limits[0] < limits[1] else contrast_limits(finite)
    style = {"colormap": "inferno", "gamma": _GAMMA, "contrast_limits": limits}
    return Picture(name, values, tag, scale, style)


_VIEW = View(
    run_pictures,
    saved_pictures,
    lambda result: result.notes,
    comparison=comparison_pictures,
    extras=extra_pictures,
    numbers=_numbers,
)
_OF_MEAN_BEAD = replace(
    _VIEW, image=mean_bead_pictures, comparison=_nothing_to_compare, extras=width_marks
)
VIEWS = {BEAD_STACK: _VIEW, BEAD_FIELD: _VIEW, MEAN_BEAD: _OF_MEAN_BEAD}
OPENERS = {is_microscope_file: stack_pictures}
