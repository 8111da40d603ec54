"""Objects, masks, patterns and results as the data and settings of layers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, cast

import numpy as np

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.gui.layers.molecule_settings import MoleculeSettings
from napari_phasecut.gui.layers.object_view import close_up, surface_level, visible_phase
from napari_phasecut.gui.layers.placement import Mosaic
from napari_phasecut.gui.layers.records import Experiment, Geometry, Run, fingerprint
from napari_phasecut.gui.layers.tags import (
    KEY,
    SIMULATED,
    ComparisonTag,
    MasksTag,
    MoleculeTag,
    ObjectTag,
    PatternsTag,
    RepeatTag,
    RunTag,
    SavedPatternsTag,
    Tag,
)
from napari_phasecut.io.names import stem_of
from napari_phasecut.io.saved.runs import SavedRun

BAR = "phasecut colour bar"
LayerData = tuple[Any, dict[str, Any], str]

#: For every phase that may wrap: perceptually even, cyclic, and bright at 0.
WRAPPED: dict[str, Any] = {"colormap": "twilight_shifted", "contrast_limits": (-np.pi, np.pi)}

_DECADES = 8  # of intensity that a pattern's colours span at most
# Raw frames keep their values, so a gamma does the work of a logarithm.
_FRAME_GAMMA = 0.25
_RESIDUALS_IN_RANGE = 0.99  # so that a few hot pixels do not wash out the rest
_FAINTEST_SHOWN = 0.05  # of the brightest pixel
_MOST_FILLED = 0.5  # of its field by an object that is shown in close-up
# Both stand out from a black canvas and from a white one.
MASK_COLOUR, INVALID_COLOUR = "#8fa8c8", "#ff3b6b"


@dataclass(frozen=True, eq=False)
class Picture:
    """A layer to be. `style` holds further arguments of napari's layer of that `kind`."""

    name: str
    values: Any
    tag: Tag
    scale: tuple[float, ...]
    style: dict[str, Any] = field(default_factory=dict)
    kind: str = "image"

    #: If true, a colour bar stands under its layer.
    bar: bool | str = False
    is_simulated: bool = False

    @property
    def layer_data(self) -> LayerData:
        unit = self.tag.geometry.unit
        settings = {"name": self.name, "scale": self.scale, "units": (unit,) * len(self.scale)}
        not_rgb = {"rgb": False} if self.kind == "image" else {}
        marks = {KEY: self.tag, BAR: self.bar, SIMULATED: self.is_simulated}
        metadata = {"metadata": {key: mark for key, mark in marks.items() if mark}}
        return self.values, settings | metadata | not_rgb | self.style, self.kind


def image_pictures(name: str, image: Array, tag: Tag) -> list[Picture]:
    """One picture of a real image; two, amplitude and phase, of a complex one."""
    if isinstance(tag, RunTag):
        return _run_pictures(name, image, tag)
    return _parts(name, image, tag, np.angle)


def _run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    """A result is framed, unless there is a known object to compare it with at the same size."""
    result, data = tag.run.result, tag.run.experiment.data
    if result is not None and image is result.image and tag.run.experiment.truth is None:
        framed = close_up(image, is_periodic=data.object_shape == data.patterns_shape[1:])
        is_small = framed.size <= _MOST_FILLED * image.size
        tag = replace(tag, is_apart=is_small or image.ndim == 3)
        image = framed if is_small else image
    return _object_pictures(name, image, tag)


def _object_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    amplitude, *phases = _parts(name, image, tag, visible_phase)
    if tag.is_apart and image.ndim == 3:
        level = surface_level(abs(amplitude.values))
        # napari shades a surface through its colour map, so only grey looks lit.
        amplitude.style.update(rendering="iso", iso_threshold=level, colormap="gray")
    return [amplitude, *map(_cut_open, phases)]


