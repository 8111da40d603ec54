"""What a layer holds for this job: its axes and optics, by its file if that can be found."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.layers.selection import holds_counts
from napari_phasecut.gui.layers.tags import FramesTag, OverlayTag, RunTag, Tag, tag_of
from napari_phasecut.gui.layers.units import conversion, is_lent, own_unit
from napari_phasecut.io.arrays.numbering import family_of, in_order
from napari_phasecut.io.stacks.hyperstack import Hyperstack, Index, letter_of, spaced
from napari_phasecut.io.stacks.light import green_of
from napari_phasecut.io.stacks.reader import hyperstacks
from napari_phasecut.modalities.brightfield.pictures import (
    NM_PER_MICRON,
    CellFramesTag,
    Recording,
    SeriesTag,
)
from napari_phasecut.modalities.brightfield.series.axes import lettered
from napari_phasecut.optics.stack_settings import StackSettings

# A scale without a unit is in µm if its pixels are smaller than this, and otherwise in nm.
_LARGEST_IN_MICRONS = 5


def is_frames(viewer: ViewerModel, layer: Layer) -> bool:
    if isinstance(tag_of(layer, Tag), RunTag | OverlayTag | SeriesTag):
        return False
    has_depth = layer.ndim > 2 or any(one is not layer for one in layers_beside(viewer, layer))
    return has_depth and (isinstance(layer, Image) or holds_counts(layer))


def layers_beside(viewer: ViewerModel, layer: Layer) -> Iterator[Layer]:
    """napari makes a layer of each picture that is dropped. Those that are alike are one stack."""

    def kind(one: Layer) -> tuple | None:
        path = _path_of(one) if one.ndim == 2 and isinstance(one, Image) else None
        return (path.parent, path.suffix, one.level_shapes[0].tolist()) if path else None

    own = kind(layer)
    return (one for one in viewer.layers if own and kind(one) == own)


def _path_of(layer: Layer) -> Path | None:
    path = getattr(tag_of(layer, FramesTag), "path", None) or layer.source.path
    return Path(path) if path and Path(path).name else None


def recording_in(viewer: ViewerModel, layer: Layer, is_dpc: bool) -> Recording:
    if tag := tag_of(layer, CellFramesTag):
        return tag.recording
    if layer.ndim == 2:
        files = in_order(set(filter(None, map(_path_of, layers_beside(viewer, layer)))))
        return Recording(tuple(hyperstacks(files, as_light=True)), "YX", files)
    data = layer.data[0] if layer.multiscale else layer.data
    shape, is_rgb = tuple(data.shape[: layer.ndim]), getattr(layer, "rgb", False)

    def read(index: Index) -> Array:
        values = np.asarray(data[index])
        return green_of(values) if is_rgb else values

    for source, wholes in _files_behind(layer, shape):
        whole = lettered(wholes[0], is_dpc)
        if [n for n in whole.shape if n > 1] == [n for n in shape if n > 1]:
            axes, stated = (_spread_over(one, shape) for one in (whole.axes, whole.stated))
            own = replace(whole, axes=axes, stated=stated, shape=shape, read=read)
            settings = _of_scale(layer, axes).over(whole.settings)
            if _is_unchanged(layer, own, whole):
                return Recording((replace(whole, settings=settings), *wholes[1:]), axes, source)
            return Recording((replace(own, settings=settings),), axes)
    whole = lettered(Hyperstack.of("".join(map(letter_of, layer.axis_labels)), shape, read), is_dpc)
    # A stack that another job has opened knows its microscope.
    known = getattr(tag_of(layer, Tag), "settings", None) or _of_scale(layer, whole.axes)
    return Recording((replace(whole, settings=known),), whole.axes)


def _spread_over(axes: str, shape: tuple[int, ...]) -> str:
    letters = iter(axes.replace("-", ""))
    return "".join(next(letters) if length > 1 else "-" for length in shape)


def _files_behind(layer: Layer, shape: tuple[int, ...]) -> list[tuple[Any, list[Hyperstack]]]:
    """A layer that was stacked from several files knows only the first."""
    if (path := _path_of(layer)) is None:
        return []
    frames = tag_of(layer, FramesTag)
    dataset = frames.frames.name if frames and len(frames.datasets) > 1 else None
    found: list[tuple[Any, list[Hyperstack]]] = []
    with suppress(InputError, OSError), warnings.catch_warnings(action="ignore"):
        found.append((path, wholes := hyperstacks(path, dataset, as_light=True)))
        if len(wholes[0].shape) < len(shape):
            files = in_order(x for x in path.parent.iterdir() if family_of(x) == family_of(path))
            if len(files) == shape[0] and files[0] == path:
                found.append((files, hyperstacks(files, dataset, as_light=True)))
    return found


def _is_unchanged(layer: Layer, own: Hyperstack, stored: Hyperstack) -> bool:
    """Whether the layer still holds its file's planes. Our own reader's layers always do."""
    if tag_of(layer, FramesTag):
        return True
    for place in ({}, {"Z": own.count("Z") - 1}):
        try:
            shown, light = own.plane(place).ravel(), stored.plane(place).ravel()
        except InputError:
            return False
        if shown.dtype == light.dtype and not np.array_equal(shown, light, equal_nan=True):
            return False
        # A marked curve has been undone, which keeps the pixels' order.
        if np.any(np.diff(light[::97][np.argsort(shown[::97])].astype(float)) < 0):
            return False
    return True


def _of_scale(layer: Layer, axes: str) -> StackSettings:
    if is_lent(layer) or tag_of(layer, FramesTag) or np.all(layer.scale[-2:] == 1):
        return StackSettings()
    is_small = abs(layer.scale[-1]) < _LARGEST_IN_MICRONS
    factor = conversion(own_unit(layer), "nanometer") or (NM_PER_MICRON if is_small else 1)
    scale = dict(zip(axes, layer.scale.tolist(), strict=True))
    # Along z, a scale of 1 is none at all.
    depth = scale.get("Z", 1) * factor if scale.get("Z", 1) != 1 else None
    return spaced(depth, scale["Y"] * factor, scale["X"] * factor)


def place_in_view(viewer: ViewerModel, layer: Layer, axes: str) -> dict[str, int]:
    at = np.rint(layer.world_to_data(viewer.dims.point))
    index = np.clip(at, 0, np.subtract(layer.level_shapes[0][: layer.ndim], 1)).astype(int)
    return dict(zip(axes, index.tolist(), strict=False))


def show_place(viewer: ViewerModel, layer: Layer, axes: str, place: dict[str, int]) -> None:
    index = place_in_view(viewer, layer, axes) | place
    world = layer.data_to_world([index[axis] for axis in axes])
    for number, axis in enumerate(axes):
        if axis in place:
            viewer.dims.set_point(viewer.dims.ndim - layer.ndim + number, world[number])
