"""A result's phase as a quantity: unwrapped, 0 on the background, and of a stated sign."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.arrays import lean_of
from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.registration import unwrapped_parts
from napari_phasecut.core.result import Result
from napari_phasecut.core.transmission import Transmission, is_light
from napari_phasecut.measuring import background as search
from napari_phasecut.measuring.blocks import block_means, block_sums, enlarged
from napari_phasecut.measuring.grids import on_grid
from napari_phasecut.measuring.surface import Surface
from napari_phasecut.validation.verdict import HIGH, UNSURE, Verdict

_NARROWEST = 8  # pixels
# A texture with no cells leans by less than this, and gives no reason to change the sign.
_CLEAR = 0.4
# The objects' heights count up to this quantile, or a few stained nuclei would outvote all cells.
_USUAL = 0.9
_THINNEST = 0.01  # the share of a confluent layer that lies under its zero
_SPREAD = 0.1  # of the field: a drawn background with a smaller σ across it shows no tilt

_CONFLUENT = (
    "No empty background was found, as in a confluent layer. The zero is unknown and was put at "
    "the thinnest parts, so masses are lower bounds. If there is a background, draw it."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseMap:
    """A quantitative phase image, as `phase_map` returns it. Printed, it says what it assumed.

    Attributes
    ----------
    radians : ndarray of float32, shape (rows, columns)
        The unwrapped phase. It is 0 on the background, and where nothing was `seen`.
    seen : ndarray of bool, shape (rows, columns)
        Where the image means anything.
    background : ndarray of bool, shape (rows, columns)
        The pixels that were taken for empty. A confluent layer has none.
    pixel_size : (float, float) or None
        In nm, along rows and columns.
    wavelength : float or None
        In nm.
    is_inverted : bool
        Whether the sign is the opposite of the reconstruction's.
    noise : ndarray of shape (rows, columns), or None
        Half the difference between the phases from two halves of the data, in radians.
    zero_error : float
        Radians by which the subtracted surface may be off under a cell, by cross-validation.
    scale_error : float
        The relative standard uncertainty of the phase's scale.
    notes, warnings : tuple of str
        Sentences: what was assumed, and any reason to doubt the map, the result's included.
    verdict : Verdict or None
        The result's.
    """

    radians: Array = field(repr=False)
    seen: Array = field(repr=False)
    background: Array = field(repr=False)
    pixel_size: tuple[float, float] | None
    wavelength: float | None
    is_inverted: bool = False
    noise: Array | None = field(default=None, repr=False)
    zero_error: float = 0.0
    scale_error: float = 0.0
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    verdict: Verdict | None = field(default=None, repr=False)

    @property
    def optical_path(self) -> Array:
        """The optical path difference in nm. Raises `InputError` if the wavelength is unknown."""
        if self.wavelength is None:
            raise InputError("The optical path needs the wavelength, which these data lack.")
        return self.radians * np.float32(self.wavelength / (2 * math.pi))

    @property
    def has_background(self) -> bool:
        """False for a confluent layer, whose zero is unknown."""
        return bool(self.background.any())

    @property
    def trust(self) -> str:
        """The verdict's "high", "unsure" or "low", but never "high" with an unknown zero."""
        trust = self.verdict.trust if self.verdict else UNSURE
        return UNSURE if trust == HIGH and not self.has_background else trust

    def __str__(self) -> str:
        return " ".join((*self.warnings, *self.notes))


