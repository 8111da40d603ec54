"""The size of the object's pixels, from the geometry of the experiment."""

import math

from napari_phasecut.model.checks import Shape
from napari_phasecut.model.detector.settings import Preparation
from napari_phasecut.model.measurements import format_spacing

_ANGSTROMS_PER_METRE = 1e10
_HC = 12.398419843  # keV·Å
SKEWED = (
    "A rocking curve's volume is in the detector's skewed frame: its axes are not at right "
    "angles in the crystal, so shapes are sheared."
)


def wavelength_of(settings: Preparation) -> float:
    """In Å, or 0."""
    if settings.energy:
        return _HC / settings.energy
    return (settings.wavelength or 0) * _ANGSTROMS_PER_METRE


def object_spacing(
    settings: Preparation, widths: Shape
) -> tuple[tuple[float, ...] | None, tuple[str, ...]]:
    """In Å for each axis, with 0 for one that is unknown, and what the user should be told.

    `widths` is the prepared pattern's extent in detector pixels, and in frames along a third axis.
    """
    notes: tuple[str, ...] = (SKEWED,) if len(widths) == 3 else ()
    wavelength = wavelength_of(settings)
    distance, pixel = settings.distance, settings.detector_pixel
    if not (wavelength and distance and pixel):
        needed = {"wavelength or energy": wavelength, "distance": distance, "detector pixel": pixel}
        missing = [name for name, value in needed.items() if not value]
        if len(missing) < len(needed):
            notes += (f"The object's pixel size needs the {' and the '.join(missing)} too.",)
        return None, notes
    spacing = tuple(wavelength * distance / (width * pixel) for width in widths[-2:])
    if len(widths) < 3:
        return spacing, (f"The object's pixels are {format_spacing(spacing)} wide.",)
    if not (settings.rocking_step and settings.two_theta):
        return (0.0, *spacing), (
            *notes,
            f"Its voxels are {format_spacing(spacing)} wide. Their depth is unknown and not drawn "
            "to scale: it needs the rocking step and 2θ.",
        )
    # A turn about an axis at right angles to Q moves the detector by |Q| times its angle.
    step = 2 * math.sin(math.radians(settings.two_theta) / 2) * math.radians(settings.rocking_step)
    spacing = (wavelength / (widths[0] * step), *spacing)
    return spacing, (*notes, f"Its voxels measure {format_spacing(spacing)}.")
