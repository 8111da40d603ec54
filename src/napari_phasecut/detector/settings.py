"""The settings with which frames are read and reduced."""

import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO, Described, parameter
from napari_phasecut.optics.diffractometer import directions

# With str first, forms and flags hand over the text as it was typed.
Lengths = str | int | tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Preparation(Described):
    """How to read and reduce measured frames. What it states overrides their file.

    Parameters
    ----------
    stack : {"auto", "volume", "patterns", "mean"}, default "auto"
        What several frames are: one 3D pattern, one pattern for each mask, or repeats to average.
    quantity : {"auto", "intensity", "amplitude"}, default "auto"
        Whether the values are intensities or their square roots.
    origin : {"auto", "centre", "corner"}, default "auto"
        Where zero frequency is: within the frame, or at its first pixel as an FFT leaves it.
    crop : int, tuple of int or "auto", optional
        Detector pixels to keep about the centre, before binning: one number, or one for each axis.
        "auto" is what `propose` suggests.
    bin : int or tuple of int, default 1
        The width of the blocks whose intensities are added up. Zero frequency lies in the middle
        of a block.
    saturation : float, optional
        Values from this one up are invalid. By default the file's level, or one that is found.
        0 turns it off.
    zeros : {"auto", "data", "invalid"}, default "auto"
        What pixels that hold 0 are. "auto" takes them for gaps or a beamstop where the light
        around them rules out darkness.
    codes : bool, default True
        Look for the values by which detectors mark bad pixels.
    region_start : (int, int), optional
        The row and column at which the frames begin on a larger dark frame, flat field or mask.
    photon : float, optional
        α, the intensity of one photon, for methods that model the noise.
    wavelength, distance, detector_pixel : float, optional
        In metres. The distance is from the object to the detector.
    energy : float, optional
        The photons' energy in keV, in place of the wavelength.
    rocking_step, two_theta, delta, gamma : float, optional
        A rocking curve's angles in degrees, which the manual's page on crystals defines.
    rocking_axis, detector_axes : str or array_like, optional
        Its directions in the laboratory, by default "+y" and "-y +x".
    """

    stack: str = parameter(
        AUTO,
        "What several frames are: one 3D pattern such as a rocking curve, one pattern for each "
        "mask, or repeats to average. Auto goes by the file and the masks, and otherwise asks.",
        choices=(AUTO, "volume", "patterns", "mean"),
    )
    quantity: str = parameter(
        AUTO,
        "Whether the values are intensities, as a detector counts, or their square roots.",
        choices=(AUTO, "intensity", "amplitude"),
    )
    origin: str = parameter(
        AUTO,
        "Where zero frequency is: within the frame, or at its first pixel as an FFT leaves it.",
        choices=(AUTO, "centre", "corner"),
    )
    crop: Lengths | None = parameter(
        None,
        "Keep so many detector pixels about the centre: one number, or one for each axis as in "
        "64,128,128. None keeps all, and auto takes the proposed crop.",
    )
    bin: Lengths = parameter(
        1, "Add up blocks this many detector pixels wide: one number, or one for each axis."
    )
    saturation: float | None = parameter(
        None, "Values from this one up are invalid. None looks for the level, and 0 turns it off."
    )
    zeros: str = parameter(
        AUTO,
        "What pixels that hold 0 are. Auto takes them for gaps or a beamstop where the light "
        "around them rules out darkness.",
        choices=(AUTO, "data", "invalid"),
        advanced=True,
    )
    codes: bool = parameter(
        True,
        "Look for the values by which detectors mark bad pixels: -1, -2 and the largest integer.",
        advanced=True,
    )
    region_start: Lengths | None = parameter(
        None,
        "Row and column at which the frames begin on a larger dark frame, flat field or mask.",
        advanced=True,
    )
    photon: float | None = parameter(
        None, "α, the intensity that one photon gives, where it is known.", advanced=True
    )
    wavelength: float | None = parameter(
        None, "The wavelength in metres, as in 1.378e-10.", maximum=1e-3, advanced=True
    )
    energy: float | None = parameter(
        None, "The photons' energy in keV, in place of the wavelength.", maximum=1e3, advanced=True
    )
    distance: float | None = parameter(
        None, "From the object to the detector, in metres.", advanced=True
    )
    detector_pixel: float | None = parameter(
        None, "The width of a detector pixel in metres, as in 55e-6.", maximum=0.01, advanced=True
    )
    rocking_step: float | None = parameter(
        None,
        "The turn between two frames of a rocking curve, in degrees.",
        minimum=-90,
        advanced=True,
    )
    two_theta: float | None = parameter(
        None,
        "The scattering angle 2θ, in degrees. In place of delta and gamma it gives only the scale.",
        maximum=180,
        advanced=True,
    )
    delta: float | None = parameter(
        None,
        "Degrees by which the detector is swung about the vertical y, from the beam z towards +x.",
        minimum=-180,
        maximum=180,
        advanced=True,
    )
    gamma: float | None = parameter(
        None,
        "Degrees by which the detector stands above the horizontal plane.",
        minimum=-180,
        maximum=180,
        advanced=True,
    )
    rocking_axis: str | Any | None = parameter(
        None,
        "About which the sample turns, right-handed: such as -x, or a vector. None is +y.",
        advanced=True,
        convert=directions,
    )
    detector_axes: str | Any | None = parameter(
        None,
        "Along which the row and the column rise, with both angles at 0. None is -y +x.",
        advanced=True,
        convert=directions,
    )

    def __post_init__(self) -> None:
        lengths = {
            name: value if name == "crop" and _is_auto(value) else _lengths(value, name, minimum)
            for name, minimum in (("crop", 2), ("bin", 1), ("region_start", 0))
            if (value := getattr(self, name)) is not None
        }
        for name in lengths:
            object.__setattr__(self, name, "")
        super().__post_init__()
        for name, value in lengths.items():
            object.__setattr__(self, name, AUTO if _is_auto(value) else value)
        if self.wavelength and self.energy:
            raise InputError("wavelength and energy say the same. Give only one of them.")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == AUTO


def _lengths(value: Any, name: str, minimum: int) -> int | tuple[int, ...]:
    parts: list[Any]
    if isinstance(value, str):
        words = re.split(r"[\s,x×]+", value.strip("()[], "))
        parts = [_typed_number(word) for word in words]
    else:
        is_listed = isinstance(value, tuple | list) or np.ndim(value) == 1
        parts = list(value) if is_listed else [value]
    if not 1 <= len(parts) <= 3 or not all(
        isinstance(part, numbers.Integral) and not isinstance(part, bool) and int(part) >= minimum
        for part in parts
    ):
        raise InputError(
            f"{name} must be a whole number of at least {minimum}, or one for each axis, "
            f"not {value!r}."
        )
    return int(parts[0]) if len(parts) == 1 else tuple(map(int, parts))


def _typed_number(word: str) -> int | None:
    try:
        return int(number) if (number := float(word)) % 1 == 0 else None
    except ValueError:
        return None
