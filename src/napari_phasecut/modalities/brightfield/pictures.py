"""Bright-field frames, their phases and the outputs of a series as pictures."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.core.result import Result
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.placement import Mosaic
from napari_phasecut.gui.layers.records import PIXEL, Experiment, Geometry, Run
from napari_phasecut.gui.layers.tags import ComparisonTag, OverlayTag, RepeatTag, RunTag, Tag
from napari_phasecut.gui.layers.views import View
from napari_phasecut.io.arrays.patterns import Source
from napari_phasecut.io.arrays.source import format_of
from napari_phasecut.io.names import stem_of
from napari_phasecut.io.saved.runs import SavedRun
from napari_phasecut.io.stacks.hyperstack import NAMES, Hyperstack
from napari_phasecut.io.stacks.reader import hyperstacks, is_microscope_file
from napari_phasecut.modalities.brightfield import screening
from napari_phasecut.modalities.brightfield.model import BRIGHT_FIELD, BrightField, BrightFieldFit
from napari_phasecut.modalities.brightfield.panel.planes import Planes
from napari_phasecut.modalities.brightfield.series.axes import HALVES, lettered
from napari_phasecut.modalities.brightfield.series.recording import of_array
from napari_phasecut.modalities.brightfield.series.store import PHASE, Store, notes_in
from napari_phasecut.optics.stack_settings import StackSettings

MICROMETRE, NM_PER_MICRON = "micrometer", 1e3
_IN_RANGE, _SAMPLED_SIDE = (0.002, 0.998), 512
_MOST_LAYERS = 16  # of a file whose positions differ in shape
_COMPARED = 4  # frames, from the first to the last
_LEAST_SIDE = 48  # pixels, under which nothing can be solved


@dataclass(frozen=True, eq=False)
class Recording:
    """What a layer of frames shows."""

    wholes: tuple[Hyperstack, ...]
    axes: str  # a letter for each of the layer's, or "-" for one of length 1
    source: Source | None = None  # the files, if the layer holds just what they do
    first: int = 0  # the number of its first position in those
    is_dpc: bool | None = None  # where that is known


@dataclass(frozen=True, eq=False)
class CellFramesTag(Tag):
    """Frames in transmitted light, with their data if they come from a saved run."""

    recording: Recording
    saved: Experiment | None = None


@dataclass(frozen=True, eq=False)
class SeriesTag(Tag):
    """The phases of a series that was opened from its store."""

    saved: Path


def geometry_of(data: BrightField, group: Any = None) -> Geometry:
    spacing = (data.microscope.pixel_size / NM_PER_MICRON,) * 2
    geometry = Geometry(data.object_shape, spacing, MICROMETRE)
    return geometry if group is None else replace(geometry, group=group)


def spread_of(values: Array, colours: str) -> dict[str, Any]:
    step = 1 + max(values.shape) // _SAMPLED_SIDE
    sample = values[..., ::step, ::step]
    finite = sample[np.isfinite(sample)]
    low, high = np.quantile(finite, _IN_RANGE).tolist() if finite.size else (0, 1)
    return {"colormap": colours, "contrast_limits": (low, max(high, low + 1e-3))}


def _phase_picture(name: str, phase: Array, tag: RunTag) -> Picture:
    """The canvas shows through outside a field stop."""
    seen = cast(BrightField, tag.run.experiment.data).seen
    values = np.where(seen, phase, np.nan).astype(np.float32)
    style = spread_of(values, "viridis")
    return Picture(f"{name} {PHASE}", values, tag, tag.geometry.spacing, style, bar=True)


def run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    fit = BrightFieldFit.find(tag.run.result.instrument) if tag.run.result else None
    return [_phase_picture(name, np.angle(image) if fit is None else fit.phase, tag)]


def repeat_pictures(name: str, run: Run) -> list[Picture]:
    assert run.result is not None
    assert run.result.repeat is not None
    tag = RepeatTag(run.experiment.geometry, run, is_apart=True)
    halves = zip("AB", run.result.repeat.images, strict=True)
    return [_phase_picture(f"{name} half {letter}", np.real(x), tag) for letter, x in halves]


def comparison_pictures(name: str, run: Run) -> list[Picture]:
    """A few frames over their shading, so that 1 is empty glass."""
    result, data = run.result, cast(BrightField, run.experiment.data)
    assert result is not None
    if BrightFieldFit.find(result.instrument) is None:
        raise InputError("The run was stopped before it had a phase to predict frames from.")
    picks = np.unique(np.linspace(0, len(data.frames) - 1, _COMPARED).round().astype(int)).tolist()
    modelled = enumerate(data.intensities(result.image, result.instrument))
    model = np.array([one / data.shading.light(at) for at, one in modelled if at in picks])
    seen = np.array([1 + data.contrast(at) for at in picks])
    seen, model = (np.where(data.seen, one, np.nan).astype(np.float32) for one in (seen, model))
    style, geometry = spread_of(seen, "gray"), run.experiment.geometry
    reach = np.ptp(style["contrast_limits"]).item() / 2
    signed = {"colormap": "coolwarm", "contrast_limits": (-reach, reach)}
    tag = ComparisonTag(geometry, run, Mosaic(len(picks), data.object_shape), is_apart=True)
    parts = {"measured": (seen, style), "predicted": (model, style)}
    parts["residual"] = (seen - model, signed)
    return [
        Picture(
            f"{name} {part}",
            tag.mosaic.join(values, np.nan),
            tag,
            geometry.spacing,
            colours,
            bar=colours is signed,
        )
        for part, (values, colours) in parts.items()
    ]


def frames_picture(
    name: str, values: Any, recording: Recording, saved: Experiment | None = None
) -> Picture:
    """Frames whose pixel size is unknown are drawn in pixels."""
    size = recording.wholes[0].settings.pixel_size
    spacing, unit = ((size / NM_PER_MICRON,) * 2, MICROMETRE) if size else ((1.0, 1.0), PIXEL)
    geometry = saved.geometry if saved else Geometry(values.shape[-2:], spacing, unit)
    style = spread_of(values[(0,) * (values.ndim - 2)], "gray")
    style["axis_labels"] = [NAMES.get(axis, axis.lower()) for axis in recording.axes]
    scale = (1.0,) * (values.ndim - 2) + geometry.spacing
    return Picture(name, values, CellFramesTag(geometry, recording, saved), scale, style)


def recording_of(frames: Array, settings: StackSettings, is_dpc: bool) -> Recording:
    whole = replace(of_array(frames), settings=settings)
    return Recording((whole,), whole.axes, is_dpc=is_dpc)


def saved_pictures(name: str, path: Path, saved: SavedRun) -> list[Picture]:
    data, result = cast(BrightField, saved.data), saved.result
    experiment = Experiment(data, geometry_of(data))
    settings = StackSettings(**vars(data.microscope))
    settings = settings if data.z is None else settings.with_z(data.z)
    recording = recording_of(data.frames, settings, data.z is None)
    pictures = [frames_picture(f"{name} frames", data.frames, recording, experiment)]
    if result is not None:
        run = Run(experiment, result.method, result, path=path.resolve())
        pictures += run_pictures(name, result.image, RunTag(experiment.geometry, run))
    return pictures


def _numbers(result: Result) -> dict[str, str]:
    if (fit := BrightFieldFit.find(result.instrument)) is None:
        return {}
    return {
        "Largest object": f"{fit.largest_size / NM_PER_MICRON:.0f} µm",
        "Condenser NA": f"{fit.condenser_na:.2f}",
        "Pixel size": "",
        "Time": "",
    }


def _stacks_in(path: Path) -> list[tuple[int, Hyperstack]]:
    """With the number of each one's first position."""
    found, first = [], 0
    for whole in hyperstacks(path, as_light=True):
        is_dpc = whole.count("C") >= HALVES and "Z" not in whole.stated
        if (shown := lettered(whole, is_dpc)).count("Z") > 1 or is_dpc:
            found.append((first, shown))
        first += whole.count("P")
    return found