def phase_map(
    result: Result | Transmission,
    *,
    invert: bool = False,
    background: ArrayLike | None = None,
    flatten: bool | None = None,
) -> PhaseMap:
    """Unwrap a result's phase, level it on the background, and settle its sign.

    Where the data leave the sign open, cells are taken to be denser than their medium, so that
    their phase is positive. A scan with X-rays or electrons keeps the sign that it has.

    Parameters
    ----------
    result : Result
        What `retrieve` returned for a bright-field stack, DPC, an LED array or a scan.
    invert : bool, default False
        Give the opposite of the sign that would be chosen.
    background : array_like, shape (rows, columns), optional
        True or nonzero where the field is empty. By default this is found. It may be on a grid
        that is a whole number of times coarser or finer, such as an LED array's frames.
    flatten : bool, optional
        Whether to subtract a smooth surface through the background, or only a constant. By
        default a surface is subtracted, unless the layer is confluent, or the solver has levelled
        the phase and no `background` is given.

    Returns
    -------
    PhaseMap
        With `radians`, `optical_path` in nm, and `notes` on what was assumed.

    Raises
    ------
    InputError
        If the result is of another kind, or `background` is empty or does not match the image.
    """
    given = _transmission_of(result)
    if not isinstance(invert, bool | np.bool_) or not isinstance(flatten, bool | np.bool_ | None):
        raise InputError("invert must be True or False, and flatten True, False or None.")
    seen = given.seen & np.isfinite(given.phase)
    if min(seen.shape) < _NARROWEST or not seen.any():
        raise InputError(f"A phase map needs an image at least {_NARROWEST} pixels wide.")
    drawn = None if background is None else _drawn(background, seen)
    phase = np.where(seen, given.phase, 0).astype(np.float32, copy=False)
    if not given.is_unwrapped:
        phase = _unwrapped(phase, seen)

    field = _Field(phase, seen)
    levelling = field.levelling(given, drawn, flatten)
    is_negative = not given.is_sign_known and levelling.lean < -_CLEAR
    is_inverted = bool(is_negative != invert)
    phase -= field.heights_of(levelling.surface)
    phase *= -1 if is_inverted else 1
    if not levelling.bare.any():
        phase -= np.quantile(phase[seen], _THINNEST)
    elif drawn is not None:
        phase -= np.median(phase[drawn])
    phase[~seen] = 0

    verdict, warnings = (None, ()) if result is given else _doubts(result)
    return PhaseMap(
        radians=phase,
        seen=seen,
        background=levelling.bare,
        pixel_size=given.pixel_size,
        wavelength=given.wavelength,
        is_inverted=is_inverted,
        noise=_noise(given),
        zero_error=levelling.zero_error,
        scale_error=given.scale_error,
        notes=(levelling.note, _of_the_sign(given, levelling.lean, invert)),
        warnings=warnings if levelling.bare.any() else (*warnings, _CONFLUENT),
        verdict=verdict,
    )


@dataclass(frozen=True, eq=False)
class _Levelling:
    """What to subtract, the `bare` pixels, the objects' `lean_of`, and a sentence."""

    surface: Surface
    bare: Array
    lean: float
    note: str
    zero_error: float = 0.0


class _Field:
    """A phase image on the binned grid on which its background is sought."""

    def __init__(self, phase: Array, seen: Array) -> None:
        self._all_seen, self._side = seen, search.binning_for(phase, seen)
        means, self._seen = block_means(phase, seen, self._side)
        self._phase = search.smoothed(means, self._seen)

    def heights_of(self, surface: Surface) -> Array:
        rows, columns = self._all_seen.shape
        return surface.on(tuple(self._side * n for n in self._seen.shape))[:rows, :columns]

    def levelling(
        self, given: Transmission, drawn: Array | None, flatten: bool | None
    ) -> _Levelling:
        if drawn is not None and flatten is not False and _spans(drawn, self._all_seen):
            return self._on_drawn(drawn)
        is_level = given.is_level if flatten is None else not flatten
        found = None
        if given.has_background is not False:
            is_lowest = given.is_sign_known and is_light(given.wavelength)
            found = search.find_background(
                self._phase, self._seen, is_level=is_level, is_lowest=is_lowest
            )
        if found is None or not (found.bare.any() if given.has_background else found.is_real):
            levelling = self._confluent(bool(flatten))
        else:
            levelling = self._on_found(found, is_level)
        return levelling if drawn is None else self._with_zero_on(drawn, levelling)

    def _on_found(self, found: search.Background, is_level: bool) -> _Levelling:
        bare = enlarged(found.bare, self._side, self._all_seen.shape) & self._all_seen
        share = f"{bare.sum() / self._all_seen.sum():.0%} of the field was taken for background"
        note = f"{share}, and its level was subtracted."
        if not is_level:
            note = (
                f"{share}, and {self._described(found.surface)} was subtracted. Anything "
                f"flat and over {found.window * self._side} pixels wide may have gone with it."
            )
        return _Levelling(found.surface, bare, self._lean_of(found), note, found.zero_error)

    def _on_drawn(self, drawn: Array) -> _Levelling:
        coarse = block_sums(drawn, self._side) > 0
        found = search.through_drawn(self._phase, self._seen, coarse)
        note = f"The background was given, and {self._described(found.surface)} was subtracted."
        return _Levelling(found.surface, drawn, self._lean_of(found), note, found.zero_error)

    def _with_zero_on(self, drawn: Array, levelling: _Levelling) -> _Levelling:
        heights = self._phase - levelling.surface.on(self._phase.shape)
        zero = np.median(heights[block_sums(drawn, self._side) > 0])
        note = "The zero was set on the given background."
        if np.ptp(levelling.surface.coefficients):
            note += " That is too small to show a tilt, so the field was flattened without it."
        lean = lean_of(heights[self._seen] - zero)
        return replace(levelling, bare=drawn, lean=lean, note=note)

    def _confluent(self, flatten: bool) -> _Levelling:
        """Cells are domes, so the phase is skewed towards their side."""
        surface = search.stiff_surface(self._phase, self._seen)
        skew = lean_of((self._phase - surface.on(self._phase.shape))[self._seen])
        nothing = np.zeros_like(self._all_seen)
        if flatten:
            note = "As asked, a stiff surface through the whole layer was subtracted."
            return _Levelling(surface, nothing, skew, note)
        return _Levelling(Surface.level(0), nothing, skew, "Nothing was flattened.")

    def _lean_of(self, found: search.Background) -> float:
        """As `lean_of`, but scaled down by how much of the variation is the background's own."""
        if not (objects := found.objects).any():
            return 0.0
        tallest = np.quantile(np.abs(found.heights[objects]), _USUAL)
        heights = np.clip(found.heights, -tallest, tallest)
        squares = heights * heights
        return lean_of(heights[self._seen]) * float(
            squares[objects].sum() / squares[self._seen].sum()
        )

    def _described(self, surface: Surface) -> str:
        span = np.ptp(surface.on(self._phase.shape)[self._seen])
        return f"a smooth surface through it, which spans {span:.2g} rad,"


