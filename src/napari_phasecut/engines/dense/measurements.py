"""What the detector recorded, and through which masks."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape, numeric_array, real_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape, require_array
from napari_phasecut.base.registration import match_phase, match_position
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import IDEAL, OFF, Instrument
from napari_phasecut.engines.dense import faults
from napari_phasecut.engines.dense.masks import checked_masks, storage_type
from napari_phasecut.engines.dense.operator import MaskedFourier

SINGLE_PATTERN = "single_pattern"
MASKED_PATTERNS = "masked_patterns"


def modality_with(masks: Array) -> str:
    """Users give the data of CDI and of coded diffraction alike, and only the masks tell which."""
    return SINGLE_PATTERN if len(masks) == 1 else MASKED_PATTERNS


@dataclass(frozen=True, eq=False, repr=False)
class Measurements(Data):
    """Amplitudes b = |A x| and the masks that define A, held as read-only copies.

    Pattern s is |F(masks[s]∘x)|, where F is the unitary FFT of the object zero-padded at the far
    end to the detector's shape. `prepare` makes these from centred frames of intensities.

    Parameters
    ----------
    amplitudes : array_like, shape (k, *detector_shape)
        The square roots of the intensities, with zero frequency at index 0.
    masks : array_like, shape (k, *object_shape)
        Binary, grey or complex, of one to three axes that are no longer than the detector's.
        A support is a mask.
    valid : array_like of bool, shape (k, *detector_shape) or detector_shape, optional
        True where a pixel was measured. Solvers leave the other pixels free, and their amplitudes
        may be anything: they are stored as 0.
    poisson : float, optional
        α, the intensity of one photon.
    pixel_size : float, optional
        The object's pixel in Å, where it is the same along every axis.
    pixel_sizes : tuple of float, optional
        In its place, one for each axis, with 0 for one that is unknown.
    notes : tuple of str, optional
        What `prepare` found in the frames and did to them.
    is_simulated : bool, default False
        Whether the data were computed, which the verdict then says first.

    Raises
    ------
    InputError
        If the shapes do not match, or the valid amplitudes are negative, complex, not finite or
        all zero.
    """

    amplitudes: Array
    masks: Array
    valid: Array | None = None
    poisson: float | None = None
    _: KW_ONLY
    pixel_size: float | None = None
    pixel_sizes: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    is_simulated: bool = False

    def __post_init__(self) -> None:
        amplitudes = numeric_array(self.amplitudes, "The amplitudes")
        require_array(amplitudes.shape, 10, "The stack of patterns", "Crop or bin the patterns.")
        masks = checked_masks(self.masks)
        _check_shapes(amplitudes.shape, masks.shape)
        valid = None if self.valid is None else _checked_valid(self.valid, amplitudes.shape)
        if np.ma.is_masked(self.amplitudes):
            unmasked = ~np.ma.getmaskarray(self.amplitudes)
            valid = unmasked if valid is None else valid & unmasked
        arrays = {"amplitudes": _checked_amplitudes(amplitudes, valid), "masks": masks}
        for name, array in (arrays | ({} if valid is None else {"valid": valid})).items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        for name in ("poisson", "pixel_size"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, real_number(value, name) or None)
        object.__setattr__(self, "notes", tuple(self.notes))
        self._settle_pixel_sizes()

    def _settle_pixel_sizes(self) -> None:
        """At most one of `pixel_size` and `pixel_sizes` is left set."""
        sizes = None
        if self.pixel_sizes is not None and self.pixel_size is None:
            if np.shape(self.pixel_sizes) != (len(self.object_shape),):
                raise InputError(
                    f"pixel_sizes must hold one length for each axis of the "
                    f"{format_shape(self.object_shape)} object, not {self.pixel_sizes!r}."
                )
            sizes = tuple(real_number(size, "Each of pixel_sizes") for size in self.pixel_sizes)
            if len(set(sizes)) == 1:
                object.__setattr__(self, "pixel_size", sizes[0] or None)
                sizes = None
        object.__setattr__(self, "pixel_sizes", sizes)

    @property
    def modality(self) -> str:
        return modality_with(self.masks)

    @property
    def patterns_shape(self) -> Shape:
        return self.amplitudes.shape

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The object's pixel size along each axis in Å, or None where it is unknown."""
        return (self.pixel_size,) * len(self.object_shape) if self.pixel_size else self.pixel_sizes

    @property
    def object_shape(self) -> Shape:
        return self.masks.shape[1:]

    @property
    def detector_shape(self) -> Shape:
        return self.amplitudes.shape[1:]

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any pixel is invalid."""
        return self.valid is not None and not self.valid.all()

    @property
    def support(self) -> Array:
        return np.asarray(self.modelled_masks.any(axis=0))

    @property
    def modelled_masks(self) -> Array:
        """The masks under which an image is judged."""
        return self.masks

    def changed(self, **changes: Any) -> "Measurements":
        """With other arrays, for the engine to solve. A subclass's fields are dropped."""
        own = {field.name: getattr(self, field.name) for field in fields(Measurements)}
        return Measurements(**own | changes)

    @property
    def valid_or_all(self) -> Array:
        return np.ones(self.amplitudes.shape, bool) if self.valid is None else self.valid

    def valid_under(self, instrument: Instrument) -> Array | None:
        """The valid pixels, less the instrument's hot ones."""
        if not len(hot := instrument.numbers("hot_pixels", self.amplitudes.shape)):
            return self.valid
        valid = self.valid_or_all.copy()
        valid[*hot.T] = False
        return valid

    @property
    def operator(self) -> MaskedFourier:
        return MaskedFourier(self.masks, self.detector_shape)

    @cached_property
    def norm(self) -> float:
        """‖b‖ over the valid pixels."""
        peak = float(self.amplitudes.max())
        squares = (np.square(pattern / peak).sum(dtype=np.float64) for pattern in self.amplitudes)
        return peak * float(np.sqrt(sum(squares)))

    @property
    def photons(self) -> float | None:
        """The number of photons in all patterns, ‖b‖²/α. None where α is unknown."""
        return self.norm**2 / self.poisson if self.poisson else None

    def fields(self, image: Array) -> Iterator[Array]:
        return (
            MaskedFourier(mask[None], self.detector_shape).pattern(0, image)
            for mask in self.modelled_masks
        )

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        return faults.intensities(image, self.modelled_masks, self.detector_shape, instrument)

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        """‖|Ax| − b‖ / ‖b‖ under the ideal instrument, so it rises when a fault is fitted."""
        return self.misfit_of(map(np.abs, self.fields(image)))

    def misfit_of(self, predicted: Iterable[Array]) -> float:
        """The misfit of these amplitudes, over the valid pixels and in double precision."""
        patterns = zip(predicted, self.amplitudes, self.valid_or_all, strict=True)
        return math.sqrt(sum(np.sum(((a - b) / self.norm) ** 2, where=v) for a, b, v in patterns))

    def aligned(self, image: Array, reference: Array, instrument: Instrument) -> Array:
        """One pattern leaves the image's place open, and so do masks that may be displaced."""
        may_move = len(self.masks) == 1 or instrument.mask_shifts != OFF
        return match_phase(match_position(image, reference) if may_move else image, reference)

    def __repr__(self) -> str:
        return (
            f"<Measurements: {len(self.masks)} × {format_shape(self.detector_shape)} pixels "
            f"of a {format_shape(self.object_shape)} object>"
        )


