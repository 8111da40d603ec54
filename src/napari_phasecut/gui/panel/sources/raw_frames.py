"""Measured frames, with their flags and dark frame, on the way from layers to measurements."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from napari_phasecut.gui.layers.selection import Selection
from napari_phasecut.gui.layers.tags import PatternsTag
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.model.checks import Array
from napari_phasecut.model.detector.preparation import (
    Preparation,
    Proposal,
    prepare,
    propose,
    valid_from_flags,
)
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.limits import format_shape
from napari_phasecut.model.measurements import Measurements

SLICE, STACK = "the frame in view", "one frame for each mask"
MEAN, VOLUME = "the mean of the frames", "the whole volume"


@dataclass(frozen=True, eq=False)
class RawFrames:
    """What the measured source's layers hold at one moment. Its methods suit any thread."""

    patterns: Selection
    use: str
    stored: Frames | None  # what the patterns' file says of them
    flags: tuple[tuple[Selection, str], ...]  # each with what its 1 means
    dark: Selection | None

    def frames(self) -> Frames:
        values, stored = self.patterns.load(), self.stored or Frames(np.empty(0))
        valid = self._valid(values, self._in_view(stored.valid))
        dark = self.dark.load() if self.dark else self._in_view(stored.dark)
        if self.use == MEAN:
            if valid is not None:
                valid = np.asarray(np.broadcast_to(valid, values.shape).all(axis=0))
            with np.errstate(invalid="ignore"):
                values = values.mean(axis=0)
        elif self.use == VOLUME:
            values = values[None]
        return replace(stored, values=values, valid=valid, dark=dark)

    def proposal(self) -> Proposal:
        frames = self.frames()
        proposal = propose(frames.values, frames.valid)
        return replace(proposal, quantity=frames.quantity or proposal.quantity)

    def amended(self, tag: PatternsTag, masks: Array | None) -> Measurements:
        """Patterns that are prepared already, with other masks or more invalid pixels."""
        data = tag.experiment.data
        parts = [] if data.valid is None else [data.valid]
        for selection, one_means in self.flags:
            good = valid_from_flags(selection.load(), one_means)
            if good.shape == self.patterns.geometry.shape:
                good = tag.mosaic.split(good)
            _check_flags(selection, good, data.amplitudes)
            parts.append(np.fft.ifftshift(good, axes=range(-len(data.detector_shape), 0)))
        valid = reduce(np.logical_and, parts) if parts else None
        return replace(data, masks=data.masks if masks is None else masks, valid=valid)

    def _in_view(self, array: Array | None) -> Array | None:
        has_every_frame = array is not None and array.shape == self.patterns.data.shape
        return array[self.patterns.index] if array is not None and has_every_frame else array

    def _valid(self, values: Array, stored: Array | None) -> Array | None:
        parts = [] if stored is None else [stored]
        for selection, one_means in self.flags:
            parts.append(valid_from_flags(selection.load(), one_means))
            _check_flags(selection, parts[-1], values)
        return reduce(np.logical_and, parts) if parts else None


def measurements(
    frames: Frames, masks: Array | None, preparation: Preparation, centre: tuple[float, ...] | None
) -> Measurements:
    """What the file says of its frames fills in for settings that are left on auto."""
    known = {
        name: getattr(frames, name)
        for name in ("quantity", "origin")
        if getattr(preparation, name) == "auto" and getattr(frames, name)
    }
    preparation = replace(preparation, **known)
    return prepare(
        frames.values, masks, preparation, valid=frames.valid, dark=frames.dark, centre=centre
    )


def describe(proposal: Proposal) -> str:
    place = ", ".join(f"{index:.5g}" for index in proposal.centre)
    parts = [
        proposal.quantity,
        "zero frequency at the corner" if proposal.origin == "corner" else f"centre {place}",
        proposal.saturation and f"saturation {proposal.saturation:g}",
        proposal.crop and f"crop {proposal.crop}",
        proposal.bin > 1 and f"bin {proposal.bin}",
    ]
    return f"Proposed: {'; '.join(part for part in parts if isinstance(part, str))}."


def _check_flags(selection: Selection, flags: Array, values: Array) -> None:
    if flags.shape != values.shape[-flags.ndim :]:
        raise InputError(
            f"The layer {selection.name!r} has shape {format_shape(flags.shape)}, but the patterns "
            f"{format_shape(values.shape)}. Choose bad pixels of the patterns' shape."
        )
