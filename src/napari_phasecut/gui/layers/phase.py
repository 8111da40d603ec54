"""A run's phase map as a layer, and the layers that mark its cells and its background."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.ndimage
from napari.layers import Image, Labels, Layer, Shapes

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.layers.pictures import MASK_COLOUR, Picture, label_style
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.tags import OverlayTag, RunTag, tag_of
from napari_phasecut.gui.layers.units import conversion, unit_of
from napari_phasecut.measuring.grids import covers, on_grid
from napari_phasecut.measuring.maps import PhaseMap

if TYPE_CHECKING:
    import pandas as pd

#: How the name of a phase layer ends, for each unit.
ENDINGS = {"rad": "phase (rad)", "nm": "optical path (nm)"}
_IN_RANGE, _SAMPLED_SIDE = (0.002, 0.998), 512


@dataclass(frozen=True, eq=False)
class PhaseTag(RunTag):
    """The layer that shows a run's phase map. The run's exports hold the same."""

    phase: PhaseMap
    unit: str


def phase_picture(name: str, run: Run, phase: PhaseMap, unit: str) -> Picture:
    """The canvas shows through where nothing was seen."""
    values = np.where(phase.seen, phase.radians if unit == "rad" else phase.optical_path, np.nan)
    seen = values[phase.seen]
    low, high = np.quantile(seen[:: 1 + seen.size // _SAMPLED_SIDE**2], _IN_RANGE).tolist()
    style = {"colormap": "viridis", "contrast_limits": (low, max(high, low + 1e-3))}
    tag = PhaseTag(run.experiment.geometry, run, phase, unit)
    name = f"{name} {ENDINGS[unit]}"
    return Picture(name, values, tag, tag.geometry.spacing, style, bar="bottom_left")


def cells_picture(name: str, labels: Array, over: Layer) -> Picture:
    return _overlay(name, labels, over, {"opacity": 0.7})


def background_picture(name: str, over: Layer) -> Picture:
    blank = np.zeros(over.data.shape, np.uint8)
    return _overlay(name, blank, over, label_style(MASK_COLOUR, 0.6))


def _overlay(name: str, labels: Array, over: Layer, style: dict[str, object]) -> Picture:
    tag = tag_of(over, RunTag)
    assert tag is not None
    overlay = OverlayTag(tag.geometry, over.unique_id)
    return Picture(name, labels, overlay, tag.geometry.spacing, style, "labels")


def images_of(run: Run, layers: Iterable[Layer]) -> list[Layer]:
    """The layers that show the run's object on its own pixels."""
    return [
        layer
        for layer in layers
        if isinstance(layer, Image) and layer.data.shape == run.experiment.geometry.shape
        if (tag := tag_of(layer, RunTag)) and type(tag) in (RunTag, PhaseTag) and tag.run is run
    ]


def phase_layer(run: Run, layers: Iterable[Layer]) -> Layer | None:
    """The layer of the run's phase map, or else that of its phase as the solver left it."""
    images = images_of(run, layers)
    mapped = (layer for layer in images if tag_of(layer, PhaseTag))
    solved = (layer for layer in images if ENDINGS["rad"] in layer.name)
    return next(mapped, None) or next(solved, None)


def marks_on(images: list[Layer], marking: Layer) -> Array:
    """A Labels or Shapes layer's marks, on the pixels of `images`, which are of one shape.

    Labels that cover the same field count wherever their layer lies. Any other marks count where
    they lie on the canvas, on the image that holds most of them.
    """
    shape = images[0].data.shape
    if isinstance(marking, Labels):
        if marking.multiscale:
            raise InputError("Labels of several scales cannot be measured. Take one level.")
        if covers(marking.data.shape, shape):
            return np.array(on_grid(marking.data, shape, "The labels"))
    if marking.ndim != 2 and isinstance(marking, Labels):
        raise InputError(f"{marking.name} has {marking.ndim} axes. Choose a layer of one plane.")
    return max((_as_drawn(marking, image) for image in images), key=np.count_nonzero)


def _as_drawn(marking: Layer, image: Layer) -> Array:
    """`to_image` is the affine map from the marks' last two axes to the image's pixels."""
    factor = conversion(unit_of(marking), unit_of(image)) or 1.0
    points = np.pad([[0, 0], [1, 0], [0, 1]], ((0, 0), (marking.ndim - 2, 0)))
    world = (np.multiply(marking.data_to_world(point)[-2:], factor) for point in points)
    origin, *ends = (image.world_to_data(point) for point in world)
    to_image = np.subtract(ends, origin).T
    if isinstance(marking, Shapes):
        if not marking.nshapes:
            return np.zeros(image.data.shape, np.uint8)
        outlines = [one[:, -2:] @ to_image.T + origin for one in marking.data]
        return Shapes(outlines, shape_type=marking.shape_type).to_labels(image.data.shape)
    back = np.linalg.inv(to_image)
    return scipy.ndimage.affine_transform(
        np.asarray(marking.data),
        back,
        -back @ origin,
        image.data.shape,
        order=0,
        mode="grid-constant",
    )


def add_features(labels: Labels, table: "pd.DataFrame") -> None:
    """Put a table of cells into a layer's features, beside any others that it has."""
    ours, theirs = table.assign(index=table["label"]), labels.features
    if len(kept := theirs.columns.difference(ours.columns)):
        # Without a column "index", napari takes a row's number for its label.
        index = theirs["index"] if "index" in theirs else np.arange(len(theirs))
        ours = theirs[kept].assign(index=index).merge(ours, how="outer", on="index")
    labels.features = ours


def export_choices(run: Run, layers: Iterable[Layer], name: str) -> dict:
    """The keywords by which `export` writes, to a file of this name, the phase that is shown."""
    tag = tag_of(phase_layer(run, layers), PhaseTag)
    is_tiff = name.lower().endswith((".tif", ".tiff"))
    return {"phase": tag.phase, "unit": tag.unit} if tag and is_tiff else {}