def _check_shapes(patterns: Shape, masks: Shape) -> None:
    shapes = (
        f"The amplitudes have shape {format_shape(patterns)} and the masks {format_shape(masks)}"
    )
    if len(patterns) != len(masks) or patterns[0] != masks[0]:
        raise InputError(
            f"{shapes}, which do not match. Give one pattern for each mask, both stacked along a "
            "first axis (pattern[None] and mask[None] for a single one)."
        )
    if any(mask > pattern for mask, pattern in zip(masks, patterns, strict=True)):
        raise InputError(f"{shapes}, but a mask cannot be larger than its pattern. Crop the masks.")


def _checked_valid(valid: Array, shape: Shape) -> Array:
    flags = numeric_array(valid, "valid")
    if flags.shape not in (shape, shape[1:], (1, *shape[1:])):
        raise InputError(
            f"valid has shape {format_shape(flags.shape)}, which does not match the amplitudes. "
            f"It must be {format_shape(shape)} or {format_shape(shape[1:])}."
        )
    if flags.dtype != bool and not np.isin(flags, (0, 1)).all():
        raise InputError("valid must hold only 1 (a measured pixel) and 0 (a pixel to ignore).")
    if not flags.any():
        raise InputError("No pixel is marked valid. In valid, 1 means good: is it inverted?")
    return np.array(np.broadcast_to(flags, shape), dtype=bool, order="C")


def _checked_amplitudes(given: Array, valid: Array | None) -> Array:
    if np.iscomplexobj(given):
        raise InputError("The amplitudes are complex. Pass their magnitudes, abs(values).")
    amplitudes: Array = np.array(given, dtype=storage_type(given), order="C")
    if valid is not None:
        amplitudes[~valid] = 0
    if bad := amplitudes.size - np.count_nonzero(np.isfinite(amplitudes)):
        raise InputError(
            f"{bad:,} of the amplitudes are NaN or infinite. Mark those pixels as not valid."
        )
    if amplitudes.min() < 0:
        raise InputError(
            f"{np.count_nonzero(amplitudes < 0):,} of the amplitudes are negative. "
            "Clip them to 0, or mark those pixels as not valid."
        )
    if not amplitudes.any():
        raise InputError(
            "The amplitudes are all zero, so there is nothing to reconstruct. "
            "Check the patterns, and that the masks light the object."
        )
    return amplitudes
