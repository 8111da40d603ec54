"""What a file says of its frames, put together with what the user says."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from napari_phasecut.base.checks import Array, loaded
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.detector.settings import Preparation

REMEDY = "Take fewer frames, or a part of each."
# A 3D support is at most half as deep as its pattern, so many of its planes are empty.
_BLANK_SHARE = 0.25


class AmbiguousStackError(InputError):
    """Several frames, and nothing that says what they are. Each interface asks in its own words."""

    def __init__(self, facts: str) -> None:
        super().__init__(
            f'{facts} Say what they are, with Preparation(stack="volume") for one 3D pattern such '
            'as a rocking curve or stack="mean" to average them, or give one mask for each frame.'
        )
        self.facts = facts


@runtime_checkable
class FileFrames(Protocol):
    """What `read_patterns` returns."""

    values: Array
    valid: Array | None
    dark: Array | None
    quantity: str | None
    origin: str | None


@dataclass(frozen=True, eq=False)
class Recording:
    """Frames in memory, with everything that belongs to them. `settings.stack` is decided."""

    values: Array
    settings: Preparation
    valid: tuple[Any, ...]  # each true where a pixel is good
    dark: Any
    flat: Any
    monitor: Any
    notes: tuple[str, ...]


def recording(
    source: Any,
    settings: Preparation,
    masks: Array | None = None,
    *,
    valid: Any = None,
    dark: Any = None,
    flat: Any = None,
    monitor: Any = None,
) -> Recording:
    """`source` is an array or a file's frames. What the user gives wins over what the file says."""
    marks, is_volume, stated = [valid], None, None
    if isinstance(source, FileFrames):
        settings, is_volume = filled_in(settings, source), getattr(source, "is_volume", None)
        marks.append(source.valid)
        dark = source.dark if dark is None else dark
        stated = getattr(source, "monitor", None)
        source = source.values
    values = loaded(source, "The patterns", 20, REMEDY)
    if not 1 <= values.ndim <= 4:
        raise InputError(
            f"The patterns have shape {format_shape(values.shape)}. "
            "Give one frame, or a stack of frames along the first axis."
        )
    if (masked := masked_pixels(source)) is not None:
        marks.append(~masked)
    stack, notes = _meaning(values, settings.stack, is_volume, masks)
    given = tuple(mark for mark in marks if mark is not None)
    if (
        monitor is None
        and stack == "volume"
        and getattr(stated, "shape", None) == values.shape[:-2]
    ):
        monitor = stated
        notes += ("The frames are divided by the file's monitor.",)
    monitor = None if monitor is False else monitor
    return Recording(values, replace(settings, stack=stack), given, dark, flat, monitor, notes)


def masked_pixels(values: Any) -> Array | None:
    """Of a NumPy masked array or a list of them, whose masks `np.asarray` drops."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        return np.stack([np.ma.getmaskarray(part) for part in values])
    return np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else None


def filled_in(settings: Preparation, frames: FileFrames) -> Preparation:
    names = ["quantity", "origin", "distance", "detector_pixel", "saturation", "rocking_step"]
    names += ["rocking_axis", "detector_axes"] + ["delta", "gamma"] * (not settings.two_theta)
    names += [] if settings.energy else ["wavelength"]
    for name in names:
        if getattr(settings, name) in (AUTO, None) and (stated := getattr(frames, name, None)):
            try:
                settings = replace(settings, **{name: stated})
            except InputError:
                continue  # A length in the wrong unit is unknown, and the frames are still good.
    return settings


def _meaning(
    values: Array, stack: str, is_volume: bool | None, masks: Array | None
) -> tuple[str, tuple[str, ...]]:
    if values.ndim == 4:
        return ("mean" if stack == "mean" else "volume"), ()
    if stack == "volume" and values.ndim < 3:
        raise InputError(
            f"The pattern has shape {format_shape(values.shape)}, but a volume has three axes. "
            "Give all the frames, or leave stack on auto."
        )
    if stack != AUTO:
        return stack, ()
    if values.ndim < 3:
        return "patterns", ()
    if is_volume or (masks is not None and masks.ndim == 4):
        return "volume", ()
    count = 1 if masks is None or masks.ndim < 3 else len(masks)
    if masks is not None and count == len(values) > 1:
        unexplained = ~masks.any(axis=(1, 2)) & values.any(axis=(1, 2))
        if np.count_nonzero(unexplained) > max(1, _BLANK_SHARE * count):
            return "volume", (
                f"The frames are taken for one 3D pattern and the masks for its support, since "
                f"{np.count_nonzero(unexplained)} frames with light would have an opaque mask.",
            )
    if count != len(values) > 1:
        raise AmbiguousStackError(counts_in_words(len(values), 0 if masks is None else count))
    return "patterns", ()


def counts_in_words(frames: int, masks: int) -> str:
    return f"There are {frames} frames and {masks or 'no'} mask{'' if masks == 1 else 's'}."
