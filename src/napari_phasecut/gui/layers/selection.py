"""Arrays out of layers. A selection is made on the GUI thread and can be loaded on any."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import Dims
from napari.layers import Image, Labels, Layer

from napari_phasecut.base.checks import Array, loaded
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array
from napari_phasecut.gui.layers.records import Geometry
from napari_phasecut.gui.layers.tags import FramesTag, MasksTag, PatternsTag, RunTag, Tag, tag_of
from napari_phasecut.gui.layers.units import own_unit
from napari_phasecut.io.arrays.pictures.colour import unclipped
from napari_phasecut.specimens.objects import grey

_REMEDY = "Crop it, or take one slice or a coarser level."
_WHOLE = slice(None)
_SAMPLED = 512


@dataclass(frozen=True, eq=False)
class Selection:
    """Part of a layer's data, which may be lazy. `geometry` is that of the axes that remain."""

    name: str
    data: Any
    index: tuple[int | slice, ...]
    is_rgb: bool
    geometry: Geometry

    def load(self, bytes_per_value: float = 16) -> Array:
        """`bytes_per_value` is what the work on it will take."""
        what = f"The layer {self.name!r}"
        # Some lazy arrays are read as soon as they are indexed.
        require_array(self.geometry.shape, 48 if self.is_rgb else bytes_per_value, what, _REMEDY)
        values = loaded(self.data[self.index], what, bytes_per_value, _REMEDY)
        return grey(values) if self.is_rgb else values

    def trusted(self) -> Array | None:
        """False where a masked array hides its values or a colour is clipped. Call after `load`."""
        if self.is_rgb:
            return unclipped(np.asarray(self.data[self.index]))
        return ~np.ma.getmaskarray(self.data)[self.index] if np.ma.isMA(self.data) else None


def is_input(layer: Layer) -> bool:
    """Whether a layer may hold masks, flags or a dark frame."""
    return isinstance(layer, Image | Labels) and not isinstance(
        tag_of(layer, Tag), PatternsTag | RunTag
    )


def holds_masks(layer: Layer) -> bool:
    """Whether a layer has just two values, as masks and flags do and no pattern does."""
    sample = _sample(layer)
    low, high = sample.min(), sample.max()
    return sample.dtype == bool or bool(low < high and np.isin(sample, (low, high)).all())


def holds_counts(layer: Layer) -> bool:
    """Whether this is a labels layer only because napari takes wide integers for labels."""
    if not isinstance(layer, Labels) or holds_masks(layer):
        return False
    sample = _sample(layer)
    left, right = sample[..., :-1], sample[..., 1:]
    lit = (left > 0) | (right > 0)
    # Labels come in patches, whereas counts change from one pixel to the next.
    return bool(np.count_nonzero((left != right) & lit) > np.count_nonzero(lit) / 2)


def _sample(layer: Layer) -> Array:
    """The middles of a few planes. Of a lazy layer just the one that napari reads at first."""
    data = layer.data[-1] if layer.multiscale else layer.data
    shape = data.shape[: layer.ndim]
    window = [slice(max(0, n // 2 - _SAMPLED // 2), n // 2 + _SAMPLED // 2) for n in shape[-2:]]
    sixths = range(1, 6) if isinstance(data, np.ndarray) else [3]
    planes = {tuple((n - 1) * sixth // 6 for n in shape[:-2]) for sixth in sixths}
    return np.stack([np.asarray(data[(*plane, *window)]) for plane in planes])


def select(
    layer: Layer, dims: Dims, axes: int | None = None, level: int = 0, *, counts: bool = False
) -> Selection:
    """The last `axes` axes in the viewer's order, by default all, where its sliders stand.

    A labels layer gives where it has a label or, with `counts`, its numbers.
    """
    offset = dims.ndim - layer.ndim
    order = [axis - offset for axis in dims.order if axis >= offset]
    return select_axes(layer, dims, sorted(order[-(axes or layer.ndim) :]), level, counts=counts)


def select_axes(
    layer: Layer, dims: Dims, kept: Sequence[int], level: int = 0, *, counts: bool = False
) -> Selection:
    """The same for these axes of the layer's own, in rising order."""
    data, factors = _level(layer, level, counts)
    position = np.rint(np.divide(layer.world_to_data(dims.point), factors))
    index = tuple(
        _WHOLE if axis in kept else int(np.clip(position[axis], 0, data.shape[axis] - 1))
        for axis in range(layer.ndim)
    )
    tag = tag_of(layer, Tag)
    geometry = Geometry(
        tuple(data.shape[axis] for axis in kept),
        tuple(float(abs(layer.scale[axis]) * factors[axis]) for axis in kept),
        own_unit(layer),
        tag.geometry.group if tag else layer.unique_id,
    )
    return Selection(layer.name, data, index, getattr(layer, "rgb", False), geometry)


def select_masks(layer: Layer, dims: Dims) -> Selection:
    """One mask or a stack of them. In a labels layer, every label lets light through."""
    whole = select(layer, dims)
    if (tag := tag_of(layer, MasksTag)) is None:
        return whole
    masks = tag.mosaic.split(whole.data) if isinstance(layer, Labels) else tag.masks
    return Selection(layer.name, masks, (), False, Geometry.of(masks.shape))


def load_masks(selection: Selection, axes: int) -> Array:
    """A stack of masks for an object of so many `axes`."""
    masks = selection.load()
    if masks.ndim > axes + 1:
        masks = masks.squeeze()
    return masks[None] if masks.ndim == axes else masks


def _level(layer: Layer, level: int, counts: bool) -> tuple[Any, Array]:
    """The data at one resolution, and the width of its pixels in those of the finest."""
    if layer.multiscale:
        if level >= len(layer.data):
            raise InputError(
                f"The layer {layer.name!r} has no level {level}. "
                f"Choose one from 0 to {len(layer.data) - 1}."
            )
        return layer.data[level], layer.downsample_factors[level]
    data, frames = layer.data, tag_of(layer, FramesTag)
    if isinstance(layer, Labels) and isinstance(data, np.ndarray) and not counts:
        # This copy also keeps later brush strokes from a thread that is still reading.
        data = data != 0
    elif frames and np.iscomplexobj(frames.frames.values):
        data = np.atleast_2d(frames.frames.values)
    return data, np.ones(layer.ndim)
