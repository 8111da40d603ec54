"""Scans and LED arrays as pictures."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import IDEAL
from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.gui.layers.pictures import WRAPPED, Picture, compared, frames_style
from napari_phasecut.gui.layers.records import Experiment, Geometry, Run
from napari_phasecut.gui.layers.tags import PatchFramesTag, RepeatTag, RunTag, Tag
from napari_phasecut.gui.layers.views import view_of
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.io.saved.runs import SavedRun

_IN_RANGE, _SAMPLED_SIDE = (0.002, 0.998), 512
_WRAPS = 2.8  # radians, from which a phase is shown on the cyclic scale
_COMPARED, _FAINT = 4, 0.03


def run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    result, data = tag.run.result, tag.run.experiment.data
    return _parts(name, image, data.lit(result.instrument if result else IDEAL), tag)


def _parts(name: str, image: Array, lit: Array | bool, tag: Tag) -> list[Picture]:
    """The canvas shows through where the object was not lit."""
    amplitude, phase = (
        np.abs(image).astype("f4", copy=False),
        np.angle(image).astype("f4", copy=False),
    )
    is_hidden = ~np.asarray(lit) | (amplitude == 0)
    amplitude[is_hidden] = phase[is_hidden] = np.nan
    style, scale = _spread(phase, "viridis"), tag.geometry.spacing
    style = WRAPPED if max(map(abs, style["contrast_limits"])) > _WRAPS else style
    return [
        Picture(f"{name} amplitude", amplitude, tag, scale, _spread(amplitude, "gray"), bar=True),
        Picture(f"{name} phase (rad)", phase, tag, scale, style, bar=True),
    ]


def _spread(values: Array, colours: str) -> dict[str, Any]:
    sample = values[*[slice(None, None, 1 + max(values.shape) // _SAMPLED_SIDE)] * 2]
    finite = sample[np.isfinite(sample)]
    low, high = np.quantile(finite, _IN_RANGE).tolist() if finite.size else (0, 1)
    return {"colormap": colours, "contrast_limits": (low, max(high, low + 1e-3))}


def lit_part(probes: Array) -> Array:
    sizes = np.abs(probes)
    return sizes.max(axis=0) > _FAINT * sizes.max()


def comparison_pictures(name: str, run: Run, *, is_far_field: bool = False) -> list[Picture]:
    """A few frames, from the first to the last."""
    result = run.result
    assert isinstance(result, PatchResult)
    data = result.data
    frames = np.unique(np.linspace(0, data.patterns_shape[0] - 1, _COMPARED).astype(int))
    seen, model = np.sqrt(data.seen_and_modelled(result.image, result.instrument, frames))
    if not is_far_field:
        seen, model = np.fft.ifftshift([seen, model], axes=(2, 3))
    return compared(name, run, np.nan_to_num(seen), model, np.isfinite(seen))


def repeat_pictures(name: str, run: Run) -> list[Picture]:
    assert run.result is not None
    assert run.result.repeat is not None
    tag = RepeatTag(run.experiment.geometry, run, is_apart=True)
    lit = run.result.data.lit(run.result.instrument)
    return [
        picture
        for letter, image in zip("AB", run.result.repeat.images, strict=True)
        for picture in _parts(f"{name} half {letter}", image, lit, tag)
    ]


def saved_pictures(
    name: str, path: Path, saved: SavedRun, kind: type[PatchFramesTag], frames: Frames
) -> list[Picture]:
    """Its `frames` under this `kind` of tag, and its result if it has one."""
    data, geometry = saved.data, Geometry.of(saved.data.object_shape, saved.data.spacing)
    experiment = Experiment(data, geometry, saved.truth)
    shape = frames.values.shape[1:]
    frame = replace(geometry, shape=shape, spacing=(geometry.size[-1] / shape[-1],) * 2)
    pictures = [stack_picture(f"{name} frames", kind(frame, path, frames, (), saved=experiment))]
    if (result := saved.result) is not None:
        run = Run(experiment, result.method, path=path.resolve())
        run.conclude(result)
        pictures += run_pictures(name, result.image, RunTag(geometry, run))
        pictures += view_of(data).extras(name, run)
    return pictures


def stack_picture(name: str, tag: PatchFramesTag) -> Picture:
    values = tag.frames.values
    style = frames_style(values[:: 1 + len(values) // 16])
    return Picture(name, values, tag, (1.0, *tag.geometry.spacing), style)