def _transmission_of(result: Any) -> Transmission:
    if isinstance(result, Transmission):
        return result
    if not isinstance(result, Result):
        raise InputError(f"result must be what retrieve returns, not {type(result).__name__}.")
    if (transmission := result.transmission) is None:
        raise InputError(
            "Only a bright-field stack, DPC, an LED array or a scan has a phase map. "
            "This result's phase is np.angle(result.image)."
        )
    return transmission


def _drawn(background: ArrayLike, seen: Array) -> Array:
    drawn = (on_grid(background, seen.shape, "The background") != 0) & seen
    if not drawn.any():
        raise InputError("The background marks no pixel of the image. Mark some empty parts.")
    return drawn


def _spans(drawn: Array, seen: Array) -> bool:
    """Whether the drawn pixels are spread widely enough, in every direction, to show a tilt."""
    step = 1 + max(drawn.shape) // 512
    places, field = (np.argwhere(one[::step, ::step]) for one in (drawn, seen))
    if len(places) < 3:
        return False
    spread = np.cov((places / (np.ptp(field, axis=0) + 1)).T)
    return bool(np.linalg.eigvalsh(spread)[0] > _SPREAD**2)


def _unwrapped(phase: Array, seen: Array) -> Array:
    """Unwrapping takes seconds on a large field, and most fields of cells have no wrap."""
    middle = math.atan2(np.sin(phase).sum(where=seen), np.cos(phase).sum(where=seen))
    phase = _wrapped(phase - np.float32(middle))
    if np.ptp(phase[seen]) < np.pi:
        return phase
    return unwrapped_parts(phase, seen).astype(np.float32)


def _wrapped(phase: Array) -> Array:
    return phase - math.tau * np.rint(phase / math.tau)


def _noise(given: Transmission) -> Array | None:
    if given.halves is None:
        return None
    apart = np.subtract(*given.halves, dtype=np.float32)
    return (apart if given.is_unwrapped else _wrapped(apart)) / 2


def _doubts(result: Any) -> tuple[Verdict | None, tuple[str, ...]]:
    verdict, warnings = result.verdict, result.warnings
    is_doubtful = verdict is not None and verdict.trust != HIGH
    if is_doubtful and not any(verdict.headline in one for one in warnings):
        warnings = (verdict.headline, *warnings)
    return verdict, warnings


def _of_the_sign(given: Transmission, lean: float, invert: bool) -> str:
    if given.is_sign_known:
        return f"The reconstruction's sign was {'inverted, as asked' if invert else 'kept'}."
    if abs(lean) < _CLEAR:
        done = "inverted, as asked" if invert else "kept"
        return f"No cells stand out to tell the sign by, so the reconstruction's was {done}."
    if invert:
        return "As asked, the sign makes the objects less dense than their medium."
    done = "inverted" if lean < 0 else "kept"
    return f"The data leave the sign open. It was {done}, to make cells denser than their medium."