def holds_cells(path: Path) -> bool:
    """Whether it is a microscope's file, or a TIFF of many stacks, with transmitted light in it."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        is_own_format = is_microscope_file(path)
        if is_own_format or (path.is_file() and format_of(path) == "TIFF"):
            stacks = [whole for _, whole in _stacks_in(path)]
            is_many = len(stacks) > 1 or any(x.count("T") * x.count("P") > 1 for x in stacks)
            return (is_own_format or is_many) and any(map(_is_transmitted, stacks[:1]))
    return False


def _is_transmitted(whole: Hyperstack) -> bool:
    """Whether the middle of any channel passes the first looks of `prepare_brightfield`."""
    shape = whole.count("Y"), whole.count("X")
    box = [slice(max(n - _SAMPLED_SIDE, 0) // 2, (n + _SAMPLED_SIDE) // 2) for n in shape]
    along, others = ("Z", range(whole.count("C"))) if whole.count("Z") > 1 else ("C", [0])
    picks = np.unique(np.linspace(0, whole.count(along) - 1, 3).astype(int))
    times = {0, whole.count("T") // 2} if min(shape) >= _LEAST_SIDE else ()
    for place in ({"T": time, "C": channel} for time in times for channel in others):
        with suppress(InputError):
            frames = np.nan_to_num([whole.plane(place | {along: at})[*box] for at in picks])
            screening.screened(frames, 0, np.ones(frames.shape[1:], bool), 2)
            return True
    return False


def recording_pictures(path: Path) -> list[Picture]:
    """One layer with a slider for each axis, or one for each position if they differ."""
    stacks, name = _stacks_in(path), stem_of(path).removesuffix(".ome")
    firsts, wholes = zip(*stacks, strict=True)
    is_alike = len({(one.axes, one.shape, one.legend.channels) for one in wholes}) == 1
    if is_alike and (len(wholes) == 1 or firsts == tuple(range(len(wholes)))):
        return [_lazy_picture(name, wholes, path, firsts[0])]
    if len(stacks) > _MOST_LAYERS:
        warn(
            f"{_MOST_LAYERS} of the {len(stacks)} images in {path.name} are shown, and the command "
            "napari-phasecut cells takes them all."
        )
    return [
        _lazy_picture(f"{name} {whole.legend.name or first}", (whole,), path, first)
        for first, whole in stacks[:_MOST_LAYERS]
    ]


def _lazy_picture(name: str, wholes: tuple[Hyperstack, ...], path: Path, first: int) -> Picture:
    lengths = {axis: wholes[0].count(axis) for axis in "PTCZYX"}
    lengths["P"] *= len(wholes)
    lengths = {axis: length for axis, length in lengths.items() if length > 1}
    shape = tuple(lengths.values())

    def read(index: Shape) -> Array:
        place = dict(zip(lengths, index, strict=False))
        whole = wholes[place.pop("P")] if wholes[1:] else wholes[0]
        try:
            return whole.plane(place)
        except InputError:  # Run says what is wrong with it.
            return np.full(shape[-2:], np.nan)

    recording = Recording(wholes, "".join(lengths), path, first)
    return frames_picture(name, Planes(shape, np.float32, read), recording)


def is_series(path: Path) -> bool:
    return notes_in(path) is not None


def series_pictures(path: Path) -> list[Picture]:
    """The phases that a job has written. The panel adds their labels, and plots the masses."""
    store = Store(path, "r")
    shapes = np.array([one[1:] for one in store.notes["settings"]["input"]])
    times, _, rows, columns = shapes.max(axis=0).tolist()
    size = store.notes["settings"]["microscope"][0]["pixel_size"] / NM_PER_MICRON

    def read(index: Shape) -> Array:
        is_there = index[1] < shapes[index[0], 0] and store.record(*index) is not None
        return padded(store.radians(*index) if is_there else None, (rows, columns), np.nan)

    values = Planes((len(shapes), times, rows, columns), np.float32, read)
    first = next((place for *place, one in store.records() if one.cells), (0, 0))
    style = spread_of(values[*first], "gray") | {"axis_labels": ("position", "time", "y", "x")}
    tag = SeriesTag(Geometry((rows, columns), (size, size), MICROMETRE), path)
    name = f"{stem_of(path).removesuffix('.ome')} {PHASE}"
    return [Picture(name, values, tag, (1.0, 1.0, size, size), style, bar=True)]


def padded(plane: Array | None, shape: Shape, blank: float) -> Array:
    """Positions may differ in size."""
    whole = np.full(shape, blank)
    if plane is not None:
        whole[: plane.shape[0], : plane.shape[1]] = plane[: shape[0], : shape[1]]
    return whole


@dataclass(frozen=True, eq=False)
class SeriesOverlayTag(OverlayTag):
    """The phases or the labels of a series, over its frames."""


VIEWS = {
    BRIGHT_FIELD: View(
        run_pictures,
        saved_pictures,
        lambda result: result.notes,
        comparison=comparison_pictures,
        repeat=repeat_pictures,
        numbers=_numbers,
    )
}
OPENERS = {is_series: series_pictures, holds_cells: recording_pictures}
