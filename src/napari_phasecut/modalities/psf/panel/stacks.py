"""The z-stacks behind a layer: its other channels, and every position and time of its file."""

from dataclasses import dataclass, replace
from pathlib import Path

from napari.layers import Layer

from napari_phasecut.gui.layers.tags import FramesTag, tag_of
from napari_phasecut.io.stacks.hyperstack import NAMES
from napari_phasecut.io.stacks.reader import StoredStack, read_stacks
from napari_phasecut.modalities.psf.panel import stack_axes
from napari_phasecut.modalities.psf.pictures import BeadStackTag
from napari_phasecut.modalities.psf.quality.batch import Channel, FieldOfView
from napari_phasecut.modalities.psf.quality.origin import Origin, Stated, described
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.optics.stack_settings import StackSettings


def path_of(layer: Layer) -> Path | None:
    """Of the file or folder that the layer was read from, if that is still there."""
    tag = tag_of(layer, BeadStackTag) or tag_of(layer, FramesTag)
    path = tag.path if tag else layer.source.path
    return Path(path) if path and Path(path).exists() else None


def stacks_in(layer: Layer) -> list[StoredStack]:
    """Along the layer's own axes or, if it is one stack of a microscope's file, in that file."""
    if (tag := tag_of(layer, BeadStackTag)) and tag.stacks:
        return list(tag.stacks)
    axes, stated = stack_axes.named(layer)
    data = layer.data[0] if layer.multiscale else layer.data
    shape = tuple(map(int, layer.level_shapes[0]))
    whole = replace(stated, axes=axes, shape=shape, read=data.__getitem__)
    stacks = []
    for place in whole.places():
        label = "-".join(f"{axis.lower()}{index}" for axis, index in place.items())
        position, time, channel = (place.get(axis, 0) for axis in NAMES)
        settings = whole.settings_at(place)
        stacks.append(StoredStack(position, time, channel, label, (), settings, whole, place))
    return stacks


def every_stack(layer: Layer) -> list[StoredStack]:
    """napari shows only the first series of a TIFF file, which may have one for each position."""
    own, path = stacks_in(layer), path_of(layer)
    if path and not tag_of(layer, BeadStackTag) and len(stack_axes.series_of(layer)) > 1:
        return read_stacks(path)
    return own


@dataclass(frozen=True)
class Typed:
    """The form, which describes the stack in view, and the others where they are alike."""

    in_view: StoredStack
    optics: StackSettings
    settings: CheckSettings
    name: str  # of the file or the layer
    path: Path | None
    date: str | None
    #: One for each channel, or none.
    wavelengths: tuple[float, ...]
    excitations: tuple[float, ...]

    def channel(self, stack: StoredStack) -> Channel:
        origin, stated = Origin(), Stated()
        if self.path:
            origin, stated = described(self.path, stack.position, stack.channel)
        seen, number = self.in_view.settings.known(), stack.channel
        own = {name: x for name, x in stack.settings.known().items() if x != seen.get(name)}
        optics, settings = StackSettings(**own).over(self.optics), self.settings
        if number != self.in_view.channel:
            optics = replace(optics, wavelength=stack.settings.wavelength)
            settings = replace(settings, excitation=stated.excitation)
        if self.wavelengths:
            optics = replace(optics, wavelength=self.wavelengths[number])
        if self.excitations:
            settings = replace(settings, excitation=self.excitations[number])
        origin = replace(origin.on(self.date), name=f"{self.name} {stack.label}".strip())
        return Channel(stack.read, optics, settings, origin)

    def field_of_view(self, stack: StoredStack, among: list[StoredStack]) -> FieldOfView:
        """With the channels of the same position and time."""
        own = (x for x in among if (x.position, x.time) == (stack.position, stack.time))
        return FieldOfView({one.channel: self.channel(one) for one in own})
