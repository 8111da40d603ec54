"""The size of the object's pixels, from the geometry of the experiment."""

import math

import numpy as np

from napari_phasecut.base.checks import Shape
from napari_phasecut.base.units import format_spacing
from napari_phasecut.detector.settings import Preparation
from napari_phasecut.optics.diffractometer import USUAL_AXIS, USUAL_DETECTOR, BraggFrame, arm

_ANGSTROMS_PER_METRE = 1e10
_HC = 12.398419843  # keV·Å
SKEWED = (
    "A rocking curve's volume is in the detector's skewed frame: its axes are not at right "
    "angles in the crystal, so shapes are sheared."
)
_LABORATORY = "Its crystal is resampled to the laboratory's frame."


def wavelength_of(settings: Preparation) -> float:
    """In Å, or 0."""
    if settings.energy:
        return _HC / settings.energy
    return (settings.wavelength or 0) * _ANGSTROMS_PER_METRE


def bragg_frame(settings: Preparation, widths: Shape) -> BraggFrame | None:
    """Where enough is known of a rocking curve. Of its two angles, one that is left out is 0."""
    wavelength, step = wavelength_of(settings), settings.rocking_step
    distance, pixel = settings.distance, settings.detector_pixel
    has_angles = settings.delta or settings.gamma
    if not (len(widths) == 3 and wavelength and distance and pixel and step and has_angles):
        return None
    turn = np.array(settings.rocking_axis or USUAL_AXIS) * math.radians(step)
    turned = arm(settings.delta or 0, settings.gamma or 0)
    detector = np.array(settings.detector_axes or USUAL_DETECTOR)
    return BraggFrame.of(wavelength, pixel / distance, turned, turn, detector, widths)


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
    if frame := bragg_frame(settings, widths):
        return (frame.volume / math.prod(spacing), *spacing), (*notes, _LABORATORY)
    if not (settings.rocking_step and settings.two_theta):
        return (0.0, *spacing), (
            *notes,
            f"Its voxels are {format_spacing(spacing)} wide. Their depth is unknown and not drawn "
            "to scale: it needs the rocking step, delta and gamma.",
        )
    # Only the part of a step that is at right angles to the detector adds to the volume.
    step = math.sin(math.radians(settings.two_theta)) * math.radians(abs(settings.rocking_step))
    spacing = (wavelength / (widths[0] * step), *spacing)
    return spacing, (
        *notes,
        f"Its voxels measure {format_spacing(spacing)}, for a turn in the scattering plane. "
        "Delta and gamma would give the true shape and the strain.",
    )
