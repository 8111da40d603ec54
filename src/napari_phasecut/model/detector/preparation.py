"""From a detector's frames to measurements: the one place where conventions are converted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_phasecut.model.checks import Array, Shape, numeric_array
from napari_phasecut.model.detector import frame_statistics
from napari_phasecut.model.detector.centre import find_centre, middle, origin_of
from napari_phasecut.model.detector.exposures import Exposures
from napari_phasecut.model.detector.rebinning import Rebinning
from napari_phasecut.model.detector.support import autocorrelation_support
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.limits import format_shape, require_array
from napari_phasecut.model.masks import storage_type
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.objects import loaded
from napari_phasecut.model.parameters import Described, parameter


@dataclass(frozen=True, kw_only=True)
class Preparation(Described):
    """How to read and reduce measured frames."""

    quantity: str = parameter(
        "auto",
        "Whether the values are intensities, as a detector counts, or their square roots.",
        choices=("auto", "intensity", "amplitude"),
    )
    origin: str = parameter(
        "auto",
        "Where zero frequency is: within the frame, or at its first pixel as an FFT leaves it.",
        choices=("auto", "centre", "corner"),
    )
    crop: int | None = parameter(
        None, "Keep a square this many detector pixels wide. None keeps the frame.", minimum=2
    )
    bin: int = parameter(1, "Add up blocks this many detector pixels wide.", minimum=1)
    saturation: float | None = parameter(
        None, "Values from this one up are invalid. None looks for the level, and 0 turns it off."
    )
    photon: float | None = parameter(
        None, "α, the intensity that one photon gives, where it is known.", advanced=True
    )


@dataclass(frozen=True)
class Proposal:
    """What the frames suggest. `centre` is the index of zero frequency in the frame as given."""

    quantity: str
    origin: str
    centre: tuple[float, ...]
    saturation: float | None
    crop: int | None = None
    bin: int = 1

    @property
    def preparation(self) -> Preparation:
        return Preparation(
            quantity=self.quantity,
            origin=self.origin,
            crop=self.crop,
            bin=self.bin,
            saturation=self.saturation,
        )


def valid_from_flags(flags: Any, one_means: str = "good") -> Array:
    """True where a pixel is good. Any value but 0 counts as 1, and NaN is always bad."""
    if one_means not in ("good", "bad"):
        raise InputError(f"one_means must be 'good' or 'bad', not {one_means!r}.")
    array = loaded(flags, "The pixel flags", 10, "Take one frame of them.")
    return (array != 0 if one_means == "good" else array == 0) & ~np.isnan(array)


def propose(values: Any, valid: Any = None) -> Proposal:
    """Settings for one frame or a stack, judged from the values alone."""
    exposures = Exposures(values, valid)
    exposures.interpret("auto", None)
    intensity, usable = exposures.overview()
    amplitude = np.sqrt(np.maximum(intensity, 0))
    quantity, saturation = exposures.quantity, exposures.saturation
    if origin_of(amplitude, usable) == "corner":
        return Proposal(quantity, "corner", (0.0,) * usable.ndim, saturation)
    centre = find_centre(amplitude, usable)
    if len(exposures.frames) > 1 or not amplitude.any():
        # A crop or a bin would change the scale to which the masks were drawn.
        return Proposal(quantity, "centre", centre, saturation)
    crop, width = frame_statistics.crop_and_bin(intensity, usable, centre)
    return Proposal(quantity, "centre", centre, saturation, crop, width)


def prepare(
    values: Any,
    masks: Any = None,
    preparation: Preparation = Preparation(),
    *,
    valid: Any = None,
    dark: Any = None,
    centre: tuple[float, ...] | None = None,
) -> Measurements:
    """Measurements from one frame, or from a stack with one frame for each mask.

    masks: at the scale of the prepared pattern, and no larger. A support is a mask; without one,
        a single pattern gets the support of its autocorrelation.
    valid: true where a pixel is good, for each frame or once for all.
    dark: a frame to subtract, in the units of `values`. A stack of them is averaged.
    centre: the index of zero frequency in the frame as given. By default it is found.
    """
    if not isinstance(preparation, Preparation):
        raise InputError(f"preparation must be a Preparation, not {preparation!r}.")
    if masks is not None:
        masks = loaded(masks, "The masks", 16, "Crop the masks.")
    exposures = Exposures(values, valid, dark, volumes=masks is not None and masks.ndim == 4)
    masks = _stacked_masks(masks, exposures.frames.shape)
    shape = _prepared_shape(exposures.shape, preparation)
    exposures.interpret(preparation.quantity, preparation.saturation)
    origin, centre = _zero_frequency(exposures, preparation.origin, centre, masks)

    rebinning = Rebinning(exposures.shape, centre, shape, preparation.bin)
    count = len(exposures.frames)
    amplitudes: Array = np.empty((count, *shape), storage_type(exposures.frames.real))
    measured = np.empty((count, *shape), bool)
    for index in range(count):
        layers = exposures.corrected(index)
        if origin == "corner":
            layers = tuple(np.fft.fftshift(layer) for layer in layers)  # type: ignore[assignment]
        intensity, measured[index] = rebinning.apply(*layers)
        # Clipped only now, so that the noise of a bin's pixels cancels first.
        amplitudes[index] = np.sqrt(np.maximum(intensity, 0))
    if not amplitudes.any():
        raise InputError(
            "No valid pixel with any light is left. Check the dark frame, the saturation level, "
            "the centre and the crop, and whether 1 marks good or bad pixels."
        )
    if masks is None:
        masks = autocorrelation_support(amplitudes[0], measured[0])[None]
    return Measurements(amplitudes, masks, None if measured.all() else measured, preparation.photon)


def _stacked_masks(masks: Array | None, frames: Shape) -> Array | None:
    if masks is not None and masks.ndim == len(frames) - 1:
        masks = masks[None]
    if masks is not None and masks.ndim != len(frames):
        raise InputError(
            f"The masks have shape {format_shape(masks.shape)}, which does not match frames of "
            f"{format_shape(frames[1:])}. Give one mask, or a stack of them, with the frames' axes."
        )
    if frames[0] != (1 if masks is None else len(masks)):
        raise InputError(
            f"There are {frames[0]} frames and {'no' if masks is None else len(masks)} masks. "
            "Give one mask for each frame, or use a single frame or the sum of the frames."
        )
    return masks


def _prepared_shape(frame: Shape, preparation: Preparation) -> Shape:
    crop, width = preparation.crop, preparation.bin
    if crop is not None and crop > max(frame):
        raise InputError(
            f"The crop of {crop} pixels is larger than the {format_shape(frame)} frame. Lower it."
        )
    shape = tuple((crop or length) // width for length in frame)
    if width > 1 and min(shape) < 2:
        raise InputError(f"Bins {width} pixels wide leave too few of them. Lower bin.")
    require_array(shape, 48, "The prepared pattern", "Crop or bin it.")
    return shape


def _zero_frequency(
    exposures: Exposures, origin: str, centre: Any, masks: Array | None
) -> tuple[str, tuple[float, ...]]:
    """The origin, and zero frequency's index once a corner has been shifted to the middle."""
    shape = exposures.shape
    if centre is not None:
        centre = _checked_centre(centre, shape)
    if origin == "auto" or (origin == "centre" and centre is None):
        intensity, usable = exposures.overview()
        amplitude = np.sqrt(np.maximum(intensity, 0))
    if origin == "auto":
        origin = origin_of(amplitude, usable)
    if origin == "corner":
        offsets = centre or (0.0,) * len(shape)
        return origin, tuple((c + n // 2) % n for c, n in zip(offsets, shape, strict=True))
    if centre is not None:
        return origin, centre
    # A complex mask can move its pattern, and that shift belongs to the model.
    if masks is not None and np.iscomplexobj(masks) and masks.imag.any():
        return origin, middle(shape)
    return origin, find_centre(amplitude, usable)


def _checked_centre(centre: Any, shape: Shape) -> tuple[float, ...]:
    point = np.atleast_1d(numeric_array(centre, "The centre"))
    is_point = point.shape == (len(shape),) and not np.iscomplexobj(point)
    if not is_point or not all(
        math.isfinite(c) and -0.5 <= c < n for c, n in zip(point, shape, strict=True)
    ):
        raise InputError(
            f"The centre must be a point (row, column) inside the {format_shape(shape)} frame, "
            f"not {tuple(point.tolist())}."
        )
    return tuple(float(c) for c in point)