def _parts(name: str, image: Array, tag: Tag, phase_of: Callable[[Array], Array]) -> list[Picture]:
    image, scale = np.atleast_2d(image), tag.geometry.spacing
    if not np.iscomplexobj(image):
        return [Picture(name, image.copy(), tag, scale, _object_style(image))]
    amplitude = np.abs(image)
    phase_style = dict(WRAPPED)
    return [
        Picture(f"{name} amplitude", amplitude, tag, scale, _object_style(amplitude)),
        Picture(f"{name} phase", phase_of(image), tag, scale, phase_style, bar=True),
    ]


def molecule_picture(path: Path, drawing: MoleculeSettings) -> Picture:
    density = drawing.density(path)
    geometry = Geometry.of(density.image.shape, density.pixel_size)
    # Runs stay beside their molecule when it is drawn again.
    geometry = replace(geometry, group=(path, drawing.volume))
    tag = MoleculeTag(geometry, path.resolve(), drawing, fingerprint(density.image))
    return image_pictures(stem_of(path), density.image, tag)[0]


def masks_picture(name: str, masks: Array, geometry: Geometry, *, paintable: bool) -> Picture:
    """Only masks of zeros and ones can be painted; others show their magnitude."""
    tag = MasksTag(geometry, masks)
    if paintable and ((masks == 0) | (masks == 1)).all():
        labels = tag.mosaic.join(masks.astype(np.uint8), 0)
        return Picture(name, labels, tag, geometry.spacing, label_style(MASK_COLOUR, 1), "labels")
    magnitudes = np.abs(masks)
    style = {"contrast_limits": contrast_limits(magnitudes)}
    return Picture(name, tag.mosaic.join(magnitudes, np.nan), tag, geometry.spacing, style)


def patterns_picture(experiment: Experiment, kind: type[PatternsTag] = PatternsTag) -> Picture:
    """Centred log₁₀ intensities, each as large as the object. Invalid pixels are blank."""
    data, tag = cast(Measurements, experiment.data), kind(experiment.geometry, experiment)
    return _logs_picture("Patterns (log₁₀ intensity)", data.amplitudes, data.valid, tag)


def _logs_picture(
    name: str, amplitudes: Array, valid: Array | None, tag: PatternsTag | ComparisonTag
) -> Picture:
    logs = _log_intensities(amplitudes)
    # A decade below the faintest light, so that one photon differs from none.
    limits = (float(max(logs.min(), logs[amplitudes > 0].min() - 1)), float(logs.max()))
    style = {"colormap": "inferno", "contrast_limits": _spread(*limits)}
    return _detector_picture(name, _blanked(logs, valid), tag, style)


def saved_pictures(name: str, path: Path, saved: SavedRun) -> list[Picture]:
    data = cast(Measurements, saved.data)
    geometry = Geometry.of(data.object_shape, data.spacing)
    experiment = Experiment(data, geometry, saved.truth)
    restored = []
    if saved.truth is not None:
        restored += image_pictures(f"{name} object", saved.truth, ObjectTag(geometry))
    patterns = patterns_picture(experiment, SavedPatternsTag)
    restored += [
        masks_picture(f"{name} masks", data.masks, geometry, paintable=True),
        replace(patterns, name=f"{name} patterns (log₁₀)"),
    ]
    if (result := saved.result) is not None:
        run = Run(experiment, result.method, path=path.resolve())
        run.conclude(result)
        restored += image_pictures(f"{name} result", result.image, RunTag(geometry, run))
    return restored


def comparison_pictures(name: str, run: Run) -> list[Picture]:
    assert run.result is not None
    data = cast(Measurements, run.experiment.data)
    return compared(name, run, data.amplitudes, run.result.predicted, data.valid)


