"""Bead stacks, pupils and PSFs as pictures."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from napari_phasecut.gui.layers.pictures import Picture, contrast_limits
from napari_phasecut.gui.layers.records import Experiment, Geometry, Run
from napari_phasecut.gui.layers.tags import RunTag, Tag
from napari_phasecut.io.runs import SavedRun
from napari_phasecut.model.checks import Array
from napari_phasecut.model.instrument import IDEAL
from napari_phasecut.model.microscope import simulation
from napari_phasecut.model.microscope.pupil import PupilFunction
from napari_phasecut.model.microscope.settings import PsfGrid, StackSettings
from napari_phasecut.model.microscope.stack import BeadMeasurements

NANOMETRE = "nanometer"
_GAMMA = 0.5  # shows a PSF's rings
_LEAST_PHASE_RANGE, _PHASES_IN_RANGE = 0.1, 0.98


@dataclass(frozen=True, kw_only=True)
class PupilGeometry(Geometry):
    """A pupil is drawn as large as its stack, whose voxels are `voxel` on the canvas."""

    voxel: tuple[float, ...]

    @classmethod
    def beside(cls, stack: Geometry, data: BeadMeasurements) -> "PupilGeometry":
        spacing = float(stack.size[-2:].min()) / data.object_shape[0]
        return cls(data.object_shape, (spacing,) * 2, stack.unit, stack.group, voxel=stack.spacing)


@dataclass(frozen=True, eq=False)
class BeadStackTag(Tag):
    """A stack that knows its microscope and, if it is from a saved run, its measurements."""

    settings: StackSettings
    saved: Experiment | None = None


@dataclass(frozen=True, eq=False)
class PsfTag(RunTag):
    """A run's PSF."""


def run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    """A pupil's phase is unwrapped, and the canvas shows through outside its rim."""
    data = cast(BeadMeasurements, tag.run.experiment.data)
    pupil, scale = PupilFunction(data, image, IDEAL), tag.geometry.spacing
    inside = data.framing.grid.aperture > 0
    reach = max(float(np.quantile(abs(pupil.phase[inside]), _PHASES_IN_RANGE)), _LEAST_PHASE_RANGE)
    views: dict[str, tuple[Array, dict[str, Any]]] = {
        "amplitude": (pupil.amplitude, {"colormap": "viridis", "contrast_limits": (0, 1)}),
        "phase (rad)": (pupil.phase, {"colormap": "coolwarm", "contrast_limits": (-reach, reach)}),
    }
    return [
        Picture(f"{name} pupil {part}", np.where(inside, values, np.nan), tag, scale, style)
        for part, (values, style) in views.items()
    ]


def psf_picture(name: str, run: Run, pupil: PupilFunction, grid: PsfGrid) -> Picture:
    geometry = run.experiment.geometry
    assert isinstance(geometry, PupilGeometry)
    step, pixel = np.divide(pupil.psf_spacing(grid.step, grid.pixel_size), pupil.psf_spacing())
    scale = tuple(np.multiply(geometry.voxel, (step, pixel, pixel)).tolist())
    return _volume_picture(name, pupil.psf(**asdict(grid)), PsfTag(geometry, run), scale)


def sample_picture() -> Picture:
    settings = StackSettings(**asdict(simulation.SAMPLE_MICROSCOPE), step=simulation.SAMPLE_STEP)
    stack = simulation.sample_stack()
    voxel = (simulation.SAMPLE_STEP, *[simulation.SAMPLE_MICROSCOPE.pixel_size] * 2)
    tag = BeadStackTag(Geometry(stack.shape[1:], voxel[1:], NANOMETRE), settings)
    return _volume_picture("bead stack", stack, tag, voxel)


def saved_pictures(name: str, path: Path, saved: SavedRun) -> list[Picture]:
    """The part of the stack that was fitted, and the pupil."""
    data, result = cast(BeadMeasurements, saved.data), saved.result
    stack = data.planes()
    settings = StackSettings(**asdict(data.framing.microscope)).with_z(data.framing.defocus)
    step = float(np.ptp(data.framing.defocus)) / (len(stack) - 1)
    voxel = (step, *[data.framing.microscope.pixel_size] * 2)
    frame = Geometry(stack.shape, voxel, NANOMETRE)
    experiment = Experiment(data, PupilGeometry.beside(frame, data))
    tag = BeadStackTag(
        replace(frame, shape=stack.shape[1:], spacing=voxel[1:]), settings, experiment
    )
    pictures = [_volume_picture(f"{name} stack", stack, tag, voxel)]
    if result is not None:
        run = Run(experiment, result.method, result, path=path.resolve())
        pictures += run_pictures(name, result.image, RunTag(experiment.geometry, run))
    return pictures


def _volume_picture(name: str, values: Array, tag: Tag, scale: tuple[float, ...]) -> Picture:
    finite = values[np.isfinite(values)]
    limits = float(np.median(finite)), contrast_limits(finite)[1]
    limits = limits if limits[0] < limits[1] else contrast_limits(finite)
    style = {"colormap": "inferno", "gamma": _GAMMA, "contrast_limits": limits}
    return Picture(name, values, tag, scale, style)
