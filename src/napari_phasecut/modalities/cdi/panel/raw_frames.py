"""Measured frames, with their flags and dark frame, on the way from layers to measurements."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.detector.calibration import valid_from_flags
from napari_phasecut.detector.recording import AmbiguousStackError
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.gui.layers.selection import Selection
from napari_phasecut.gui.layers.tags import PatternsTag
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.io.tables.columns import chosen_monitor
from napari_phasecut.modalities.cdi.preparation import Preparation, Preparer, Proposal

UNSAID, VOLUME = "auto", "a rocking curve (3D)"
STACK, MEAN, SLICE = "one for each mask", "repeats to average", "separate: use the one in view"
#: What a layer's frames can be, each with the `stack` of `Preparation` that says the same.
USES = {UNSAID: "auto", VOLUME: "volume", STACK: "patterns", MEAN: "mean", SLICE: "auto"}
QUESTION = "There are several frames. Under “Frames are”, say what they are, or choose their masks."


@dataclass(frozen=True, eq=False)
class RawFrames:
    """What the measured source's layers hold at one moment. Its methods suit any thread."""

    patterns: Selection
    stored: Frames | None  # what the patterns' file says of them
    flags: tuple[Selection, str] | None  # with what its 1 means
    painted: Selection | None  # bad pixels
    dark: Selection | None
    flat: Selection | None
    monitor: str | None

    def preparer(self, masks: Array | None, preparation: Preparation) -> Preparer:
        values, stored = self.patterns.load(), self.stored or Frames(np.empty(0))
        parts = [self._in_view(stored.valid), self.patterns.trusted()]
        if self.painted:
            parts.append(_good(self.painted, "bad", values.shape))
        known = [part for part in parts if part is not None]
        frames = replace(
            stored,
            values=values,
            valid=reduce(np.logical_and, known) if known else None,
            dark=self._in_view(stored.dark),
        )
        # Flags for a whole detector are cut to the frames' region later.
        shape = values.shape if preparation.region_start is None else None
        try:
            return Preparer(
                frames,
                masks,
                preparation,
                valid=self.flags and _good(*self.flags, shape),
                dark=self.dark and self.dark.load(),
                flat=self.flat and self.flat.load(),
                monitor=chosen_monitor(self.monitor),
            )
        except AmbiguousStackError as error:
            raise InputError(QUESTION) from error

    def amended(self, tag: PatternsTag, masks: Array | None) -> Measurements:
        """Patterns that are prepared already, with other masks or more invalid pixels."""
        data = tag.experiment.data
        parts = [] if data.valid is None else [data.valid]
        marks = [self.flags] if self.flags else []
        marks += [(self.painted, "bad")] if self.painted else []
        for selection, one_means in marks:
            good = valid_from_flags(selection.load(), one_means)
            if good.shape == self.patterns.geometry.shape:
                good = tag.mosaic.split(good)
            _check_flags(selection, good, data.amplitudes.shape)
            parts.append(np.fft.ifftshift(good, axes=range(-len(data.detector_shape), 0)))
        valid = reduce(np.logical_and, parts) if parts else None
        return replace(data, masks=data.masks if masks is None else masks, valid=valid)

    def _in_view(self, array: Array | None) -> Array | None:
        has_every_frame = array is not None and array.shape == self.patterns.data.shape
        return array[self.patterns.index] if array is not None and has_every_frame else array


def describe(proposal: Proposal) -> str:
    place = ", ".join(f"{index:.5g}" for index in proposal.centre)
    parts = [
        proposal.quantity,
        "zero frequency at the corner" if proposal.origin == "corner" else f"centre {place}",
        proposal.saturation and f"saturation {proposal.saturation:g}",
        proposal.crop and f"crop {format_shape(np.atleast_1d(proposal.crop).tolist())}",
        proposal.bin > 1 and f"bin {proposal.bin}",
    ]
    proposed = f"Proposed: {'; '.join(part for part in parts if isinstance(part, str))}."
    return " ".join((proposed, *proposal.notes))


def _good(selection: Selection, one_means: str, shape: Shape | None) -> Array:
    good = valid_from_flags(selection.load(), one_means)
    if shape is not None:
        _check_flags(selection, good, shape)
    return good


def _check_flags(selection: Selection, flags: Array, shape: Shape) -> None:
    if flags.shape != shape[-flags.ndim :]:
        raise InputError(
            f"The layer {selection.name!r} has shape {format_shape(flags.shape)}, but the patterns "
            f"{format_shape(shape)}. Choose bad pixels of the patterns' shape."
        )
