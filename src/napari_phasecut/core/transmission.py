"""What a specimen does to the light that passes through it."""

from dataclasses import dataclass, field

from napari_phasecut.base.checks import Array

_SHORTEST_LIGHT = 150  # nm; below it lie X-rays, extreme ultraviolet and electrons


@dataclass(frozen=True, eq=False, kw_only=True)
class Transmission:
    """A result's phase and amplitude, with what `phase_map` must know to measure them.

    Attributes
    ----------
    phase : ndarray, shape (rows, columns)
        In radians, with any zero.
    amplitude : ndarray, shape (rows, columns)
        In any unit.
    is_unwrapped : bool
        False if `phase` is known only up to whole turns.
    seen : ndarray of bool, shape (rows, columns)
        Where the image means anything: inside the field stop, or lit by the scan.
    pixel_size : (float, float) or None
        In nm, along rows and columns.
    wavelength : float or None
        In nm.
    is_sign_known : bool
        True if the solver has settled the sign, which is then kept.
    is_level : bool
        True if the solver has levelled the background. By default only the zero is then set.
    has_background : bool or None
        False for a confluent layer, whose zero is unknown and from which nothing may be
        flattened away. With None, `phase_map` judges.
    halves : ndarray, shape (2, rows, columns), or None
        The phases from two independent halves of the data, wrapped if `phase` is.
    scale_error : float
        The relative standard uncertainty of the phase's scale, which the halves cannot show.
    """

    phase: Array = field(repr=False)
    amplitude: Array = field(repr=False)
    is_unwrapped: bool
    seen: Array = field(repr=False)
    pixel_size: tuple[float, float] | None
    wavelength: float | None
    is_sign_known: bool = False
    is_level: bool = False
    has_background: bool | None = None
    halves: Array | None = field(default=None, repr=False)
    scale_error: float = 0.0


def is_light(wavelength: float | None) -> bool:
    """Whether matter is known to delay this radiation, in proportion to its dry mass."""
    return wavelength is not None and wavelength >= _SHORTEST_LIGHT