def compared(
    name: str, run: Run, seen: Array, predicted: Array, valid: Array | None
) -> list[Picture]:
    """The measured patterns, the predicted on the same scale, and measured less predicted.

    The residual is of amplitudes, in which photon noise is as strong on every pixel.
    """
    tag = ComparisonTag(
        run.experiment.geometry, run, Mosaic(len(seen), seen.shape[1:]), is_apart=True
    )
    measured = _logs_picture(f"{name} measured", seen, valid, tag)
    residual = _blanked(np.subtract(seen, predicted, dtype=np.float32), valid)
    reach = float(np.nanquantile(np.abs(residual), _RESIDUALS_IN_RANGE)) or 1.0
    signed = {"colormap": "coolwarm", "contrast_limits": (-reach, reach)}
    return [
        measured,
        _detector_picture(f"{name} predicted", _log_intensities(predicted), tag, measured.style),
        replace(_detector_picture(f"{name} residual", residual, tag, signed), bar=True),
    ]


def repeat_pictures(name: str, run: Run) -> list[Picture]:
    """Both reconstructions, framed alike."""
    assert run.result is not None
    assert run.result.repeat is not None
    tag, images = RepeatTag(run.experiment.geometry, run, is_apart=True), run.result.repeat.images
    size = np.abs(images).sum(axis=0)
    box = box_of(size > _FAINTEST_SHOWN * size.max(), max(size.shape) // 16)
    return [
        picture
        for letter, image in zip("AB", images, strict=True)
        for picture in _object_pictures(f"{name} half {letter}", image[box], tag)
    ]


def _log_intensities(amplitudes: Array) -> Array:
    peak = float(amplitudes.max()) or 1.0
    shares = np.maximum(amplitudes / peak, 10 ** (-_DECADES / 2), dtype=np.float32)
    return 2 * (np.log10(shares) + np.float32(np.log10(peak)))


def _blanked(patterns: Array, valid: Array | None) -> Array:
    if valid is not None:
        patterns[~valid] = np.nan
    return patterns


def _detector_picture(
    name: str, patterns: Array, tag: PatternsTag | ComparisonTag, style: dict[str, Any]
) -> Picture:
    centred = np.fft.fftshift(patterns, axes=range(1, patterns.ndim))
    scale = tuple(tag.geometry.size / Geometry.of(patterns.shape[1:]).shape)
    return Picture(name, tag.mosaic.join(centred, np.nan), tag, scale, style)


def _cut_open(picture: Picture) -> Picture:
    """Draws a volume's middle plane, since a projection of phases would mean nothing."""
    if picture.values.ndim < 3:
        return picture
    middle = {"position": np.array(picture.values.shape) // 2, "normal": (1, 0, 0)}
    cut = {"depiction": "plane", "plane": middle, "interpolation3d": "nearest"}
    return replace(picture, style=picture.style | cut)


def frames_style(sample: Array) -> dict[str, Any]:
    """Detectors mark their gaps with the largest integer, which would leave the rest black."""
    is_light = sample < np.iinfo(sample.dtype).max if sample.dtype.kind == "u" else True
    peak = float(np.max(sample, where=np.isfinite(sample) & is_light, initial=0))
    return {"colormap": "inferno", "gamma": _FRAME_GAMMA, "contrast_limits": (0, peak or 1)}


def label_style(colour: str, opacity: float) -> dict[str, Any]:
    """For every Labels layer. The first call is slow, so make it off the GUI thread."""
    # napari would import this as it builds its first Labels layer, with the window frozen.
    with suppress(ImportError):
        import_module("pandas")
    # Given a dict of colours, it would also compile code for seconds.
    return {"colormap": ["transparent", colour], "opacity": opacity}


def contrast_limits(values: Array) -> tuple[float, float]:
    return _spread(min(float(values.min()), 0.0), float(values.max()))


def _spread(low: float, high: float) -> tuple[float, float]:
    return low, high if high > low else low + 1


def _object_style(image: Array) -> dict[str, Any]:
    return {"colormap": "viridis", "contrast_limits": contrast_limits(image)}
