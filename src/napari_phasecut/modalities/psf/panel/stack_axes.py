"""Which axis of a layer is z, and what its file and its scale say of the microscope."""

import math
import warnings
from pathlib import Path

import numpy as np
from napari.layers import Layer

from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.layers.tags import FramesTag, Tag, tag_of
from napari_phasecut.gui.layers.units import conversion, is_lent
from napari_phasecut.io.stacks.hyperstack import Hyperstack, spaced
from napari_phasecut.io.stacks.reader import hyperstacks
from napari_phasecut.modalities.psf.pictures import NANOMETRE, BeadStackTag
from napari_phasecut.optics.stack_settings import StackSettings

# A scale without a unit is in µm if its pixels are smaller than this, and otherwise in nm.
_LARGEST_IN_MICRONS = 5
_WORDS = {"time": "T", "channel": "C", "position": "P"}


def named(layer: Layer) -> tuple[str, Hyperstack]:
    """A letter for each of the layer's axes, by its file if that has its shape, or its labels."""
    shape = tuple(map(int, layer.level_shapes[0]))
    if tag_of(layer, BeadStackTag):
        return "ZYX", Hyperstack.of("ZYX", shape, lambda _: None)
    frames = tag_of(layer, FramesTag)
    for whole in series_of(layer):
        letters = iter(whole.axes.replace("-", ""))
        if [n for n in whole.shape if n > 1] == [n for n in shape if n > 1]:
            return "".join(next(letters) if n > 1 else "-" for n in shape), whole
        if frames and whole.shape[-2:] == shape[-2:] and len(whole.shape) == 2:  # one of its planes
            return "ZYX", whole
    labels = (_WORDS.get(label.lower(), label) for label in layer.axis_labels)
    whole = Hyperstack.of("".join(x if len(x) == 1 else "?" for x in labels), shape, lambda _: None)
    return whole.axes, whole


def series_of(layer: Layer) -> list[Hyperstack]:
    """Those of the file that the layer was read from, if there is one."""
    frames = tag_of(layer, FramesTag)
    if not (path := frames.path if frames else layer.source.path):
        return []
    dataset = frames.frames.name if frames and len(frames.datasets) > 1 else None
    try:
        with warnings.catch_warnings(action="ignore"):  # Opening the file has given them.
            return hyperstacks(Path(path), dataset)
    except InputError:
        return []


def known_of(layer: Layer, channel: int = 0) -> tuple[StackSettings, str]:
    """What the layer's scale and its file say, and which of the two it was."""
    if tag := tag_of(layer, BeadStackTag):
        return tag.settings, "the stack"
    axes, whole = named(layer)
    of_file = whole.settings_at({"C": channel})
    # Frames of ours have no scale of their own, at most one that is lent to them for drawing.
    if tag_of(layer, FramesTag) or is_lent(layer) or np.all(layer.scale == 1):
        return of_file, "the file"
    (step, *sides), origin = _voxel(layer, [axes.index(axis) for axis in "ZYX"])
    # A reader gives a layer no negative scale, whichever way the stage ran.
    step = math.copysign(step, of_file.step) if of_file.step and step > 0 else step
    of_layer = spaced(None if of_file.positions else step, *sides)
    return of_layer.over(of_file), f"the file and {origin}" if of_file.known() else origin


def _voxel(layer: Layer, axes: list[int]) -> tuple[list[float], str]:
    """In nm. Along an axis with no unit, a scale of 1 is none at all, and gives 0."""
    tag = tag_of(layer, Tag)
    units = [tag.geometry.unit if tag else str(layer.units[axis]) for axis in axes]
    factors, origin = [conversion(unit, NANOMETRE) for unit in units], "the layer's scale"
    if not (usual := factors[-1]):
        is_small = abs(layer.scale[axes[-1]]) < _LARGEST_IN_MICRONS
        usual, origin = (
            (1000, f"{origin}, taken as µm") if is_small else (1, f"{origin}, taken as nm")
        )
    pairs = zip(layer.scale[axes].tolist(), factors, strict=True)
    return [scale * (factor or usual * (scale != 1)) for scale, factor in pairs], origin
