"""Scans and LED arrays as pictures."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import unwrapped
from napari_phasecut.core.instrument import IDEAL
from napari_phasecut.engines.patches.leftover import MATTERS
from napari_phasecut.gui.layers.pictures import WRAPPED, Picture, compared, frames_style
from napari_phasecut.gui.layers.placement import Mosaic
from napari_phasecut.gui.layers.records import Experiment, Geometry, Run
from napari_phasecut.gui.layers.tags import LedsTag, PartsTag, RepeatTag, RunTag, ScanTag, Tag
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.io.saved.runs import SavedRun
from napari_phasecut.modalities.fpm.checks import poor_tiles
from napari_phasecut.modalities.fpm.model import LedImages
from napari_phasecut.modalities.ptychography.model import Scan
from napari_phasecut.specimens import cells
from napari_phasecut.specimens.cells import Specimen

_IN_RANGE, _SAMPLED_SIDE = (0.002, 0.998), 512
_WRAPS = 2.8  # radians, from which a phase is shown on the cyclic scale
_COMPARED, _FAINT = 4, 0.03


def run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    result, data = tag.run.result, tag.run.experiment.data
    return _parts(name, image, data.lit(result.instrument if result else IDEAL), tag)


def unexplained_picture(name: str, run: Run) -> Picture:
    """Where an LED array's result is poor. The middle of the scale is the limit for a warning."""
    assert run.result is not None
    data, geometry = cast(LedImages, run.result.data), run.experiment.geometry
    shares = data.unexplained(run.result.instrument)
    style = {"colormap": "inferno", "contrast_limits": (0, 2 * MATTERS)}
    scale, tag = tuple(geometry.size / shares.shape), RunTag(geometry, run)
    return Picture(f"{name} unexplained contrast", shares, tag, scale, style, bar="top_right")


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
        Picture(
            f"{name} amplitude", amplitude, tag, scale, _spread(amplitude, "gray"), bar="top_left"
        ),
        Picture(f"{name} phase (rad)", phase, tag, scale, style, bar="bottom_left"),
    ]


def _spread(values: Array, colours: str) -> dict[str, Any]:
    sample = values[*[slice(None, None, 1 + max(values.shape) // _SAMPLED_SIDE)] * 2]
    finite = sample[np.isfinite(sample)]
    low, high = np.quantile(finite, _IN_RANGE).tolist() if finite.size else (0, 1)
    return {"colormap": colours, "contrast_limits": (low, max(high, low + 1e-3))}


def unwrapped_picture(name: str, run: Run) -> Picture:
    assert run.result is not None
    tag = RunTag(run.experiment.geometry, run)
    phase = unwrapped(run.result.image, run.result.data.lit(run.result.instrument))
    name += " unwrapped phase (rad)"
    return Picture(
        name, phase, tag, tag.geometry.spacing, _spread(phase, "viridis"), bar="bottom_left"
    )


def colour_picture(run: Run, colours: Array) -> Picture:
    tag = RunTag(run.experiment.geometry, run)
    return Picture(
        "Colour", colours, tag, tuple(tag.geometry.size / colours.shape[:2]), {"rgb": True}
    )


def probe_pictures(name: str, run: Run) -> list[Picture]:
    """A probe's modes with their shares, or the pupil's phase and where the fit is poor."""
    assert run.result is not None
    assert run.result.probe is not None
    probes, geometry = run.result.probe, run.experiment.geometry
    sizes = np.abs(probes)
    is_lit = sizes.max(axis=0) > _FAINT * sizes.max()
    if isinstance(run.result.data, LedImages):
        phase, tag = unwrapped(probes[0], is_lit), RunTag(geometry, run)
        reach = max(float(np.nanmax(np.abs(phase))), 0.1)
        style = {"colormap": "coolwarm", "contrast_limits": (-reach, reach)}
        scale = (float(geometry.size.min()) / len(phase),) * 2
        poor = [unexplained_picture(name, run)] if len(poor_tiles(run.result.instrument)) else []
        return [Picture(f"{name} pupil phase", phase, tag, scale, style), *poor]
    powers, sizes = np.sum(sizes**2, axis=(1, 2)), sizes[:, *box_of(is_lit, 2)]
    names = tuple(f"mode {n}: {share:.0%}" for n, share in enumerate(powers / powers.sum(), 1))
    mosaic = Mosaic(len(sizes), sizes.shape[1:], names, int(np.ceil(len(sizes) ** 0.5)))
    values = mosaic.join(sizes / sizes.max(axis=(1, 2), keepdims=True), np.nan)
    scale = (float(np.min(geometry.size / values.shape)),) * 2
    style = {"colormap": "inferno", "contrast_limits": (0, 1)}
    return [Picture(f"{name} probe", values, PartsTag(geometry, run, mosaic), scale, style)]


def comparison_pictures(name: str, run: Run) -> list[Picture]:
    """A few frames, from the first to the last."""
    assert run.result is not None
    data, result = cast(Scan | LedImages, run.result.data), run.result
    frames = np.unique(np.linspace(0, data.patterns_shape[0] - 1, _COMPARED).astype(int))
    seen, model = np.sqrt(data.seen_and_modelled(result.image, result.instrument, frames))
    if isinstance(data, LedImages) or data.fresnel is not None:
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
        for picture in _parts(f"{name} repeat {letter}", image, lit, tag)
    ]


def saved_pictures(name: str, path: Path, saved: SavedRun) -> list[Picture]:
    data, geometry = saved.data, Geometry.of(saved.data.object_shape, saved.data.spacing)
    experiment = Experiment(data, geometry, saved.truth)
    kind: type[ScanTag | LedsTag] = LedsTag
    if isinstance(data, Scan):
        values = data.counts.values
        kind, frames = (
            ScanTag,
            Frames(np.fft.fftshift(values, (1, 2)) if not data.fresnel else values),
        )
    else:
        frames = Frames(cast(LedImages, data).images, directions=cast(LedImages, data).directions)
    shape = frames.values.shape[1:]
    frame = replace(geometry, shape=shape, spacing=(geometry.size[-1] / shape[-1],) * 2)
    pictures = [_frames_picture(f"{name} frames", kind(frame, path, frames, (), saved=experiment))]
    if (result := saved.result) is not None:
        run = Run(experiment, result.method, path=path.resolve())
        run.conclude(result)
        pictures += run_pictures(name, result.image, RunTag(geometry, run))
        pictures += probe_pictures(name, run)
    return pictures


def simulated_scan(name: str, picture: Array, specimen: Specimen) -> Picture:
    values, positions, truth = specimen.scan(picture)
    frames = Frames(values, quantity="intensity", origin="centre", positions=positions)
    return _frames_picture(name, ScanTag(Geometry.of(values.shape[1:]), Path(), frames, (), truth))


def simulated_leds(name: str, picture: Array, specimen: Specimen) -> Picture:
    (values, directions, truth), scope = specimen.leds(picture), cells.MICROSCOPE
    optics = {"wavelength": 1e-9 * scope.wavelength, "detector_pixel": 1e-9 * scope.pixel_size}
    frames = Frames(
        values, directions=directions, na=scope.na, magnification=1, **cast(Any, optics)
    )
    frames = replace(frames, distance=1e-3 * cells.ARRAY.height)
    return _frames_picture(name, LedsTag(Geometry.of(values.shape[1:]), Path(), frames, (), truth))


def _frames_picture(name: str, tag: ScanTag | LedsTag) -> Picture:
    values = tag.frames.values
    style = frames_style(values[:: 1 + len(values) // 16])
    return Picture(name, values, tag, (1.0, *tag.geometry.spacing), style)
